"""Follow-up that is given as two columns: dates of the draw and of the end, or each row's start and stop."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from txshift.arrays import Array
from txshift.drafting import names
from txshift.drafting.names import suggests
from txshift.drafting.variables import COMPLETE, Variable
from txshift.errors import StudyError
from txshift.reading.times import holds_dates, read_timeline

LONGEST_FOLLOW_UP = 3653  # days; a longer gap is from a date of birth


class Ends(NamedTuple):
    start: Variable
    stop: Variable


def dated_follow_up(cases: Array, cohort: Sequence[Variable]) -> Ends | None:
    """The one pair of dates between which cases were followed for less time than the rest. A draw is preferred."""
    if not 0 < cases.mean() < 1:
        return None
    days = {own: values for own in cohort if holds_dates(own.column) and (values := _times(own)) is not None}
    pairs = [Ends(*pair) for pair in permutations(days, 2) if _is_follow_up(days[pair[1]] - days[pair[0]], cases)]
    pairs = [pair for pair in pairs if suggests(pair.start.name, names.DRAW)] or pairs
    return pairs[0] if len(pairs) == 1 else None


def _is_follow_up(lengths: Array, cases: Array) -> bool:
    of_cases, of_others = np.median(lengths[cases]), np.median(lengths[~cases])
    return bool(np.mean(lengths > 0) > COMPLETE and of_cases < COMPLETE * of_others < LONGEST_FOLLOW_UP)


def interval_ends(variables: Sequence[Variable], ids: Array) -> Ends | None:
    """The two columns of times, if each of a person's rows starts where the one before it stopped."""
    times = {own: values for own in variables if own.is_time and (values := _times(own)) is not None}
    for start, stop in permutations(times, 2):
        rows = pd.DataFrame({"id": ids, "start": times[start], "stop": times[stop]}).sort_values(["id", "start"])
        gaps = (rows["start"] - rows.groupby("id")["stop"].shift()).dropna()
        if (rows["stop"] > rows["start"]).mean() > COMPLETE and (gaps >= 0).all() and (gaps == 0).mean() > 0.5:
            return Ends(start, stop)
    return None


def _times(variable: Variable) -> Array | None:
    """Its values as days or numbers, if everyone has one."""
    with suppress(StudyError):
        return read_timeline(variable.column, day_first=None).values if variable.present.all() else None
    return None
