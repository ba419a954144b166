"""An event column and a time column, as they were recorded."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.errors import StudyError, listing
from txshift.reading.column import Column
from txshift.reading.joining import Joined
from txshift.reading.spelling import fold
from txshift.study.model import Outcome

CENSORING_FLAGS = ("cnsr", "censor", "censored")


@dataclass(frozen=True)
class Events:
    """Over all follow-up, whatever the horizon."""

    time: Array
    case: Array
    competing: Array
    column: Column  # of the times

    def take(self, rows: Array) -> "Events":
        return Events(self.time[rows], self.case[rows], self.competing[rows], self.column.take(rows))


def read_events(data: Joined, settings: Outcome) -> Events:
    assert settings.time
    status, times = data.column(settings.column, "outcome"), data.column(settings.time, "outcome.time")
    leave_out = f"To leave them out, and count them, add `include: {{{times.name}: {{min: 0}}}}`."
    time = times.numbers("A date must first be turned into the days since follow-up began.")
    if np.isnan(time).any():
        times.refuse(np.isnan(time), "the follow-up time is blank", f"Give each last day known. {leave_out}")
    if (time < 0).any():
        times.refuse(time < 0, "the follow-up time is negative", f"Correct it if it is a slip. {leave_out}")
    if not status.present.all():
        remedy = "With a `time`, code those who left as having no event, on their last day known."
        status.refuse(~status.present, "the event is blank", remedy)
    case = _cases(status, settings)
    competing = status.matches(settings.competing, "outcome.competing")
    if (case & competing).any():
        raise StudyError("key 'outcome.competing': it lists the code of a case. List only the other events' codes.")
    _check_the_rest_is_censored(status, ~case & ~competing, settings)
    return Events(time, case, competing, times)


def _cases(status: Column, settings: Outcome) -> Array:
    if settings.case is not None:
        return status.matches([settings.case], "outcome.case")
    if fold(status.name) in CENSORING_FLAGS:
        raise StudyError(
            f"{status.file}, column {status.name!r}: by its name, 1 means censored. Say which value is an event, as "
            f"in `outcome: {{column: {status.name}, case: 0, time: {settings.time}}}`."
        )
    if settings.competing:
        return status.matches([1], "outcome.case")
    remedy = "Name the code of the event of interest as `case`, and any other events' under `competing`."
    return status.flags(remedy) == 1


def _check_the_rest_is_censored(status: Column, rest: Array, settings: Outcome) -> None:
    """An event taken for censoring would inflate the risk. Only a flag of censoring gives it several reasons."""
    codes = sorted({status.spelling(token) for token in set(status.tokens[rest])})
    if len(codes) > 1 and fold(status.name) not in CENSORING_FLAGS:
        raise StudyError(
            f"{status.file}, column {status.name!r}: besides the events that the study names, it has the values "
            f"{listing(codes)}. Only one can mean censored. List those that are other events, such as death or another "
            "variant, under `outcome.competing`, and give all kinds of censoring one code."
        )
