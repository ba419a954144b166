"""The marker's law given the covariates, which gives shifts, levels, bridges and subgroups their weights.

Between any piles, A = location(W) + scale(W)·ε, and ε has a shape of its own. A pile, or a level of a grid, has a
chance that the marker's expected value tilts. Each participant's law is learnt from everyone else.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array, tamed, weighted_sd
from txshift.estimation.data import Assayed
from txshift.estimation.grid import Grid
from txshift.estimation.left_out import left_out_fit
from txshift.estimation.policy import Piles, Shift
from txshift.estimation.shape import Shape
from txshift.learners.hinges import Basis, hinge_basis, rich_basis
from txshift.learners.ordinal import LevelModel, fit_levels
from txshift.tuning import LEAST_SCALE


class Position(NamedTuple):
    """Where the covariates put each participant's marker."""

    expected: Array  # its mean given W, less the overall mean
    location: Array  # the same among those who are in no pile
    scale: Array  # relative to the typical one


def fit_position(assayed: Assayed, weights: Array) -> Position:
    a, W, codes = tamed(assayed.a.values), assayed.W.unpooled.values, assayed.W.codes
    basis, between = rich_basis(W, a, len(a)), weights * assayed.piles.between(assayed.a.values)
    expected = left_out_fit(a, basis, codes, weights)
    location = expected if between.all() else left_out_fit(a, basis, codes, between)
    distance = np.abs(a - location - np.average(a - location, weights=between))
    scale = 1 + left_out_fit(distance, hinge_basis(W), [], between) / np.average(distance, weights=between)
    return Position(expected, location, np.maximum(scale, LEAST_SCALE))


@dataclass(frozen=True, kw_only=True)
class MarkerLaw:
    """The marker's distribution given each participant's covariates. A query takes one value for each of them."""

    a: Array
    weights: Array
    piles: Piles
    grid: Grid | None
    position: Position

    def within(self, rows: Array, weights: Array) -> "MarkerLaw":
        """The law in a subgroup: the covariates act as in the cohort, around its own centre, spread and shape."""
        return replace(
            self, a=self.a[rows], weights=weights, position=Position(*(part[rows] for part in self.position))
        )

    def under(self, shift: Shift) -> Callable[[Array], Array]:
        """The function that the shift's H is a ratio of: a grid's probabilities, or the density."""
        return self.mass if shift.grid else self.density

    def density(self, values: Array) -> Array:
        """The density at `values`, among those who are in no pile."""
        return self.shape.left_out_density(self._standardised(values)) / self.position.scale

    def mass(self, values: Array) -> Array:
        """The chance of each value's level of the grid, and 0 off it."""
        assert self.grid
        index = self.grid.index(values)
        return np.where(index >= 0, self._atoms.left_out[np.arange(len(index)), index], 0.0)

    def chance(self, start: float, end: float) -> Array:
        """Each participant's chance of a value from `start` up to `end`."""
        if self.grid:
            return self._atoms.chances @ ((self.grid.levels >= start) & (self.grid.levels < end))
        low, high = self.piles
        below = [self.shape.below(self._standardised(edge)) for edge in (low, *np.clip([start, end], low, high), high)]
        between = (below[2] - below[1]) / np.maximum(below[3] - below[0], 1e-12)
        if self.piles.between(self.a).all():
            return between
        at_low, at_high = self._atoms.chances[:, [0, -1]].T * np.isfinite([[low], [high]])
        return at_low * (start <= low < end) + (1 - at_low - at_high) * between + at_high * (start <= high < end)

    def rules_out(self, value: float) -> Array:
        """Those for whom `value` lies further from what their covariates predict than anyone's own value does."""
        centres = self.position.expected + np.average(self.a, weights=self.weights)
        return np.abs(value - centres) > np.abs(self.a - centres).max() * (1 + 1e-9)

    @cached_property
    def residual_sd(self) -> float:
        return float(max(weighted_sd(self.a - self.position.expected, self.weights), 1e-3 * self.a.std()))

    @property
    def converged(self) -> bool:
        return (self.grid is None and bool(self.piles.between(self.a).all())) or self._atoms.converged

    def _standardised(self, values: Array | float) -> Array:
        return (values - self._centre - self.position.location) / self.position.scale

    @cached_property
    def _between(self) -> Array:
        return self.weights * self.piles.between(self.a)

    @cached_property
    def _centre(self) -> float:
        return float(np.average(self.a - self.position.location, weights=self._between))

    @cached_property
    def shape(self) -> Shape:
        return Shape(self._standardised(self.a), self._between)

    @cached_property
    def _atoms(self) -> LevelModel:
        """The chances of a grid's levels, or else of the low pile, all values between, and the high pile."""
        a, (low, high) = self.a, self.piles
        if self.grid:
            levels, index = self.grid.levels, self.grid.index(a)
        else:
            levels = np.array([max(low, a.min()), np.average(a, weights=self._between), min(high, a.max())])
            index = 1 - (a <= low) + (a >= high)
        # The tilt that a normal marker would have, and terms by which the data may strengthen, weaken or bend it.
        tilt = self.position.expected * weighted_sd(a, self.weights) / self.residual_sd**2
        terms = hinge_basis(tilt[:, None]).values * tilt.std()
        return fit_levels(levels, index, self.weights, Basis(terms, np.zeros(terms.shape[1], bool)), tilt)
