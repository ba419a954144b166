"""Shift policies: move the values in a set S by δ, and leave the rest.

Díaz and van der Laan (2012), doi:10.1111/j.1541-0420.2011.01685.x.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from txshift.arrays import TIE, Array, arrays_at, weighted_sd
from txshift.estimation.assay_error import EXACT, Reliability
from txshift.estimation.grid import NEAR_A_LEVEL, ROUNDING, Grid
from txshift.tuning import H_CAP, SHIFTED_H_CAP, SHIFTED_H_CAP_OF_THE_LAW


class Piles(NamedTuple):
    """Values up to `low`, and from `high` on, are piled at an assay limit. They have a probability and no density."""

    low: float = -np.inf
    high: float = np.inf

    def between(self, a: Array) -> Array:
        return (a > self.low) & (a < self.high)


NO_PILES = Piles()
GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples fill the unit interval most evenly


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
    tapered: bool = False  # if so, S is everything, and the step shrinks towards the bound
    reliability: Reliability = EXACT  # if it is not, the values are expected true ones,
    spread_of_true: float = 1.0  # and the true ones have this many times their SD
    phases: Array | None = None  # evenly spread from 0 to 1, if a shift may be whole steps only on average

    def of_true_values(self, reliability: Reliability, spread_of_true: float, assayed: int) -> "Policy":
        """The same policy, where the values are expected true ones.

        Those have drawn a grid's levels together, so that a doubling is no longer one step. Some people then take the
        number of steps below it and some the number above.
        """
        phases = np.arange(assayed) * GOLDEN_RATIO % 1 if self.grid else None
        return replace(self, reliability=reliability, spread_of_true=spread_of_true, phases=phases)

    def sd(self, a: Array, weights: Array) -> float:
        """The true marker's weighted SD, among those whom the policy can move."""
        return self.spread_of_true * float(weighted_sd(a[a > self.floor], weights[a > self.floor]))

    def unit(self, a: Array, weights: Array) -> float:
        """How far a δ of 1 moves the marker; NaN if that differs between participants."""
        size = self.sd(a, weights) if self.scale == "sd" else 1.0
        return size * float(np.max(self.multiplier)) if np.ptp(self.multiplier) == 0 else np.nan

    def in_whole_steps(self, delta: float) -> bool:
        """Whether the shift takes a marker on a grid from level to level."""
        return self._whole_steps(delta) is not None

    def _whole_steps(self, delta: float) -> Array | None:
        if self.grid is None or (self.scale == "sd" and delta):
            return None
        if self.phases is not None:
            steps = delta * np.asarray(self.multiplier) / self.grid.step
            return self.grid.step * np.sign(steps) * np.floor(np.abs(steps) + self.phases)
        return self.grid.whole_steps(delta * np.asarray(self.multiplier))

    def at(self, delta: float, a: Array, weights: Array) -> "Shift":
        kind, slack = Taper if self.tapered else Shift, TIE * np.ptp(a)
        if (steps := self._whole_steps(delta)) is not None:
            return kind(self, np.broadcast_to(steps, a.shape), slack, self.grid)
        unit = self.sd(a, weights) if self.scale == "sd" else 1.0
        return kind(self, delta * unit * np.broadcast_to(self.multiplier, a.shape), slack)


@dataclass(frozen=True)
class Shift:
    """A policy at one δ. `step` is each participant's move, in the marker's units."""

    policy: Policy
    step: Array
    slack: float
    grid: Grid | None = None  # if it moves from level to level

    def take(self, rows: Array) -> Self:
        """The same shift, for some of the participants."""
        return replace(self, policy=replace(self.policy, **arrays_at(self.policy, rows)), step=self.step[rows])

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
        """Who stays in a pile outside the bounds. It stands for unknown values, so rounding must not decide its fate.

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


class Taper(Shift):
    """d = a + δ·min(1, room / 2|δ|), where `room` is the distance to the bound ahead.

    On a grid it is δ in full, or as many steps as there is room for.
    """

    def _room(self, a: Array) -> Array:
        return np.maximum(np.where(self.step > 0, self.policy.upper - a, a - self.policy.lower), 0)

    def moves(self, a: Array) -> Array:
        return np.abs(self.apply(a) - a) > self.slack

    def apply(self, a: Array) -> Array:
        room = self._room(a)
        most = np.floor(room / self.grid.step + 2 * NEAR_A_LEVEL) * self.grid.step if self.grid else room / 2
        return self._moved(a, np.sign(self.step) * np.minimum(np.abs(self.step), most))

    def ratio(self, a: Array, q: Callable[[Array], Array]) -> Array:
        if not self.step.any():
            return np.ones(a.shape)
        arriving = self._mass_arriving(a, q, self.grid) if self.grid else self._density_arriving(a, q)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = np.where(arriving > 0, arriving / q(a), 0.0)
        return np.where((self.step == 0) | (self.grid is None and ~self.moves(a)), 1.0, ratio)

    def _mass_arriving(self, a: Array, q: Callable[[Array], Array], grid: Grid) -> Array:
        origins = [np.full(a.shape, level) for level in grid.levels]
        return np.sum([q(origin) * (grid.index(self.apply(origin)) == grid.index(a)) for origin in origins], axis=0)

    def _density_arriving(self, a: Array, q: Callable[[Array], Array]) -> Array:
        """The density that lands on `a`. Within |δ| of the bound, a stretch twice as long is pressed together."""
        room, between = self._room(a), self.policy.piles.between
        origin = a - np.sign(self.step) * np.minimum(np.abs(self.step), room)
        return np.where(between(origin) & between(a), q(origin), 0.0) * np.where(room < np.abs(self.step), 2, 1)


def ratio_caps(assayed: int, own_rows_left_out: bool = False) -> Array:
    """The caps on H and on H(d), as a column. Both grow with the sample, so truncation fades away.

    H(d) enters the robust variance. Its cap is higher, so that an interval widens where truncating H leaves the
    estimate leaning on the outcome model. It is higher still where it must also cover the bias of own rows.
    """
    return np.array([[H_CAP], [SHIFTED_H_CAP_OF_THE_LAW if own_rows_left_out else SHIFTED_H_CAP]]) * max(
        25.0, np.sqrt(assayed) * np.log(assayed)
    )
