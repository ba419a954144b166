"""A marker's `adjust`: other phase-two measurements that are held fixed while it is shifted or tested."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from txshift.arrays import Array
from txshift.cohort.assays import plain_numbers, read_marker
from txshift.cohort.covariates import Encoded, encode
from txshift.errors import Unanalysable, counted, listing
from txshift.estimation.data import Columns
from txshift.learners.presets import formula_of
from txshift.reading.cells import Cells
from txshift.reading.column import Column
from txshift.reading.joining import Joined
from txshift.reading.spelling import fold
from txshift.study.model import Learners, Marker, Reading

MOST_SKEW = 2.0


@dataclass(frozen=True)
class Adjusters:
    columns: list[Column]
    notes: list[str]
    categorical: Sequence[str]

    def among(self, has_marker: Array) -> tuple[Array, list[str]]:
        """Who has the marker and all of these, and a note on those who have only the marker."""
        complete = np.all([has_marker, *(column.present for column in self.columns)], axis=0)
        if not (lacking := int(np.sum(has_marker & ~complete))):
            return complete, []
        names = listing(it.name for it in self.columns if not it.present[has_marker].all())
        return complete, [f"{counted(lacking, 'participant')} with no value of {names} taken as not assayed."]

    def encoded(self, measured: Array) -> Encoded | None:
        if not self.columns:
            return None
        found = encode(
            [column.take(np.flatnonzero(measured)) for column in self.columns], self.categorical, int(measured.sum())
        )
        return replace(found, notes=[*self.notes, *found.notes])


class Skewed(Reading):
    """A column that the study names bare, and that is held fixed as a logarithm."""


def on_its_scale(reading: Reading, data: Joined, categorical: Sequence[str]) -> Reading:
    """A raw titre would be held fixed only in its long tail, and a marker that echoes it would stand out."""
    if fold(reading.column) in map(fold, categorical):
        return reading
    values = plain_numbers(data.column(reading.column, "markers"))
    values = values[~np.isnan(values)]
    is_skewed = (
        len(values) > 0 and values.min() > 0 and np.mean((values - values.mean()) ** 3) > MOST_SKEW * values.std() ** 3
    )
    return Skewed(column=reading.column, transform="log10") if is_skewed and np.ptp(values) else reading


def read_adjusters(data: Joined, marker: Marker, categorical: Sequence[str]) -> Adjusters:
    read = [read_adjuster(data, reading, categorical) for reading in marker.adjust]
    return Adjusters([column for column, _ in read], [note for _, notes in read for note in notes], categorical)


def read_adjuster(data: Joined, reading: Reading, categorical: Sequence[str]) -> tuple[Column, list[str]]:
    """An assay with its limits and transform, or a column of words or codes as it stands."""
    column = data.column(reading.column, "markers")
    is_words = column.present.any() and np.isnan(plain_numbers(column)).all() and not reading.levels
    if is_words or fold(column.name) in map(fold, categorical):
        return column, []
    found = read_marker(data, reading)
    name = f"{column.name}_rise" if reading.baseline else column.name
    numbers = replace(column, name=name, read=lambda: Cells.of(found.values, rows=column.content.rows))
    logged = ["it is positive and very skewed, so its logarithm is used."] if isinstance(reading, Skewed) else []
    return numbers, [f"{name}, held fixed: {note}" for note in [*logged, *found.notes]]


def unheld_notes(learners: Learners, held: Encoded | None) -> list[str]:
    """A formula has only the terms that were written."""
    formulas = {stage: formula_of(getattr(learners, stage)) for stage in ("outcome", "density")}
    return [
        f"The formula for the {stage} has no term for {name}, so that fit does not hold it fixed."
        for stage, formula in formulas.items()
        for name in (held.kinds if held and formula else ())
        if not re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", formula or "")
    ]


def check_cases_have_peers(held: Columns, cases: Array) -> None:
    """Refuse a factor in whose levels most cases have no non-case to be compared with. It would absorb any effect."""
    for name in held.levels:
        dummies = held.values[:, np.array(held.names) == name]
        level = (dummies @ np.arange(1, dummies.shape[1] + 1)).astype(int)
        if np.sum(cases & ~np.isin(level, level[~cases])) > cases.sum() / 2:
            raise Unanalysable(f"most cases share their {name} with no non-case")
