"""Working marginal structural models: a weighted least-squares summary of the curve.

Neugebauer and van der Laan (2007), doi:10.1016/j.jspi.2005.12.008.
"""

from collections.abc import Sequence

import numpy as np

from txshift.arrays import Array


def msm_terms(deltas: Array, model: str, knots: Sequence[float] = (), degree: int = 1) -> dict[str, Array]:
    """The model's columns at `deltas`. A piecewise model's extra terms are changes of slope."""
    terms = {"intercept": np.ones(len(deltas)), "delta": deltas}
    if model == "polynomial":
        terms |= {f"delta^{power}": deltas**power for power in range(2, degree + 1)}
    if model == "piecewise":
        terms |= {f"delta>{knot:g}": np.maximum(deltas - knot, 0) for knot in knots}
    return terms


def projection(terms: dict[str, Array], weights: Array) -> Array | None:
    """The matrix (terms, shifts) from the curve to the coefficients; None if the shifts do not determine them."""
    design = np.column_stack(list(terms.values())) * np.sqrt(weights)[:, None]
    norms = np.linalg.norm(design, axis=0)
    if not norms.all() or np.linalg.matrix_rank(design / norms) < len(terms):
        return None
    matrix = np.linalg.pinv(design / norms) / norms[:, None] * np.sqrt(weights)
    # A term may rest on one shift alone. Rounding would give it a trace of the others, and of their error, to test.
    return np.where(np.abs(matrix) > 1e-12 * np.abs(matrix).max(axis=1, keepdims=True), matrix, 0.0)
