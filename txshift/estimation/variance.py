"""The robust variance: what the influence values miss at the size of a real trial."""

import numpy as np

from txshift.arrays import Array
from txshift.estimation.influence import Nuisance
from txshift.tuning import LARGE_H


def unseen_influence(fit: Nuisance, g_by_outcome: tuple[Array, Array] | None) -> Array:
    """Values over the cohort whose mean square is what participants with a rare, large H would add to D's variance.

    D's residual term has variance E[H² v], where v = E[(Y − Q)² / (g π) | A, W]. Its tail, E[(H² − c²)₊ v] with
    c = LARGE_H, equals E[(H(d) − c²/H(d))₊ v(d)], which can be averaged over everyone in phase two and not just
    the few cases. Whatever that exceeds the tail seen in the sample is added. At δ = 0 both are zero.

    `g_by_outcome` is g(0, W) and g(1, W) for a binary outcome, and None for a continuous one.
    """
    weights, n = fit.weights, len(fit.measured)
    large = np.maximum(fit.H_shifted, LARGE_H)
    v = _conditional_variance(fit, fit.Q_shifted, g_by_outcome) / fit.pi_shifted
    shares = weights / weights.sum() * (large - LARGE_H**2 / large) * v
    seen = np.sum((weights * fit.residual) ** 2 * np.maximum(fit.H**2 - LARGE_H**2, 0)) / n
    return _shortfall(fit, shares, seen)


def unseen_in_contrast(fit: Nuisance, g_by_outcome: tuple[Array, Array] | None) -> Array:
    """Values like `unseen_influence`, for the contrast with no shift, whose residuals have variance E[(H − 1)² v].

    That vanishes from the sample if no case is among those whom the policy moves.
    """
    weights, n = fit.weights, len(fit.measured)
    shares = weights / weights.sum() * (fit.H - 1) ** 2 * _conditional_variance(fit, fit.Q, g_by_outcome) / fit.pi
    if g_by_outcome is not None:
        shares *= _whatever_the_outcome(fit, *g_by_outcome)
    return _shortfall(fit, shares, np.sum((weights * fit.residual * (fit.H - 1)) ** 2) / n)


def _whatever_the_outcome(fit: Nuisance, g_if_noncase: Array, g_if_case: Array) -> Array:
    """The factors that turn weights 1 / P(assayed | Y, W) into 1 / P(assayed | A, W).

    Where the risk is highest, a sample often holds no non-case. Its estimate is then too high and its variance too
    low, and only the cases show that such people exist.
    """
    y = np.where(np.isnan(fit.y), fit.Q, fit.y)
    given_y, given_a = (g_if_noncase + risk * (g_if_case - g_if_noncase) for risk in (y, fit.Q))
    return np.maximum(given_y, 0) / given_a


def _shortfall(fit: Nuisance, shares: Array, seen: float) -> Array:
    """What the model's variance, the total of `shares`, exceeds the `seen` by, spread over those it falls on."""
    n, model = len(fit.measured), shares.sum()
    return fit.on_cohort(np.sqrt(n * shares * (1 - seen / model))) if model > seen else np.zeros(n)


def with_remainder(unseen: Array, tmle_less_one_step: float) -> Array:
    """Add the square of the TMLE's distance from the one-step estimate to its variance.

    The two differ only at second order, which the influence values ignore. Where a few participants hold all of H,
    the fluctuation fits them and leaves no residual, and that distance is most of the TMLE's error.
    """
    return np.sqrt(unseen**2 + len(unseen) * tmle_less_one_step**2)


def _conditional_variance(fit: Nuisance, Q: Array, g_by_outcome: tuple[Array, Array] | None) -> Array:
    """E[(Y − Q)² / g | a, W]."""
    if g_by_outcome is None:
        return np.average((fit.residual * fit.pi) ** 2, weights=~np.isnan(fit.y) / (fit.g * fit.pi)) / fit.g
    return Q * (1 - Q) ** 2 / g_by_outcome[1] + (1 - Q) * Q**2 / g_by_outcome[0]
