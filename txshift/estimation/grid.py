"""Markers that take a few evenly spaced values, such as dilutions and scores."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array

MOST_STEPS = 20  # on a finer grid a density serves as well, and is less noisy
FEWEST_PER_LEVEL = 3
LEAST_OCCUPIED = 2 / 3
# A value this share of a step from a level is that level, rounded.
NEAR_A_LEVEL = 0.05
# A shift this share of itself from a whole number of steps is that number, rounded: 0.3 for log10(2), 0.7 for log(2).
ROUNDING = 0.011


@dataclass(frozen=True)
class Grid:
    """Evenly spaced `levels` from the lowest value to the highest, and any pile at an assay limit beyond them."""

    levels: Array
    step: float

    def index(self, values: Array) -> Array:
        """Each value's level, or -1."""
        distances = np.abs(values[..., None] - self.levels)
        return np.where(distances.min(axis=-1) <= 2 * NEAR_A_LEVEL * self.step, distances.argmin(axis=-1), -1)

    def snap(self, values: Array) -> Array:
        index = self.index(values)
        return np.where(index >= 0, self.levels[index], values)

    def whole_steps(self, moves: Array) -> Array | None:
        """The moves without their rounding, if each is a whole number of steps."""
        whole = np.round(moves / self.step) * self.step
        return whole if (np.abs(moves - whole) <= ROUNDING * np.abs(whole)).all() else None


def find_grid(a: Array, censored: Array) -> Grid | None:
    """The grid that `a` lies on, if any. The `censored`, at a declared limit, stand for a range and need not fit it."""
    # Values that differ only in their last bits are one value.
    distinct = np.unique(a[~censored])
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > 1e-9 * np.ptp(a)]
    piles = np.unique(a[censored])
    if len(distinct) < 2 or len(distinct) + len(piles) < 3 or (~censored).sum() < FEWEST_PER_LEVEL * len(distinct):
        return None
    gaps = np.diff(distinct)
    positions = np.append(0, np.cumsum(np.round(gaps / gaps.min())))
    if positions[-1] > MOST_STEPS or len(distinct) < LEAST_OCCUPIED * (positions[-1] + 1):
        return None
    step = float(np.ptp(distinct) / positions[-1])
    levels = distinct[0] + step * np.arange(positions[-1] + 1)
    occupied = positions.astype(int)
    if np.abs(levels[occupied] - distinct).max() > NEAR_A_LEVEL * step:
        return None
    levels[occupied] = distinct
    return Grid(np.union1d(levels, piles), step)
