"""The record of an analysis: its tables and its manifest."""

import platform
import uuid
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from math import isnan
from pathlib import Path
from typing import Any

import pandas as pd

from txshift import __version__
from txshift.format_version import FORMAT_VERSION
from txshift.pipeline.preparation import Analysis
from txshift.results.tables import COLUMNS, Absence, finished_curves, make_tables
from txshift.stages.base import Read

LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "prefect")


def _empty(table: str) -> Callable[[], pd.DataFrame]:
    return lambda: pd.DataFrame(columns=COLUMNS[table])


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """docs/results.md describes each column."""

    estimates: pd.DataFrame
    msm: pd.DataFrame
    ranking: pd.DataFrame
    diagnostics: pd.DataFrame
    learners: pd.DataFrame
    markers: pd.DataFrame
    notes: pd.DataFrame
    influence: pd.DataFrame
    manifest: dict[str, Any]
    evidence: pd.DataFrame = field(default_factory=_empty("evidence"))
    bridging: pd.DataFrame = field(default_factory=_empty("bridging"))
    subgroups: pd.DataFrame = field(default_factory=_empty("subgroups"))
    subgroup_trends: pd.DataFrame = field(default_factory=_empty("subgroup_trends"))
    levels: pd.DataFrame = field(default_factory=_empty("levels"))
    regression: pd.DataFrame = field(default_factory=_empty("regression"))
    descriptives: pd.DataFrame = field(default_factory=_empty("descriptives"))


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


def make_record(analysis: Analysis, read: Read, absent: Mapping[str, Absence]) -> Record:
    versions = {"txshift": __version__, "python": platform.python_version()}
    described = read(analysis.graph.descriptives)
    manifest = {
        "format_version": FORMAT_VERSION,
        "run": new_run_id(),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": _by_name({path: it.checksum for path, it in analysis.files.items()}),
        "study": analysis.study.resolved(),
        "versions": versions | {name: metadata.version(name) for name in LIBRARIES},
        "cohort": analysis.cohort.description(),
        "distributions": {
            name: vars(read(curve).distribution) for name, curve in finished_curves(analysis, absent).items()
        },
        "by_outcome": {
            name: {group: vars(it) for group, it in own.items()} for name, own in described.histograms.items()
        },
        "correlations": [[None if isnan(it) else it for it in row] for row in described.correlations],
        "tables": list(COLUMNS),
        "stages": [],
    }
    return Record(**make_tables(analysis, read, absent), manifest=manifest)
