"""A file with a row for each marker and a column for each participant, as omics are exported."""

from collections.abc import Callable
from functools import partial

import numpy as np

from txshift.arrays import Array
from txshift.errors import listing
from txshift.limits import Limits
from txshift.reading.cells import Cells, WithNumbers, as_text, text_cells
from txshift.reading.column import Column
from txshift.reading.frames import Source
from txshift.reading.ids import filled
from txshift.reading.options import DataFile
from txshift.reading.table import Table, table_from_sources
from txshift.reading.usage import checked


def has_ids_across(table: Table, ids: Column) -> bool:
    """Whether most of its headings are the cohort's ids."""
    known = set(ids.tokens)
    return sum(ids.rule.token(column.name) in known for column in table.columns) > max(len(table.columns) / 2, 2)


def transposed(table: Table, id_name: str, ids: Column | None, options: DataFile, limits: Limits) -> Table:
    """The first column names the markers. Another that holds only words and is no participant's is an annotation."""
    known = set(ids.tokens) if ids else set()
    first, *rest = table.columns
    words = [it.name for it in rest if not (ids and ids.rule.token(it.name) in known) and _is_words(it)]
    people = [column for column in rest if column.name not in words]
    readers = _row_readers(people, first.content.file_decimal)
    sources: list[Source] = [
        (id_name, partial(text_cells, [it.name for it in people])),
        *zip(filled(first).as_ids(), readers, strict=True),
    ]
    turned = table_from_sources(sources, len(people), table.name, options, has_own_missing=False, limits=limits)
    passed_over = f" Its columns {listing(words)} hold no numbers, and were passed over." if words else ""
    turned.notes += [*table.notes, f"{table.name} has markers in rows, and participants in columns.{passed_over}"]
    return turned


def _row_readers(people: list[Column], decimal: str | None) -> list[Callable[[], Cells]]:
    plain = [values for column in people if (values := column.plain_numbers()) is not None]
    if len(plain) == len(people):
        return [WithNumbers(partial(Cells.of, row), partial(np.asarray, row)) for row in np.column_stack(plain)]
    texts = np.array([_as_texts(checked(column)) for column in people])
    return [partial(text_cells, row, decimal=None, file_decimal=decimal) for row in texts.T]


def _is_words(column: Column) -> bool:
    return column.plain_numbers() is None and bool(column.present.any() and np.isnan(column.loose_numbers).all())


def _as_texts(column: Column) -> Array:
    """With what its missing cells held, so that a marker's `below` still finds its codes."""
    cells = column.cells if column.is_text else np.array(list(map(as_text, column.cells.tolist())), object)
    return np.where(column.present, cells, column.content.codes)
