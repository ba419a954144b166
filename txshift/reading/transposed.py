"""A file with a row for each marker and a column for each participant, as omics are exported."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from txshift.arrays import Array
from txshift.errors import StudyError, listing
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
    """The first column names the markers. Annotations are the others before the first participant, or all in words."""
    known, (first, *rest) = set(ids.tokens) if ids else set(), table.columns
    is_known = [bool(ids and ids.rule.token(it.name) in known) for it in rest]
    start = is_known.index(True) if any(is_known) else 0
    annotations = [it.name for at, it in enumerate(rest) if at < start or (not is_known[at] and _is_words(it))]
    people = [column for column in rest if column.name not in annotations]
    if strangers := [it.name for it in people if ids and ids.rule.token(it.name) not in known]:
        raise StudyError(
            f"{table.name} has markers in rows, but its columns {listing(strangers)} are not ids of the first file. "
            "Correct them, or remove those that are not participants, such as a laboratory's controls."
        )
    names, repeats = _numbered(filled(first).as_ids())
    sources: list[Source] = [(id_name, partial(text_cells, [it.name for it in people]))]
    sources += zip(names, _row_readers(people, first.content.file_decimal), strict=True)
    turned = table_from_sources(sources, len(people), table.name, options, has_own_missing=False, limits=limits)
    note = f"{table.name} has markers in rows, and participants in columns."
    note += f" Its columns {listing(annotations)} were passed over as annotations." if annotations else ""
    note += f" It repeats {listing(repeats)}, so the later rows are numbered." if repeats else ""
    turned.notes += [*table.notes, note]
    return turned


def _numbered(names: Array) -> tuple[list[str], list[str]]:
    """Distinct names, as in 'TP53 (2)', and those that were repeated."""
    seen, distinct = Counter[str](), []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct, [name for name, count in seen.items() if count > 1]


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
