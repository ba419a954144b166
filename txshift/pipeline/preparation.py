"""Everything that happens before a fit: read, check and plan. Every error here is the user's to correct."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from txshift.cohort.assembly import Cohort, assemble
from txshift.errors import StudyError
from txshift.learners.presets import STAGES, is_named
from txshift.pipeline.graph import Graph, build_graph
from txshift.reading.formats import check_file, read_table
from txshift.reading.joining import join
from txshift.reading.table import Table, table_from_frame
from txshift.study.loading import read_study
from txshift.study.model import DataFile, Study


@dataclass(frozen=True)
class Analysis:
    study: Study
    cohort: Cohort
    graph: Graph
    files: dict[Path, str]  # each input and its SHA-256


_LAST: list[Analysis] = []


def prepare_file(study_path: Path, data_dir: Path | None) -> Analysis:
    study = read_study(study_path)
    files = [study_path, *((data_dir or study_path.parent) / Path(file.path).expanduser() for file in study.data)]
    try:
        for path in files[1:]:
            check_file(path)
        # The command line prepares a study to check it, and its flow then asks for the same one.
        hashes = {path.absolute(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
        if not _LAST or _LAST[0].files != hashes or _LAST[0].study != study:
            expected = [study.id or "", study.outcome.column, *study.covariates, *(it.column for it in study.markers)]
            tables = [read_table(path, file, expected) for path, file in zip(files[1:], study.data, strict=True)]
            _LAST[:] = [_prepare(study, tables, study.data, hashes)]
    except StudyError as error:
        raise StudyError(f"{study_path}: {error}") from None
    return _LAST[0]


def prepare_frame(frame: pd.DataFrame, study: Study) -> Analysis:
    options = DataFile(path="the data frame")
    return _prepare(study, [table_from_frame(frame, options.path, options)], [options], {})


def _prepare(study: Study, tables: Sequence[Table], options: Sequence[DataFile], files: dict[Path, str]) -> Analysis:
    cohort = assemble(study, join(tables, options, study.id))
    _check_custom_learners(study, cohort)
    return Analysis(study, cohort, build_graph(study, cohort), files)


def _check_custom_learners(study: Study, cohort: Cohort) -> None:
    entries = {stage: getattr(study.learners, stage) for stage in STAGES}
    custom = {stage: entry for stage, entry in entries.items() if entry is not None and not is_named(stage, entry)}
    if not custom:
        return
    from txshift.learners.catalog import Role, check_learner
    from txshift.pipeline.roles import on_marker, on_phase_one

    W, y = cohort.covariates, cohort.outcome
    for marker in cohort.markers.values():
        V, assayed = marker.design.covariates, W.take(marker.design.measured)
        roles = {
            "sampling": on_phase_one("sampling", V, y),
            "eif": on_phase_one("eif", W.beside(V), y),
            "outcome": on_marker("outcome", marker.assay, assayed, marker.policy.piles, y.binary),
            "censoring": on_marker("censoring", marker.assay, assayed, marker.policy.piles, True),
            "density": (assayed, Role("density", columns=W.names)),
        }
        for stage, entry in custom.items():
            try:
                check_learner(stage, entry, roles[stage][1], roles[stage][0].values)
            except ValueError as error:
                raise StudyError(f"key 'learners.{stage}': {error}") from None
