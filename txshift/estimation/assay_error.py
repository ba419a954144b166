"""Assay error, by regression calibration: each value is replaced by the true value that it leads one to expect.

With reliability λ, moving that by δ moves the measured value by δ/λ. Where the true marker is normal given the
covariates, that is exactly a shift of the true marker by δ, whatever the shape of the risk. Carroll, Ruppert, Stefanski
and Crainiceanu (2006), doi:10.1201/9781420010138.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.estimate import NEW_SAMPLE, Estimate


class AssayError(NamedTuple):
    """The variance of a marker's error, on its analysed scale."""

    variance: float
    uncertainty: float = 0.0  # the variance of its logarithm, if it was estimated from replicates


class Reliability(NamedTuple):
    """λ: the share of a marker's variance, given the covariates, that is not error."""

    value: float = 1.0
    uncertainty: float = 0.0  # the variance of its logarithm
    hidden_variance: float = 0.0  # of a true value around the expected one

    @staticmethod
    def of(error: AssayError, precision: float, variance_of_precision: float) -> "Reliability":
        """From the `error`, and the inverse of the measured marker's variance."""
        value = 1 - error.variance * precision
        variance = error.variance**2 * (variance_of_precision + precision**2 * error.uncertainty)
        return Reliability(value, variance / max(value**2, 1e-300), value * error.variance)

    def widened(self, means: Estimate, unshifted: float) -> Estimate:
        """The `means` of people whose marker was moved, with the error that calibrating it adds.

        Their distance from the `unshifted` mean is inversely proportional to λ, for risks on the log scale. A new
        sample's values were drawn in towards their mean, which is no surer for that.
        """
        if self == EXACT:
            return means
        slopes = means.values - unshifted
        if means.scale == "logit":
            slopes = means.values * np.log(np.maximum(means.values, 1e-100) / unshifted)
        influence = (
            own._replace(values=own.values / self.value) if own.sample == NEW_SAMPLE else own for own in means.influence
        )
        slopes = np.nan_to_num(slopes)
        return replace(
            means, influence=tuple(influence), unseen=means.unseen + self.uncertainty * np.outer(slopes, slopes)
        )


EXACT = Reliability()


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


def _window(a: Array, limits: tuple[float, float]) -> tuple[Array, Array]:
    """A smooth function that is 0 at and beyond the `limits` and 1 well within them, and its slope."""
    within = (a > limits[0]) & (a < limits[1])
    width = (a[within].std() if within.any() else 0.0) or 1.0
    below, above = np.clip([(a - limits[0]) / width, (limits[1] - a) / width], 0, 30)
    rising, falling = -np.expm1(-(below**2)), -np.expm1(-(above**2))
    return rising * falling, 2 / width * (below * (1 - rising) * falling - above * (1 - falling) * rising)
