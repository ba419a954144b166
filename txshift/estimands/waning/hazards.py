"""Cox's model of both arms on one clock, in which each one's follow-up is cut into spans since their draw."""

from functools import partial
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.cox import Cox, RiskSets, fit_hazards
from txshift.estimation.data import Columns
from txshift.estimation.sample import Sample
from txshift.learners.hinges import hinge_basis
from txshift.learners.pooling import Residuals, pool_levels
from txshift.tuning import EFFECT_SD, PROGNOSIS_PRIOR


class Spans(NamedTuple):
    """Stretches of follow-up, one to a row, within each of which a titre is taken as steady."""

    person: Array
    middle: Array  # of its stretch of the time since the draw, however soon the person left
    start: Array  # on the clock by which cases are compared
    stop: Array
    event: Array

    @staticmethod
    def of(sample: Sample, count: int | Array) -> "Spans":
        """The follow-up of a `sample`, in `count` equal stretches up to the horizon. The last runs on beyond it."""
        times = sample.times
        assert times
        entry, end = times.entry, times.calendar.exit if times.calendar else times.time
        length = np.broadcast_to(times.horizon / count, len(entry))
        spans = np.clip(np.ceil(np.round((end - entry) / length, 6)), 1, count).astype(int)
        person = np.repeat(np.arange(len(spans)), spans)
        place = np.arange(len(person)) - np.searchsorted(person, person)
        is_last, start = place == spans[person] - 1, entry[person] + place * length[person]
        stop = np.where(is_last, end[person], np.roll(start, -1))
        # On the study's clock, an event on the day of the draw has everyone at risk.
        start = start if times.calendar else np.where(place == 0, -np.inf, start)
        return Spans(person, (place + 0.5) * length[person], start, stop, is_last & sample.outcome.cases[person])

    @property
    def length(self) -> Array:
        return self.stop - np.where(np.isinf(self.start), 0, self.start)


def risk_sets(*arms: Spans) -> RiskSets:
    """Those of the `arms` together, whose rows follow one another."""
    _, _, start, stop, event = map(np.concatenate, zip(*arms, strict=True))
    return RiskSets(stop, event, entry=start)


def by_person(values: Array, spans: Spans, people: int) -> Array:
    """Each person's totals of `values` (spans, columns), as (columns, people)."""
    return np.array([np.bincount(spans.person, column, people) for column in values.T])


def log_hazards_by_covariates(arms: list[Sample], W: Columns) -> tuple[Array, bool]:
    """What the covariates `W` add to the log hazard of everyone in the `arms`, and whether that converged."""
    sets, basis = risk_sets(*(Spans.of(arm, 1) for arm in arms)), hinge_basis(W.unpooled.values)
    X = np.column_stack([basis.values, np.arange(len(W.values)) >= arms[0].size])
    precision = np.append(PROGNOSIS_PRIOR.of(basis.bends), EFFECT_SD) ** -2.0

    def fit(offset: Array | float) -> tuple[Cox, bool]:
        return fit_hazards(partial(Cox, sets, X, np.ones(len(X)), offset=offset), X, precision, sets.event.sum())

    def residuals_at(offset: Array | float) -> Residuals:
        expected = fit(offset)[0].expected
        return Residuals(sets.event - expected, expected, expected)

    levels = pool_levels(W.codes, residuals_at)
    pooled = sum(levels.at(W.codes), np.zeros(len(X)))
    model, converged = fit(pooled)
    return basis.values @ model.coefficients[:-1] + pooled, converged and levels.converged
