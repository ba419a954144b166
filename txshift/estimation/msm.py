"""Working marginal structural models: a weighted least-squares summary of the curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from txshift.arrays import Array
from txshift.estimation.inference import Estimates, Wald, ratio_per_unit, wald_rows

# The logarithm of a risk that is this small beside its standard error would swamp the rest of the curve.
MOST_RELATIVE_ERROR = 10


@dataclass(frozen=True, kw_only=True)
class Trend(Wald):
    """A linear slope. Where there is a ratio, `p_value`, `z` and `contrast` are the ratio's."""

    ratio: float = np.nan
    ratio_lower: float = np.nan
    ratio_upper: float = np.nan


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
    return np.linalg.pinv(design / norms) / norms[:, None] * np.sqrt(weights)


def coefficients(curve: Estimates, terms: dict[str, Array], weights: Array, level: float) -> dict[str, Wald]:
    """Each term's coefficient; none if the shifts do not determine them."""
    matrix = projection(terms, weights)
    if matrix is None:
        return {}
    flat = curve.null * np.eye(len(terms))[0]  # with no effect a ratio is 1 throughout, so its intercept is 1
    return dict(zip(terms, wald_rows(curve.mapped(matrix @ curve.values, matrix, null=flat), level), strict=True))


def trend(curve: Estimates, slope: Array, as_ratio: bool, level: float) -> Trend:
    """The linear slope, given its row of the projection. For risks clear of 0 also the ratio, which gives the test."""
    (line,) = wald_rows(curve.mapped(slope @ curve.values, slope), level)
    if not as_ratio or (curve.values <= curve.se / MOST_RELATIVE_ERROR).any():
        return Trend(**vars(line))
    (ratio,) = wald_rows(ratio_per_unit(curve, slope), level)
    tested = replace(line, p_value=ratio.p_value, z=ratio.z, contrast=ratio.contrast)
    return Trend(**vars(tested), ratio=ratio.estimate, ratio_lower=ratio.lower, ratio_upper=ratio.upper)
