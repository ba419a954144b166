"""Make the record of a finished analysis."""

import platform
import uuid
from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import cast

from txshift import __version__
from txshift.cohort.doubts import weighed
from txshift.estimands.catalog import ESTIMANDS
from txshift.estimands.estimand import Absence, Finished
from txshift.format_version import FORMAT_VERSION
from txshift.manifest import CohortDescription, Manifest
from txshift.pipeline.preparation import Analysis, EarlyLook
from txshift.results.cohort_tables import cohort_rows
from txshift.results.looks import this_look
from txshift.results.record import TABLES, Record
from txshift.results.weakening import weakened
from txshift.stages.base import Read

LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "prefect")


def make_record(analysis: Analysis, read: Read, absent: Mapping[str, Absence]) -> Record:
    """The tables and manifest of an analysis whose steps have run, but for those of the `absent` markers."""
    done, cohort = Finished(analysis.graph, read, absent), analysis.cohort
    parts = [estimand.record(done) for estimand in ESTIMANDS]
    rows, manifest = (
        cohort_rows(done, [note for part in parts for note in part.notes]),
        _about_the_run(analysis, cohort.description()),
    )
    for part in parts:
        rows |= part.tables
        manifest.update(cast(Manifest, part.manifest))
    warnings, _ = weighed((doubt for part in parts for doubt in part.doubts), analysis.study)
    manifest["cohort"]["warnings"] = [*cohort.warnings, *warnings]
    weaknesses = [weakness for part in parts for weakness in part.weaknesses]
    tables = {name: weakened(table.of(rows[name]), name, weaknesses) for name, table in TABLES.items()}
    record = Record(**tables, manifest=manifest)
    if cohort.vaccine.outcome.binary:
        manifest["looks"] = [this_look(record)]
    return record


def early_record(look: EarlyLook) -> Record:
    """The record of a look that comes too early, in which every table is empty."""
    record = Record(manifest=_about_the_run(look, look.cohort) | {"too_early": look.reason})
    record.manifest["looks"] = [this_look(record)]
    return record


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}"


def step_counts(manifest: Manifest) -> Counter[str]:
    """The statistical steps by status: those that `txshift plan` lists."""
    return Counter(step["status"] for step in manifest["stages"] if step["stage"] not in ("cohort", "report"))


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


def _by_name(checksums: dict[Path, str]) -> dict[str, str]:
    """The `checksums` by each file's name, with as many folders as tell the files apart."""
    depth = 1
    while len({path.parts[-depth:] for path in checksums}) < len(checksums):
        depth += 1
    return {Path(*path.parts[-depth:]).as_posix(): checksum for path, checksum in checksums.items()}
