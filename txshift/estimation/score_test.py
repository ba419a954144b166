"""The score test by which every assumption is tested and every model chosen. It allows for clusters."""

import numpy as np
from scipy.special import chdtrc

from txshift.arrays import Array
from txshift.estimation.clusters import Clusters


def score_test(terms: Array, covariance: Array, cluster: Array | None) -> float:
    """The p-value that the totals of `terms` (statistics, people) have a mean of zero.

    `covariance` is that of the totals if people are independent. Pairs within a `cluster` may only add to it.
    """
    if cluster is not None and len(terms):
        root = Clusters(cluster).root_of_pairs(terms)
        covariance = covariance + root @ root.T
    score = terms.sum(axis=1)
    step, _, rank, _ = np.linalg.lstsq(covariance, score, rcond=1e-10)
    return float(chdtrc(rank, score @ step)) if rank else 1.0
