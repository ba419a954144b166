"""The curve over δ as one estimate, and its summaries: the working model's coefficients, and the trend."""

from dataclasses import dataclass, replace

import numpy as np

from txshift.arrays import Array
from txshift.estimation.estimate import Estimate
from txshift.estimation.msm import projection
from txshift.estimation.sample import Sample
from txshift.stages.targeting import ShiftedMean

# The logarithm of a risk that is this small beside its standard error would swamp the rest of the curve.
MOST_RELATIVE_ERROR = 10


@dataclass(frozen=True, kw_only=True)
class Wald:
    """One estimate with its interval and test, as it is stored. `contrast` is its gradient in the means over δ."""

    estimate: float
    se: float
    lower: float
    upper: float
    p_value: float
    z: float
    contrast: list[float]


@dataclass(frozen=True, kw_only=True)
class Trend(Wald):
    """A linear slope. Where there is a ratio, `p_value`, `z` and `contrast` are the ratio's."""

    ratio: float = np.nan
    ratio_lower: float = np.nan
    ratio_upper: float = np.nan


def curve_estimate(sample: Sample, means: list[ShiftedMean], deltas: Array) -> Estimate:
    """The `means` at `deltas` together. Shifts up and down miss opposite tails, so their unseen parts are unrelated."""
    values, influence, unseen = map(np.array, zip(*means, strict=True))
    covariance = (np.outer(deltas, deltas) > 0) * (unseen @ unseen.T) / sample.size**2
    return Estimate.of(values, sample.influence(influence), unseen=covariance, scale=sample.outcome.scale)


def coefficients(curve: Estimate, terms: dict[str, Array], weights: Array, level: float) -> dict[str, Wald]:
    """The coefficient of each of the working model's `terms`; none if the shifts do not determine them."""
    if (matrix := projection(terms, weights)) is None:
        return {}
    flat = curve.null * np.eye(len(terms))[0]  # with no effect a ratio is 1 throughout, so its intercept is 1
    return dict(zip(terms, _each(curve.combined(matrix, null=flat), level), strict=True))


def trend(curve: Estimate, slope: Array, as_ratio: bool, level: float) -> Trend:
    """The linear slope, given its row of the projection; and for risks clear of 0, the ratio per unit.

    The ratio then gives the test. A risk's standard error grows with it, so the test of a linear slope loses power
    just where the effect is large.
    """
    (line,) = _each(curve.combined(slope), level)
    if not as_ratio or (curve.values <= curve.se / MOST_RELATIVE_ERROR).any():
        return Trend(**vars(line))
    (ratio,) = _each(curve.log().combined(slope).exp(), level)
    tested = replace(line, p_value=ratio.p_value, z=ratio.z, contrast=ratio.contrast)
    return Trend(**vars(tested), ratio=ratio.estimate, ratio_lower=ratio.lower, ratio_upper=ratio.upper)


def _each(estimate: Estimate, level: float) -> list[Wald]:
    columns = estimate.columns(level) | {"p_value": estimate.p_values, "z": estimate.z, "contrast": estimate.gradient}
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [Wald(**dict(zip(columns, row, strict=True))) for row in rows]
