"""One column of cells, and its readings as numbers, flags and labels. Nothing ambiguous is guessed."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from txshift.arrays import Array
from txshift.errors import StudyError, listing

MISSING = ("", ".", "na", "n/a", "nan", "#n/a", "null", "<na>")
FLAGS = {"yes": 1, "y": 1, "true": 1, "t": 1, "1": 1, "no": 0, "n": 0, "false": 0, "f": 0, "0": 0}
FEWEST_VOTES = 3
GROUPING = {".": "[, ']", ",": "[. ']"}
NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?"
    )
    for mark, group in GROUPING.items()
}


def fold(text: object) -> str:
    """Text with letter case and stray spaces removed, for comparing headers, labels and ids."""
    if isinstance(text, str) and text.isascii():
        return " ".join(text.split()).lower()
    return (
        " ".join(unicodedata.normalize("NFC", str(text)).replace("\u200b", "").replace("\ufeff", "").split())
        .casefold()
        .replace("−", "-")
    )


def parse_number(text: str, decimal: str) -> float:
    """Folded `text` as a number under a decimal mark, or NaN."""
    if not NUMBER[decimal].fullmatch(text):
        return np.nan
    return float(re.sub(GROUPING[decimal], "", text).replace(",", "."))


def _votes(texts: Iterable[str]) -> int:
    """How many more of `texts` need a decimal point than a decimal comma. '1,234' could be either, and abstains."""
    return sum(bool(NUMBER["."].fullmatch(text)) - bool(NUMBER[","].fullmatch(text)) for text in texts)


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that most of `texts` need."""
    votes = _votes(texts)
    return "." if votes > 0 else "," if votes < 0 else None


def _in_doubt(texts: set[str], mark: str, file_mark: str | None) -> set[str]:
    """The texts like 1,234 or 1.234 that nothing settles. A wrong guess would be wrong a thousandfold."""
    twofold = {text for text in texts if abs(parse_number(text, ".") - parse_number(text, ",")) > 0}
    thousands, votes = {text for text in twofold if mark not in text}, abs(_votes(texts))
    # A few mistyped cells must not turn a column's decimals into thousands.
    if thousands and (mark != file_mark or votes < max(FEWEST_VOTES, len(thousands) / 10)):
        return thousands
    if twofold and not votes:  # as where 320 and 640 stand beside 1.280; one alone may be an assay's limit
        largest = max(parse_number(text, mark) for text in twofold)
        if sum(text.isdecimal() and float(text) > largest for text in texts) > (file_mark is not None):
            return twofold
    return set()


def token(value: object) -> str:
    """One spelling for a label or an id: 7, 7.0 and '007' are all '7'."""
    text = fold(int(value) if isinstance(value, bool | np.bool_) else value)
    whole = re.fullmatch(r"(-?)0*(\d+)(\.0+|,00?)?", text)
    return whole[1] + whole[2] if whole else text


@dataclass(frozen=True)
class Column:
    """`cells` are floats with NaN for missing, or trimmed strings with None for missing."""

    name: str
    file: str
    cells: Array
    rows: Array  # each cell's row in its file, as an editor or a spreadsheet numbers it
    decimal: str | None = None  # as declared in the study
    file_decimal: str | None = "."  # as the rest of the file suggests
    labels: dict[str, str] = field(default_factory=dict)  # Stata's and SPSS's names for codes
    is_factor: bool = False

    def take(self, positions: Array) -> "Column":
        """The cells at `positions`; position -1 gives a missing cell."""
        cells = np.append(self.cells, np.array([None if self.is_text else np.nan], self.cells.dtype))
        return replace(self, cells=cells[positions], rows=np.append(self.rows, 0)[positions])

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == object

    @cached_property
    def present(self) -> Array:
        return pd.notna(self.cells)

    def refuse(self, bad: Array, problem: str, remedy: str) -> NoReturn:
        """Raise the error that names the file, the column, the rows and the remedy."""
        at = np.flatnonzero(bad)[np.argsort(self.rows[bad], kind="stable")]
        cells = [
            f"{self.rows[i]} ({self.cells[i]!r})" if self.is_text and self.present[i] else str(self.rows[i] or "absent")
            for i in at
        ]
        rows = "rows" if len(at) > 1 else "row"
        raise StudyError(f"{self.file}, column {self.name!r}: {problem} in {rows} {listing(cells)}. {remedy}")

    def _each(self, read: Callable[[Any], Any], missing: Any, dtype: Any) -> Array:
        which, distinct = pd.factorize(self.cells)  # a missing cell gets -1, which is the last reading
        return np.array([*map(read, distinct.tolist()), missing], dtype)[which]

    @cached_property
    def tokens(self) -> Array:
        """Each cell in one spelling, and '' where it is missing."""
        return self._each(token, "", object)

    def spelling(self, wanted: str) -> str:
        """A token as the file first writes it."""
        return str(self.cells[np.argmax(self.tokens == wanted)]) if self.is_text else wanted

    @cached_property
    def loose_numbers(self) -> Array:
        """The numbers, and NaN for every other cell."""
        if not self.is_text:
            return self.cells
        distinct = set(map(fold, set(self.cells[self.present])))
        if distinct and all(token(text) in FLAGS for text in distinct):
            return self._each(lambda text: FLAGS[token(text)], np.nan, float)
        mark = self.decimal or decimal_mark(distinct) or self.file_decimal or "."
        if not self.decimal and (doubtful := _in_doubt(distinct, mark, self.file_decimal)):
            self.refuse(
                self._each(lambda text: fold(text) in doubtful, False, bool),
                f"it is unclear whether {',' if ',' in min(doubtful) else '.'!r} marks decimals or thousands",
                "Give this file's `decimal` mark in the study, as in `data: {path: …, decimal: ','}`.",
            )
        return self._each(lambda text: parse_number(fold(text), mark), np.nan, float)

    def numbers(self, remedy: str = "") -> Array:
        """Finite numbers, and NaN where the cell is missing."""
        values = self.loose_numbers
        stray = self.present & np.isnan(values)
        if stray.any():
            fix = "Correct those cells, or list the text under this file's `missing` if it means no value."
            self.refuse(stray, "there is text where a number should be", f"{fix} {remedy}".strip())
        if np.isinf(values).any():
            self.refuse(np.isinf(values), "there is an infinite value", "Correct those cells, or leave them blank.")
        return values

    def flags(self, remedy: str) -> Array:
        """1, 0 or NaN, from 1/0, yes/no or true/false."""
        values = self._each(
            lambda cell: FLAGS.get(self.labels.get(token(cell), ""), FLAGS.get(token(cell), -1)), np.nan, float
        )
        if (values < 0).any():
            self.refuse(values < 0, "there is a value other than 1/0, yes/no or true/false", remedy)
        return values

    def equal_to(self, value: object) -> Array:
        """Which cells are `value`, in any spelling, or the code that it labels."""
        spelt = token(value)
        is_word = isinstance(value, bool) or np.isnan(parse_number(spelt, "."))
        flag = FLAGS.get(spelt) if is_word else None
        codes = [code for code, label in self.labels.items() if token(label) == spelt or FLAGS.get(label, -1) == flag]
        if codes:
            if not is_word and spelt not in codes and spelt in self.tokens:
                raise StudyError(
                    f"{self.file}, column {self.name!r}: {value!r} is both a code and the label of another code. "
                    "Export the column without labels."
                )
            return np.isin(self.tokens, codes)
        if flag is None:
            return (self.tokens == spelt) | (self.loose_numbers == parse_number(spelt, "."))
        if (self.loose_numbers > 1).any():  # among codes 1 and 2, either may mean yes
            return (self.tokens == spelt) & (spelt != str(flag))
        return (self.tokens == spelt) | (self.loose_numbers == flag)

    def matches(self, wanted: Sequence[object], key: str) -> Array:
        """Which cells equal one of `wanted`, which the study gave under `key`. Each must occur."""
        mostly_numbers = np.isfinite(self.loose_numbers).sum() > self.present.sum() / 2
        if mostly_numbers and not any(isinstance(value, str) for value in wanted):
            self.numbers()  # a typo among numbers must not pass for another value
        found = [self.equal_to(value) for value in wanted]
        for value, equal in zip(wanted, found, strict=True):
            if not equal.any():
                raise StudyError(
                    f"{self.file}, column {self.name!r}: no row has the value {value!r} that key {key!r} asks for. "
                    f"Its values are {listing(sorted(set(self.tokens) - {''})) or 'all blank'}; use one of those."
                )
        return np.any([np.zeros(len(self.cells), bool), *found], axis=0)
