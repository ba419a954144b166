"""Adjusted p-values over a panel of markers."""

import numpy as np

from txshift.arrays import Array
from txshift.estimation.inference import absolute_normal_draws, two_sided


def family_wise(z: Array, correlated_as: Array, seed: int) -> Array:
    """Step-down max-|Z| p-values, under the correlation of the covariance `correlated_as`."""
    order = np.argsort(-np.abs(z), kind="stable")
    draws = absolute_normal_draws(correlated_as, seed)[order].T
    largest_remaining = np.maximum.accumulate(draws[:, ::-1], axis=1)[:, ::-1]
    exceeding = (largest_remaining >= np.abs(z[order])).sum(axis=0)
    raw = two_sided(z[order])
    # The truth lies between the raw p-value and Holm's; far in the tail those are sharper than the draws.
    stepwise = np.clip((exceeding + 1) / (len(draws) + 1), raw, raw * np.arange(len(z), 0, -1))
    adjusted = np.empty(len(z))
    adjusted[order] = np.maximum.accumulate(stepwise)
    return adjusted
