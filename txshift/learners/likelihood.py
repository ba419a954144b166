"""Weighted maximum likelihood for a generalised linear model. Importing this loads no scikit-learn."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from txshift.arrays import Array, cross_products
from txshift.learners.newton import halving, newton

INVERSE_LINKS = {"gaussian": lambda eta: eta, "binomial": expit, "gamma": np.exp, "poisson": np.exp}
CURVATURES = {
    "gaussian": lambda y, mean: 1.0,
    "binomial": lambda y, mean: mean * (1 - mean),
    "gamma": lambda y, mean: y / mean,
    "poisson": lambda y, mean: mean,
}

Fit = Callable[..., tuple[Array, bool]]  # `maximise_likelihood`, or something that stands in for it


def row_scores(y: Array, mean: Array, family: str) -> Array:
    """Each row's score for its own linear predictor."""
    return y / mean - 1 if family == "gamma" else y - mean


def maximise_likelihood(
    design: Array,
    y: Array,
    weights: Array,
    precision: Array,
    family: str,
    offset: Array | float = 0.0,
    start: Array | None = None,
) -> tuple[Array, bool]:
    """The coefficients of `design` under normal priors of the given `precision`, and whether they converged."""

    def loss(beta: Array) -> float:
        eta = design @ beta + offset
        if family == "gamma":
            rows = eta + y * np.exp(-eta)
        else:
            rows = (np.logaddexp(0, eta) if family == "binomial" else np.exp(np.minimum(eta, 300))) - y * eta
        return weights @ rows + precision @ beta**2 / 2

    def derivatives(beta: Array) -> tuple[Array, Array]:
        mean = INVERSE_LINKS[family](design @ beta + offset)
        information = cross_products(design, weights * CURVATURES[family](y, mean)) + np.diag(precision)
        return design.T @ (weights * row_scores(y, mean, family)) - precision * beta, information

    beta = np.zeros(design.shape[1]) if start is None else start
    if family == "gamma":
        beta[0] = np.log(np.average(y, weights=weights))
    tolerance = np.inf if family == "gaussian" else 1e-12 * weights.sum()  # least squares need one step
    return newton(derivatives, beta, halving(loss), tolerance)
