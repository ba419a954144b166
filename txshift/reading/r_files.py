"""R's data frames, taken from rdata's parse tree.

rdata's own conversion drops the attributes that carry labels and missing codes, and stops at any object or column
that it cannot convert.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

from txshift.arrays import Array
from txshift.reading.cells import Cells, text_cells, unusable
from txshift.reading.frames import Source
from txshift.reading.precision import as_typed
from txshift.reading.spelling import tidy, token
from txshift.reading.text import text_of

XDR = re.compile(rb"(RDX[23]\n)?X\n")
NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
UNBOUND, BASE_NAMESPACE, PACKAGE = 252, 250, 248


class _WorkspaceParser(ParserXDR):
    """Functions and fitted models hold three kinds of object that rdata lacks. Each is read as one laid out alike."""

    at_header = False

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        self.at_header = info_int is None or RObjectType(info_int) not in BYTECODE_SPECIAL_SET
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def parse_int(self) -> int:
        value, is_header, self.at_header = super().parse_int(), self.at_header, False
        if is_header and value in (UNBOUND, BASE_NAMESPACE):
            return RObjectType.NILVALUE.value
        return RObjectType.NAMESPACE.value if is_header and value == PACKAGE else value


def r_frames(raw: bytes, encoding: str | None) -> dict[str, RObject]:
    """The data frames in a workspace or in a named list, or the one that is the whole file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of the file's ending, and of tags on objects that are not data
        if start := XDR.match(raw):
            data = memoryview(raw)[start.end() :]
            top = _WorkspaceParser(data, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP).parse_all()
        else:
            top = parse_data(raw)
    if _is_frame(top.object):
        return {"": top.object}
    if top.object.info.type is RObjectType.VEC:
        objects = dict(zip(_texts(_attributes(top.object).get("names"), encoding), top.object.value, strict=False))
    else:
        objects = dict(_pairs(top.object))
    return {name: it for name, it in objects.items() if _is_frame(it)}


def r_sources(frame: RObject, encoding: str | None) -> tuple[list[Source], int]:
    """Its columns, and its number of rows."""
    about = _attributes(frame)
    row_names = about["row.names"].value
    is_compact = len(row_names) == 2 and row_names[0] is np.ma.masked  # NA, and then the count
    n_rows = abs(int(row_names[1])) if is_compact else len(row_names)
    columns = zip(_texts(about.get("names"), encoding), frame.value, strict=True)
    return [(name, partial(_cells, vector, n_rows, encoding)) for name, vector in columns], n_rows


def _pairs(pairs: RObject | None) -> Iterator[tuple[str, RObject]]:
    while pairs is not None and pairs.info.type is RObjectType.LIST:
        if pairs.tag is not None:
            yield _text((pairs.tag.referenced_object or pairs.tag).value, None), pairs.value[0]
        pairs = pairs.value[1]


def _attributes(item: RObject) -> dict[str, RObject]:
    return dict(_pairs(item.attributes))


def _is_frame(item: RObject) -> bool:
    return item.info.type is RObjectType.VEC and "data.frame" in _texts(_attributes(item).get("class"), None)


def _text(char: RObject, encoding: str | None) -> str:
    if char.info.gp & CharFlags.UTF8:
        encoding = "utf-8"
    elif char.info.gp & CharFlags.LATIN1:
        encoding = "latin-1"
    return text_of(char.value or "", encoding)


def _texts(vector: RObject | None, encoding: str | None) -> list[str]:
    return [] if vector is None else [_text(char, encoding) for char in vector.value]


def _numbers(vector: RObject) -> Array:
    return np.ma.filled(vector.value.astype(float), np.nan)


def _tags(vector: RObject) -> Array:
    """haven keeps the letter of a tagged missing value in the fourth byte of its NaN."""
    tags = np.full(len(vector.value), "", object)
    if vector.info.type is RObjectType.REAL:
        letters = (np.asarray(vector.value).view(np.uint64) >> 32) & 0xFF
        tagged = np.isnan(vector.value) & (letters > 0)
        tags[tagged] = [f".{chr(letter)}" for letter in letters[tagged]]
    return tags


def _cells(vector: RObject, n_rows: int, encoding: str | None) -> Cells:
    if vector.info.type not in (*NUMERIC, RObjectType.STR) or len(vector.value) != n_rows:
        return unusable(n_rows, "it is a list or a matrix, not one value for each row. Save it as plain columns.")
    about = _attributes(vector)
    classes = _texts(about.get("class"), None)
    if "factor" in classes:
        levels = np.array(["", *_texts(about["levels"], encoding)], object)
        return text_cells(levels[np.ma.filled(vector.value, 0)].tolist(), decimal=None, is_factor=True)
    if "integer64" in classes:
        return _integers(np.asarray(vector.value).view(np.int64))
    if vector.info.type is RObjectType.STR:
        cells = text_cells(_texts(vector, encoding), decimal=None)
    else:
        cells = Cells.of(as_typed(_numbers(vector)), codes=_tags(vector))
    cells = replace(cells, labels=_labels(about.get("labels"), encoding))
    return cells.without(_declared_missing(cells, about, encoding))


def _integers(values: Array) -> Cells:
    """bit64 keeps them in the bytes of doubles, with the lowest for NA. Those that floats would merge are ids."""
    known = values != np.iinfo(np.int64).min
    if (np.abs(values[known]) < 2**53).all():
        return Cells.of(np.where(known, values, np.nan))
    return text_cells(np.where(known, values.astype(str), "").tolist())


def _codes(vector: RObject, encoding: str | None) -> list[str]:
    if vector.info.type is RObjectType.STR:
        return [token(text) for text in _texts(vector, encoding)]
    return [token(tag or number) for tag, number in zip(_tags(vector), _numbers(vector).tolist(), strict=True)]


def _labels(labels: RObject | None, encoding: str | None) -> dict[str, str]:
    if labels is None or labels.info.type not in (*NUMERIC, RObjectType.STR):
        return {}
    names = map(tidy, _texts(_attributes(labels).get("names"), encoding))
    return dict(zip(_codes(labels, encoding), names, strict=False))


def _declared_missing(cells: Cells, about: dict[str, RObject], encoding: str | None) -> Array:
    """The codes that SPSS declared as missing, which haven keeps beside the values."""
    gone = replace(cells, labels={}).coded(_codes(about["na_values"], encoding) if "na_values" in about else ())
    if "na_range" in about and not cells.is_text:
        low, high = _numbers(about["na_range"])
        gone |= (cells.values >= low) & (cells.values <= high)
    return gone
