"""A normal law, fitted to the values that lie between an assay's limits."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from txshift.arrays import Array

TAIL_SHARES = (np.arange(12) + 0.5) / 12


class NormalFit(NamedTuple):
    """A normal law in each group, by the slope of its log density: the group's pull, less precision × value."""

    pulls: Array
    precision: float
    variance_of_precision: float


def fit_between_limits(
    a: Array, weights: Array, groups: Array, expected: Array, limits: tuple[float, float]
) -> NormalFit:
    """The law of `a` given the value that the covariates lead one to expect. `groups` has a column for each.

    Only values between the assay's `limits` count. Their spread understates the law's, so this matches scores, as in
    Hyvärinen (2007), doi:10.1016/j.csda.2006.09.003. With no limit it is least squares.
    """
    X, (height, slope) = np.column_stack([groups, expected, -a]), _window(a, limits)
    free = slope[:, None] * X - height[:, None] * np.eye(X.shape[1])[-1]
    inverse = np.linalg.pinv((X.T * weights * height) @ X)
    coefficients = -inverse @ (weights @ free)
    influence = weights * ((free + X * (height * (X @ coefficients))[:, None]) @ inverse[-1])
    return NormalFit(coefficients[:-2], float(coefficients[-1]), float(influence @ influence))


def pulls_at(precision: float, a: Array, weights: Array, groups: Array, limits: tuple[float, float]) -> Array:
    """The same pulls for other people's values, given the `precision`. It is 0 for a group that has nobody."""
    height, slope = _window(a, limits)
    return (weights * (height * precision * a - slope)) @ groups / np.maximum((weights * height) @ groups, 1e-300)


def tail_beyond(limit: float, law: NormalFit, most: float) -> tuple[Array, Array]:
    """Values that carry a law of one group on below its lower `limit`, and their weights beside 1 for all above it.

    They weigh no more than `most`, and a law that rises towards the limit without bound is taken to level off.
    """
    sd = max(law.precision, law.variance_of_precision**0.5) ** -0.5
    z = np.clip((law.precision * limit - law.pulls[0]) * sd, -6, 6)
    odds = ndtr(z) / ndtr(-z)
    # The tail is cut short where it has used up the pile.
    kept = min(most / odds, 1.0)
    values = limit + sd * (ndtri(ndtr(z) * (1 - kept * TAIL_SHARES)) - z)
    return values, np.full(len(values), kept * odds / len(values))


def _window(a: Array, limits: tuple[float, float]) -> tuple[Array, Array]:
    """A smooth function that is 0 at and beyond the `limits` and 1 well within them, and its slope."""
    within = (a > limits[0]) & (a < limits[1])
    width = (a[within].std() if within.any() else 0.0) or 1.0
    below, above = np.clip([(a - limits[0]) / width, (limits[1] - a) / width], 0, 30)
    rising, falling = -np.expm1(-(below**2)), -np.expm1(-(above**2))
    return rising * falling, 2 / width * (below * (1 - rising) * falling - above * (1 - falling) * rising)
