"""Adjusted p-values over a panel of markers."""

import numpy as np

from txshift.arrays import Array
from txshift.estimation.estimate import absolute_normal_draws, normal_critical, two_sided

MOST_CORRELATED = 1000  # the draws grow with the square of a panel, so a larger one gets Holm's adjustment


def over_panel(z: Array, correlation: Array | None, seed: int) -> Array:
    """Family-wise p-values. Without the statistics' correlation they are Holm's."""
    return holm(two_sided(z)) if correlation is None else family_wise(z, correlation, seed)


def panel_critical(count: int, correlation: Array | None, level: float, seed: int) -> float:
    """The value that the largest of `count` statistics must exceed to stand."""
    bonferroni = normal_critical(1 - (1 - level) / count)
    if correlation is None:
        return bonferroni
    return min(float(np.quantile(absolute_normal_draws(correlation, seed).max(axis=0), level)), bonferroni)


def q_values(p_values: Array) -> Array:
    """False discovery rates: Benjamini and Hochberg (1995), doi:10.1111/j.2517-6161.1995.tb02031.x.

    scipy.stats has them too, but importing it would slow every run.
    """
    order = np.argsort(-p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return adjusted


def holm(p_values: Array) -> Array:
    """Family-wise p-values that need no correlation, by Holm's step-down rule: Scand. J. Statist. (1979) 6, 65–70."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.minimum(p_values[order] * np.arange(len(order), 0, -1), 1))
    return adjusted


def family_wise(z: Array, correlated_as: Array, seed: int) -> Array:
    """Step-down max-|Z| p-values, under the correlation of the covariance `correlated_as`.

    Romano and Wolf (2005), doi:10.1198/016214504000000539.
    """
    order = np.argsort(-np.abs(z), kind="stable")
    draws, exceeding = absolute_normal_draws(correlated_as, seed), np.empty(len(z))
    largest_remaining = np.zeros(draws.shape[1])
    for rank in reversed(range(len(z))):
        np.maximum(largest_remaining, draws[order[rank]], out=largest_remaining)
        exceeding[rank] = np.count_nonzero(largest_remaining >= abs(z[order[rank]]))
    raw = two_sided(z[order])
    # The truth lies between the raw p-value and Holm's; far in the tail those are sharper than the draws.
    stepwise = np.clip((exceeding + 1) / (draws.shape[1] + 1), raw, raw * np.arange(len(z), 0, -1))
    adjusted = np.empty(len(z))
    adjusted[order] = np.maximum.accumulate(stepwise)
    return adjusted
