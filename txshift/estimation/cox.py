"""Risk sets and Cox's model, by cumulative sums: time and memory grow with the rows, not with rows × days."""

from typing import NamedTuple

import numpy as np

from txshift.arrays import Array

MOST_STEPS = 50


class RiskSets:
    """Who is at risk at each distinct time of an event. Those in `leaves_first` are gone before a tie with one."""

    def __init__(self, time: Array, event: Array, leaves_first: Array | bool = False) -> None:
        self.event, self.times = event, np.unique(time[event])
        # Each participant is at risk at the first `reached` of the times.
        self.reached = np.where(leaves_first, self.before(time), np.searchsorted(self.times, time, side="right"))

    def before(self, time: Array) -> Array:
        """How many of the events' times are earlier."""
        return np.searchsorted(self.times, time)

    def events(self, weights: Array) -> Array:
        return np.bincount(self.reached[self.event] - 1, weights[self.event], len(self.times))

    def totals(self, values: Array, reached: Array | None = None) -> Array:
        """Each time's total of `values` (rows,) over those at risk, or over those who have `reached` it."""
        by_last = np.bincount(self.reached if reached is None else reached, values, len(self.times) + 1)
        return np.cumsum(by_last[::-1])[::-1][1:]

    def means(self, X: Array, weights: Array) -> Array:
        """Each time's weighted mean of X among those at risk (times, columns)."""
        sums = np.array([self.totals(weights * column) for column in X.T]).reshape(X.shape[1], len(self.times))
        return (sums / self.totals(weights)).T

    def at_event(self, by_time: Array) -> Array:
        """Each participant's value of `by_time` at their event, and 0 for those who have none."""
        values = np.zeros((len(self.event), *by_time.shape[1:]))
        values[self.event] = by_time[self.reached[self.event] - 1]
        return values


def accumulated(by_time: Array, reached: Array) -> Array:
    """Each participant's total of `by_time` over the times that they reached."""
    return np.concatenate([np.zeros((1, *by_time.shape[1:])), np.cumsum(by_time, axis=0)])[reached]


class Cox(NamedTuple):
    """The model at given coefficients, with Breslow's ties and baseline."""

    sets: RiskSets
    X: Array
    weights: Array
    coefficients: Array
    offset: Array | float = 0.0

    @property
    def relative(self) -> Array:
        return np.exp(self.X @ self.coefficients + self.offset)

    @property
    def baseline(self) -> Array:
        """The hazard at each time."""
        return self.sets.events(self.weights) / self.sets.totals(self.weights * self.relative)

    @property
    def expected(self) -> Array:
        """Each participant's cumulative hazard while at risk."""
        return self.relative * accumulated(self.baseline, self.sets.reached)

    def score(self) -> Array:
        return self.X.T @ (self.weights * (self.sets.event - self.expected))

    def information(self) -> Array:
        means = self.sets.means(self.X, self.weights * self.relative)
        over_people = (self.X.T * (self.weights * self.expected)) @ self.X
        return over_people - (means.T * self.sets.events(self.weights)) @ means

    def score_residuals(self) -> Array:
        """Each participant's unweighted share of the score (rows, columns)."""
        sets, means = self.sets, self.sets.means(self.X, self.weights * self.relative)
        centre = self.relative[:, None] * accumulated(means * self.baseline[:, None], sets.reached)
        return self.X * (sets.event - self.expected)[:, None] - sets.at_event(means) + centre


def fit_cox(
    sets: RiskSets, X: Array, weights: Array, precision: Array, offset: Array | float = 0.0
) -> tuple[Cox, bool]:
    """With normal priors of the given `precision` on the coefficients; and whether the fit converged."""
    model = Cox(sets, X, weights, coefficients=np.zeros(X.shape[1]), offset=offset)
    for _ in range(MOST_STEPS):
        score = model.score() - precision * model.coefficients
        step = np.linalg.lstsq(model.information() + np.diag(precision), score, rcond=1e-12)[0]
        reach = np.abs(X @ step).max(initial=0)
        model = model._replace(coefficients=model.coefficients + step / max(1.0, reach / 2))
        if reach < 1e-7:
            return model, True
    return model, False
