"""The analysis that a statistician would otherwise run, to judge our test's power against."""

import numpy as np
from scipy.special import expit

from txshift.arrays import Array
from txshift.estimation.inference import two_sided
from txshift.learners.likelihood import maximise_likelihood


def weighted_logistic_p_value(a: Array, W: Array, y: Array, weights: Array) -> float:
    """The marker's Wald test in a main-terms logistic regression with sampling weights and the sandwich variance."""
    X = np.column_stack([a, np.ones(len(a)), W])
    beta, _ = maximise_likelihood(X, y, weights, np.zeros(X.shape[1]), "binomial")
    risk = expit(X @ beta)
    bread = np.linalg.pinv((X.T * (weights * risk * (1 - risk))) @ X)[0]
    influence = X @ bread * weights * (y - risk)
    se = np.sqrt(influence @ influence * len(a) / (len(a) - 1))
    return float(two_sided(beta[:1] / se)[0]) if se > 0 else np.nan
