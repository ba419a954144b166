"""A follow-up time that a binary study's files hold, and that the study does not use."""

from collections.abc import Collection

from txshift.arrays import Array
from txshift.cohort.drafting import names
from txshift.cohort.drafting.follow_up import holds_lengths_of_time, is_known_for_most
from txshift.cohort.drafting.names import suggests
from txshift.cohort.drafting.time_names import could_be_for, is_length_of_time, shares_stem
from txshift.cohort.drafting.variables import Variable
from txshift.errors import StudyError
from txshift.reading.column import Column, fold
from txshift.reading.joining import Joined
from txshift.reading.usage import checked


def unused_time(event: str, data: Joined, used: Collection[str]) -> str | None:
    """The likeliest one's name. Columns are read from the tables, since `data.column` would add to the notes."""
    taken, is_censoring = {fold(it) for it in (event, *used)}, suggests(event, names.CENSORING)
    own, unattached = [], []
    for table, rows in zip(data.tables, data.positions, strict=True):
        for column in table.columns:
            if fold(column.name) in taken:
                continue
            is_time = is_length_of_time(column.name)
            is_event_time = is_censoring and event in table and suggests(column.name, names.RESULT)
            if is_event_time or (is_time and shares_stem(event, column.name)):
                own.append((column, rows))
            elif is_time and could_be_for(event, column.name):
                unattached.append((column, rows))
    return next((column.name for column, rows in [*own, *unattached] if _is_usable(column, rows)), None)


def _is_usable(column: Column, rows: Array) -> bool:
    try:
        time = Variable(checked(column.take(rows)))
        return holds_lengths_of_time(time) and is_known_for_most(time)
    except StudyError:  # a column that the study does not use must not stop it
        return False
