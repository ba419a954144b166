"""One highly adaptive lasso: choose its basis, cross-validate its penalty, and keep the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import ceil, comb
from typing import Any

import numpy as np
from scipy.special import expit

from txshift.arrays import Array, weighted_sd
from txshift.learners.folds import Split
from txshift.learners.kernels.basis import KnotGrid, combine, inner_products, make_design, make_grid
from txshift.learners.kernels.solver import Problem, solve_path

MOST_INTERACTIONS = 130
PENALTY_STEP = 0.8
PATH_LENGTH = 56
# The path stops this many penalties past its best, once the loss has risen by this many rows' worth.
# A flat stretch gets the longest wait, because strong interactions can enter late.
PATIENCE = ((2, 10.0), (4, 1.0), (12, -np.inf))


@dataclass
class LassoFit:
    """A fitted HAL in plain arrays."""

    grid: tuple[Any, ...]
    low: Array
    span: Array
    free_coefficients: Array
    indices: Array
    coefficients: Array

    def linear_predictor(self, X: Array, free: Array) -> Array:
        x = np.ascontiguousarray(((X - self.low) / self.span).T)
        basis_part = combine(KnotGrid(*self.grid), x, self.indices, self.coefficients)
        return self.free_coefficients[0] + free @ self.free_coefficients[1:] + basis_part


class Lasso:
    """The lasso of `y` on the HAL basis of `X` (rows, features), with `free` (rows, columns) unpenalised.

    `settings` has order, max_degree, n_knots, tol and max_iter. All `weights` are positive.
    """

    def __init__(self, X: Array, free: Array, y: Array, weights: Array, logistic: bool, settings: Any) -> None:
        if settings.order not in (0, 1):
            raise ValueError(f"order must be 0 or 1, not {settings.order!r}.")
        if settings.max_degree < 1:
            raise ValueError(f"max_degree must be at least 1, not {settings.max_degree!r}.")
        self.settings, self.weights = settings, weights / weights.sum()
        self.notes: list[str] = []
        self.gap = 0.0
        self.low, span = X.min(axis=0), np.ptp(X, axis=0)
        self.span = np.where(span > 0, span, 1.0)
        x = np.ascontiguousarray(((X - self.low) / self.span).T)
        # Standardising makes the tolerance free of units; `fit` undoes it.
        self.free_centre = self.weights @ free
        self.free_scale = np.where(np.ptp(free, axis=0) > 0, weighted_sd(free, self.weights), np.inf)
        self.y_centre = 0.0 if logistic else float(self.weights @ y)
        self.y_scale = 1.0 if logistic or np.ptp(y) == 0 else float(weighted_sd(y, self.weights))
        y = (y - self.y_centre) / self.y_scale
        # The size that knots and patience go by, so that repeating a row is the same as weighting it.
        self.distinct_rows = len(np.unique((np.log(np.arange(2, len(x) + 2) + 0.5) @ x + np.pi * y).round(10)))
        columns = np.vstack([np.ones(len(y)), ((free - self.free_centre) / self.free_scale).T])
        grid = make_grid(x, weights, self._blocks(x, y), settings.order, self._knot_counts())
        self.problem = Problem(make_design(grid, x), np.ascontiguousarray(columns), y, logistic)
        self.zeros = np.zeros(len(columns) + grid.offsets[-1])

    def _knot_counts(self) -> list[int]:
        wanted, depth = self.settings.n_knots, self.settings.max_degree
        if wanted is None:
            wanted = max(10, round((2 if self.settings.order else 4) * self.distinct_rows ** (1 / 3)))
        if np.min(wanted) < 1:
            raise ValueError(f"n_knots must be at least 1, not {wanted!r}.")
        if np.ndim(wanted):
            return [int(wanted[min(level, len(wanted) - 1)]) for level in range(depth)]
        thinning = 2 if self.settings.order else 3
        thinned = [min(ceil(wanted / thinning**level), max(2, 48 // 2**level // level)) for level in range(1, depth)]
        # An odd number of steps, or an even number of hinges, puts one at the median.
        return [int(wanted), *(count + (count + 1 + self.settings.order) % 2 for count in thinned)]

    def _blocks(self, x: Array, y: Array) -> list[tuple[int, ...]]:
        """All main terms, and the interactions of as many features as fit under MOST_INTERACTIONS."""
        varying = [int(feature) for feature in np.flatnonzero(x.any(axis=1))]
        strongest: list[int] = []
        blocks: list[tuple[int, ...]] = [(feature,) for feature in varying]
        for degree in range(2, self.settings.max_degree + 1):
            room = max(count for count in range(len(varying) + 1) if comb(count, degree) <= MOST_INTERACTIONS)
            if room < len(varying):
                strongest = strongest or self._by_marginal_strength(x, y, varying)
                self.notes.append(
                    f"HAL screened its basis: {degree}-way interactions were searched among the {room} of "
                    f"{len(varying)} columns most related to the response. Every column keeps its main terms."
                )
            blocks += combinations(sorted(strongest[:room]) if room < len(varying) else varying, degree)
        return blocks

    def _by_marginal_strength(self, x: Array, y: Array, features: list[int]) -> list[int]:
        grid = make_grid(x, self.weights, [(feature,) for feature in features], 0, [10])
        design = make_design(grid, x)
        share = inner_products(design, self.weights)
        covariance = inner_products(design, self.weights * (y - self.weights @ y))
        strength = np.maximum.reduceat(covariance**2 / (share * (1 - share) + 1e-12), grid.offsets[:-1])
        return [features[rank] for rank in np.argsort(-strength.round(10), kind="stable")]

    def _solve(self, weights: Array, penalties: Array, start: Array) -> tuple[Array, Array]:
        tol, rounds = float(self.settings.tol), int(self.settings.max_iter)
        coefficients, etas, gaps = solve_path(self.problem, weights / weights.sum(), penalties, start, tol, rounds)
        self.gap = max(self.gap, float(gaps.max()))
        return coefficients, etas

    def penalties(self, given: Sequence[float] | None) -> Array:
        """The given penalties, or a path down from the smallest that keeps every basis function out."""
        if given is not None:
            if not (np.size(given) and np.all(np.isfinite(given)) and np.min(given) > 0):
                raise ValueError("penalties must be positive numbers.")
            return np.sort(np.atleast_1d(given).astype(float))[::-1].copy()
        eta = solve_path(self.problem, self.weights, np.array([1e3]), self.zeros, 1e-11, 3)[1][0]
        residual = self.weights * (self.problem.y - (expit(eta) if self.problem.logistic else eta))
        largest = np.abs(inner_products(self.problem.design, residual)).max(initial=0)
        if largest < 1e-7:
            return np.array([1e-4 * self.y_scale])
        return self.y_scale * 1.25 * largest * PENALTY_STEP ** np.arange(PATH_LENGTH)

    def cross_validate(self, penalties: Array, folds: list[Split], stop_early: bool) -> Array:
        """The held-out loss, summed with the folds' weights, at the penalties reached."""
        states, y = [self.zeros] * len(folds), self.problem.y
        held_out_rows = [np.flatnonzero(held_out) for _, held_out in folds]
        losses, waited = np.empty(0), 0
        while len(losses) < len(penalties):
            stride = penalties[len(losses) :][: 3 if waited == 0 else 1 if waited < 3 else 2] / self.y_scale
            total = np.zeros(len(stride))
            for fold, ((training, held_out), rows) in enumerate(zip(folds, held_out_rows, strict=True)):
                states[fold], etas = self._solve(training, stride, states[fold])
                eta = etas[:, rows]
                loss = np.logaddexp(0, eta) - y[rows] * eta if self.problem.logistic else (y[rows] - eta) ** 2
                total += loss @ held_out[rows]
            losses = np.append(losses, total * self.y_scale**2)
            best = best_index(losses)
            waited, risen = len(losses) - 1 - best, (losses[-1] / (losses[best] + 1e-300) - 1) * self.distinct_rows
            if stop_early and any(waited >= steps and risen > rise for steps, rise in PATIENCE):
                break
        return losses

    def fit(self, penalties: Array) -> LassoFit:
        """The fit on all rows at the last of `penalties`; the others are warm starts."""
        coefficients = self.y_scale * self._solve(self.weights, penalties / self.y_scale, self.zeros)[0]
        free, basis = np.split(coefficients, [len(self.problem.free)])
        slopes = free[1:] / self.free_scale
        intercept = self.y_centre + free[0] - slopes @ self.free_centre
        indices = np.flatnonzero(basis)
        grid = tuple(self.problem.design.grid)
        return LassoFit(
            grid=grid,
            low=self.low,
            span=self.span,
            free_coefficients=np.append(intercept, slopes),
            indices=indices,
            coefficients=basis[indices],
        )


def best_index(losses: Array) -> int:
    """The first of the lowest losses, ignoring differences that are only rounding."""
    return int(np.argmax(losses <= losses.min() + 1e-9 * abs(losses.min())))
