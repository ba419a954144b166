"""The result of an analysis."""

import platform
import uuid
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from txshift import __version__
from txshift.errors import suggestion
from txshift.format_version import FORMAT_VERSION
from txshift.pipeline.keys import library_version
from txshift.pipeline.preparation import Analysis
from txshift.results.tables import Read, curve_steps, make_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "prefect")


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The tables of an analysis, and its manifest. docs/results.md describes each column."""

    estimates: pd.DataFrame
    msm: pd.DataFrame
    ranking: pd.DataFrame
    diagnostics: pd.DataFrame
    learners: pd.DataFrame
    markers: pd.DataFrame
    notes: pd.DataFrame
    influence: pd.DataFrame
    manifest: dict[str, Any]

    def __repr__(self) -> str:
        shown = self.estimates[self.estimates["quantity"] == "mean"]
        table = shown[["marker", "delta", "estimator", "estimate", "lower", "upper", "support"]]
        absent = (self.markers["status"] != "analysed").sum()
        return f"{table.to_string(index=False, max_rows=40)}\n{len(self.notes)} notes; {absent} markers left out"

    def plot(self, marker: str | None = None) -> "Figure":
        """A marker's curves. With no name: the only marker's curves, or the ranking of several."""
        from txshift.report.figure_data import curve_data, ranking_data
        from txshift.report.figures import draw

        analysed = list(self.manifest["distributions"])
        if marker is None and len(analysed) > 1 and len(self.ranking):
            return draw(**ranking_data(self))
        if marker is not None and marker not in analysed:
            raise KeyError(f"There is no result for {marker!r}.{suggestion(marker, analysed)}")
        return draw(**curve_data(self, marker or analysed[0]))

    def save(self, out: str | PathLike[str]) -> None:
        """Write the report, figures and tables to the folder `out`, as `txshift run` does."""
        from txshift.report.figure_data import figure_steps
        from txshift.results.folder import check_folder, folder_lock, publish

        folder = Path(out).resolve()
        check_folder(folder, [])
        figures = {name: step.run({}) for name, step in figure_steps(self).items()}
        with folder_lock(folder, lambda: None):
            publish(self, figures, folder)


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}"


def step_counts(manifest: dict[str, Any]) -> Counter[str]:
    """The statistical steps by status: those that `txshift plan` lists."""
    return Counter(it["status"] for it in manifest["stages"] if it["stage"] not in ("cohort", "report"))


def _by_name(checksums: dict[Path, str]) -> dict[str, str]:
    """Files go by name, with as many folders as tell them apart."""
    depth = 1
    while len({path.parts[-depth:] for path in checksums}) < len(checksums):
        depth += 1
    return {Path(*path.parts[-depth:]).as_posix(): checksum for path, checksum in checksums.items()}


def make_result(analysis: Analysis, read: Read, absent: Mapping[str, tuple[str, str]]) -> Result:
    """`absent` gives the status and reason of each marker that stopped on the way."""
    versions = {"txshift": __version__, "python": platform.python_version()}
    manifest = {
        "format_version": FORMAT_VERSION,
        "run": new_run_id(),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": _by_name(analysis.files),
        "study": analysis.study.resolved(),
        "versions": versions | {name: library_version(name) for name in LIBRARIES},
        "cohort": analysis.cohort.description(),
        "distributions": {
            name: read(step).summary["distribution"] for name, step in curve_steps(analysis, absent).items()
        },
        "stages": [],
    }
    return Result(**make_tables(analysis, read, absent), manifest=manifest)
