"""Which of the names of times could be an event's own. No value is read, so a wide file costs little."""

import re
from collections.abc import Iterable

from txshift.drafting import names
from txshift.drafting.names import suggests, words
from txshift.drafting.visits import undated

TIME_WORD = re.compile(
    r"(fu|f?up|follow(up)?|surv(ival)?)?(time|days?|weeks?|months?|years?|p?yrs?)?(to)?"
    r"|t|tte|duration|person|at|risk|of|in|until"
)
TIME_ENDING = re.compile(r"(fu|time|days)$")
FLAG_WORD = re.compile("ind|indicator|flag|fl")
ANY_EVENT = re.compile("y|outcome|endpoint|event|case|status|cnsr|censor(ed)?")


def is_length_of_time(name: str) -> bool:
    return suggests(undated(name), names.TIME) and not suggests(name, (*names.AGE, *names.CALENDAR))


def shares_stem(event: str, time: str) -> bool:
    """As EventIndPrimaryD57 and EventTimePrimaryD57 do, or os_status and os_months."""
    return _stem(event) == _stem(time) or "" != _endpoint(event) == _endpoint(time)


def could_be_for(event: str, time: str) -> bool:
    """Whether nothing in the names ties the time to another endpoint or visit, as with `futime`."""
    return not _endpoint(time) or (not _endpoint(event) and suggests(time, names.OUTCOME))


def _stem(name: str) -> list[str]:
    """Its words, less those that only say whether it is the flag or the time."""
    parts = [TIME_ENDING.sub("", it) for it in _unlike(TIME_WORD, words(name).split("_"))]
    return _unlike(FLAG_WORD, parts)


def _endpoint(name: str) -> str:
    """What the name says of which event it is; 'infected' and 'infection' say the same."""
    return re.sub("(ed|ion)$", "", "".join(_unlike(ANY_EVENT, _stem(name))))


def _unlike(pattern: re.Pattern[str], parts: Iterable[str]) -> list[str]:
    return [it for it in parts if not pattern.fullmatch(it)]
