"""Assay error, by regression calibration: each value is replaced by the true value that it leads one to expect.

With reliability λ, moving that by δ moves the measured value by δ/λ. Where the true marker is normal given the
covariates, that is exactly a shift of the true marker by δ, whatever the shape of the risk. Carroll, Ruppert, Stefanski
and Crainiceanu (2006), doi:10.1201/9781420010138.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.estimate import Estimate
from txshift.tuning import LEAST_RELIABILITY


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

        Their distance from the `unshifted` mean is inversely proportional to λ, for risks on the log scale.
        """
        if self == EXACT:
            return means
        slopes = means.values - unshifted
        if means.scale == "logit":
            slopes = means.values * np.log(np.maximum(means.values, 1e-100) / unshifted)
        return replace(means, unseen=means.unseen + self.uncertainty * np.nan_to_num(np.outer(slopes, slopes)))

    def where(self, relative_variance: Array | float) -> Array:
        """The reliability of those whose measured values have so many times the usual variance."""
        return np.maximum(1 - (1 - self.value) / relative_variance, LEAST_RELIABILITY)


EXACT = Reliability()
