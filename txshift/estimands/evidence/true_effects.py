"""A marker's effect per SD of its true value, given its assay's error. The test of no effect is valid as it is."""

import numpy as np

from txshift.arrays import Array, effective_size
from txshift.estimands.evidence.effects import Effects
from txshift.estimands.evidence.estimator import ScoreTest, Tests
from txshift.estimation.assay_error import AssayError
from txshift.tuning import LEAST_RELIABILITY


def per_true_sd(
    tests: Tests, effects: Effects, markers: Array, errors: list[AssayError], test: ScoreTest
) -> tuple[Tests, Effects, Array]:
    """The `tests` with the true SDs, the `effects` per those, and which markers have too much error to be corrected.

    Error flattens a slope by the reliability given the covariates, and swells the SD. `markers` is (markers, rows).
    """
    (variance, uncertainty), (rows, terms) = np.reshape(errors, (-1, 2)).T, test.span.shape
    weights = test.data.weights * ~np.isnan(markers)
    # Values that are piled at a limit show no error.
    within = (markers > np.nanmin(markers, 1, keepdims=True)) & (markers < np.nanmax(markers, 1, keepdims=True))
    noise = variance * np.average(within, 1, weights) / tests.sd**2
    of_residuals = noise / (np.average(tests.residuals**2, 1, weights) * rows / (rows - terms))
    is_mostly_error = np.maximum(noise, of_residuals) > 1 - LEAST_RELIABILITY
    noise, of_residuals = noise * ~is_mostly_error, of_residuals * ~is_mostly_error

    stretch = np.sqrt(1 - noise) / (1 - of_residuals)
    sensitivity = of_residuals / (1 - of_residuals) - noise / (1 - noise) / 2  # of log stretch, to log variance
    relative_error = sensitivity * np.sqrt(uncertainty + 2 / effective_size(test.data.weights))
    se = stretch * np.hypot(effects.se, effects.estimate * relative_error)
    corrected = effects._replace(estimate=stretch * effects.estimate, se=se)
    return tests._replace(sd=tests.sd * np.sqrt(1 - noise)), corrected, is_mostly_error
