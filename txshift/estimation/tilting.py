"""Weights tilted so that a sample's means become another population's. The tilt estimates a ratio of densities.

It is entropy balancing, with a ridge: Hainmueller (2012), doi:10.1093/pan/mpr025.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from txshift.arrays import Array
from txshift.learners.newton import halving, newton
from txshift.tuning import MOST_LEVERAGE


@dataclass(frozen=True)
class Tilt:
    """exp(β′x), scaled to a weighted mean of 1 in the sample."""

    coefficients: Array
    log_mean: float
    means: Array
    curvature: Array  # how the means move with β
    imbalance: Array  # how far each tilted mean still is from its target

    def at(self, X: Array) -> Array:
        return np.exp(np.minimum(X @ self.coefficients - self.log_mean, 50))

    def left_out(self, X: Array, weights: Array) -> Array:
        """The tilt at each of the sample's own rows had it been found without that row, to first order."""
        tilted, centred = weights * self.at(X) / weights.sum(), X - self.means
        leverage = np.minimum(tilted * np.vecdot(centred, np.linalg.solve(self.curvature, centred.T).T), MOST_LEVERAGE)
        raised = self.at(X) * np.exp(leverage)
        return raised / np.average(raised, weights=weights)


def tilt_towards(target: Array, X: Array, weights: Array, ridge: Array) -> Tilt:
    """The tilt of the rows of X whose means come nearest to `target`. `ridge` keeps it finite if none reaches it."""
    X, shares = X[weights > 0], weights[weights > 0] / weights.sum()

    def loss(beta: Array) -> float:
        return logsumexp(X @ beta, b=shares) - target @ beta + ridge @ beta**2 / 2

    def moments(beta: Array) -> tuple[Array, Array]:
        tilted = softmax(X @ beta + np.log(shares))
        mean = tilted @ X
        return mean, ((X - mean).T * tilted) @ (X - mean) + np.diag(ridge)

    def derivatives(beta: Array) -> tuple[Array, Array]:
        mean, curvature = moments(beta)
        return target - mean - ridge * beta, curvature

    beta, _ = newton(derivatives, np.zeros(X.shape[1]), halving(loss), 1e-12)
    mean, curvature = moments(beta)
    log_mean = float(logsumexp(X @ beta, b=shares))
    return Tilt(coefficients=beta, log_mean=log_mean, means=mean, curvature=curvature, imbalance=target - mean)
