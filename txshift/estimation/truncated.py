"""A normal law, fitted to the values that lie between an assay's limits. Their own spread understates the law's."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax

from txshift.arrays import Array, effective_size, weighted_sd
from txshift.estimation.grid import find_grid
from txshift.estimation.policy import Piles
from txshift.learners.newton import halving, newton
from txshift.tuning import TRUNCATED_LAW_SD

NODES, REACH = 100, 3.0  # the law is summed over so many values, up to this many SDs beyond the data
TAIL_SHARES = (np.arange(12) + 0.5) / 12


class NormalFit(NamedTuple):
    """A normal law given some columns X. With z = (a − centre) / unit, its log density is z X·pulls − bend z² / 2."""

    centre: float
    unit: float
    pulls: Array
    bend: float
    variance_of_bend: float

    @property
    def precision(self) -> float:
        """The inverse of its variance."""
        return self.bend / self.unit**2

    def slope(self, a: Array) -> Array:
        """That of the log density at `a`, where X is 1 in its first column and 0 in any other."""
        return (self.pulls[0] - self.bend * (a - self.centre) / self.unit) / self.unit


def fit_between_limits(a: Array, weights: Array, X: Array, limits: Piles) -> NormalFit:
    """The likeliest law of the values `a` between the `limits`.

    With no limit this is least squares.
    """
    within = limits.between(a) & (weights > 0)
    a, X, weights = a[within], X[within], weights[within] * effective_size(weights[within]) / weights[within].sum()
    centre, unit = float(np.average(a, weights=weights)), float(weighted_sd(a, weights)) or 1.0
    likelihood = _Likelihood((a - centre) / unit, weights, X, (_nodes(a, limits, unit) - centre) / unit)
    theta, _ = newton(likelihood.derivatives, likelihood.start, halving(likelihood.loss), 1e-14)
    influence = likelihood.scores(theta) @ np.linalg.inv(likelihood.derivatives(theta)[1])[-1]
    return NormalFit(centre, unit, theta[:-1], float(theta[-1]), float(influence @ influence))


def _nodes(a: Array, limits: Piles, sd: float) -> Array:
    """The values that the law can take: the steps of a grid of dilutions, or else many at even steps."""
    low, high = max(limits.low, a.min() - REACH * sd), min(limits.high, a.max() + REACH * sd)
    if grid := find_grid(a, censored=np.zeros(len(a), bool)):
        steps = np.arange(np.ceil((low - a.min()) / grid.step), np.floor((high - a.min()) / grid.step) + 1)
        return a.min() + grid.step * steps
    return low + (high - low) * (np.arange(NODES) + 0.5) / NODES


class _Likelihood:
    """The likelihood of θ: the pulls, and then the bend. A weak prior keeps it finite where values crowd a limit."""

    def __init__(self, z: Array, weights: Array, X: Array, nodes: Array) -> None:
        self.weights, self.start = weights, np.append(np.zeros(X.shape[1]), 1.0)
        kinds, self.kind = np.unique(X, axis=0, return_inverse=True)
        self.seen = np.column_stack([X * z[:, None], -(z**2) / 2])
        # The same statistics for each kind of row, at each node (kinds, nodes, coefficients).
        self.possible = np.dstack([kinds[:, None] * nodes[:, None], np.tile(-(nodes**2) / 2, (len(kinds), 1))])

    def loss(self, theta: Array) -> float:
        of_rows = logsumexp(self.possible @ theta, axis=1)[self.kind] - self.seen @ theta
        return float(self.weights @ of_rows + np.sum((theta - self.start) ** 2) / (2 * TRUNCATED_LAW_SD**2))

    def scores(self, theta: Array) -> Array:
        """Each row's (rows, coefficients)."""
        return self.weights[:, None] * (self.seen - self._moments(theta)[0][self.kind])

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        information = np.tensordot(np.bincount(self.kind, self.weights), self._moments(theta)[1], 1)
        prior = np.eye(len(theta)) / TRUNCATED_LAW_SD**2
        score = self.scores(theta).sum(axis=0) - prior @ (theta - self.start)
        return score, information + prior

    def _moments(self, theta: Array) -> tuple[Array, Array]:
        """The statistics' means and covariances, for each kind of row."""
        chances = softmax(self.possible @ theta, axis=1)[:, :, None]
        means = np.sum(chances * self.possible, axis=1)
        centred = self.possible - means[:, None]
        return means, (chances * centred).mT @ centred


def tail_beyond(limit: float, law: NormalFit, most: float) -> tuple[Array, Array]:
    """Values that carry a law of one group on below its lower `limit`, and their weights beside 1 for all above it.

    They weigh no more than `most`. A law that is not shown to bend is given the bend of its own standard error.
    """
    sd = law.unit * max(law.bend, law.variance_of_bend**0.5) ** -0.5
    z = np.clip(-sd * law.slope(np.array([limit]))[0], -6, 6)
    odds = ndtr(z) / ndtr(-z)
    kept = min(most / odds, 1.0)  # the tail ends where it has used up the pile
    values = limit + sd * (ndtri(ndtr(z) * (1 - kept * TAIL_SHARES)) - z)
    return values, np.full(len(values), kept * odds / len(values))
