"""A follow-up time that a binary study's files hold, and that the study does not use."""

from txshift.arrays import Array
from txshift.cohort.markers import find_markers
from txshift.cohort.record import Cohort
from txshift.drafting import names
from txshift.drafting.follow_up import holds_lengths_of_time, is_known_for_most
from txshift.drafting.names import suggests
from txshift.drafting.time_names import could_be_for, is_length_of_time, shares_stem
from txshift.drafting.variables import Variable
from txshift.errors import StudyError
from txshift.reading.column import Column, fold
from txshift.reading.usage import checked
from txshift.study.model import Study


def unused_time(study: Study, cohort: Cohort) -> str | None:
    """The likeliest one's name. Columns are read from the tables, since `data.column` would add to the notes."""
    if study.outcome.time or not cohort.vaccine.outcome.binary:
        return None
    event, data = study.outcome.column, cohort.data
    used = [*study.covariates, *(it.column for it in find_markers(study, data).values())]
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
