"""Shift policies: move the values in a set S by δ, and leave the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from txshift.arrays import TIE, Array, weighted_sd
from txshift.estimation.grid import ROUNDING, Grid


class Piles(NamedTuple):
    """Values up to `low`, and from `high` on, are piled at an assay limit. They have a probability and no density."""

    low: float = -np.inf
    high: float = np.inf

    def between(self, a: Array) -> Array:
        return (a > self.low) & (a < self.high)


NO_PILES = Piles()


@dataclass(frozen=True)
class Policy:
    """S = {a : a > floor, a + δ > floor, lower ≤ a + δ ≤ upper}. Arrays have one value per phase-two participant."""

    scale: str = "raw"
    multiplier: Array | float = 1.0
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    floor: float = -np.inf
    piles: Piles = NO_PILES  # those that Q and q model apart
    limits: Piles = NO_PILES  # all that the data show
    grid: Grid | None = None

    def sd(self, a: Array, weights: Array) -> float:
        """The marker's weighted SD, among those whom the policy can move."""
        return float(weighted_sd(a[a > self.floor], weights[a > self.floor]))

    def in_whole_steps(self, delta: float) -> bool:
        """Whether the shift takes a marker on a grid from level to level."""
        return self._whole_steps(delta) is not None

    def _whole_steps(self, delta: float) -> Array | None:
        if self.grid is None or (self.scale == "sd" and delta):
            return None
        return self.grid.whole_steps(delta * np.asarray(self.multiplier))

    def at(self, delta: float, a: Array, weights: Array) -> "Shift":
        if (steps := self._whole_steps(delta)) is not None:
            return Shift(self, np.broadcast_to(steps, a.shape), TIE * np.ptp(a), self.grid)
        unit = self.sd(a, weights) if self.scale == "sd" else 1.0
        return Shift(self, delta * unit * np.broadcast_to(self.multiplier, a.shape), TIE * np.ptp(a))


@dataclass(frozen=True)
class Shift:
    """A policy at one δ. `step` is each participant's move, in the marker's units."""

    policy: Policy
    step: Array
    slack: float
    grid: Grid | None = None  # if it moves from level to level

    def _moved(self, a: Array, step: Array) -> Array:
        return self.grid.snap(a + step) if self.grid else a + step

    def _within_bounds(self, values: Array) -> Array:
        return (values >= self.policy.lower - self.slack) & (values <= self.policy.upper + self.slack)

    def moves(self, a: Array) -> Array:
        """1(a ∈ S)."""
        moved = self._moved(a, self.step)
        movable = self._within_bounds(moved) & (np.minimum(a, moved) > self.policy.floor + self.slack)
        return movable & ~self._stays_in_pile(a)

    def _stays_in_pile(self, a: Array) -> Array:
        """A pile outside the bounds stands for values that are unknown, and rounding must not decide its fate.

        It has no level to step from. Off a grid it moves only if the shift carries it clear of the bound.
        """
        outside = ~self.policy.piles.between(a) & ~self._within_bounds(a)
        if self.grid:
            return outside
        return outside & ~self._within_bounds(a + (1 - ROUNDING) * self.step)

    def apply(self, a: Array) -> Array:
        """d(a, w)."""
        return np.where(self.moves(a), self._moved(a, self.step), a)

    def ratio(self, a: Array, q: Callable[[Array], Array]) -> Array:
        """H(a, w) = 1(a − δ ∈ S) q(a − δ | w) / q(a | w) + 1(a ∉ S). It is infinite where only q(a | w) is 0.

        On a grid `q` gives probabilities, piles included. Otherwise it is the density, which piles do not have.
        """
        if not self.step.any():
            return np.ones(a.shape)
        if self.grid:  # a value that is shifted past the end is as rare as the end, for all that anyone can tell
            a = np.clip(a, self.grid.levels[0], self.grid.levels[-1])
        origin, between = self._moved(a, -self.step), self.policy.piles.between
        arrives = self.moves(origin) if self.grid else self.moves(origin) & between(origin) & between(a)
        arriving = np.where(arrives, q(origin), 0.0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = np.where(arriving > 0, arriving / q(a), 0.0) + ~self.moves(a)
        return np.where(self.step == 0, 1.0, ratio)


def ratio_caps(assayed: int) -> Array:
    """The caps on H and on H(d), as a column. Both grow with the sample, so truncation fades away.

    H(d) enters the robust variance. Its cap is higher, so that an interval widens where truncating H leaves the
    estimate leaning on the outcome model.
    """
    return np.array([[0.2], [0.5]]) * max(25.0, np.sqrt(assayed) * np.log(assayed))
