"""A guard against taking those who were assayed for the cohort, which would undo the weighting."""

import re

import numpy as np

from txshift.arrays import Array
from txshift.cohort.designs import suggested_design
from txshift.errors import StudyError
from txshift.estimation.sample import Outcome
from txshift.reading.joining import Joined
from txshift.reading.spelling import fold
from txshift.study.model import Study

NEARLY_EVERYONE = 0.9
WEIGHT_NAME = re.compile(r"(.*[^a-z])?(wt|wgt|weight|ipw|ipcw|sampwt|sampweight)s?([^a-z].*)?")
ADD_THE_REST = "list a file with every participant first under `data`"


def whole_cohort_warnings(study: Study, data: Joined, assayed: Array, outcome: Outcome) -> list[str]:
    """A file of phase two alone looks just like a cohort that was assayed whole."""
    if assayed.mean() < NEARLY_EVERYONE:
        return []
    who = "Everyone" if assayed.all() else "Nearly everyone"
    note = f"{who} has a marker value, and {data.tables[0].name} is being taken for the whole cohort."
    if weights := _sampling_weights(data, outcome):
        note += f" But column {weights} looks like sampling weights, so the unassayed rows seem to be missing."
    return [
        f"{note} If it holds only those who were assayed, every risk here is wrong: "
        f"{ADD_THE_REST}. If everyone really was assayed, `sampling: {{whole_cohort: true}}` says so."
        + suggested_design(study, data, outcome)
    ]


def _sampling_weights(data: Joined, outcome: Outcome) -> str | None:
    """A column named like a weight that, unlike a body weight, is about 1 in cases and larger in the rest."""
    if not outcome.binary:
        return None
    for name in (name for name in data.names if WEIGHT_NAME.fullmatch(fold(name))):
        try:
            values = data.column(name, "data").loose_numbers
        except StudyError:  # a column that the study does not use cannot stop it
            continue
        of_cases, of_others = (values[(outcome.values == kind) & np.isfinite(values)] for kind in (1, 0))
        if len(of_cases) and len(of_others) and 0 < 1.3 * np.median(of_cases) < min(np.mean(of_others), 3):
            return name
    return None
