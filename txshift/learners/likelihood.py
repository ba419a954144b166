"""Weighted maximum likelihood for a generalised linear model. Importing this loads no scikit-learn."""

import numpy as np
from scipy.special import expit

from txshift.arrays import Array, cross_products

INVERSE_LINKS = {"gaussian": lambda eta: eta, "binomial": expit, "gamma": np.exp, "poisson": np.exp}
CURVATURES = {
    "gaussian": lambda y, mean: 1.0,
    "binomial": lambda y, mean: mean * (1 - mean),
    "gamma": lambda y, mean: y / mean,
    "poisson": lambda y, mean: mean,
}
MOST_STEPS = 100


def maximise_likelihood(
    design: Array,
    y: Array,
    weights: Array,
    precision: Array,
    family: str,
    offset: Array | float = 0.0,
    start: Array | None = None,
) -> tuple[Array, bool]:
    """Fisher scoring with step halving. Least-norm steps leave collinear columns harmless."""

    def loss(beta: Array) -> float:
        eta = design @ beta + offset
        if family == "gamma":
            rows = eta + y * np.exp(-eta)
        else:
            rows = (np.logaddexp(0, eta) if family == "binomial" else np.exp(np.minimum(eta, 300))) - y * eta
        return weights @ rows + precision @ beta**2 / 2

    beta = np.zeros(design.shape[1]) if start is None else start
    if family == "gamma":
        beta[0] = np.log(np.average(y, weights=weights))
    current = None  # the loss at beta, which a fit of one step never needs
    for _ in range(MOST_STEPS):
        mean = INVERSE_LINKS[family](design @ beta + offset)
        residual = y / mean - 1 if family == "gamma" else y - mean
        curvature = CURVATURES[family](y, mean)
        score = design.T @ (weights * residual) - precision * beta
        hessian = cross_products(design, weights * curvature) + np.diag(precision)
        step = np.linalg.lstsq(hessian, score, rcond=1e-13)[0]
        if family == "gaussian" or score @ step < 1e-12 * weights.sum():
            return beta + step, True
        current = loss(beta) if current is None else current
        while not (reached := loss(beta + step)) <= current and np.abs(step).max() > 1e-12:
            step /= 2
        beta, current = beta + step, reached
    return beta, False
