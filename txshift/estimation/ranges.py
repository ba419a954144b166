"""The risk among those whose marker lies in a range, standardised to the cohort: E[E[Y | A in the range, W]]."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from txshift.arrays import Array
from txshift.estimation.inference import Control, pointwise_critical
from txshift.learners.likelihood import INVERSE_LINKS, maximise_likelihood


def targeted_risk(y: Array, offset: Array, weights: Array, family: str) -> Array:
    """Q for everyone: `offset` moved until its residuals in the range total 0 under `weights`, which hold H."""
    if family == "binomial" and not 0 < (mean := np.average(y, weights=weights)) < 1:
        return np.full(len(y), min(mean, 1.0))
    (tilt,), _ = maximise_likelihood(np.ones((len(y), 1)), y, weights, np.zeros(1), family, offset)
    return INVERSE_LINKS[family](offset + tilt)


def unseen_cases(H: Array, weights: Array, y: Array, expected: Array) -> float:
    """What cases with a large H would add to the variance of a total, beyond what those in the sample do.

    `expected` is each row's risk times a case's weight. Where H is the same throughout the range, nothing is added.
    """
    excess = np.maximum(H**2 - np.average(H, weights=weights * H) ** 2, 0)
    return max(0.0, float(excess @ (weights * expected - (weights * np.nan_to_num(y)) ** 2)))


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


def efficacy_limits(risk: Array, se: Array, limits: Limits, control: Control, level: float) -> Limits:
    """Each arm's distance to its own limit is added as their errors would be, on the log scale."""
    margin = pointwise_critical(level) * np.sqrt(control.variance) / control.risk
    centre, scale = np.where(risk > 0, risk, limits.upper), se * np.sqrt(control.variance)
    correlation = np.clip(np.divide(control.shared, scale, out=np.zeros(len(se)), where=scale > 0), -1, 1)
    with np.errstate(divide="ignore"):
        distances = np.minimum(np.abs(np.log(np.array(limits) / centre)), 1e100)
    below, above = np.sqrt(distances**2 + margin**2 - 2 * correlation * distances * margin)
    above = np.where(risk > 0, above, 0.0)
    return Limits(1 - centre / control.risk * np.exp(above), 1 - centre / control.risk * np.exp(-below))
