"""Matched sets, and the exact conditional likelihood of who their cases are.

Breslow et al. (1978), doi:10.1093/oxfordjournals.aje.a112623. The sum over every choice of a set's cases is built up
one member at a time, as in Gail, Lubin and Rubinstein (1981), doi:10.1093/biomet/68.3.703.
"""

from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.learners.newton import limiting, newton

NEVER = -1e30  # the logarithm of no chance, which can be subtracted from itself


class ConditionalFit(NamedTuple):
    """A conditional logistic regression."""

    coefficients: Array
    scores: Array  # (rows, terms): each set's, shared among its cases
    information: Array  # with that of the priors
    converged: bool


class MatchedSets:
    """The sets that have both a case and a control. The others say nothing of any effect."""

    def __init__(self, codes: Array, cases: Array) -> None:
        order = np.lexsort([~cases, codes])
        _, starts, sizes = np.unique(codes[order], return_index=True, return_counts=True)
        counts = np.add.reduceat(cases[order].astype(int), starts)
        # Sets of one shape are worked through together: their rows (sets, members) with the cases first, and how many.
        self._shapes = [
            (order[starts[(sizes == size) & (counts == count)][:, None] + np.arange(size)], count)
            for size, count in sorted(set(zip(sizes.tolist(), counts.tolist(), strict=True)))
            if 0 < count < size
        ]

    def fit(self, X: Array, precision: Array) -> ConditionalFit:
        """The likeliest coefficients of the columns of `X`, under normal priors of the given `precision`."""

        def derivatives(coefficients: Array) -> tuple[Array, Array]:
            scores, information = self._derivatives(X, coefficients)
            return scores.sum(axis=0) - precision * coefficients, information + np.diag(precision)

        coefficients, converged = newton(derivatives, np.zeros(X.shape[1]), limiting(X, 2.0), 1e-12)
        scores, information = self._derivatives(X, coefficients)
        return ConditionalFit(coefficients, scores, information + np.diag(precision), converged)

    def _derivatives(self, X: Array, coefficients: Array) -> tuple[Array, Array]:
        scores, information = np.zeros(X.shape), np.zeros((X.shape[1], X.shape[1]))
        for rows, count in self._shapes:
            members = X[rows] - X[rows[:, :1]]  # so that what a set shares is exactly zero
            mean, covariance = _total_of_the_chosen(members, members @ coefficients, count)
            scores[rows[:, :count]] = (members[:, :count].sum(axis=1) - mean)[:, None] / count
            information += covariance.sum(axis=0)
        return scores, information


def compared_cases(codes: Array, cases: Array) -> int:
    """How many of the `cases` have a control in their set."""
    return int(np.isin(codes[cases], codes[~cases]).sum())


def _total_of_the_chosen(members: Array, log_odds: Array, count: int) -> tuple[Array, Array]:
    """The mean and the covariance of the total of `count` of each set's `members` (sets, members, terms).

    A choice is as likely as the product of its odds. With each new member, k chosen either leave it out or take it in.
    """
    sets, size, terms = members.shape
    log_sums = np.tile(np.append(0.0, np.full(count, NEVER)), (sets, 1))
    means, covariances = np.zeros((sets, count + 1, terms)), np.zeros((sets, count + 1, terms, terms))
    for member in range(size):
        with_it = log_sums[:, :-1] + log_odds[:, member, None]
        log_sums[:, 1:] = np.logaddexp(log_sums[:, 1:], with_it)
        share = np.exp(with_it - log_sums[:, 1:])[..., None]
        gap = means[:, :-1] + members[:, member, None] - means[:, 1:]
        between = ((1 - share) * gap)[..., None] * gap[..., None, :]
        covariances[:, 1:] += share[..., None] * (covariances[:, :-1] - covariances[:, 1:] + between)
        means[:, 1:] += share * gap
    return means[:, -1], covariances[:, -1]
