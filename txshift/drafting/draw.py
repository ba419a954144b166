"""The day of the blood draw, from which follow-up should count."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from txshift.cohort.record import Cohort
from txshift.drafting import names
from txshift.drafting.names import suggests
from txshift.drafting.variables import Variable, is_named_as_time
from txshift.drafting.visits import split_visit
from txshift.errors import StudyError
from txshift.reading.usage import checked
from txshift.study.model import Study


def days_of_draw(time: Variable, others: Sequence[Variable]) -> list[Variable]:
    """Those named for a draw or a visit whose values are alike, and early in follow-up."""
    if _names_a_draw(time.name):  # it counts from there already
        return []
    return [it for it in others if it.name != time.name and _is_named_as_one(it.name) and _is_early(it, time)]


def _names_a_draw(name: str) -> bool:
    visit = split_visit(name)[0]
    return suggests(name, names.DRAW) or (visit is not None and visit.stage == "after")


def _is_named_as_one(name: str) -> bool:
    return _names_a_draw(name) and (suggests(name, names.DRAW) or is_named_as_time(name))


def _is_early(day: Variable, time: Variable) -> bool:
    known = np.isfinite(day.numbers) & np.isfinite(time.numbers)
    if known.mean() < 0.5:
        return False
    low, middle, high = np.quantile(day.numbers[known], [0.1, 0.5, 0.9])
    return bool(high - low < middle and 1 < middle < np.median(time.numbers[known]) / 2)


def unused_draw(study: Study, cohort: Cohort) -> str | None:
    """The name of one that a study with times does not use."""
    if study.outcome.time is None or study.outcome.start is not None:
        return None
    data = cohort.data
    time = Variable(data.column(study.outcome.time, "outcome.time"))
    for table, rows in zip(data.tables, data.positions, strict=True):
        for column in (it for it in table.columns if _is_named_as_one(it.name)):
            with suppress(StudyError):  # a column that the study does not use must not stop it
                if days_of_draw(time, [Variable(checked(column.take(rows)))]):
                    return column.name
    return None
