"""What a subgroup adds to the cohort's fits, and the test that subgroups differ."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from txshift.arrays import Array
from txshift.estimation.fluctuation import fluctuate, log_odds
from txshift.estimation.influence import Nuisance
from txshift.estimation.sample import Outcome


def with_own_Q(fits: Nuisance, z: Array, outcome: Outcome) -> Nuisance:
    """The `fits`, with the group's own level and slope in Q. `z` is its standardised marker, observed and shifted."""
    Q = np.array([fits.Q, fits.Q_shifted])
    offsets, weights = log_odds(Q) if outcome.binary else Q, fits.weights * ~np.isnan(fits.y) / fits.pi
    Q, Q_shifted = fluctuate(np.nan_to_num(fits.y), offsets[0], weights, outcome.family, z[0]).applied(offsets, z)
    return replace(fits, Q=Q, Q_shifted=Q_shifted)


def heterogeneity(effects: Array, se: Array) -> float:
    """The p-value that independent `effects` are equal, by Cochran's Q (1954), doi:10.2307/3001666."""
    if len(effects) < 2:
        return np.nan
    return float(chdtrc(len(effects) - 1, np.sum(((effects - np.average(effects, weights=se**-2.0)) / se) ** 2)))
