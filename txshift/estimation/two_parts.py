"""The risk of people whose marker is moved, in two parts: those who land above a cut, and those who do not.

Above the cut the outcome regression speaks for them. At or below it they get the risk of the trial's own lowest.
Each part is a TMLE, whose H tilts the trial's people on that side of the cut towards those who land there.
"""

from typing import NamedTuple

import numpy as np

from txshift.arrays import Array, effective_size, weighted_sd
from txshift.estimation.fluctuation import EDGE, fluctuate, log_odds
from txshift.estimation.policy import Piles, ratio_caps
from txshift.estimation.population import SHAPE_SDS, shape_terms, standardised
from txshift.estimation.tilting import tilt_towards
from txshift.tuning import TILT_MARKER_SD, TILT_OTHER_SD


class AtRisk(NamedTuple):
    """People with a value of the marker, and what the trial's fits say of each."""

    a: Array
    weights: Array
    risk: Array  # Q at their own value
    risk_at_cut: Array  # Q with the marker at the cut, which only the covariates move
    expected: Array  # the marker that their covariates lead one to expect

    def take(self, rows: Array) -> "AtRisk":
        return AtRisk(*(column[rows] for column in self))


class TwoParts(NamedTuple):
    """The targeted fits of both parts."""

    H: Array  # in the trial's phase two, as is `fitted`
    fitted: Array
    risk_of_moved: Array


def targeted_parts(trial: AtRisk, y: Array, followed: Array, moved: AtRisk, cut: float, piles: Piles) -> TwoParts:
    """The fits for those `moved`, who land only on sides of the cut where the trial has someone. `followed` is Δ/π."""
    parts = TwoParts(np.zeros(len(y)), trial.risk.copy(), np.zeros(len(moved.a)))
    for is_low in (True, False):
        rows, points = ((people.a <= cut) == is_low for people in (trial, moved))
        if not points.any():
            continue
        own, new = trial.take(rows), moved.take(points)
        H = _tilted(own, new, trial, None if is_low else piles)
        parts.fitted[rows], parts.risk_of_moved[points] = _fluctuated(own, new, y[rows], H * followed[rows], is_low)
        shares = new.weights.sum() / moved.weights.sum(), own.weights.sum() / trial.weights.sum()
        parts.H[rows] = H * followed[rows] * shares[0] / shares[1]
    return parts


def _tilted(own: AtRisk, new: AtRisk, trial: AtRisk, piles: Piles | None) -> Array:
    """H, with a mean of 1. It balances the risk and marker that W predicts, and with `piles` the marker itself."""
    sd = weighted_sd(trial.a, trial.weights)

    def terms(people: AtRisk) -> Array:
        shape = [] if piles is None else [shape_terms(people.a, trial.a, trial.weights, piles)]
        return np.column_stack([log_odds(people.risk_at_cut), *shape])

    X, at_points = (
        np.column_stack([people.expected / sd, standardised(terms(trial), terms(people), trial.weights)[1]])
        for people in (own, new)
    )
    prior_sds = np.array([TILT_MARKER_SD, TILT_OTHER_SD, *(() if piles is None else SHAPE_SDS)])
    ridge = (1 / effective_size(own.weights) + 1 / effective_size(new.weights)) / prior_sds**2
    tilt = tilt_towards(np.average(at_points, axis=0, weights=new.weights), X, own.weights, ridge)
    H = np.minimum(tilt.left_out(X, own.weights), ratio_caps(len(trial.a))[0])
    return H / np.average(H, weights=own.weights)


def _fluctuated(own: AtRisk, new: AtRisk, y: Array, H: Array, is_low: bool) -> tuple[Array, Array]:
    """Q for both, moved until the residuals total 0 under H. Above the cut its slope may move too."""
    weights, y = own.weights * H, np.nan_to_num(y)
    offsets = [log_odds(people.risk_at_cut if is_low else people.risk) for people in (own, new)]
    z = [column[:, 0] * (not is_low) for column in standardised(own.a[:, None], new.a[:, None], own.weights)]
    # The cases are the sample that the likelihood rests on, so the prior is set beside their effective number.
    scale = effective_size(weights * y) / max(weights @ y, EDGE)
    moved = fluctuate(y, offsets[0], scale * weights, "binomial", z[0])
    return moved.applied(offsets[0], z[0]), moved.applied(offsets[1], z[1])
