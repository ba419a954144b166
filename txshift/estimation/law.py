"""The marker's law given the covariates, which gives shifts, levels, bridges and subgroups their weights.

Between any piles, A = location(W) + scale(W)·ε, and ε has a shape of its own: one in each group, if valleys part
the values. A group, a pile or a level of a grid has a chance that the marker's expected value tilts. Each
participant's law is learnt from everyone else.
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
from txshift.estimation.truncated import fit_between_limits, tail_beyond
from txshift.learners.hinges import Basis, hinge_basis, rich_basis
from txshift.learners.ordinal import LevelModel, fit_levels
from txshift.tuning import FEWEST_IN_A_GROUP, LEAST_SCALE


class Position(NamedTuple):
    """Where the covariates put each participant's marker."""

    expected: Array  # its mean given W, less the overall mean
    location: Array  # the same within a group, among those who are in no pile
    scale: Array  # relative to the typical one


class MarkerGroup(NamedTuple):
    """The values between two valleys: where they lie, and the shape of ε there."""

    centre: float
    shape: Shape


def fit_position(assayed: Assayed, weights: Array) -> Position:
    a, W, codes = tamed(assayed.a.values), assayed.W.unpooled.values, assayed.W.codes
    basis, between = rich_basis(W, a, len(a)), weights * assayed.piles.between(assayed.a.values)
    expected = left_out_fit(a, basis, codes, weights)
    if assayed.valleys:
        group = np.searchsorted(assayed.valleys, assayed.a.values)
        a = assayed.a.values - (np.bincount(group, between * assayed.a.values) / np.bincount(group, between))[group]
        a = tamed(a)
    location = expected if between.all() and not assayed.valleys else left_out_fit(a, basis, codes, between)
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
    valleys: tuple[float, ...] = ()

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
        of_groups = [shape.left_out_density(self._standardised(values, centre)) for centre, shape in self.groups]
        return np.vecdot(self._of_groups.left_out, np.transpose(of_groups)) / self.position.scale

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
        below = [self._below(edge) for edge in (low, *np.clip([start, end], low, high), high)]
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
        has_atoms = self.grid is not None or not self.piles.between(self.a).all()
        return self._of_groups.converged and (not has_atoms or self._atoms.converged)

    def _below(self, value: float) -> Array:
        """Each participant's chance of less than `value`, were there no piles."""
        of_groups = [shape.below(self._standardised(value, centre)) for centre, shape in self.groups]
        return np.vecdot(self._of_groups.chances, np.transpose(of_groups))

    def _standardised(self, values: Array | float, centre: float) -> Array:
        return (values - centre - self.position.location) / self.position.scale

    @cached_property
    def _between(self) -> Array:
        return self.weights * self.piles.between(self.a)

    @cached_property
    def _group(self) -> Array:
        """Each participant's group. In a subgroup, a valley counts only if it has enough values on each side."""
        seen, group = np.unique(self.a[self._between > 0]), np.zeros(len(self.a), int)
        for valley in self.valleys:
            if min(np.sum(seen < valley), np.sum(seen > valley)) >= FEWEST_IN_A_GROUP:
                group, seen = group + (self.a > valley), seen[seen > valley]
        return group

    @cached_property
    def groups(self) -> list[MarkerGroup]:
        found = []
        for weights in self._between * (self._group == np.unique(self._group)[:, None]):
            centre = float(np.average(self.a - self.position.location, weights=weights))
            tails = [self._hidden_tail(sign, weights) for sign in (1, -1)]
            typical = centre + np.average(self.position.location, weights=weights)
            residuals = np.concatenate([self._standardised(self.a, centre), *(values - typical for values, _ in tails)])
            shape = Shape(residuals, np.concatenate([weights, *(own for _, own in tails)]), rows=len(self.a))
            found.append(MarkerGroup(centre, shape))
        return found

    def _hidden_tail(self, sign: int, weights: Array) -> tuple[Array, Array]:
        """Values and weights for a group's lower end, or with a `sign` of −1 its upper, if a pile has swallowed that.

        Without them a shape would take the sharp edge for a slope.
        """
        a, (low, high) = sign * self.a, sorted(sign * limit for limit in self.piles)
        in_pile = float(self.weights @ (a <= low))
        if self.grid or not in_pile or not weights[a == a[a > low].min()].any():
            return np.empty(0), np.empty(0)
        law = fit_between_limits(a, weights, np.ones((len(a), 1)), Piles(low, high))
        values, odds = tail_beyond(low, law, most=in_pile / weights.sum())
        return sign * values, odds * weights.sum()

    @cached_property
    def _of_groups(self) -> LevelModel:
        """The chance of each group, among those who are in no pile."""
        if len(self.groups) == 1:
            return LevelModel(np.ones((len(self.a), 1)), np.ones((len(self.a), 1)), converged=True)
        return self._tilted(np.array([group.centre for group in self.groups]), self._group, self._between)

    @cached_property
    def _atoms(self) -> LevelModel:
        """The chances of a grid's levels, or else of the low pile, all values between, and the high pile."""
        a, (low, high) = self.a, self.piles
        if self.grid:
            levels, index = self.grid.levels, self.grid.index(a)
        else:
            levels = np.array([max(low, a.min()), np.average(a, weights=self._between), min(high, a.max())])
            index = 1 - (a <= low) + (a >= high)
        return self._tilted(levels, index, self.weights)

    def _tilted(self, levels: Array, index: Array, weights: Array) -> LevelModel:
        """The `levels`' chances, tilted as a normal marker's are; the data may strengthen, weaken or bend that tilt."""
        tilt = self.position.expected * weighted_sd(self.a, self.weights) / self.residual_sd**2
        terms = hinge_basis(tilt[:, None]).values * tilt.std()
        return fit_levels(levels, index, weights, Basis(terms, np.zeros(terms.shape[1], bool)), tilt)
