"""Valleys in a marker's distribution, which part it into groups such as responders and non-responders."""

import numpy as np
from scipy.special import bdtr

from txshift.arrays import Array, weighted_quantiles
from txshift.tuning import FEWEST_IN_A_GROUP, LEAST_SHARE_OF_A_GROUP, VALLEY_LEVEL


def find_valleys(a: Array, weights: Array) -> tuple[float, ...]:
    """The values that part the groups, in rising order; none if there is one group."""
    valley = _likeliest_split(a, weights)
    if valley is None or not _is_valley(valley, a, weights):
        return ()
    below, above = (find_valleys(a[rows], weights[rows]) for rows in (a < valley, a > valley))
    return (*below, valley, *above)


def _likeliest_split(a: Array, weights: Array) -> float | None:
    """The cut at which a normal law on each side fits best, if one leaves enough on both.

    Kittler and Illingworth (1986), doi:10.1016/0031-3203(86)90030-0.
    """
    values, index = np.unique(a, return_inverse=True)
    if len(values) < 2 * FEWEST_IN_A_GROUP:
        return None
    powers = np.vander((values - a.mean()) / a.std(), 3, increasing=True).T
    running = np.cumsum(powers * np.bincount(index, weights) / weights.sum(), axis=1)
    last_below = np.arange(FEWEST_IN_A_GROUP - 1, len(values) - FEWEST_IN_A_GROUP)
    loss = np.zeros(len(last_below))
    for share, total, squares in (running[:, last_below], running[:, -1:] - running[:, last_below]):
        variance = np.maximum(squares / share - (total / share) ** 2, 1e-12)
        loss += np.where(share < LEAST_SHARE_OF_A_GROUP, np.inf, share * np.log(variance / share**2))
    best = last_below[np.argmin(loss.round(12))]
    return float(values[best : best + 2].mean()) if np.isfinite(loss.min()) else None


def _is_valley(cut: float, a: Array, weights: Array) -> bool:
    """Whether under half as many lie around the `cut` as around the middle of each side, and not by chance."""
    middles = np.array([weighted_quantiles(a[rows], weights[rows], np.array([0.5]))[0] for rows in (a < cut, a > cut)])
    near = np.abs(a - np.append(cut, middles)[:, None]) < np.abs(middles - cut).min() / 2
    (in_valley, *on_peaks), (count, *counts) = near @ weights, near.sum(axis=1)
    return bool(in_valley < min(on_peaks) / 2 and bdtr(count, count + min(counts), 0.5) < VALLEY_LEVEL)
