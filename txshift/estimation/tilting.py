"""Weights tilted so that a sample's means become another population's. The tilt estimates a ratio of densities."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from txshift.arrays import Array

MOST_STEPS = 100
MOST_LEVERAGE = 0.9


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
        """At each of the sample's own rows, to first order, had the tilt been found without it."""
        tilted, centred = weights * self.at(X) / weights.sum(), X - self.means
        leverage = np.minimum(tilted * np.vecdot(centred, np.linalg.solve(self.curvature, centred.T).T), MOST_LEVERAGE)
        raised = self.at(X) * np.exp(leverage)
        return raised / np.average(raised, weights=weights)


def tilt_towards(target: Array, X: Array, weights: Array, ridge: Array) -> Tilt:
    """The tilt of the rows of X whose means come nearest to `target`. `ridge` keeps it finite if none reaches it."""
    X, shares = X[weights > 0], weights[weights > 0] / weights.sum()
    beta = np.zeros(X.shape[1])

    def loss(beta: Array) -> float:
        return logsumexp(X @ beta, b=shares) - target @ beta + ridge @ beta**2 / 2

    for _ in range(MOST_STEPS):
        tilted = softmax(X @ beta + np.log(shares))
        mean = tilted @ X
        curvature = ((X - mean).T * tilted) @ (X - mean) + np.diag(ridge)
        gradient = target - mean - ridge * beta
        if np.abs(gradient).max(initial=0) < 1e-9:
            break
        step = np.linalg.solve(curvature, gradient)
        current = loss(beta)
        while loss(beta + step) > current + 1e-14:
            step /= 2
        beta = beta + step
    return Tilt(
        coefficients=beta,
        log_mean=float(logsumexp(X @ beta, b=shares)),
        means=mean,
        curvature=curvature,
        imbalance=target - mean,
    )
