"""The HAL basis, held as knot grids and never as a matrix.

A block is a set of features. Its basis functions are products of one step (order 0) or one hinge
(order 1) per feature, one function per cell of the block's knot grid. Their inner products with a
residual are cumulative sums over that grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from txshift.arrays import TIE, Array, weighted_quantiles
from txshift.learners.kernels.compiling import kernel


class KnotGrid(NamedTuple):
    """Defines the basis functions, on features scaled to [0, 1]."""

    order: int
    features: Array  # (blocks, depth), padded with -1
    degrees: Array  # (blocks,)
    offsets: Array  # (blocks + 1,) where each block's functions start
    knots: Array  # (depth, features, most + 1) by degree - 1, padded with ones
    counts: Array  # (depth, features) knots in use


class SparseDesign(NamedTuple):
    """A grid, with the sparse map from training rows to the cells they fall in."""

    grid: KnotGrid
    x: Array  # (features, rows)
    starts: Array  # (rows + 1,) each row's span of `cells` and `shares`
    cells: Array
    shares: Array
    volumes: Array  # (functions,) each cell's volume


def make_grid(
    x: Array, weights: Array, blocks: Sequence[tuple[int, ...]], order: int, n_knots: Sequence[int]
) -> KnotGrid:
    """Knots at weighted quantiles of `x` (features, rows); `n_knots` has one count per degree."""
    depth = max(map(len, blocks), default=1)
    knots = np.ones((depth, len(x), max(n_knots) + 1))
    counts = np.zeros((depth, len(x)), np.int64)
    for feature, values in enumerate(x):
        above = values > 0
        distinct = np.unique(values[above])
        for level, most in enumerate(n_knots[:depth]):
            chosen = distinct
            if len(distinct) > most:
                shares = np.arange(1, most + 1 - order) / (most + 1 - order)
                chosen = np.unique(weighted_quantiles(values[above], weights[above], shares))
            chosen = np.append(0.0, chosen[chosen < 1]) if order else chosen - TIE
            knots[level, feature, : len(chosen)] = chosen
            counts[level, feature] = len(chosen)
    features = np.array([block + (-1,) * (depth - len(block)) for block in blocks], np.int64).reshape(-1, depth)
    degrees = (features >= 0).sum(axis=1)
    sizes = np.where(features >= 0, counts[degrees[:, None] - 1, features], 1).prod(axis=1)
    return KnotGrid(order, features, degrees, np.append(0, np.cumsum(sizes)), knots, counts)


def make_design(grid: KnotGrid, x: Array) -> SparseDesign:
    return SparseDesign(grid, x, *_spread_rows(grid, x), _cell_volumes(grid))


@kernel
def _spread_rows(grid: KnotGrid, x: Array) -> tuple[Array, Array, Array]:
    """A step sees a row in one cell. A hinge is linear between knots, so it sees it split between two."""
    n, order = x.shape[1], grid.order
    most = n * (2 ** (order * grid.degrees)).sum()
    starts, cells, shares = np.zeros(n + 1, np.int64), np.empty(most, np.uint32), np.empty(most)
    position, upper_share = np.zeros_like(grid.counts), np.ones(grid.counts.shape)
    filled = 0
    for row in range(n):
        for level in range(len(position)):
            for feature in range(len(x)):
                knots = grid.knots[level, feature]
                at = np.searchsorted(knots[: grid.counts[level, feature]], x[feature, row], side="right") - 1
                position[level, feature] = at
                if order:
                    upper_share[level, feature] = (x[feature, row] - knots[at]) / (knots[at + 1] - knots[at])
        for block in range(len(grid.degrees)):
            level = grid.degrees[block] - 1
            for corner in range(1 << (order * (level + 1))):
                cell, share = 0, 1.0
                for axis in range(level + 1):
                    feature, lower = grid.features[block, axis], (corner >> axis) & 1
                    at = position[level, feature] - lower
                    part = 1 - upper_share[level, feature] if lower else upper_share[level, feature]
                    share *= part if at >= 0 else 0.0
                    cell = cell * grid.counts[level, feature] + at
                if share != 0:
                    cells[filled], shares[filled] = grid.offsets[block] + cell, share
                    filled += 1
        starts[row + 1] = filled
    return starts, cells[:filled], shares[:filled]


@kernel
def _cell_volumes(grid: KnotGrid) -> Array:
    volumes = np.ones(grid.offsets[-1])
    for block in range(len(grid.degrees)):
        level = grid.degrees[block] - 1
        for index in range(grid.offsets[block], grid.offsets[block + 1]):
            cell = index - grid.offsets[block]
            for axis in range(level, -1, -1):
                feature = grid.features[block, axis]
                cell, at = divmod(cell, grid.counts[level, feature])
                volumes[index] *= grid.knots[level, feature, at + 1] - grid.knots[level, feature, at]
    return volumes


@kernel
def _accumulate(grid: KnotGrid, sums: Array) -> None:
    """Replace each cell by the total of the cells at or above it, along every axis of its block."""
    for block in range(len(grid.degrees)):
        level, stride = grid.degrees[block] - 1, 1
        for axis in range(level, -1, -1):
            span = stride * grid.counts[level, grid.features[block, axis]]
            if span > stride:
                for start in range(grid.offsets[block], grid.offsets[block + 1], span):
                    for cell in range(start + span - stride - 1, start - 1, -1):
                        sums[np.uint64(cell)] += sums[np.uint64(cell + stride)]
            stride = span


@kernel
def inner_products(design: SparseDesign, residual: Array) -> Array:
    """Every basis function's inner product with `residual` (rows,)."""
    sums = np.zeros(len(design.volumes))
    cells, shares = design.cells, design.shares
    for row in range(len(residual)):
        value = residual[row]
        if value != 0:
            for entry in range(np.uint64(design.starts[row]), np.uint64(design.starts[row + 1])):
                sums[cells[entry]] += value * shares[entry]
    _accumulate(design.grid, sums)
    if design.grid.order:
        sums *= design.volumes
        _accumulate(design.grid, sums)
    return sums


@kernel
def fill_column(grid: KnotGrid, x: Array, index: int, column: Array) -> None:
    """Write basis function `index`, at `x` (features, rows), into `column`."""
    block = np.searchsorted(grid.offsets, index, side="right") - 1
    level, cell = grid.degrees[block] - 1, index - grid.offsets[block]
    column[:] = 1.0
    for axis in range(level, -1, -1):
        feature = grid.features[block, axis]
        cell, at = divmod(cell, grid.counts[level, feature])
        knot, values = grid.knots[level, feature, at], x[feature]
        if grid.order == 0:
            for row in range(len(column)):
                column[row] *= values[row] >= knot
        else:
            # The lowest hinge stays a line, so that a fit extrapolates alike on both sides.
            least = -np.inf if at == 0 else 0.0
            for row in range(len(column)):
                column[row] *= max(values[row] - knot, least)


@kernel
def combine(grid: KnotGrid, x: Array, indices: Array, coefficients: Array) -> Array:
    """The sum of the basis functions `indices`, times `coefficients`, at `x` (features, rows)."""
    total, column = np.zeros(x.shape[1]), np.empty(x.shape[1])
    for term in range(len(indices)):
        fill_column(grid, x, indices[term], column)
        for row in range(len(total)):
            total[row] += coefficients[term] * column[row]
    return total
