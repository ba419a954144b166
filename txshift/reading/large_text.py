"""A large, regular file of delimited text, split by Arrow. It reads as the careful reader does, or hands over."""

import csv
import io
import re
from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from txshift.arrays import Array
from txshift.limits import check_shape
from txshift.reading.cells import Cells, WithNumbers, text_cells
from txshift.reading.numerals import may_hide_thousands
from txshift.reading.options import DataFile
from txshift.reading.scope import Scope
from txshift.reading.table import (
    DECIMAL_SEARCH_ROWS,
    Table,
    column_letter,
    file_decimal,
    header_position,
    table_from_sources,
)
from txshift.reading.text import find_delimiter, text_of

HEAD_BYTES, HEAD_LINES = 2**20, DECIMAL_SEARCH_ROWS + 1
LARGEST_BLOCK = 2**29
PLAINLY_MISSING = ["NA", "NaN", "nan", "."]
THREE_DECIMALS = re.compile(rb"\.\d\d\d(?!\d)")


def large_text_table(raw: bytes, name: str, options: DataFile, scope: Scope) -> Table | None:
    """None unless it is UTF-8, with its header on the first line and one whole row on every other."""
    content = memoryview(raw)[: _end_of_text(raw)]
    lines = raw.count(b"\n", 0, len(content)) + 1
    try:
        head, last = _head(raw).decode("utf-8-sig"), raw[raw.rfind(b"\n", 0, len(content)) + 1 :].decode()
        delimiter = options.delimiter or find_delimiter(head[:1_000_000])
        check_shape(lines - 1, head[: head.find("\n")].count(delimiter) + 1, name, scope.by_column().limits)
        rows, _ = _strictly_split(head, delimiter), _strictly_split(last, delimiter)
    except (UnicodeDecodeError, csv.Error):
        return None
    if options.encoding or not _is_regular(raw, rows, delimiter, scope):
        return None
    header, parse = rows[0], partial(_parse, content, delimiter, len(rows[0]))
    needed = scope.to_read(header, lines - 1, name, options)
    try:
        parsed = parse(sorted({0, *needed}))
    except pa.ArrowException:
        return None
    # A quoted cell over several lines may be a stray quote that has swallowed rows.
    if len(parsed[0]) != lines - 1 or _has_blank_rows(list(parsed.values())):
        return None
    decimal, has_three_decimals = file_decimal(rows[1:]), cache(lambda: bool(THREE_DECIMALS.search(raw)))

    def cells(at: int) -> Cells:
        column = parsed[at] if at in parsed else parse([at], pa.binary())[at]
        texts = [text_of(cell or "") for cell in column.to_pylist()]
        return text_cells(
            texts, rows=np.arange(2, lines + 1), decimal=None, file_decimal=decimal, letter=column_letter(at)
        )

    def numbers(at: int) -> Array | None:
        return _numbers(parsed[at]) if at in parsed and "," not in (decimal, options.decimal) else None

    def needs_care(values: Array) -> bool:
        return not options.decimal and may_hide_thousands(values) and has_three_decimals()

    def reader(at: int) -> Callable[[], Cells]:
        return WithNumbers(
            partial(cells, at), partial(numbers, at), needs_care, text_at=lambda row: parsed[at][row].as_py() or ""
        )

    sources = [(heading, reader(at)) for at, heading in enumerate(header)]
    return table_from_sources(sources, lines - 1, name, options, has_own_missing=False, limits=scope.by_column().limits)


def _end_of_text(raw: bytes) -> int:
    end = len(raw)
    while end and raw[end - 1] in b"\r\n":
        end -= 1
    return end


def _head(raw: bytes) -> bytes:
    """Whole lines."""
    end = 0
    for _ in range(HEAD_LINES):
        end = raw.find(b"\n", end) + 1 or len(raw)
    return raw[: max(end, raw.rfind(b"\n", 0, HEAD_BYTES) + 1)]


def _strictly_split(text: str, delimiter: str) -> list[list[str]]:
    """Its first rows. A quote that is out of place raises csv.Error."""
    return list(islice(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True), HEAD_LINES))


def _is_regular(raw: bytes, rows: list[list[str]], delimiter: str, scope: Scope) -> bool:
    if len(rows) < 2 or len(rows[0]) < 2 or not rows[0][-1].strip() or not delimiter.isascii() or delimiter == " ":
        return False
    if any("\n" in heading for heading in rows[0]) or (b"\r" in raw and raw.count(b"\r") != raw.count(b"\r\n")):
        return False
    # The careful reader skips spaces before a quote, and ends at DOS's mark.
    is_plain = not any(mark in raw for mark in (b' "', b"\0", b"\x1a"))
    return is_plain and header_position(rows, scope.expected) == 0


def _parse(content: memoryview, delimiter: str, width: int, wanted: list[int], kind: Any = None) -> dict[int, Any]:
    """The columns at `wanted`, as text, with None for an empty cell."""
    names = [str(at) for at in wanted]
    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(content)),
        arrow_csv.ReadOptions(
            use_threads=False,
            block_size=min(len(content) + 1, LARGEST_BLOCK),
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
    values = _cast(column)
    return _cast(pc.if_else(pc.is_in(column, pa.array(PLAINLY_MISSING)), None, column)) if values is None else values


def _cast(column: Any) -> Array | None:
    """None if any cell is not a number. Arrow takes words such as -nan for one."""
    try:
        values = column.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return values if np.isnan(values).sum() == column.null_count else None
