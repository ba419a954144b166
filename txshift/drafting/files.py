"""The study's `data` and `id`: which tables are joined, in what order, and the columns that result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from txshift.drafting import names
from txshift.drafting.ids import common_ids, distinct, own_id
from txshift.drafting.layout import Layout, find_layout, holds_event_times
from txshift.drafting.names import suggests
from txshift.drafting.sheets import choose_sheets
from txshift.drafting.sources import Source, location, read_sources
from txshift.drafting.variables import Variable
from txshift.drafting.writing import FILL_IN, Entry
from txshift.errors import StudyError, listing
from txshift.reading.column import Column, fold
from txshift.reading.joining import Joined, join
from txshift.reading.options import DataFile


@dataclass(frozen=True)
class Files:
    entries: list[Entry]
    variables: list[Variable]  # one row for each participant; the id is not among them


@dataclass(frozen=True)
class Part:
    """One table of the join."""

    source: Source
    ids: Column | None
    layout: Layout

    def options(self) -> DataFile:
        own = {"path": str(self.source.path), "id": self.ids.name if self.ids else None}
        return DataFile.model_validate({**own, "long": self.layout.long, "where": self.layout.where})


def read_files(paths: Sequence[Path], folder: Path) -> Files:
    """`folder` is where the study file will be."""
    sheets = [choose_sheets(read_sources(path)) for path in paths]
    parts = _parts([source for it in sheets for source in it.used])
    id_name = parts[0].ids.name if parts[0].ids else None
    data = join(
        [it.source.table for it in parts],
        [it.options() for it in parts],
        id_name,
        may_repeat=bool(parts[0].layout.intervals),
    )

    rivals = {source: titles for it in sheets for source, titles in it.rivals.items()}
    lines = [_file_entry(part, id_name, folder, rivals.get(part.source, [])) for part in parts]
    lines += [
        Entry(hint=f"Not used from {it.used[0].path.name}: {listing(it.unused, 12)}") for it in sheets if it.unused
    ]
    entries = [Entry("data", lines=lines)]
    entries += [Entry("id", id_name, "identifies a participant")] if id_name else []
    variables = _variables(data, parts, folder)
    if not variables:
        raise StudyError(f"{listing(it.name for it in paths)}: there is no column but the id. Check the delimiter.")
    return Files(entries, variables)


def _parts(sources: Sequence[Source]) -> list[Part]:
    """The cohort's table goes first: it has the most participants, and between equals one row for each."""
    if len(sources) == 1:
        ids = own_id(sources[0].table)
        return [Part(sources[0], ids, find_layout(sources[0].table, ids, is_alone=True) if ids else Layout())]
    each_id = common_ids([it.table for it in sources])
    if not each_id:
        raise StudyError(
            f"{listing(it.path.name for it in sources)}: the files share no column that identifies a participant. "
            "Give the id one name, and the same values, in all of them."
        )
    pairs = sorted(zip(sources, each_id, strict=True), key=lambda it: (-len(distinct(it[1])), len(it[0].table)))
    return [Part(source, ids, find_layout(source.table, ids, is_alone=False)) for source, ids in pairs]


def _file_entry(part: Part, id_name: str | None, folder: Path, rival_sheets: Sequence[str]) -> Entry:
    path, layout = location(part.source.path, folder), part.layout
    settings: dict[str, object] = {}
    if part.source.sheet:
        settings["sheet"] = FILL_IN if rival_sheets else part.source.sheet
    if part.ids and fold(part.ids.name) != fold(id_name):
        settings["id"] = part.ids.name
    settings |= layout.settings()
    value = {"path": path, **settings} if settings else path
    if rival_sheets:
        why = "these sheets have the same columns: choose one, or stack them if each holds part of the cohort"
        return Entry(value=value, guess=why, others=rival_sheets)
    return Entry(value=value, guess=", ".join(layout.why), others=layout.others)


def _variables(data: Joined, parts: Sequence[Part], folder: Path) -> list[Variable]:
    """The first file's copy of each column, since a draft should not stop at columns that the study may never use."""
    found: dict[str, Variable] = {}
    for at, (part, table, positions) in enumerate(zip(parts, data.tables, data.positions, strict=True)):
        columns = [it for it in table.columns if not part.ids or it.name != part.ids.name]
        assays = {fold(it.name) for it in columns if it.name not in part.source.table}  # made by widening
        if assays and at:  # its other numbers describe the sample, as a limit or a dilution does
            columns = [it for it in columns if fold(it.name) in assays or not _is_unexplained_measurement(it)]
        holds_times = holds_event_times(table)
        only_assays = len(parts) > 1 and all(map(_is_unexplained_measurement, columns))
        for column in columns:
            variable = Variable(
                column.take(positions),
                is_long_assay=fold(column.name) in assays,
                in_assay_file=only_assays,
                is_repeated=any(column.name in later for later in data.tables[at + 1 :]),
                is_event_time=holds_times and suggests(column.name, names.RESULT),
                bounds_intervals=part.layout.intervals.get(column.name, ""),
                at_other_visits=_other_visits(part, column.name, folder),
            )
            found.setdefault(fold(column.name), variable)
    return [_from_every_file(it, data) if it.is_time and it.is_repeated else it for it in found.values()]


def _other_visits(part: Part, name: str, folder: Path) -> dict[str, object] | None:
    """The `waning` of the column or assay of that `name`, if its file has later visits with their days."""
    layout = part.layout
    if layout.visit_times is None or part.ids is None:
        return None
    settings: dict[str, object] = {
        "path": location(part.source.path, folder),
        "id": part.ids.name,
        "time": layout.visit_times,
    }
    settings |= {"sheet": part.source.sheet} if part.source.sheet else {}
    return settings | ({"column": layout.long["value"], "where": {layout.long["assay"]: name}} if layout.long else {})


def _from_every_file(time: Variable, data: Joined) -> Variable:
    """A time as the study would read it, with one file's blanks filled from another."""
    try:
        return replace(time, column=data.column(time.name, "outcome.time"))
    except StudyError:
        return replace(time, is_disputed=True)


def _is_unexplained_measurement(column: Column) -> bool:
    return Variable(column).is_measurement and not suggests(column.name, (*names.COVARIATE, *names.DESIGN))
