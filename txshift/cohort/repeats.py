"""Several rows for one person, which a study without an `id` would take for several people."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from txshift.arrays import Array
from txshift.cohort.doubts import Doubt
from txshift.cohort.roles import named_in_cohort
from txshift.cohort.trial import BothArms
from txshift.errors import StudyError
from txshift.reading.column import Column
from txshift.reading.spelling import fold

SEARCHED_COLUMNS, FEWEST_REPEATS, MOST_ROWS_EACH = 100, 20, 20


def repeated_people(trial: BothArms) -> Iterator[Doubt]:
    """A column shows it if rows that share its value share their arm, covariates and markers too."""
    data, study = trial.data, trial.study
    if data.ids:
        return
    used = {fold(it.name) for it in named_in_cohort(study, trial.markers) if it.key != "confirmed"}
    markers = [data.column(it.column, "markers") for it in list(trial.markers.values())[:SEARCHED_COLUMNS]]
    covariates = [data.column(it, "covariates") for it in study.covariates]
    person = _codes([trial.vaccinated, *(it.kinds for it in (*markers, *covariates))])
    for column in (it for it in data.tables[0].columns[:SEARCHED_COLUMNS] if fold(it.name) not in used):
        with suppress(StudyError):  # a column that the study does not use cannot stop it
            if people := _people_in(column.take(data.positions[0]), person, trial.cases):
                yield Doubt(
                    column.name,
                    f"The {len(data):,} rows seem to be only {people:,} people: those that share a value of "
                    f"{column.name} share their covariates and markers too. Each row is being taken for a person. "
                    f"Give one row for each, with their whole follow-up, and add `id: {column.name}`.",
                )
                return


def _codes(keys: list[Array]) -> Array:
    return pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup().to_numpy()


def _people_in(column: Column, person: Array, cases: Array) -> int:
    """How many, if it is an id that repeats; otherwise 0."""
    if not column.present.all() or (np.nan_to_num(column.loose_numbers) % 1).any():
        return 0
    ids = column.kinds
    people = int(ids.max()) + 1
    repeats = len(ids) / MOST_ROWS_EACH <= people <= len(ids) - FEWEST_REPEATS
    # A score that was worked out from those columns is shared by just the same rows, but by several cases too.
    is_an_id = _codes([ids, person]).max() + 1 == people and (
        people > person.max() + 1 or np.bincount(ids, cases).max() <= 1
    )
    return people if repeats and is_an_id else 0
