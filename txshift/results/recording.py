"""Make the record of a finished analysis."""

import platform
import uuid
from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from math import isnan
from pathlib import Path

from txshift import __version__
from txshift.cohort.doubts import weighed
from txshift.format_version import FORMAT_VERSION
from txshift.manifest import CohortDescription, Manifest
from txshift.pipeline.preparation import Analysis, EarlyLook
from txshift.results.looks import this_look
from txshift.results.plain_check import plain_doubts
from txshift.results.ranges import drop_curves
from txshift.results.record import TABLES, Record
from txshift.results.rows import Absence, Finished
from txshift.results.sets import prediction_curves
from txshift.stages.base import Read

LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "prefect")


def make_record(analysis: Analysis, read: Read, absent: Mapping[str, Absence]) -> Record:
    done = Finished(analysis, read, absent)
    tables, manifest = {name: table.make(done) for name, table in TABLES.items()}, _manifest(done)
    warnings, _ = weighed(plain_doubts(analysis, tables["estimates"], tables["subgroups"]), analysis.study)
    manifest["cohort"]["warnings"] = [*analysis.cohort.warnings, *warnings]
    if analysis.cohort.outcome.binary:
        manifest["looks"] = [this_look(manifest, tables["evidence"])]
    return Record(**tables, manifest=manifest)


def early_record(look: EarlyLook) -> Record:
    """Every table is empty."""
    record = Record(manifest=_about_the_run(look, look.cohort) | {"too_early": look.reason})
    record.manifest["looks"] = [this_look(record.manifest, record.evidence)]
    return record


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}"


def step_counts(manifest: Manifest) -> Counter[str]:
    """The statistical steps by status: those that `txshift plan` lists."""
    return Counter(it["status"] for it in manifest["stages"] if it["stage"] not in ("cohort", "report"))


@cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in LIBRARIES}


def _about_the_run(prepared: Analysis | EarlyLook, cohort: CohortDescription) -> Manifest:
    return {
        "format_version": FORMAT_VERSION,
        "run": new_run_id(),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": _by_name(prepared.inputs.checksums),
        "study": prepared.study.resolved(),
        "versions": {"txshift": __version__, "python": platform.python_version(), **_library_versions()},
        "cohort": cohort,
        "distributions": {},
        "tables": list(TABLES),
        "stages": [],
    }


def _manifest(done: Finished) -> Manifest:
    analysis, described = done.analysis, done.read(done.analysis.graph.descriptives)
    return _about_the_run(analysis, analysis.cohort.description()) | {
        "distributions": {name: done.read(curve).distribution.described() for name, curve in done.curves.items()},
        "by_outcome": {
            name: {group: it.described() for group, it in own.items()} for name, own in described.histograms.items()
        },
        "correlations": [[None if isnan(it) else it for it in row] for row in described.correlations],
        "drops": drop_curves(done),
        "prediction": prediction_curves(done),
        "tertile_incidence": {
            name: it for name, it in done.read(analysis.graph.tertiles).incidence.items() if name in done.curves
        },
        "boundary": done.read(analysis.graph.evidence).boundary,
    }


def _by_name(checksums: dict[Path, str]) -> dict[str, str]:
    """Files go by name, with as many folders as tell them apart."""
    depth = 1
    while len({path.parts[-depth:] for path in checksums}) < len(checksums):
        depth += 1
    return {Path(*path.parts[-depth:]).as_posix(): checksum for path, checksum in checksums.items()}
