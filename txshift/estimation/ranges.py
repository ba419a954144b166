"""The risk among those whose marker lies in a range, standardised to the cohort: E[E[Y | A in the range, W]]."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, expit

from txshift.arrays import Array
from txshift.estimation.inference import pointwise_critical
from txshift.estimation.policy import ratio_caps
from txshift.learners.hinges import Basis
from txshift.learners.likelihood import INVERSE_LINKS, maximise_likelihood

SLOPE_SD, BEND_SD = 0.7, 0.15


def inverse_chances(inside: Array, basis: Basis, weights: Array) -> Array:
    """1 / P(A in the range | W), capped as H is."""
    if inside.all():
        return np.ones(len(inside))
    X, precision = (
        np.column_stack([np.ones(len(inside)), basis.values]),
        np.where(basis.bends, BEND_SD, SLOPE_SD) ** -2.0,
    )
    beta, _ = maximise_likelihood(X, inside * 1.0, weights / weights.mean(), np.append(0, precision), "binomial")
    share = np.average(inside, weights=weights)
    return np.minimum(1 / expit(X @ beta), ratio_caps(len(inside))[0] / share)


def targeted_risk(y: Array, offset: Array, weights: Array, family: str) -> Array:
    """Q for everyone: `offset` moved until its residuals in the range total 0 under `weights`, which hold H."""
    if family == "binomial" and not 0 < (mean := np.average(y, weights=weights)) < 1:
        return np.full(len(y), min(mean, 1.0))
    (tilt,), _ = maximise_likelihood(np.ones((len(y), 1)), y, weights, np.zeros(1), family, offset)
    return INVERSE_LINKS[family](offset + tilt)


class Limits(NamedTuple):
    lower: Array
    upper: Array


def binomial_limits(risk: Array, se: Array, size_without_events: Array, level: float) -> Limits:
    """Jeffreys' interval at the sample size that gives this standard error. It holds for a few cases, or none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where((risk > 0) & (risk < 1), risk * (1 - risk) / se**2, size_without_events)
    return jeffreys_limits(risk, size, level)


def jeffreys_limits(share: Array, size: Array | float, level: float) -> Limits:
    lower, upper = betaincinv(size * share + 0.5, size * (1 - share) + 0.5, np.array([[1 - level], [1 + level]]) / 2)
    return Limits(np.minimum(lower, share), np.maximum(upper, share))


def efficacy_limits(risk: Array, limits: Limits, control: float, variance: float, level: float) -> Limits:
    """Each arm's distance to its own limit is added in quadrature, on the log scale."""
    margin, centre = pointwise_critical(level) * np.sqrt(variance) / control, np.where(risk > 0, risk, limits.upper)
    with np.errstate(divide="ignore"):
        below, above = (np.hypot(np.log(limit / centre), margin) for limit in limits)
    above = np.where(risk > 0, above, 0.0)
    return Limits(1 - centre / control * np.exp(above), 1 - centre / control * np.exp(-below))
