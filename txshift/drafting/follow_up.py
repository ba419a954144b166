"""An event's follow-up time. Another endpoint's time gives wrong risks without a sign, so doubt leaves it out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.drafting import names
from txshift.drafting.draw import days_of_draw
from txshift.drafting.names import named, names_of, suggests
from txshift.drafting.time_names import could_be_for, is_length_of_time, shares_stem
from txshift.drafting.variables import Variable
from txshift.errors import listing
from txshift.reading.times import holds_dates

FEW_UNKNOWN = 0.05  # the share of the cohort that a draft may leave out for want of a time
FEW_OF_A_CODE = 0.25  # and the share of those with any one code of the event
MOST_EVENT_CODES = 6


class FoundTime(NamedTuple):
    time: Variable | None
    doubt: str = ""  # why there is none, if any column looks like one


def find_follow_up(event_name: str, cohort: Sequence[Variable]) -> FoundTime:
    """`cohort` has both arms, since each needs its times."""
    event = next(it for it in cohort if it.name == event_name)
    if len(event.levels) > MOST_EVENT_CODES:  # a continuous outcome
        return FoundTime(None)
    times = [it for it in cohort if it is not event and _could_be_follow_up(it)]
    times = [it for it in times if not any(days_of_draw(other, [it]) for other in times)]
    own = _own_times(event, times, cohort)
    if not times and len(dates := names_of([it for it in cohort if holds_dates(it.column)])) > 1:
        return FoundTime(None, f"if follow-up ran between two of these dates, add `start` and `time`: {listing(dates)}")
    if len(own) != 1:
        candidates = listing(names_of(own or times))
        return FoundTime(
            None, f"if one of these is its follow-up time, add it as `time`: {candidates}" if times else ""
        )
    (time,) = own
    if obstacle := _obstacle(event, time):
        return FoundTime(None, f"{time.name} is not drafted as its `time`, since {obstacle}")
    return FoundTime(time)


def known(time: Variable) -> Array:
    """The rows that `{min: 0}` keeps."""
    return time.numbers >= 0


def is_known_for_most(time: Variable) -> bool:
    return bool((~known(time)).mean() <= FEW_UNKNOWN)


def holds_lengths_of_time(variable: Variable) -> bool:
    """Numbers, and mostly above zero: an illness's length is zero for all who stayed well."""
    values = variable.numbers[variable.present]
    return len(variable.levels) > 2 and bool(np.isfinite(values).all() and np.median(values) > 0)


def _could_be_follow_up(variable: Variable) -> bool:
    is_named = variable.is_event_time or (variable.is_time and is_length_of_time(variable.name))
    return is_named and holds_lengths_of_time(variable) and not holds_dates(variable.column)


def _own_times(event: Variable, times: Sequence[Variable], cohort: Sequence[Variable]) -> list[Variable]:
    if suggests(event.name, names.CENSORING) and (values := [it for it in times if it.is_event_time]):
        return values
    if same_stem := [it for it in times if shares_stem(event.name, it.name)]:
        return same_stem
    unattached = [it for it in times if could_be_for(event.name, it.name)]
    return unattached if unattached and not _has_rival(event, cohort) else []


def _has_rival(event: Variable, cohort: Sequence[Variable]) -> bool:
    """Whether there is another event, to which a time with a plain name might belong."""
    events = [it for it in named(names.OUTCOME, cohort) if 2 <= len(it.levels) <= MOST_EVENT_CODES]
    events = [it for it in events if not it.is_time and not suggests(it.name, (*names.DESIGN, *names.COVARIATE))]
    return any(not (it.determines(event) and event.determines(it)) for it in events)


def _obstacle(event: Variable, time: Variable) -> str:
    """What `check` would refuse, or a filter would hide."""
    kept = known(time)
    if time.is_disputed:
        return "the files disagree on it"
    if not is_known_for_most(time) or any((~kept[event.at(it)]).mean() > FEW_OF_A_CODE for it in event.levels):
        return f"it is blank or negative for {(~kept).sum():,} of {len(kept):,}"
    if blank := int((kept & ~event.present).sum()):
        return f"the event is blank for {blank:,}, who must first be coded as having none"
    return ""
