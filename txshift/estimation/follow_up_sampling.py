"""Sampling that depends on how long someone was followed, as when controls are drawn from each case's risk set."""

import numpy as np

from txshift.arrays import Array, effective_size
from txshift.estimation.score_test import score_test
from txshift.estimation.tilting import tilt_towards
from txshift.tuning import DEPENDENCE_LEVEL, RAKING_SD

FEWEST_ASSAYED = 10


def follow_up_terms(time: Array, case_times: Array) -> Array:
    """Two standardised columns: each time's rank, and the logarithm of how many risk sets it is in."""
    ordered = np.sort(time)
    rank = np.searchsorted(ordered, time, "left") + np.searchsorted(ordered, time, "right")
    terms = np.column_stack([rank, np.log1p(np.searchsorted(np.sort(case_times), time, "right"))])
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    return (terms - terms.mean(axis=0)) / terms.std(axis=0)


def depends_on_follow_up(terms: Array, measured: Array, g: Array, cluster: Array | None) -> bool:
    """Whether those assayed, weighted, rank otherwise than their class does."""
    if not terms.shape[1] or measured.sum() < FEWEST_ASSAYED or measured.all():
        return False
    weights = np.where(measured, 1 / g, 0.0)
    variance = np.array([[weights @ (weights - 1)]])
    return score_test((weights - 1) * terms[:, :1].T, variance, cluster) < DEPENDENCE_LEVEL


def raked_by_follow_up(terms: Array, measured: Array, g: Array) -> Array:
    """g for one class, tilted until those assayed were followed, on the whole, for as long as the class was."""
    weights = 1 / g[measured]
    ridge = np.full(terms.shape[1], 1 / (effective_size(weights) * RAKING_SD**2))
    tilt = tilt_towards(np.zeros(terms.shape[1]), terms[measured], weights, ridge)
    return np.minimum(g / tilt.at(terms), 1.0)
