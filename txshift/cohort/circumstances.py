"""What the files say of the vaccinees beyond what the estimates use. The assumptions are tested against it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.cohort.designs import days_since_onset
from txshift.cohort.doubts import Doubt
from txshift.cohort.roles import named_in_cohort
from txshift.cohort.selection import Selected
from txshift.errors import StudyError
from txshift.estimation.data import Columns
from txshift.reading.column import Column
from txshift.reading.joining import Joined
from txshift.reading.spelling import fold
from txshift.study.model import Marker, Study

BATCH_NAME = re.compile(r"(?<![a-z])(plate|batch)(?![a-z])|(plate|batch)(id|no|num|number)$")
MOST_LEVELS = 20  # of a column that could have been a stratum
# A wider file is a panel of assays, and a larger one's unused columns would take longer to read than the study's own.
MOST_COLUMNS_SEARCHED, MOST_CELLS_SEARCHED = 200, 5_000_000


class Grouping(NamedTuple):
    """A column's level for each vaccinee, numbered in the order of the levels' names. Blank is a level too."""

    name: str
    codes: Array

    @staticmethod
    def of(column: Column) -> "Grouping":
        return Grouping(column.name, np.unique(column.tokens, return_inverse=True)[1].astype(np.int32))


class Circumstances(NamedTuple):
    """When the vaccinees entered, on which plates they were assayed, and what else is known of them."""

    entry: Array | None  # the calendar day from which each was followed, if that is known and varies
    batches: list[Grouping]  # unused columns that are named as plates or batches
    others: list[Grouping]  # unused columns with a few levels, in the files that hold everyone
    unsearched: list[str]  # files whose unused columns are too many to read
    unbalanced: list[str]  # the study's own columns in which phase two, weighted, is unlike the cohort
    date_of_test: str | None = None  # in a test-negative study, the covariate that holds it
    since_onset: Columns | None = None  # and the days from the first symptoms to the draw; NaN where blank


def read_circumstances(
    study: Study, markers: dict[str, Marker], vaccinees: Selected, of_balance: list[Doubt]
) -> Circumstances:
    data, clock = vaccinees.data, vaccinees.clock
    used = {fold(name) for name in (*(named.name for named in named_in_cohort(study, markers)), *study.confirmed)}
    batches, others, unsearched = dict[str, Grouping](), dict[str, Grouping](), []
    for table, rows in zip(data.tables, data.positions, strict=True):
        unused = [column for column in table.columns if fold(column.name) not in used]
        named_as_batches = [column for column in unused if BATCH_NAME.search(column.name.casefold())]
        batches |= {column.name: Grouping.of(column) for column in _readable(named_as_batches, rows)}
        if (rows < 0).any():
            continue
        if len(unused) > MOST_COLUMNS_SEARCHED or len(unused) * len(data) > MOST_CELLS_SEARCHED:
            unsearched.append(table.name)
            continue
        few = (column for column in _readable(unused, rows) if 0 < column.kinds.max() < MOST_LEVELS)
        others |= {column.name: Grouping.of(column) for column in few if column.name not in batches}
    onset = days_since_onset(study, data)
    return Circumstances(
        date_of_test=study.design.date,
        since_onset=None if onset is None else Columns.of(onset.name, onset.loose_numbers),
        entry=clock.entry if clock and np.ptp(clock.entry) > 0 else None,
        batches=[batches[name] for name in sorted(batches)],
        others=[others[name] for name in sorted(others)],
        unsearched=unsearched,
        unbalanced=[doubt.column for doubt in of_balance if fold(doubt.column) not in map(fold, study.confirmed)],
    )


def batches_of(marker: Marker, data: Joined, circumstances: Circumstances) -> list[Grouping]:
    """The marker's own `batch`, or else any column that is named as one."""
    return [Grouping.of(data.column(marker.batch, "markers.batch"))] if marker.batch else circumstances.batches


def _readable(columns: list[Column], rows: Array) -> Iterator[Column]:
    """Those that have a value at some of the `rows`. One that the study does not use must stop nothing."""
    for column in (whole.take(rows) for whole in columns):
        try:
            if column.present.any():
                yield column
        except StudyError:
            continue
