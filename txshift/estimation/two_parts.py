"""The risk of people whose marker is moved, in two parts: those who land above a cut, and those who do not.

Above the cut the outcome regression speaks for them. At or below it they get the risk of the trial's own lowest.
Each part is a TMLE, whose H tilts the trial's people on that side of the cut towards those who land there.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from txshift.arrays import Array, effective_size, weighted_sd
from txshift.estimation.bridging import MARKER_SD, OTHER_SD, SHAPE_SDS, shape_terms, standardised
from txshift.estimation.policy import Piles, ratio_caps
from txshift.estimation.tilting import tilt_towards
from txshift.estimation.tmle import EDGE
from txshift.learners.likelihood import maximise_likelihood

SLOPE_SD = 0.5  # the prior SD of the fluctuation's slope, for each SD of the marker


class People(NamedTuple):
    a: Array
    weights: Array
    risk: Array  # Q at their own value
    risk_at_cut: Array  # Q with the marker at the cut, which only the covariates move
    expected: Array  # the marker that their covariates lead one to expect

    def take(self, rows: Array) -> "People":
        return People(*(it[rows] for it in self))


class Parts(NamedTuple):
    H: Array  # in the trial's phase two, as is `fitted`
    fitted: Array
    moved: Array  # the risk of each of those moved


def targeted_parts(trial: People, y: Array, followed: Array, moved: People, cut: float, piles: Piles) -> Parts:
    """`followed` is Δ/π. Nobody is moved to a side of the cut on which the trial has nobody."""
    parts = Parts(np.zeros(len(y)), trial.risk.copy(), np.zeros(len(moved.a)))
    for is_low in (True, False):
        rows, points = ((it.a <= cut) == is_low for it in (trial, moved))
        if not points.any():
            continue
        own, new = trial.take(rows), moved.take(points)
        H = _tilted(own, new, trial, None if is_low else piles)
        parts.fitted[rows], parts.moved[points] = _fluctuated(own, new, y[rows], H * followed[rows], is_low)
        shares = new.weights.sum() / moved.weights.sum(), own.weights.sum() / trial.weights.sum()
        parts.H[rows] = H * followed[rows] * shares[0] / shares[1]
    return parts


def _log_odds(risk: Array) -> Array:
    return logit(np.clip(risk, EDGE, 1 - EDGE))


def _tilted(own: People, new: People, trial: People, piles: Piles | None) -> Array:
    """With a mean of 1. It balances the risk and marker that W predicts, and with `piles` the marker itself."""
    sd = weighted_sd(trial.a, trial.weights)

    def terms(people: People) -> Array:
        shape = [] if piles is None else [shape_terms(people.a, trial.a, trial.weights, piles)]
        return np.column_stack([_log_odds(people.risk_at_cut), *shape])

    X, at_points = (
        np.column_stack([it.expected / sd, standardised(terms(trial), terms(it), trial.weights)[1]])
        for it in (own, new)
    )
    prior_sds = np.array([MARKER_SD, OTHER_SD, *(() if piles is None else SHAPE_SDS)])
    ridge = (1 / effective_size(own.weights) + 1 / effective_size(new.weights)) / prior_sds**2
    tilt = tilt_towards(np.average(at_points, axis=0, weights=new.weights), X, own.weights, ridge)
    H = np.minimum(tilt.left_out(X, own.weights), ratio_caps(len(trial.a))[0])
    return H / np.average(H, weights=own.weights)


def _fluctuated(own: People, new: People, y: Array, H: Array, is_low: bool) -> tuple[Array, Array]:
    """Q for both, moved until the residuals total 0 under H. Above the cut its slope may move too."""
    weights, y = own.weights * H, np.nan_to_num(y)
    if not 0 < (mean := weights @ y / max(weights.sum(), EDGE)) < 1:
        return np.full(len(own.a), min(mean, 1.0)), np.full(len(new.a), min(mean, 1.0))
    offsets = [_log_odds(it.risk_at_cut if is_low else it.risk) for it in (own, new)]
    slopes = [it * (not is_low) for it in standardised(own.a[:, None], new.a[:, None], own.weights)]
    X, at_points = (np.column_stack([np.ones(len(it)), it]) for it in slopes)
    # The cases are the sample that the likelihood rests on, so the prior is set beside their effective number.
    scale = effective_size(weights * y) / (weights @ y)
    beta, _ = maximise_likelihood(X, y, scale * weights, np.array([0, SLOPE_SD**-2]), "binomial", offsets[0])
    return expit(offsets[0] + X @ beta), expit(offsets[1] + at_points @ beta)
