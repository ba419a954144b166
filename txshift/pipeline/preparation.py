"""Everything that happens before a fit: read, check and plan. Every error here is the user's to correct."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from txshift.cohort.assembly import Cohort, assemble
from txshift.cohort.selection import where_notes
from txshift.errors import StudyError
from txshift.pipeline.graph import Graph, build_graph
from txshift.pipeline.learner_checks import check_entries, check_on_data
from txshift.reading.column import FRAME
from txshift.reading.formats import check_file, read_table
from txshift.reading.joining import join
from txshift.reading.options import DataFile
from txshift.reading.table import Table, table_from_frame
from txshift.study.loading import read_study
from txshift.study.model import Study


@dataclass(frozen=True)
class Analysis:
    study: Study
    cohort: Cohort
    graph: Graph
    files: dict[Path, str]  # each input and its SHA-256

    def is_current(self) -> bool:
        """Whether its files are still as they were read."""
        return all(path.is_file() and _checksum(path) == checksum for path, checksum in self.files.items())


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _named_columns(study: Study) -> list[str]:
    return [study.id or "", study.outcome.column, *study.covariates, *(it.column for it in study.markers)]


def prepare_file(study_path: Path, data_dir: Path | None) -> Analysis:
    study = read_study(study_path)
    paths = [(data_dir or study_path.parent) / Path(file.path).expanduser() for file in study.data]
    try:
        check_entries(study)
        for path in paths:
            check_file(path)
        files = {path.absolute(): _checksum(path) for path in [study_path, *paths]}
        tables = [read_table(path, file, _named_columns(study)) for path, file in zip(paths, study.data, strict=True)]
        return _prepare(study, tables, study.data, files)
    except StudyError as error:
        raise StudyError(f"{study_path}: {error}") from None


def prepare_frame(frame: Any, study: Study) -> Analysis:
    check_entries(study)
    options = DataFile(path=FRAME)
    return _prepare(study, [table_from_frame(frame, options.path, options)], [options], {})


def _prepare(study: Study, tables: Sequence[Table], options: Sequence[DataFile], files: dict[Path, str]) -> Analysis:
    data = join(tables, options, study.id, _named_columns(study))
    data.notes += where_notes(study, tables[0], data)
    cohort = assemble(study, data)
    check_on_data(study, cohort)
    return Analysis(study, cohort, build_graph(study, cohort), files)
