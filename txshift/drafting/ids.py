"""The column that identifies a participant in each table."""

from collections.abc import Sequence

from txshift.drafting import names
from txshift.drafting.names import named, suggests
from txshift.drafting.variables import Variable
from txshift.reading.column import Column
from txshift.reading.table import Table


def distinct(column: Column) -> set[str]:
    return set(column.tokens) - {""}


def own_id(table: Table) -> Column | None:
    """Of the columns named as ids, the one that tells most rows apart: not the site's, nor the household's."""
    columns = [it for it in named(names.ID, table.columns) if _is_unique(it) or not suggests(it.name, names.GROUP_ID)]
    return max(columns, key=lambda it: len(distinct(it)), default=None)


def common_ids(tables: Sequence[Table]) -> list[Column] | None:
    """Each table's id: one column that all share, or else ids of different names that hold the same values."""
    shared = [
        [table.column(column.name, "id") for table in tables]
        for column in tables[0].columns
        if all(column.name in table for table in tables)
    ]
    shared = [copies for copies in shared if any(map(_identifies, copies)) or suggests(copies[0].name, names.ID)]
    own = [it for it in map(own_id, tables) if it]
    options = [copies for copies in [*shared, own] if len(copies) == len(tables) and _overlap(copies)]
    return max(options, key=_promise, default=None)


def _is_unique(column: Column) -> bool:
    return len(distinct(column)) == len(column.cells)


def _identifies(column: Column) -> bool:
    """Never repeated, and neither a measurement nor each file's own count of its rows."""
    return _is_unique(column) and not Variable(column).has_fractions and not suggests(column.name, names.ROW_NUMBER)


def _overlap(copies: Sequence[Column]) -> bool:
    """Whether the copies are of the same people. A few strangers are for the join to name."""
    values = sorted(map(distinct, copies), key=len)
    return all(len(it & values[-1]) > len(it) / 2 for it in values)


def _promise(copies: Sequence[Column]) -> tuple[int, bool, bool]:
    """The most participants; and between equals a name that says id, and one name in every file."""
    most = max(len(distinct(it)) for it in copies)
    return most, suggests(copies[0].name, names.ID), len({it.name for it in copies}) == 1
