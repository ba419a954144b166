"""A marker's effect per SD in the partly linear model behind its test, with an interval that agrees with the test."""

from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.evidence import PhaseTwo

# Normal priors, which fade as the sample grows. The first keeps an effect finite where no case is a responder. The
# others are on how far each covariate's effect, and each bend, lies from the whole cohort's fit without the marker.
EFFECT_SD, SLOPE_SD, BEND_SD = 2.0, 0.2, 0.05
MOST_STEPS = 100
LONGEST_STEP = 3.0
LAST_STEP = 0.01  # Newton's method leaves an error of about its square


class Effects(NamedTuple):
    """Log ratios or differences per SD (markers,)."""

    estimate: Array
    se: Array
    converged: Array


def differences(residuals: Array, c: Array, sample: PhaseTwo, followed: Array) -> Effects:
    """For a continuous outcome. `residuals` is A − m(W) (markers, rows), and c·A is the test's statistic."""
    weights, Z = sample.weights * followed, _with_intercept(sample)
    hat = np.linalg.pinv((Z.T * weights) @ Z, hermitian=True) @ Z.T
    net = residuals - (residuals * weights) @ hat.T @ Z.T
    information = net**2 @ weights
    estimate = residuals @ c / information
    leverage = weights * (np.vecdot(Z, hat.T) + net**2 / information[:, None])
    left = sample.residual - (hat @ (weights * sample.residual)) @ Z.T - estimate[:, None] * net
    se = np.linalg.norm(net * weights * left / np.maximum(1 - leverage, 0.1), axis=1) / information
    return Effects(estimate, se, np.ones(len(se), bool))


class Logistic(NamedTuple):
    """The risk around the cohort's μ. Like `Hazards`, it gives weighted means and curvatures (markers, rows)."""

    weights: Array
    logit_mu: Array

    def __call__(self, eta: Array) -> tuple[Array, Array]:
        odds_against = np.exp(np.minimum(-self.logit_mu - eta, 300))  # several times as fast as scipy's expit
        risk = 1 / (1 + odds_against)
        mean = self.weights * risk
        return mean, mean * odds_against * risk


class Hazards:
    """Each participant's expected events in Cox's model, with the baseline refitted to keep each day's total."""

    def __init__(self, weights: Array, log_relative: Array, exposure: Array) -> None:
        self.order = np.argsort(exposure, kind="stable")
        self.relative = (weights * np.exp(log_relative))[self.order]
        self.events = np.diff(exposure[self.order], prepend=0) * np.cumsum(self.relative[::-1])[::-1]

    def __call__(self, eta: Array) -> tuple[Array, Array]:
        relative = self.relative * np.exp(eta[:, self.order])
        at_risk = np.cumsum(relative[:, ::-1], axis=1)[:, ::-1]
        expected = np.empty_like(relative)
        expected[:, self.order] = relative * np.cumsum(self.events / at_risk, axis=1)
        return expected, expected


def log_ratios(residuals: Array, c: Array, sample: PhaseTwo, model: Logistic | Hazards) -> Effects:
    """Weighted regressions on each marker and the basis, around the cohort's fit. At 0 their scores are the tests'."""
    Z = _with_intercept(sample)
    at_zero, curvature_at_zero = model(np.zeros((1, len(Z))))
    rows, columns = np.triu_indices(Z.shape[1])
    products = Z[:, rows] * Z[:, columns]
    precision = np.concatenate([[EFFECT_SD**-2, 1e-9], np.where(sample.basis.bends, BEND_SD, SLOPE_SD) ** -2.0])

    def moments(theta: Array, e: Array) -> tuple[Array, Array]:
        return model(theta[:, :1] * e + theta[:, 1:] @ Z.T)

    def hessians(curvature: Array, e: Array) -> Array:
        hessian = np.empty((len(e), len(precision), len(precision)))
        hessian[:, 1 + rows, 1 + columns] = hessian[:, 1 + columns, 1 + rows] = curvature @ products
        hessian[:, 0, 1:] = hessian[:, 1:, 0] = (curvature * e) @ Z
        hessian[:, 0, 0] = np.vecdot(curvature * e, e)
        return hessian + np.diag(precision)

    theta, pending = np.zeros((len(residuals), len(precision))), np.arange(len(residuals))
    for _ in range(MOST_STEPS):
        e = residuals[pending]
        # At the start every marker has the same moments, which saves a quarter of the work.
        mean, curvature = moments(theta[pending], e) if theta.any() else (at_zero, curvature_at_zero)
        left = np.broadcast_to(c + at_zero - mean, e.shape)
        score = np.column_stack([np.vecdot(left, e), left @ Z]) - precision * theta[pending]
        step = np.linalg.solve(hessians(curvature, e), score[:, :, None])[:, :, 0]
        reach = np.abs(step[:, :1] * e + step[:, 1:] @ Z.T).max(axis=1)
        theta[pending] += step * (LONGEST_STEP / np.maximum(reach, LONGEST_STEP))[:, None]
        if not len(pending := pending[reach > LAST_STEP]):
            break

    mean, curvature = moments(theta, residuals)
    left = sample.weights * sample.residual + at_zero - mean
    se = _standard_errors(np.linalg.inv(hessians(curvature, residuals)), residuals, Z, products, curvature, left)
    return Effects(theta[:, 0], se, ~np.isin(np.arange(len(se)), pending))


def _standard_errors(inverse: Array, e: Array, Z: Array, products: Array, curvature: Array, left: Array) -> Array:
    """The sandwich's, from each marker's inverse Hessian and weighted residuals `left`, corrected for leverage."""
    own = inverse[:, :1, :1]
    net = own[:, 0] * e + inverse[:, 0, 1:] @ Z.T
    nuisance = inverse[:, 1:, 1:] - inverse[:, 1:, :1] * inverse[:, :1, 1:] / own
    rows, columns = np.triu_indices(Z.shape[1])
    leverage = curvature * (
        net**2 / own[:, 0] + (nuisance[:, rows, columns] * np.where(rows == columns, 1, 2)) @ products.T
    )
    sandwich = np.linalg.norm(net * left / np.maximum(1 - leverage, 0.1), axis=1)
    # Assaying everyone would give the model's own error, so nothing smaller is believed.
    return np.maximum(sandwich, np.sqrt(own[:, 0, 0]))


def _with_intercept(sample: PhaseTwo) -> Array:
    return np.column_stack([np.ones(len(sample.weights)), sample.basis.values])


def agreeing_limits(effects: Effects, z: Array, critical: float) -> tuple[Array, Array]:
    """Limits that exclude 0 just when the test rejects.

    The standard error is taken to run in a line from estimate / z at no effect, which is the test's, to the
    sandwich's at the estimate, and to be constant beyond them.
    """
    size, sign = np.abs(effects.estimate), np.where(z < 0, -1.0, 1.0)
    at_zero = np.divide(size, np.abs(z), out=effects.se.copy(), where=np.abs(z) > 1e-9)
    clearance = np.maximum(size - critical * at_zero, 0)
    # An exact test of a few responders can find nothing in a large estimate, which says little of the other side.
    past_zero = np.maximum(critical - np.abs(z), 0) * np.minimum(at_zero, 2 * effects.se)
    near = size * clearance / (clearance + critical * effects.se) - past_zero
    ends = sign * near, sign * (size + critical * effects.se)
    return np.minimum(*ends), np.maximum(*ends)
