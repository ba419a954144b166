"""Shift policies: move the values in a set S by δ, and leave the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from txshift.arrays import TIE, Array, weighted_sd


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

    def sd(self, a: Array, weights: Array) -> float:
        """The marker's weighted SD, among those whom the policy can move."""
        return float(weighted_sd(a[a > self.floor], weights[a > self.floor]))

    def at(self, delta: float, a: Array, weights: Array) -> "Shift":
        unit = self.sd(a, weights) if self.scale == "sd" else 1.0
        return Shift(self, delta * unit * np.broadcast_to(self.multiplier, a.shape), TIE * np.ptp(a))


@dataclass(frozen=True)
class Shift:
    """A policy at one δ. `step` is each participant's move, in the marker's units."""

    policy: Policy
    step: Array
    slack: float

    def moves(self, a: Array) -> Array:
        """1(a ∈ S)."""
        policy, moved = self.policy, a + self.step
        within = (moved >= policy.lower - self.slack) & (moved <= policy.upper + self.slack)
        return within & (np.minimum(a, moved) > policy.floor + self.slack)

    def apply(self, a: Array) -> Array:
        """d(a, w)."""
        return np.where(self.moves(a), a + self.step, a)

    def ratio(self, a: Array, pdf: Callable[[Array], Array]) -> Array:
        """H(a, w) = 1(a − δ ∈ S) q(a − δ | w) / q(a | w) + 1(a ∉ S). It is infinite where only q(a | w) is 0."""
        if not self.step.any():
            return np.ones(a.shape)
        origin, between = a - self.step, self.policy.piles.between
        arriving = np.where(self.moves(origin) & between(origin) & between(a), pdf(origin), 0.0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = np.where(arriving > 0, arriving / pdf(a), 0.0) + ~self.moves(a)
        return np.where(self.step == 0, 1.0, ratio)


def ratio_caps(assayed: int) -> Array:
    """The caps on H and on H(d), as a column. Both grow with the sample, so truncation fades away.

    H(d) enters the robust variance. Its cap is higher, so that an interval widens where truncating H leaves the
    estimate leaning on the outcome model.
    """
    return np.array([[0.2], [0.5]]) * max(25.0, np.sqrt(assayed) * np.log(assayed))
