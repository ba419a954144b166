"""Several tables as one: row filters, long assay files, and the left join on id."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from txshift.arrays import Array
from txshift.errors import StudyError, counted
from txshift.limits import check_shape
from txshift.reading.column import Column, fold
from txshift.reading.options import DataFile, LongForm
from txshift.reading.table import Table, no_such_column


@dataclass
class Joined:
    """Tables aligned on the first one's participants. `positions` holds each one's rows, or -1 for none."""

    tables: list[Table]
    positions: list[Array]
    ids: Column | None
    notes: list[str]
    _found: dict[str, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.positions[0])

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(column.name for table in self.tables for column in table.columns))

    def take(self, rows: Array) -> "Joined":
        ids = self.ids.take(rows) if self.ids else None
        return Joined(self.tables, [position[rows] for position in self.positions], ids, self.notes)

    def column(self, name: str, key: str) -> Column:
        """The column that the study names under `key`. Where several files hold it they must agree."""
        if name in self._found:
            return self._found[name]
        holders = zip(self.tables, self.positions, strict=True)
        copies = [table.column(name, key).take(position) for table, position in holders if name in table]
        if not copies:
            raise no_such_column(name, key, self.tables)
        merged = copies[0]
        for other in copies[1:]:
            merged = self._merged(merged, other)
        return self._found.setdefault(name, merged)

    def _merged(self, first: Column, other: Column) -> Column:
        clash = first.present & other.present & (first.cells != other.cells)
        if clash.any():  # which may be only another spelling
            clash &= (first.tokens != other.tokens) & ~np.isclose(first.loose_numbers, other.loose_numbers, 1e-6, 0)
        if clash.any():
            other.refuse(clash, f"it disagrees with {first.file}", "Correct the values, or rename one of the columns.")
        gaps = other.present & ~first.present
        if not gaps.any():
            return first
        note = f"Column {first.name}: {counted(gaps.sum(), 'blank')} in {first.file} filled from {other.file}."
        if note not in self.notes:
            self.notes.append(note)
        cells = np.where(gaps, _as_text(other), _as_text(first))
        rows, file = np.where(gaps, other.rows, first.rows), f"{first.file} and {other.file}"
        return replace(first, cells=cells, rows=rows, file=file, decimal=".")


def _as_text(column: Column) -> Array:
    pairs = zip(column.cells, column.loose_numbers.tolist(), column.present, strict=True)
    return np.array(
        [(cell if np.isnan(number) else repr(number)) if there else None for cell, number, there in pairs], object
    )


def join(tables: Sequence[Table], files: Sequence[DataFile], id_name: str | None) -> Joined:
    shaped, ids = [], []
    for table, options in zip(tables, files, strict=True):
        for name, wanted in options.where.items():
            kept = table.column(name, "data.where").matches(wanted, "data.where")
            table = table.take(np.flatnonzero(kept))
            table.notes.append(f"{table.name}: the filter on {name} kept {kept.sum():,} of {len(kept):,} rows.")
        own_id = options.id or id_name
        if own_id is None and (len(tables) > 1 or options.long):
            raise StudyError(f"{table.name}: key 'id' is missing. Name the column that identifies a participant.")
        if own_id:
            if options.long:
                table = _widened(table, own_id, options.long)
            ids.append(_checked_ids(table.column(own_id, "id")))
        shaped.append(table)
    positions = [np.arange(len(shaped[0])), *(_positions_in(other, ids[0]) for other in ids[1:])]
    return Joined(shaped, positions, ids[0] if ids else None, [note for table in shaped for note in table.notes])


def _repeated(keys: Sequence[object]) -> Array:
    counts = Counter(keys)
    return np.array([counts[key] > 1 for key in keys], bool)


def _require(column: Column) -> Column:
    if not column.present.all():
        column.refuse(~column.present, "there is a blank", "Fill it in, or remove rows that are notes or totals.")
    return column


def _checked_ids(ids: Column) -> Column:
    repeated = _repeated(_require(ids).tokens.tolist())
    if repeated.any():
        remedy = "Keep one row per participant; for one row per assay or visit, give this file's `long` or `where`."
        ids.refuse(repeated, "there are duplicate ids", remedy)
    return ids


def _positions_in(other: Column, cohort: Column) -> Array:
    known = set(cohort.tokens)
    strangers = np.array([it not in known for it in other.tokens], bool)
    if strangers.any():
        remedy = "The first file under `data` must list every participant. Correct the ids, or reorder the files."
        other.refuse(strangers, f"there are ids absent from {cohort.file}", remedy)
    row_of = {it: row for row, it in enumerate(other.tokens)}
    return np.array([row_of.get(it, -1) for it in cohort.tokens])


def _widened(table: Table, id_name: str, long: LongForm) -> Table:
    """One row per participant and one column per assay. Other columns stay if they are constant for a participant."""
    ids, assay = _require(table.column(id_name, "id")), _require(table.column(long.assay, "data.long.assay"))
    value = table.column(long.value, "data.long.value")
    repeated = _repeated(list(zip(ids.tokens, assay.tokens, strict=True)))
    if repeated.any():
        remedy = "Choose one visit with this file's `where`, as in `where: {visit: 57}`, or remove the repeats."
        assay.refuse(repeated, "a participant has the same assay more than once", remedy)
    _, first, person = np.unique(ids.tokens, return_index=True, return_inverse=True)
    names, which = np.unique(assay.tokens, return_inverse=True)
    check_shape(len(first), len(names), table.name)
    row_of = np.full((len(names), len(first)), -1)
    row_of[which, person] = np.arange(len(table))
    others = [column for column in table.columns if column is not assay and column is not value]
    columns = [
        it.take(first) for it in others if (it.tokens == it.tokens[first][person]).all() and fold(it.name) not in names
    ]
    columns += [replace(value.take(rows), name=assay.spelling(name)) for name, rows in zip(names, row_of, strict=True)]
    return Table(table.name, columns, table.notes)
