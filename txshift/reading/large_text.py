"""A large, regular file of delimited text, split by Arrow. Anything irregular is left to the careful reader."""

import csv
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from txshift.arrays import Array
from txshift.limits import check_shape
from txshift.reading.cells import Cells, WithNumbers, text_cells
from txshift.reading.options import DataFile
from txshift.reading.scope import Scope
from txshift.reading.table import Table, column_letter, file_decimal, header_position, table_from_sources
from txshift.reading.text import find_delimiter, text_of

HEAD_BYTES, HEAD_LINES = 2**20, 4
LARGEST_BLOCK = 2**29
PLAINLY_MISSING = ["NA", "NaN", "nan", "."]


def large_text_table(raw: bytes, name: str, options: DataFile, scope: Scope) -> Table | None:
    """None unless it is UTF-8, with its header on the first line and as many cells on every other."""
    try:
        head = _head(raw).decode("utf-8-sig")
        delimiter = options.delimiter or find_delimiter(head)
        check_shape(raw.count(b"\n") - 1, head[: head.find("\n")].count(delimiter) + 1, name, scope.limits)
        rows = list(csv.reader(head.splitlines()[:100], delimiter=delimiter))
    except (UnicodeDecodeError, csv.Error):
        return None
    if options.encoding or not _is_regular(raw, rows, delimiter, scope):
        return None
    header, parse = rows[0], partial(_parse, raw, delimiter, len(rows[0]))
    needed = scope.among(header, options)
    try:
        parsed = parse(sorted({0, *needed}))
    except pa.ArrowException:
        return None
    if _has_blank_rows(list(parsed.values())):
        return None
    decimal, n_rows = file_decimal(rows[1:]), len(parsed[0])

    def cells(at: int) -> Cells:
        column = parsed[at] if at in parsed else parse([at], pa.binary())[at]
        texts = [text_of(cell or "") for cell in column.to_pylist()]
        return text_cells(
            texts, rows=np.arange(2, n_rows + 2), decimal=None, file_decimal=decimal, letter=column_letter(at)
        )

    def numbers(at: int) -> Array | None:
        return _numbers(parsed[at]) if at in parsed and "," not in (decimal, options.decimal) else None

    sources = [(heading, WithNumbers(partial(cells, at), partial(numbers, at))) for at, heading in enumerate(header)]
    return table_from_sources(sources, n_rows, name, options, has_own_missing=False, limits=scope.limits)


def _head(raw: bytes) -> bytes:
    """Whole lines."""
    end = 0
    for _ in range(HEAD_LINES):
        end = raw.find(b"\n", end) + 1 or len(raw)
    return raw[: max(end, raw.rfind(b"\n", 0, HEAD_BYTES) + 1)]


def _is_regular(raw: bytes, rows: list[list[str]], delimiter: str, scope: Scope) -> bool:
    if len(rows) < 2 or len(rows[0]) < 2 or not rows[0][-1].strip() or not delimiter.isascii() or delimiter == " ":
        return False
    has_spaced_quotes = f'{delimiter} "'.encode() in raw
    return not has_spaced_quotes and b"\0" not in raw and header_position(rows, scope.expected) == 0


def _parse(raw: bytes, delimiter: str, width: int, wanted: list[int], kind: Any = None) -> dict[int, Any]:
    """The columns at `wanted`, as text, with None for an empty cell."""
    names, end = [str(at) for at in wanted], len(raw)
    while raw[end - 1] in b"\r\n":
        end -= 1
    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(raw).slice(0, end)),
        arrow_csv.ReadOptions(
            use_threads=False,
            block_size=min(end + 1, LARGEST_BLOCK),
            skip_rows=1,
            column_names=list(map(str, range(width))),
        ),
        arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, kind or pa.string()),
            include_columns=names,
            null_values=[""],
            strings_can_be_null=True,
        ),
    )
    return dict(zip(wanted, table.columns, strict=True))


def _has_blank_rows(columns: list[Any]) -> bool:
    blank = np.ones(len(columns[0]), bool)
    for column in columns:
        blank &= pc.equal(pc.utf8_trim_whitespace(column), "").fill_null(True).to_numpy()
        if not blank.any():
            return False
    return True


def _numbers(column: Any) -> Array | None:
    try:
        return column.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        column = pc.if_else(pc.is_in(column, pa.array(PLAINLY_MISSING)), None, column)
    try:
        return column.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
