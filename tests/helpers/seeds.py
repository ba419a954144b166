"""Judging an estimator over several simulated trials. Each array has a row for each seed."""

import numpy as np

SEEDS = range(8)
MOST_MISSES = 2  # a 95% interval misses in more of eight trials 0.6% of the time


def generators():
    return map(np.random.default_rng, SEEDS)


def stacked(tables, *columns):
    """An array for each column, from a table for each seed."""
    return [np.array([table[column] for table in tables]) for column in columns]


def assert_unbiased(estimates, truth, se):
    """The mean over seeds is within three Monte Carlo errors of the truth."""
    monte_carlo_error = np.sqrt(np.mean(se**2, axis=0) / len(se))
    bias = (estimates.mean(axis=0) - truth) / monte_carlo_error
    assert (np.abs(bias) < 3).all(), f"the bias is {bias} Monte Carlo errors"


def assert_covers(lower, truth, upper):
    misses = np.sum(~((lower <= truth) & (truth <= upper)), axis=0)
    assert (misses <= MOST_MISSES).all(), f"{misses} of {len(lower)} intervals miss"
