"""Proportional hazards for times that tie heavily, as when a whole site closes on one day.

Someone with relative hazard ρ has the event at time t with chance 1 − exp(−ρ h_t), which is Prentice and Gloeckler's
model (1978), doi:10.2307/2529588. Breslow's ties would shrink the coefficients. With no covariate, exp(−Σ h) is the
estimate of Kaplan and Meier (1958), doi:10.1080/01621459.1958.10501452.
"""

import numpy as np

from txshift.arrays import Array
from txshift.estimation.cox import RiskSets, accumulated, fit_hazards
from txshift.learners.newton import newton


class GroupedHazards:
    """The model at given coefficients, with the baseline `h` that is likeliest there. Scores carry the `weights`."""

    def __init__(
        self, sets: RiskSets, X: Array, coefficients: Array, offset: Array | float = 0.0, weights: Array | float = 1.0
    ) -> None:
        self.sets, self.X, self.coefficients = sets, X, coefficients
        self.relative, self.weights = np.exp(X @ coefficients + offset), np.broadcast_to(weights, len(X))
        self._exposures = self.weights * self.relative
        at_risk, self._exposed = sets.totals(self.weights), sets.totals(self._exposures)
        self.overall = -np.log1p(-sets.events(self.weights) / at_risk)
        start = np.log(self.overall * at_risk / self._exposed)
        log_h, _ = newton(self._in_the_baseline, start, lambda _, step: np.clip(step, -1, 1), 1e-14)
        self._set_baseline(np.exp(log_h))

    def _in_the_baseline(self, log_h: Array) -> tuple[Array, Array]:
        """The score and the information in log h, in which the times are independent."""
        self._set_baseline(np.exp(log_h))
        return self.sets.events(self._counts) - self.h * self._exposed, self._curvature

    def _set_baseline(self, h: Array) -> None:
        """Move to the baseline `h`. An event is a Poisson count of at least one, with mean `_counts`."""
        self.h, mean = h, self.relative * self.sets.at_event(h)
        counts = np.divide(mean, -np.expm1(-mean), out=np.zeros(len(mean)), where=self.sets.event)
        self._counts, self._slopes = self.weights * counts, self.weights * counts * (1 - counts + mean)
        self._curvature = np.maximum(h * self._exposed - self.sets.events(self._slopes), 1e-12)

    def residuals(self, by_time: Array) -> Array:
        """Each participant's score for log h, summed over their times with the factors `by_time`."""
        expected = accumulated((by_time.T * self.h).T, self.sets.reached)
        return (self._counts * self.sets.at_event(by_time).T - self._exposures * expected.T).T

    def through_baseline(self, gradient: Array) -> Array:
        """Each participant's effect on something that has this gradient in log h."""
        return self.residuals(gradient / self._curvature)

    def drift(self) -> Array:
        """How far log h falls at each time as each coefficient rises (times, columns)."""
        sets = self.sets
        sums = [self.h * sets.totals(self._exposures * x) - sets.events(self._slopes * x) for x in self.X.T]
        return (np.reshape(sums, (self.X.shape[1], len(self.h))) / self._curvature).T

    def score_residuals(self) -> Array:
        return self.X * self.residuals(np.ones(len(self.h)))[:, None] - self.residuals(self.drift())

    def score(self) -> Array:
        return self.X.T @ self.residuals(np.ones(len(self.h)))

    def own_information(self) -> Array:
        """Each participant's information on their own log hazard."""
        return self._exposures * accumulated(self.h, self.sets.reached) - self._slopes

    def information(self) -> Array:
        drift = self.drift()
        return (self.X.T * self.own_information()) @ self.X - (drift.T * self._curvature) @ drift


def fit_grouped(
    sets: RiskSets, X: Array, precision: Array, offset: Array | float = 0.0, weights: Array | float = 1.0
) -> tuple[GroupedHazards, bool]:
    """The model under normal priors of the given `precision`, and whether its fit converged."""
    return fit_hazards(lambda beta: GroupedHazards(sets, X, beta, offset, weights), X, precision, sets.event.sum())
