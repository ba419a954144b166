"""Which of a file's several sheets or data frames the study needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from txshift.drafting.ids import common_ids, distinct, own_id
from txshift.drafting.sources import Source
from txshift.reading.column import fold
from txshift.reading.table import Table


@dataclass
class Sheets:
    used: list[Source]
    unused: list[str] = field(default_factory=list)
    rivals: dict[Source, list[str]] = field(default_factory=dict)  # the sheets that could equally stand in its place


def choose_sheets(sources: Sequence[Source]) -> Sheets:
    """The sheet with the most participants, and each that adds columns about them."""
    main, *rest = sorted(sources, key=lambda it: _size(it.table), reverse=True)
    sheets = Sheets([main])
    for source in rest:
        twin = next((it for it in sheets.used if _headings(source.table) <= _headings(it.table)), None)
        if twin and _headings(source.table) == _headings(twin.table) and not _is_extract(source.table, twin.table):
            sheets.rivals.setdefault(twin, [str(twin.sheet)]).append(str(source.sheet))
        elif not twin and common_ids([main.table, source.table]):
            sheets.used.append(source)
        else:
            sheets.unused.append(str(source.sheet))
    return sheets


def _size(table: Table) -> tuple[int, int]:
    ids = own_id(table)
    return len(distinct(ids)) if ids else len(table), len(table.columns)


def _headings(table: Table) -> set[str]:
    return {fold(it.name) for it in table.columns}


def _is_extract(part: Table, whole: Table) -> bool:
    """Whether every row of `part` is a row of `whole`, which has the same columns."""
    return _rows(part) <= _rows(whole)


def _rows(table: Table) -> set[tuple[str, ...]]:
    return set(zip(*(it.tokens for it in sorted(table.columns, key=lambda it: fold(it.name))), strict=True))
