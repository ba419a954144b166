"""Each arm's outcome, whether it is binary, continuous or a time to event."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.cohort.events import read_events
from txshift.cohort.horizon import time_placebo, time_vaccinees
from txshift.cohort.measurements import who_was_assayed
from txshift.cohort.outcome import check_varies, read_outcome
from txshift.estimation.data import Columns, Response
from txshift.estimation.follow_up import Times
from txshift.manifest import (
    Timing,
)
from txshift.reading.joining import Joined
from txshift.study.model import Marker, Study


class Arm(NamedTuple):
    covariates: Columns
    outcome: Response
    times: Times | None

    def take(self, rows: Array) -> "Arm":
        return Arm(self.covariates.take(rows), self.outcome.take(rows), self.times and self.times.take(rows))


@dataclass(frozen=True)
class Outcomes:
    vaccine: Response
    placebo: Response | None
    kinds: dict[str, str]
    notes: list[str] = field(default_factory=list)
    vaccine_times: Times | None = None
    placebo_times: Times | None = None
    description: Timing | None = None


def read_outcomes(study: Study, markers: dict[str, Marker], data: Joined, vaccine: Array, placebo: Array) -> Outcomes:
    """`vaccine` and `placebo` are each arm's rows."""
    column = data.column(study.outcome.column, "outcome")
    if study.outcome.time:
        outcomes = _timed(study, markers, data.take(np.append(vaccine, placebo)), len(vaccine), column.name)
    else:
        everyone = read_outcome(column, study.outcome)
        kinds = {column.name: "binary outcome" if everyone.binary else "continuous outcome"}
        outcomes = Outcomes(everyone.take(vaccine), everyone.take(placebo) if len(placebo) else None, kinds)
    check_varies(outcomes.vaccine, column)
    return outcomes


def _timed(study: Study, markers: dict[str, Marker], data: Joined, vaccinees: int, name: str) -> Outcomes:
    """`data` has the vaccinees first, and then the placebo arm."""
    events, (in_vaccine, in_placebo) = read_events(data, study.outcome), np.split(np.arange(len(data)), [vaccinees])
    assayed = who_was_assayed(markers.values(), study, data.take(in_vaccine))
    vaccine = time_vaccinees(events.take(in_vaccine), assayed, study, name)
    horizon, notes = vaccine.times.horizon, list(vaccine.notes)
    incidence = {"Vaccine" if study.arm else "Cohort": vaccine.incidence()}
    placebo = time_placebo(events.take(in_placebo), horizon, name) if len(in_placebo) else None
    if placebo:
        incidence["Placebo"] = placebo.incidence()
        notes += placebo.notes
    elif len(in_placebo):
        notes.append("Efficacy is not estimated: nobody in the placebo arm reached the horizon.")
    return Outcomes(
        vaccine=vaccine.outcome,
        placebo=placebo.outcome if placebo else None,
        kinds={name: "event", events.column.name: "follow-up time"},
        notes=notes,
        vaccine_times=vaccine.times,
        placebo_times=placebo.times if placebo else None,
        description={
            "column": events.column.name,
            "horizon": horizon,
            "min_follow_up": vaccine.times.least,
            "incidence": incidence,
        },
    )
