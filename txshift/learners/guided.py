"""Fits that each leave a few columns out of one large model. Importing this loads no scikit-learn.

Newton's method would form and solve every fit's information anew, at the square of the terms for each row. The whole
model's is close to them all, so here it is inverted once, and a step costs only a pass over the terms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array, cross_products
from txshift.learners.likelihood import CURVATURES, INVERSE_LINKS, maximise_likelihood, row_scores
from txshift.learners.newton import MOST_STEPS, Safeguard, limiting

SETTLED = 1e-14  # the gain that a last step may promise, for each unit of weight
FURTHEST = 3.0  # that a step may move any row's linear predictor


def quasi_newton(
    score_at: Callable[[Array], Array], start: Array, inverse: Array, safeguard: Safeguard, tolerance: float
) -> tuple[Array, bool]:
    """The point where a concave function's score is zero, and whether it was reached.

    `inverse` is a guess at the inverse information, which each step corrects: Nocedal (1980),
    doi:10.1090/S0025-5718-1980-0572855-7. A coefficient whose row of it is zero stays where it started. The
    search ends with the first step that promises a gain under `tolerance`.
    """
    point, score = start, score_at(start)
    history: list[tuple[Array, Array]] = []
    for _ in range(MOST_STEPS):
        step = _corrected(inverse, history, score)
        if score @ step <= tolerance:
            return point + step, True
        step = safeguard(point, step)
        point, before = point + step, score
        score = score_at(point)
        if step @ (before - score) > 0:
            history.append((step, before - score))
    return point, False


def _corrected(inverse: Array, history: list[tuple[Array, Array]], score: Array) -> Array:
    """Newton's step, with the `inverse` corrected by each earlier step and the fall in the score that it brought."""
    shares = []
    for step, fall in reversed(history):
        shares.append(step @ score / (step @ fall))
        score = score - shares[-1] * fall
    direction = inverse @ score
    for (step, fall), share in zip(history, reversed(shares), strict=True):
        direction = direction + (share - fall @ direction / (step @ fall)) * step
    return direction


class Inverse(NamedTuple):
    """The inverse of a model's information."""

    matrix: Array

    @staticmethod
    def of(design: Array, curvature: Array, precision: Array) -> "Inverse":
        return Inverse(np.linalg.inv(cross_products(design, curvature) + np.diag(precision)))

    def pull(self, left_out: Array) -> Array:
        """How far each coefficient moves with each of those that are `left_out` (terms, left out)."""
        return np.linalg.solve(self.matrix[np.ix_(left_out, left_out)], self.matrix[left_out]).T

    def without(self, left_out: Array) -> Array:
        """The inverse in the model that lacks the columns `left_out`, with zeros in their places."""
        return self.matrix - self.pull(left_out) @ self.matrix[left_out]


def blank_columns(design: Array) -> Array:
    """The columns that are left out of a model, which is done by setting them to zero."""
    return np.flatnonzero(~design.any(axis=0))


class GuidedFit:
    """Stands in for `maximise_likelihood`. Its first call fits the whole model, and that guides the later ones.

    For least squares, they must all have the same weights.
    """

    def __init__(self) -> None:
        self._whole: tuple[Array, Inverse] | None = None

    def __call__(
        self, design: Array, y: Array, weights: Array, precision: Array, family: str, offset: Array | float = 0.0
    ) -> tuple[Array, bool]:
        def mean_at(beta: Array) -> Array:
            return INVERSE_LINKS[family](design @ beta + offset)

        def score_at(beta: Array) -> Array:
            return (weights * row_scores(y, mean_at(beta), family)) @ design - precision * beta

        if self._whole is None:
            beta, converged = maximise_likelihood(design, y, weights, precision, family, offset)
            self._whole = beta, Inverse.of(design, weights * CURVATURES[family](y, mean_at(beta)), precision)
            return beta, converged
        (whole, inverse), left_out = self._whole, blank_columns(design)
        start = whole - inverse.pull(left_out) @ whole[left_out]
        tolerance = np.inf if family == "gaussian" else SETTLED * weights.sum()  # for least squares the guide is exact
        beta, converged = quasi_newton(
            score_at, start, inverse.without(left_out), limiting(design, FURTHEST), tolerance
        )
        return (beta, True) if converged else maximise_likelihood(design, y, weights, precision, family, offset)
