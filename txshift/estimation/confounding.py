"""How far a confounder that nobody measured could have moved a result."""

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Response

COMMON = 0.15  # from this risk on, an odds or hazard ratio overstates the risk ratio
LOG_RATIO_PER_SD = 0.91  # of a continuous outcome that is cut in two


def as_risk_ratios(effects: Array, measure: str, y: Response) -> Array:
    """VanderWeele and Ding's approximations, for E-values."""
    if not y.binary:
        return np.exp(LOG_RATIO_PER_SD * effects / np.nanstd(y.values))
    if np.nanmean(y.values) < COMMON:
        return effects
    roots = np.sqrt(effects)
    with np.errstate(divide="ignore", invalid="ignore"):
        return roots if measure == "odds ratio" else (1 - 0.5**roots) / (1 - 0.5 ** (1 / roots))


def flattening(values: Array, risks: Array, overall: float, spread: Array, strength: float) -> Array:
    """The factors that take a curve's `risks` towards the `overall` risk, and never past it.

    `spread` has the marker's 15th, 50th and 85th percentiles. Between the outer two, the confounder multiplies risk by
    `strength`, and is as strongly tied to the marker.
    """
    gaps = np.log(overall / np.maximum(risks, 1e-300))
    at = np.flatnonzero(gaps[:-1] * gaps[1:] < 0)
    crossings = values[at] + np.diff(values)[at] * gaps[at] / (gaps[at] - gaps[at + 1])
    centre = crossings[np.argmin(np.abs(crossings - spread[1]))] if len(at) else values[np.argmin(np.abs(gaps))]
    log_strength = np.log(strength) * np.abs(values - centre) / (spread[2] - spread[0])
    log_bias = log_strength - np.log(2 - np.exp(-log_strength))  # of R² / (2R − 1)
    return np.exp(np.clip(gaps, -log_bias, log_bias))
