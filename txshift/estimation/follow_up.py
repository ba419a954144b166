"""Censored times as weights: K(t | W), the chance of still being followed, and what estimating it does to a mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from txshift.arrays import Array
from txshift.estimation.cox import Cox, RiskSets, accumulated

# K(t | W) is held above this share of the whole arm's K(t).
LEAST_SHARE = 0.1
FEWEST_AT_HORIZON, LEAST_SHARE_AT_HORIZON = 10, 0.02


@dataclass(frozen=True)
class Times:
    """Each participant's last day, which is never past the horizon, and whether an event of any kind ended it."""

    time: Array
    ended: Array
    horizon: float
    least: float  # τ: those censored earlier could not be assayed

    @property
    def censored(self) -> Array:
        return ~self.ended & (self.time < self.horizon)

    @property
    def usable(self) -> Array:
        return self.ended | (self.time >= self.least)

    @property
    def at_horizon(self) -> int:
        return int(np.sum(self.time >= self.horizon))

    @property
    def is_thin(self) -> bool:
        """Whether censoring leaves almost nobody at the horizon."""
        fewest = max(FEWEST_AT_HORIZON, LEAST_SHARE_AT_HORIZON * len(self.time))
        return bool(self.censored.any()) and self.at_horizon < fewest

    def censoring(self) -> RiskSets:
        """An event comes before a censoring on the same day, as in Kaplan and Meier's estimate."""
        return RiskSets(self.time, self.censored, leaves_first=self.ended)


@dataclass(frozen=True)
class Retention:
    """Proportional hazards of censoring in X, around a product-limit baseline. With no column it is Kaplan–Meier."""

    times: Times
    X: Array
    coefficients: Array
    precision: Array
    truncate: bool

    @cached_property
    def _model(self) -> Cox:
        return Cox(self.times.censoring(), self.X, np.ones(len(self.X)), self.coefficients)

    @cached_property
    def _shares(self) -> Array:
        """The share of those at risk who are censored at each time."""
        return self._model.sets.events(self._model.weights) / self._model.sets.totals(self._model.weights)

    @cached_property
    def _increments(self) -> Array:
        """Of −log K at X = 0. They exceed Breslow's where many are censored on one day."""
        return -np.log1p(-self._shares) / self._shares * self._model.baseline

    def overall(self, time: Array) -> Array:
        """The whole arm's chance of being followed for at least `time`."""
        return np.exp(accumulated(np.log1p(-self._shares), self._model.sets.before(time)))

    def _fitted(self, time: Array) -> Array:
        return np.exp(-self._model.relative * accumulated(self._increments, self._model.sets.before(time)))

    def at(self, time: Array) -> Array:
        """Each participant's chance of being followed for at least their own `time`."""
        return np.maximum(self._fitted(time), LEAST_SHARE * self.overall(time) if self.truncate else 1e-12)

    @property
    def raised(self) -> Array:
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
        parts = [
            (model.relative * (terms - of_events), sets.before(self.weighted_until)),
            (model.relative * of_events, sets.before(self.times.time)),
        ]
        at_stake = sum(sets.totals(values, reached) for values, reached in parts)
        by_time = at_stake / (sets.totals(model.relative) * (1 - self._shares))
        baseline = sets.at_event(by_time) - model.relative * accumulated(by_time * model.baseline, sets.reached)
        if not self.X.shape[1]:
            return terms + baseline
        # The baseline follows the coefficients, so as to keep each time's share censored.
        means = sets.means(self.X, model.relative)
        gradient = sum(self.X.T @ (values * accumulated(self._increments, reached)) for values, reached in parts)
        gradient = gradient - means.T @ (at_stake * self._increments)
        direction = np.linalg.lstsq(model.information() + np.diag(self.precision), gradient, rcond=1e-12)[0]
        return terms + baseline + model.score_residuals() @ direction


def cumulative_incidence(time: Array, case: Array, ended: Array, at: Array) -> Array:
    """Aalen and Johansen's estimate of the risk by each time in `at`; with one kind of event, Kaplan and Meier's."""
    sets, ones = RiskSets(time, ended), np.ones(len(time))
    at_risk = sets.totals(ones)
    free_before = np.cumprod(np.append(1.0, 1 - sets.events(ones) / at_risk))[:-1]
    steps = free_before * sets.events(case.astype(float)) / at_risk
    return accumulated(steps, np.searchsorted(sets.times, at, side="right"))
