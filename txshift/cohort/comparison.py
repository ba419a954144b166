"""The covariates on which the arms can be compared, coded over both at once."""

import numpy as np

from txshift.arrays import Array
from txshift.cohort.covariates import encode, read_covariate
from txshift.cohort.selection import Selected, columns_of
from txshift.errors import StudyError
from txshift.estimation.comparison import Comparison
from txshift.estimation.sample import Sample
from txshift.reading.column import Column
from txshift.study.model import Study


def compare_arms(study: Study, people: Selected, vaccine: Sample, placebo: Sample) -> tuple[Comparison, list[str]]:
    """The arms with those covariates; and the names of any others."""
    columns = columns_of(people.data, study.covariates)
    shared = {column.name: column for column in columns if _is_shared(column, people.vaccinated, study)}
    W = encode(list(shared.values()), study.categorical, len(people.data)).columns
    comparison = Comparison(vaccine.given(W.take(people.vaccinated)), placebo.given(W.take(~people.vaccinated)))
    return comparison, [column.name for column in columns if column.name not in shared]


def _is_shared(column: Column, vaccinated: Array, study: Study) -> bool:
    """Whether the arms' values overlap at all. If not it describes the vaccination, as a dose does, and not people."""
    try:
        values = read_covariate(column, study.categorical)
    except StudyError:  # the vaccinees' values were read already, so the placebo arm's are of another kind
        return False
    own, theirs = values[column.present & vaccinated], values[column.present & ~vaccinated]
    if values.dtype == object or not len(theirs):
        return bool(set(own) & set(theirs))
    return bool(np.max(own) >= np.min(theirs) and np.min(own) <= np.max(theirs))
