"""Each arm's outcome, whether it is binary, continuous or a time to event."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.cohort.clusters import read_clusters
from txshift.cohort.covariates import encode
from txshift.cohort.events import Events, read_events
from txshift.cohort.horizon import published, time_placebo, time_vaccinees
from txshift.cohort.measurements import who_was_assayed
from txshift.cohort.outcome import check_varies, read_outcome
from txshift.cohort.selection import Selected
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


def read_outcomes(study: Study, markers: dict[str, Marker], people: Selected) -> Outcomes:
    column = people.data.column(study.outcome.column, "outcome")
    vaccine, placebo = np.flatnonzero(people.vaccinated), np.flatnonzero(~people.vaccinated)
    if people.clock:
        events = read_events(column, people.clock, study.outcome)
        assayed = who_was_assayed(markers.values(), study, people.data.take(vaccine))
        outcomes = _timed(study, events.take(vaccine), events.take(placebo), assayed, column.name)
        outcomes = replace(
            outcomes,
            vaccine_times=_by_arm(outcomes.vaccine_times, study, people.data.take(vaccine)),
            placebo_times=_by_arm(outcomes.placebo_times, study, people.data.take(placebo)),
        )
    else:
        everyone = read_outcome(column, study.outcome)
        kinds = {column.name: "binary outcome" if everyone.binary else "continuous outcome"}
        outcomes = Outcomes(everyone.take(vaccine), everyone.take(placebo) if len(placebo) else None, kinds)
    check_varies(outcomes.vaccine, column)
    if (cluster := read_clusters(study, people.data)) is None:
        return outcomes
    return replace(
        outcomes,
        vaccine=outcomes.vaccine._replace(cluster=cluster[vaccine]),
        placebo=outcomes.placebo and outcomes.placebo._replace(cluster=cluster[placebo]),
    )


def _by_arm(times: Times | None, study: Study, data: Joined) -> Times | None:
    if times is None or study.arm is None or (arm := data.column(study.arm.column, "arm")).kinds.max() == 0:
        return times
    return replace(times, arms=encode([arm], [arm.name], len(data)).columns)


def _timed(study: Study, of_vaccinees: Events, of_placebo: Events, assayed: list[Array], name: str) -> Outcomes:
    vaccine, clock = time_vaccinees(of_vaccinees, assayed, study, name), of_vaccinees.clock
    horizon, notes = published(vaccine.times.horizon, study), [*of_vaccinees.notes, *vaccine.notes]
    incidence = {"Vaccine" if study.arm else "Cohort": vaccine.incidence(horizon)}
    placebo = time_placebo(of_placebo, vaccine.times.horizon, study, name) if len(of_placebo.time) else None
    if placebo:
        incidence["Placebo"] = placebo.incidence(horizon)
        notes += placebo.notes
    elif len(of_placebo.time):
        notes.append("Efficacy is not estimated: nobody in the placebo arm reached the horizon.")
    return Outcomes(
        vaccine=vaccine.outcome,
        placebo=placebo.outcome if placebo else None,
        kinds={name: "event", clock.column.name: "follow-up time"},
        notes=notes,
        vaccine_times=vaccine.times,
        placebo_times=placebo.times if placebo else None,
        description={
            "column": clock.column.name,
            "horizon": horizon,
            "min_follow_up": published(vaccine.times.least, study),
            "incidence": incidence,
            "unit": clock.unit,
            "start": clock.start,
        },
    )
