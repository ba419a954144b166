"""An active-set solver for the small quadratic lasso inside each Newton step.

HAL's columns are nearly collinear, which makes coordinate descent crawl; exact steps do not mind.
"""

import numpy as np

from txshift.arrays import Array
from txshift.learners.kernels.compiling import fast_kernel, kernel

# Keeps the factor defined when columns are dependent. It shortens steps and leaves the optimum where it is.
DAMPING = 1e-10
# Among equal columns the earliest wins, rather than the one that rounding favours.
TIE_BREAK = 1e-10


@fast_kernel
def dot(left: Array, right: Array, length: int) -> float:
    total = 0.0
    for at in range(length):
        total += left[at] * right[at]
    return total


@fast_kernel
def add_multiple(target: Array, factor: float, source: Array, length: int) -> None:
    for at in range(length):
        target[at] += factor * source[at]


@kernel
def _append(factor: Array, hessian: Array, active: Array, size: int) -> None:
    """Extend the Cholesky factor of the first `size` active columns by the next one."""
    new, row = active[size], factor[size]
    for at in range(size):
        row[at] = (hessian[new, active[at]] - dot(row, factor[at], at)) / factor[at, at]
    diagonal = hessian[new, new]
    row[size] = np.sqrt(max(diagonal - dot(row, row, size), 0.0) + DAMPING * diagonal + 1e-30)


@kernel
def _remove(factor: Array, active: Array, size: int, leaving: int) -> None:
    """Delete one active column, and restore the factor's triangle by Givens rotations."""
    for row in range(leaving, size - 1):
        active[row] = active[row + 1]
        for column in range(row + 2):
            factor[row, column] = factor[row + 1, column]
    for column in range(leaving, size - 1):
        norm = np.hypot(factor[column, column], factor[column, column + 1])
        cosine, sine = factor[column, column] / norm, factor[column, column + 1] / norm
        for row in range(column, size - 1):
            left, right = factor[row, column], factor[row, column + 1]
            factor[row, column], factor[row, column + 1] = cosine * left + sine * right, cosine * right - sine * left


@kernel
def _solve_in_place(factor: Array, vector: Array, size: int) -> None:
    for at in range(size):
        vector[at] = (vector[at] - dot(factor[at], vector, at)) / factor[at, at]
    for at in range(size - 1, -1, -1):
        vector[at] /= factor[at, at]
        add_multiple(vector, -vector[at], factor[at], at)


@kernel
def minimise_quadratic(hessian: Array, score: Array, start: Array, n_free: int, penalty: float, slack: float) -> Array:
    """Minimise ½ d'Hd − score'd + penalty·|start + d|₁, and return start + d.

    The first `n_free` coefficients are unpenalised. One enters when its score exceeds `penalty` by `slack`.
    """
    m = len(start)
    beta, score, sign = start.copy(), score.copy(), np.sign(start)
    sign[:n_free] = 0
    active, factor, step = np.empty(m, np.int64), np.empty((m, m)), np.empty(m)
    size = 0
    for column in range(m):
        if column < n_free or beta[column] != 0:
            active[size] = column
            _append(factor, hessian, active, size)
            size += 1
    for _ in range(10 * m + 10):
        for at in range(size):
            step[at] = score[active[at]] - penalty * sign[active[at]]
        _solve_in_place(factor, step, size)
        length, leaving = 1.0, -1
        for at in range(n_free, size):
            column = active[at]
            if step[at] * sign[column] < 0 and -beta[column] / step[at] < length * (1 - TIE_BREAK):
                length, leaving = -beta[column] / step[at], at
        for at in range(size):
            beta[active[at]] += length * step[at]
            add_multiple(score, -length * step[at], hessian[active[at]], m)
        if leaving >= 0:
            beta[active[leaving]] = sign[active[leaving]] = 0.0
            _remove(factor, active, size, leaving)
            size -= 1
            continue
        entering, largest = -1, penalty + slack
        for column in range(n_free, m):
            if sign[column] == 0 and abs(score[column]) > largest:
                entering, largest = column, abs(score[column]) * (1 + TIE_BREAK)
        if entering < 0:
            break
        sign[entering], active[size] = np.sign(score[entering]), entering
        _append(factor, hessian, active, size)
        size += 1
    return beta
