"""The values of a marker at which its levels are reported. None is one participant's own."""

import numpy as np

from txshift.arrays import TIE, Array, weighted_quantiles
from txshift.estimation.grid import Grid
from txshift.estimation.policy import Piles

MOST_POINTS = 50
THRESHOLD_SHARES = np.arange(1, 9) / 10


def round_step(rough: float) -> float:
    """The least of 1, 2, 5, 10, … that is not under `rough`."""
    return float(min(step for step in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if step >= rough))


def curve_points(a: Array, weights: Array, piles: Piles, grid: Grid | None) -> Array:
    """Round values over the middle 95% of those that are not in a pile, and each pile; or a grid's levels."""
    if grid:
        return grid.levels
    spread = piles.between(a)
    low, high = weighted_quantiles(a[spread], weights[spread], np.array([0.025, 0.975]))
    step = round_step(((high - low) or np.ptp(a)) / MOST_POINTS)
    between = np.round(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1), 12) + 0.0
    return np.union1d(between, a[~spread])


def default_thresholds(a: Array, weights: Array, points: Array) -> Array:
    """The points nearest above each decile up to the eighth, so long as someone is below them."""
    deciles = weighted_quantiles(a, weights, THRESHOLD_SHARES)
    above = np.searchsorted(points, np.maximum(deciles - TIE * np.ptp(a), a.min() + TIE * np.ptp(a)))
    return np.unique(points[above[above < len(points)]])


def tertile_cuts(a: Array, weights: Array, floor: float | None) -> Array:
    """The cuts between tertiles: halfway between two values, or at a floor between them. Ties may leave only one."""
    distinct, which = np.unique(a, return_inverse=True)
    below = np.cumsum(np.bincount(which, weights))[:-1] / weights.sum()
    first = int(np.argmin(np.abs(below - 1 / 3).round(9)))
    # After a large pile, the rest are halved.
    second = int(np.argmin(np.abs(below - max(2 / 3, (1 + below[first]) / 2)).round(9)))
    pairs = [distinct[at : at + 2] for at in (first, second)]
    return np.unique([floor if floor is not None and low < floor < high else (low + high) / 2 for low, high in pairs])


def first_below(x: Array, curve: Array, level: float) -> float:
    """Where along the rising `x` a `curve` first falls to a `level`; ∞ if it never does."""
    if not (curve <= level).any():
        return np.inf
    at = int(np.argmax(curve <= level))
    return float(np.interp(level, curve[[at, at - 1]], x[[at, at - 1]]) if at else x[0])
