"""The chance of each level of a marker on a grid, given covariates. Importing this loads no scikit-learn."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from txshift.arrays import Array, effective_size
from txshift.learners.hinges import Basis
from txshift.learners.newton import halving, newton
from txshift.tuning import GRID_PRIOR, GRID_ROUGHNESS_SD

COMMON_END = 0.05


class LevelModel(NamedTuple):
    chances: Array  # (rows, levels)
    left_out: Array  # the same, to first order, had each row not been learnt from
    converged: bool


def fit_levels(levels: Array, index: Array, weights: Array, basis: Basis, tilt: Array | float = 0.0) -> LevelModel:
    """Fit each row's chance of each of the `levels`, with and without that row. `index` has each row's own level.

    The model is P(level k | w) ∝ exp(α_k + level_k · (tilt + β'w)): covariates tilt one distribution of any shape, as a
    shift in mean tilts a normal one. The levels are standardised, and rows of zero weight teach nothing.
    """
    weights = weights * effective_size(weights) / weights.sum()
    counts = np.bincount(index, weights, len(levels))
    centred = levels - np.average(levels, weights=counts)
    scores = centred / np.sqrt(np.average(centred**2, weights=counts))
    precision = _precision(counts, basis.bends)
    W, size = basis.values, len(levels)
    observed = np.append(counts, W.T @ (weights * scores[index]))

    def log_chances(theta: Array) -> Array:
        return log_softmax(theta[:size] + np.outer(tilt + W @ theta[size:], scores), axis=1)

    def loss(theta: Array) -> float:
        return theta @ precision @ theta / 2 - weights @ log_chances(theta)[np.arange(len(index)), index]

    def derivatives(theta: Array) -> tuple[Array, Array]:
        expected, information = _moments(np.exp(log_chances(theta)), scores, W, weights)
        return observed - expected - precision @ theta, information + precision

    theta, converged = newton(derivatives, np.zeros(len(observed)), halving(loss), 1e-12 * weights.sum())
    fitted = log_chances(theta)
    surprise = weights[:, None] * (np.eye(size)[index] - np.exp(fitted))
    pull = np.linalg.solve(derivatives(theta)[1], np.vstack([surprise.T, W.T * (surprise @ scores)])).T
    without_own = fitted - pull[:, :size] - np.outer(np.vecdot(W, pull[:, size:]), scores)
    return LevelModel(np.exp(fitted), softmax(without_own, axis=1), converged)


def _precision(counts: Array, bends: Array) -> Array:
    """The priors' precision. A common end level may hold a whole tail, so it is not smoothed toward its neighbours."""
    size = len(counts)
    differences = np.diff(np.eye(size), 3, axis=0)
    for end in (0, -1):
        if counts[end] >= COMMON_END * counts.sum():
            differences = differences[differences[:, end] == 0]
    precision = np.diag(np.append(np.full(size, 1e-4), GRID_PRIOR.of(bends) ** -2.0))
    precision[:size, :size] += differences.T @ differences / GRID_ROUGHNESS_SD**2
    return precision


def _moments(chances: Array, scores: Array, W: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and covariance of the sufficient statistics: each level's count, and the score times each covariate."""
    mean_score = chances @ scores
    deviations = scores - mean_score[:, None]
    weighted = chances * weights[:, None]
    among_levels = np.diag(weighted.sum(axis=0)) - weighted.T @ chances
    across = (weighted * deviations).T @ W
    among_slopes = (W.T * (weighted * deviations**2).sum(axis=1)) @ W
    expected = np.append(weighted.sum(axis=0), W.T @ (weights * mean_score))
    return expected, np.block([[among_levels, across], [across.T, among_slopes]])
