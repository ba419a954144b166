"""Censored times as weights: K(t | W), the chance of still being followed, and what estimating it does to a mean."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from txshift.arrays import Array, orthonormal_span, tamed
from txshift.estimation.cox import Cox, RiskSets, accumulated
from txshift.estimation.data import Columns
from txshift.estimation.grouped import GroupedHazards
from txshift.estimation.score_test import score_test
from txshift.learners.hinges import hinge_basis
from txshift.tuning import FEWEST_AT_HORIZON, LEAST_SHARE_AT_HORIZON, LEAST_SHARE_OF_AVERAGE

ENTRY = "date of entry"  # the covariate that the calendar adds


@dataclass(frozen=True)
class Calendar:
    """When each row was at risk, on one clock for everyone."""

    entry: Array
    exit: Array
    covariate: str  # the column of W that holds the entry
    are_intervals: bool = False  # whether one person may have several rows

    def take(self, rows: Array) -> "Calendar":
        return replace(self, entry=self.entry[rows], exit=self.exit[rows])


@dataclass(frozen=True)
class Times:
    """Each participant's last day, up to the later of the horizon and τ, and whether an event of any kind ended it."""

    time: Array
    ended: Array
    horizon: float
    least: float  # τ: those censored earlier could not be assayed
    arms: Columns | None = None  # if several are pooled, since each may have been followed in its own way
    calendar: Calendar | None = None  # if cases are compared with those at risk on the same date

    def take(self, rows: Array) -> "Times":
        arms, calendar = self.arms and self.arms.take(rows), self.calendar and self.calendar.take(rows)
        return replace(self, time=self.time[rows], ended=self.ended[rows], arms=arms, calendar=calendar)

    @property
    def entry(self) -> Array:
        """When each one's follow-up starts, on the clock by which cases are compared."""
        return self.calendar.entry if self.calendar else np.zeros(len(self.time))

    @property
    def are_intervals(self) -> bool:
        return self.calendar is not None and self.calendar.are_intervals

    def risk_sets(self, cases: Array) -> RiskSets:
        """Those with whom each of the `cases` is compared."""
        if self.calendar:
            return RiskSets(self.calendar.exit, cases, entry=self.calendar.entry)
        return RiskSets(self.time, cases)

    @property
    def censored(self) -> Array:
        return ~self.ended & (self.time < max(self.horizon, self.least))

    @property
    def usable(self) -> Array:
        """Who could have been assayed: they had an event, or were followed until τ."""
        return self.ended | (self.time >= self.least)

    @property
    def at_horizon(self) -> int:
        return int(np.sum(self.time >= self.horizon))

    @property
    def is_thin(self) -> bool:
        """Whether censoring leaves almost nobody at the horizon."""
        fewest = max(FEWEST_AT_HORIZON, LEAST_SHARE_AT_HORIZON * len(self.time))
        return bool((self.censored & (self.time < self.horizon)).any()) and self.at_horizon < fewest

    def censoring(self) -> RiskSets:
        """The risk sets of censoring. An event comes before a censoring on the same day, as in Kaplan–Meier."""
        return RiskSets(self.time, self.censored, leaves_first=self.ended)


@dataclass(frozen=True)
class Retention:
    """K: proportional hazards of censoring in X, or with no column Kaplan–Meier.

    Its inverse gives the weights of Robins and Finkelstein (2000), doi:10.1111/j.0006-341X.2000.00779.x.
    """

    times: Times
    X: Array
    coefficients: Array
    precision: Array
    truncate: bool
    offset: Array | float = 0.0  # pooled levels' effects. Taking them as known errs towards wider intervals.
    stands_for: Array | float = 1.0  # each one's weight in the fit, if they are a sample

    @cached_property
    def _model(self) -> GroupedHazards:
        return GroupedHazards(self.times.censoring(), self.X, self.coefficients, self.offset, self.stands_for)

    def overall(self, time: Array) -> Array:
        """The whole arm's chance of being followed for at least `time`."""
        return np.exp(-accumulated(self._model.overall, self._model.sets.before(time)))

    def _fitted(self, time: Array) -> Array:
        return np.exp(-self._model.relative * accumulated(self._model.h, self._model.sets.before(time)))

    @property
    def out_of_reach(self) -> Array:
        """Who had almost no chance of being followed to the horizon, so that nobody can stand for them."""
        horizon = np.full(len(self.X), self.times.horizon)
        return self._fitted(horizon) < LEAST_SHARE_OF_AVERAGE * self.overall(horizon)

    def at(self, time: Array) -> Array:
        """Each participant's chance of being followed for at least their own `time`."""
        return np.maximum(self._fitted(time), LEAST_SHARE_OF_AVERAGE * self.overall(time) if self.truncate else 1e-12)

    @property
    def raised(self) -> Array:
        """Whose chance was truncated."""
        return self.times.usable & (self._fitted(self.times.time) < self.at(self.times.time))

    @property
    def weighted_until(self) -> Array:
        return np.minimum(self.times.time, self.times.least)

    def weights(self) -> Array:
        """u: those who could be assayed stand for those censored before τ. The weights total the arm's size."""
        weights = self.times.usable / self.at(self.weighted_until)
        return weights / weights.mean()

    def inflation(self) -> Array:
        """What an event counts for, since others like it went unseen after τ."""
        return self.at(self.weighted_until) / self.at(self.times.time)

    def influence(self, terms: Array, of_events: Array) -> Array:
        """`terms`, plus each participant's effect on their total through K.

        Each term is inversely proportional to K: its part `of_events` to K(T), and the rest to K(min(T, τ)).
        """
        model, sets = self._model, self._model.sets
        parts = list(zip(model.relative * [terms - of_events, of_events], self._reached, strict=True))
        by_baseline = model.h * sum(sets.totals(values, reached) for values, reached in parts)
        influence = terms + model.through_baseline(by_baseline)
        if not self.X.shape[1]:
            return influence
        by_coefficients = self.X.T @ sum(values * accumulated(model.h, reached) for values, reached in parts)
        drift, of_coefficients = self._coefficients_influence
        return influence + of_coefficients @ (by_coefficients - drift.T @ by_baseline)

    @cached_property
    def _reached(self) -> tuple[Array, Array]:
        return self._model.sets.before(self.weighted_until), self._model.sets.before(self.times.time)

    @cached_property
    def _coefficients_influence(self) -> tuple[Array, Array]:
        """The baseline's drift, and each participant's effect on the coefficients."""
        model = self._model
        return model.drift(), model.score_residuals() @ np.linalg.pinv(model.information() + np.diag(self.precision))


def dropout_p_value(times: Times, a: Array, W: Array, weights: Array, cluster: Array | None) -> float:
    """The test in phase two that censoring neither trends with the marker `a` nor is commoner at its ends, given `W`.

    It is NaN if nobody who was assayed left early, or if nobody stayed.
    """
    if not times.censored.any() or not times.at_horizon:
        return np.nan
    roots, usual = weights[:, None] ** 0.5, tamed(a)
    centred = (usual - np.average(usual, weights=weights)) / usual.std()
    span = orthonormal_span(roots * np.column_stack([np.ones(len(a)), hinge_basis(W).values]))
    X = roots * np.column_stack([centred, np.abs(centred)])
    null = Cox(times.censoring(), (X - span @ (span.T @ X)) / roots, weights, np.zeros(2))
    terms = weights * null.score_residuals().T
    return score_test(terms, terms @ terms.T, cluster)


def cumulative_incidence(time: Array, case: Array, ended: Array, at: Array) -> Array:
    """The risk by each time in `at`: Aalen and Johansen's (1978) estimate, or with one kind of event Kaplan–Meier."""
    sets, ones = RiskSets(time, ended), np.ones(len(time))
    at_risk = sets.totals(ones)
    free_before = np.cumprod(np.append(1.0, 1 - sets.events(ones) / at_risk))[:-1]
    steps = free_before * sets.events(case.astype(float)) / at_risk
    return accumulated(steps, np.searchsorted(sets.times, at, side="right"))
