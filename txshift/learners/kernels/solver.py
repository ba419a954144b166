"""The weighted lasso on a HAL basis: proximal Newton steps on a working set of columns.

It minimises Σ w·loss(y, η) + penalty·|β|₁, where the loss is half the squared error or the logistic
loss. It stops on the optimality conditions over the whole basis, and returns what is left of them.
"""

from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.learners.kernels.basis import SparseDesign, fill_column, inner_products
from txshift.learners.kernels.compiling import kernel
from txshift.learners.kernels.quadratic import TIE_BREAK, add_multiple, dot, minimise_quadratic

NEWTON_STEPS_PER_ROUND = 25
HESSIAN_BAND = 32
ROWS_AT_ONCE = 1024  # so that their columns stay in the processor's cache


class Problem(NamedTuple):
    design: SparseDesign
    free: Array  # (unpenalised columns, rows); the first is the intercept
    y: Array
    logistic: bool


class WorkingSet(NamedTuple):
    """The columns in play, unpenalised ones first. Each array has room for more than are in use."""

    members: Array  # positions among the unpenalised columns followed by the basis
    beta: Array
    columns: Array  # (room, rows)
    hessian: Array  # (room, room), under curvatures that may be a few steps old


@kernel
def _empty(room: int, rows: int) -> WorkingSet:
    return WorkingSet(np.empty(room, np.int64), np.zeros(room), np.empty((room, rows)), np.empty((room, room)))


@kernel
def _copy_slot(source: WorkingSet, old: int, target: WorkingSet, new: int, size: int) -> None:
    target.members[new], target.beta[new] = source.members[old], source.beta[old]
    for other in range(size):
        target.hessian[new, other] = target.hessian[other, new] = source.hessian[old, other]
    target.hessian[new, new] = source.hessian[old, old]
    into, values = target.columns[new], source.columns[old]
    for row in range(len(values)):
        into[row] = values[row]


@kernel
def _add_band(work: WorkingSet, first: int, band: Array, others: Array) -> None:
    """Add the products of `band`, which stands for the slots from `first` on, with the `others` up to each."""
    products = band @ others[: first + len(band)].T
    for slot in range(first, first + len(band)):
        for other in range(slot + 1):
            work.hessian[slot, other] += products[slot - first, other]
            work.hessian[other, slot] = work.hessian[slot, other]


@kernel
def _extend_hessian(work: WorkingSet, curvature: Array, first: int, size: int) -> None:
    """For the slots from `first` on, which are few."""
    work.hessian[first:size, :size] = 0
    for start in range(first, size, HESSIAN_BAND):
        _add_band(work, start, work.columns[start : min(start + HESSIAN_BAND, size)] * curvature, work.columns)


@kernel
def _renew_hessian(work: WorkingSet, curvature: Array, size: int) -> None:
    """All of it, from the rows that are not held out."""
    used = np.flatnonzero(curvature)
    work.hessian[:size, :size] = 0
    for start in range(0, len(used), ROWS_AT_ONCE):
        rows = used[start : start + ROWS_AT_ONCE]
        roots, scaled = np.sqrt(curvature[rows]), np.empty((size, len(rows)))
        for slot in range(size):
            into, values = scaled[slot], work.columns[slot]
            for at in range(len(rows)):
                into[at] = values[rows[at]] * roots[at]
        for first in range(0, size, HESSIAN_BAND):
            _add_band(work, first, scaled[first : first + HESSIAN_BAND], scaled)


@kernel
def _derivatives(problem: Problem, weights: Array, eta: Array) -> tuple[Array, Array]:
    """Each row's weighted residual and curvature."""
    if not problem.logistic:
        return weights * (problem.y - eta), weights
    residual, curvature = np.zeros(len(eta)), np.zeros(len(eta))
    for row in range(len(eta)):
        if weights[row] > 0:
            mean = 1 / (1 + np.exp(-eta[row]))
            residual[row] = weights[row] * (problem.y[row] - mean)
            curvature[row] = weights[row] * max(mean * (1 - mean), 1e-10)
    return residual, curvature


@kernel
def _scores(work: WorkingSet, size: int, residual: Array) -> Array:
    score = np.empty(size)
    for slot in range(size):
        score[slot] = dot(work.columns[slot], residual, len(residual))
    return score


@kernel
def _violation(score: Array, beta: Array, n_free: int, penalty: float) -> float:
    """The largest breach of the optimality conditions within the working set."""
    worst = 0.0
    for slot in range(len(score)):
        if slot < n_free:
            worst = max(worst, abs(score[slot]))
        elif beta[slot] == 0:
            worst = max(worst, abs(score[slot]) - penalty)
        else:
            worst = max(worst, abs(score[slot] - penalty * np.sign(beta[slot])))
    return worst


@kernel
def _violators(offsets: Array, gradient: Array, working: Array, threshold: float, most: int) -> Array:
    """The strongest outsider of each block that exceeds `threshold`, strongest first."""
    strength = np.abs(gradient)
    for index in working:
        strength[index] = 0
    champions = np.full(len(offsets) - 1, -1)
    to_beat = np.full(len(champions), threshold)
    for block in range(len(champions)):
        for index in range(offsets[block], offsets[block + 1]):
            if strength[index] > to_beat[block]:
                champions[block], to_beat[block] = index, strength[index] * (1 + TIE_BREAK)
    chosen = np.empty(min(most, (champions >= 0).sum()), np.int64)
    for rank in range(len(chosen)):
        best = -1
        for block in range(len(champions)):
            if champions[block] >= 0 and (best < 0 or to_beat[block] > to_beat[best] * (1 + TIE_BREAK)):
                best = block
        chosen[rank], champions[best] = champions[best], -1
    return chosen


@kernel
def _newton(
    problem: Problem,
    weights: Array,
    work: WorkingSet,
    size: int,
    eta: Array,
    residual: Array,
    curvature: Array,
    penalty: float,
    goal: float,
) -> tuple[Array, Array, Array, float]:
    """Solve on the working set. Returns the new η, residual, the Hessian's curvatures and the violation."""
    n_free, beta = len(problem.free), work.beta[:size]
    score = _scores(work, size, residual)
    violation = _violation(score, beta, n_free, penalty)
    for _ in range(NEWTON_STEPS_PER_ROUND):
        if violation <= goal:
            break
        step = minimise_quadratic(work.hessian, score, beta, n_free, penalty, goal / 2) - beta
        change, promised = np.zeros(len(eta)), -dot(score, step, size)
        for slot in range(size):
            if step[slot] != 0:
                add_multiple(change, step[slot], work.columns[slot], len(eta))
                if slot >= n_free:
                    promised += penalty * (abs(beta[slot] + step[slot]) - abs(beta[slot]))
        length = min(1.0, 4 / (np.abs(change).max() + 1e-300)) if problem.logistic else 1.0
        # Backtrack on the slope at the step's end: unlike the loss, it needs no logarithms.
        for attempt in range(20):
            moved = eta + length * change
            new_residual, fresh = _derivatives(problem, weights, moved)
            bend = dot(residual, change, len(eta)) - dot(new_residual, change, len(eta))
            if promised + 0.75 * bend <= 0 or promised > -1e-15 or attempt == 19:
                break
            length /= 2
        add_multiple(beta, length, step, size)
        eta, residual = moved, new_residual
        score = _scores(work, size, residual)
        previous, violation = violation, _violation(score, beta, n_free, penalty)
        if problem.logistic and violation > max(goal, 0.3 * previous):
            curvature = fresh
            _renew_hessian(work, curvature, size)
    return eta, residual, curvature, violation


@kernel
def solve_path(
    problem: Problem, weights: Array, penalties: Array, start: Array, tol: float, max_rounds: int
) -> tuple[Array, Array, Array]:
    """Solve at each of the falling `penalties`, from the coefficients `start` (unpenalised + basis,).

    Returns the last coefficients, η (penalties, rows), and each optimality gap as a share of its
    penalty. Rows of zero weight get an η too, which makes them held-out predictions.
    """
    design, n_free, rows = problem.design, len(problem.free), len(problem.y)
    members = np.concatenate((np.arange(n_free), n_free + np.flatnonzero(start[n_free:])))
    size = len(members)
    work, eta = _empty(2 * size + 32, rows), np.zeros(rows)
    for slot in range(size):
        work.members[slot], work.beta[slot] = members[slot], start[members[slot]]
        if slot < n_free:
            for row in range(rows):
                work.columns[slot, row] = problem.free[slot, row]
        else:
            fill_column(design.grid, design.x, members[slot] - n_free, work.columns[slot])
        add_multiple(eta, work.beta[slot], work.columns[slot], rows)
    residual, curvature = _derivatives(problem, weights, eta)
    _renew_hessian(work, curvature, size)

    etas, gaps = np.empty((len(penalties), rows)), np.empty(len(penalties))
    for step in range(len(penalties)):
        penalty = penalties[step]
        goal = tol * penalty
        for round_ in range(max_rounds):
            eta, residual, curvature, violation = _newton(
                problem, weights, work, size, eta, residual, curvature, penalty, goal
            )
            gradient = inner_products(design, residual)
            working = work.members[n_free:size] - n_free
            entering = _violators(design.grid.offsets, gradient, working, penalty + goal, 4 + size // 4)
            gaps[step] = (
                max(violation, abs(gradient[entering[0]]) - penalty) if len(entering) else violation
            ) / penalty
            if gaps[step] <= tol or round_ == max_rounds - 1:
                break
            for slot in range(size - 1, n_free - 1, -1):
                if work.beta[slot] == 0 and abs(gradient[working[slot - n_free]]) < 0.9 * penalty:
                    size -= 1
                    _copy_slot(work, size, work, slot, size)
            kept, size = size, size + len(entering)
            if size > len(work.beta):
                roomy = _empty(2 * size, rows)
                for slot in range(kept):
                    _copy_slot(work, slot, roomy, slot, kept)
                work = roomy
            for slot in range(kept, size):
                work.members[slot], work.beta[slot] = n_free + entering[slot - kept], 0.0
                fill_column(design.grid, design.x, entering[slot - kept], work.columns[slot])
            _extend_hessian(work, curvature, kept, size)
        for row in range(rows):
            etas[step, row] = eta[row]
    coefficients = np.zeros(len(start))
    for slot in range(size):
        coefficients[work.members[slot]] = work.beta[slot]
    return coefficients, etas, gaps
