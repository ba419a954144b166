"""Targeting's fluctuation: Q moved along a path until its weighted residuals total zero.

It is the update of a TMLE: van der Laan and Rubin (2006), doi:10.2202/1557-4679.1043.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from txshift.arrays import Array
from txshift.learners.likelihood import INVERSE_LINKS, maximise_likelihood
from txshift.tuning import FLUCTUATION_SLOPE_SD

# A risk is held this far inside 0 and 1, where its logit is finite.
EDGE = 1e-9
FURTHEST_LEVEL = 60.0  # takes such a risk to beyond the other edge


def log_odds(risk: Array) -> Array:
    return logit(np.clip(risk, EDGE, 1 - EDGE))


class Fluctuation(NamedTuple):
    """How far a regression moves on its link's scale: in level, and in its slope along the standardised marker."""

    level: float
    slope: float
    family: str

    def applied(self, offset: Array, z: Array | float = 0.0) -> Array:
        """The moved regression, for people whose link was `offset` and whose standardised marker is `z`."""
        return INVERSE_LINKS[self.family](offset + self.level + self.slope * z)


def fluctuate(
    y: Array, offset: Array, weights: Array, family: str, z: Array | float = 0.0, direction: Array | float = 1.0
) -> Fluctuation:
    """The fluctuation of `offset` that leaves residuals of `y` with a weighted total of zero.

    Given `z`, the slope moves too, under a prior. Given `direction`, each row's level moves in proportion to it.
    Where no weight is on a case, or all of it is, the level is infinite.
    """
    level = _binomial_level(y, offset, weights, direction) if family == "binomial" else 0.0
    if family == "binomial" and not (np.any(z) and np.isfinite(level)):
        return Fluctuation(level, 0.0, family)
    X = np.column_stack([direction * np.ones(len(y)), z * np.ones(len(y))])
    precision, start = np.array([0, FLUCTUATION_SLOPE_SD**-2]), np.array([level, 0.0])
    (level, slope), _ = maximise_likelihood(X, y, weights, precision, family, offset, start)
    return Fluctuation(level, slope, family)


def _binomial_level(y: Array, offset: Array, weights: Array, direction: Array | float) -> float:
    """The root of the level's equation, or infinity on the side where it has none.

    It is bracketed, since from a Q near 0 or 1 Newton's first step can land on the flat far side of the root.
    """

    def score(level: float) -> float:
        return float((weights * direction) @ (y - expit(offset + level * direction)))

    cases, others = (weights * direction) @ y, (weights * direction) @ (1 - y)
    if not (cases > 0 and others > 0):
        return np.inf if cases > 0 else -np.inf
    end = FURTHEST_LEVEL if score(0) > 0 else -FURTHEST_LEVEL
    return end * np.inf if score(end) * end > 0 else float(brentq(score, 0, end, xtol=1e-13))
