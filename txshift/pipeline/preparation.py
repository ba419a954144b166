"""Everything that happens before a fit: read, check and plan. Every error here is the user's to correct."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from txshift.cohort.assembly import Cohort, assemble
from txshift.cohort.selection import where_notes
from txshift.errors import StudyError
from txshift.pipeline.graph import Graph, build_graph
from txshift.pipeline.learner_checks import check_entries, check_on_data
from txshift.reading.column import FRAME
from txshift.reading.formats import check_file, read_table
from txshift.reading.joining import Joined, join
from txshift.reading.options import DataFile
from txshift.reading.table import Table, table_from_frame
from txshift.study.loading import read_study
from txshift.study.model import Study, is_table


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


def prepare_file(study_path: Path, data_dir: Path | None, changes: dict[str, Any] | None = None) -> Analysis:
    """`changes` replace the file's own keys."""
    study = read_study(study_path, changes)
    try:
        check_entries(study)
        files = _Files(
            data_dir or study_path.parent, _named_columns(study), {study_path.absolute(): _checksum(study_path)}
        )
        return _prepare(study, [files.read(file) for file in study.data], study.data, files)
    except StudyError as error:
        raise StudyError(f"{study_path}: {error}") from None


def prepare_frame(frame: Any, study: Study) -> Analysis:
    check_entries(study)
    options, files = DataFile(path=FRAME), _Files(Path(), _named_columns(study), {})
    # A frame has no checksum, so those of its bridges' files would not show that the data are unchanged.
    return replace(_prepare(study, [table_from_frame(frame, FRAME, options)], [options], files), files={})


@dataclass(frozen=True)
class _Files:
    """Reads data files from `folder`, and keeps their checksums."""

    folder: Path
    expected: list[str]
    checksums: dict[Path, str]

    def read(self, options: DataFile, key: str = "data") -> Table:
        path = self.folder / Path(options.path).expanduser()
        check_file(path, key)
        self.checksums[path.absolute()] = _checksum(path)
        return read_table(path, options, self.expected)


def _new_sample(name: str, source: Any, study: Study, files: _Files) -> Joined:
    if is_table(source):
        options = DataFile(path=FRAME)
        return join([table_from_frame(source, f"the data frame of {name!r}", options)], [options], None)
    return join([files.read(source, f"bridge.{name}")], [source], study.id if source.long else None, files.expected)


def _prepare(study: Study, tables: Sequence[Table], options: Sequence[DataFile], files: _Files) -> Analysis:
    data = join(tables, options, study.id, files.expected)
    data.notes += where_notes(study, tables[0], data)
    cohort = assemble(study, data, {name: _new_sample(name, it, study, files) for name, it in study.bridge.items()})
    check_on_data(study, cohort)
    return Analysis(study, cohort, build_graph(study, cohort), files.checksums)
