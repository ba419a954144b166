"""A table of named columns, made from a DataFrame or from rows of cells under a header."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from math import isclose
from typing import Any

import numpy as np
import pandas as pd

from txshift.arrays import Array
from txshift.errors import StudyError, counted, listing, suggestion
from txshift.limits import check_shape
from txshift.reading.column import MISSING, Column, decimal_mark, fold, parse_number, token
from txshift.reading.options import DataFile

HEADER_SEARCH_ROWS = 50


@dataclass
class Table:
    name: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)

    @cached_property
    def by_name(self) -> dict[str, list[Column]]:
        grouped: dict[str, list[Column]] = {}
        for column in self.columns:
            grouped.setdefault(fold(column.name), []).append(column)
        return grouped

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def __contains__(self, name: str) -> bool:
        return fold(name) in self.by_name

    def column(self, name: str, key: str) -> Column:
        """The column that the study names under `key`, whatever its letter case, unless only that tells two apart."""
        if name not in self:
            raise no_such_column(name, key, [self])
        found = self.by_name[fold(name)]
        found = [column for column in found if column.name == name] or found
        if len(found) > 1:
            names = listing(column.name for column in found)
            raise StudyError(
                f"{self.name}: key {key!r} names {name!r}, which could be any of {names}. Spell it exactly."
            )
        return found[0]

    def take(self, positions: Array) -> "Table":
        return Table(self.name, [column.take(positions) for column in self.columns], list(self.notes))


def no_such_column(name: str, key: str, tables: Sequence[Table]) -> StudyError:
    known = [column.name for table in tables for column in table.columns]
    hint = suggestion(name, known) or f" The columns are {listing(known, 12)}."
    return StudyError(f"{listing(table.name for table in tables)}: there is no column {name!r} (key {key!r}).{hint}")


def table_from_frame(frame: pd.DataFrame, name: str, options: DataFile, labels: dict[str, Any] | None = None) -> Table:
    check_shape(len(frame), len(frame.columns), name)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    header = _checked_header([str(heading) for heading in frame.columns], len(frame), name)
    rows, read, columns = np.arange(1, len(frame) + 1), _cell_reader(options, "."), []
    for heading, (original, series) in zip(header, frame.items(), strict=True):
        is_number = series.dtype.kind in "biuf" and options.missing is None
        # Integers beyond 2**53 are ids, which floats would merge.
        if is_number and not (series.dtype.kind in "iu" and (series.abs() > 2**53).any()):
            cells = series.to_numpy(float, na_value=np.nan)
        else:
            cells = np.array([read(str(cell)) for cell in series.astype(object).where(series.notna(), "")], object)
        names = {token(code): fold(label) for code, label in (labels or {}).get(original, {}).items()}
        is_factor = isinstance(series.dtype, pd.CategoricalDtype)
        decimal = "." if series.dtype.kind in "biuf" else options.decimal
        columns.append(Column(heading, name, cells, rows, decimal, ".", names, is_factor))
    return Table(name, columns)


def table_from_rows(rows: list[list[str]], name: str, options: DataFile, expected: Collection[str]) -> Table:
    """`expected` holds column names that the study uses; they help to tell the header from title rows."""
    filled = [(number, row) for number, row in enumerate(rows, 1) if "".join(row).strip()]
    if not filled:
        raise StudyError(f"{name} is empty. Export it again, with a header row.")
    at = _header_position([row for _, row in filled[:HEADER_SEARCH_ROWS]], {fold(it) for it in expected})
    header, body = list(filled[at][1]), filled[at + 1 :]
    while not header[-1].strip() and not any("".join(row[len(header) - 1 :]).strip() for _, row in body):
        header.pop()
    if body and all(len(row) == len(header) + 1 and row[-1].strip() for _, row in body):
        header.insert(0, "")  # R's write.table leaves the row names' column without a heading
    width = len(header)
    check_shape(len(body), width, name)
    ragged = [number for number, row in body if len(row) < width or "".join(row[width:]).strip()]
    if ragged:
        raise StudyError(
            f"{name}: the header in row {filled[at][0]} has {width} cells, but row {listing(ragged)} does not. "
            "Look for a stray delimiter or quote, a cut-off line, or a note under the table."
        )
    header = _checked_header(header, len(body), name)
    decimal = decimal_mark({fold(cell) for _, row in body[:100] for cell in row})
    read = _cell_reader(options, options.decimal or decimal)
    cells = [np.array([read(row[position]) for _, row in body], object) for position in range(width)]
    numbers = np.array([number for number, _ in body])
    columns = [
        Column(heading, name, it, numbers, options.decimal, decimal) for heading, it in zip(header, cells, strict=True)
    ]
    notes = [f"{name}: {counted(at, 'title row')} above the header passed over."] if at else []
    return Table(name, columns, notes)


def _header_position(rows: list[list[str]], expected: set[str]) -> int:
    """The first row with the most expected names, or failing that the first that is as full as any."""
    hits = [len(expected & {fold(cell) for cell in row}) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    full = [at for at, count in enumerate(filled) if count >= max(max(filled) - 1, min(max(filled), 2))]
    return hits.index(max(hits)) if max(hits) > max(hits[full[0]], 1) else full[0]


def _checked_header(header: list[str], n_rows: int, name: str) -> list[str]:
    header = [" ".join(heading.split()) or f"(column {at})" for at, heading in enumerate(header, 1)]
    repeated = [repr(heading) for heading, count in Counter(header).items() if count > 1]
    if repeated:
        raise StudyError(f"{name}: the header repeats {listing(repeated)}. Rename or remove the duplicate columns.")
    if not n_rows or not header:
        raise StudyError(f"{name} has no rows of data. Export it again.")
    return header


def _cell_reader(options: DataFile, decimal: str | None) -> Any:
    """A declared code for missing is found however it is written: -99.9 is also -99.90 and -99,9."""
    missing = set(MISSING) if options.missing is None else {"", *map(token, options.missing)}
    codes = [number for text in missing if np.isfinite(number := parse_number(text, decimal_mark([text]) or "."))]

    def is_code(text: str) -> bool:
        readings = (parse_number(text, mark) for mark in (decimal or ".", ".", ","))
        number = next((it for it in readings if not np.isnan(it)), np.nan)
        # Stata and SAS may hold a fractional code in single precision.
        return any(isclose(number, code, rel_tol=1e-7 if code % 1 else 0) for code in codes)

    @cache
    def read(cell: str) -> str | None:
        text = fold(cell)
        return (
            None if text in missing or (options.missing and (token(text) in missing or is_code(text))) else cell.strip()
        )

    return read
