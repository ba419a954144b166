"""Intervals, bands, tests and contrasts, all from one record of estimates and their covariance."""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfc

from txshift.arrays import Array
from txshift.estimation.clusters import Clusters

DRAWS = 20_000


@dataclass(frozen=True, kw_only=True)
class Confidence:
    """The level of intervals and tests, and the seed of the draws behind bands and adjustments."""

    level: float
    seed: int


@dataclass(frozen=True)
class Estimates:
    """Jointly normal estimates. `scale` says where their intervals are built: linear, logit, log or efficacy."""

    values: Array
    covariance: Array
    contrasts: Array  # each estimate's gradient in the means over δ, which gives its influence values
    scale: str = "linear"
    null: float | Array = 0.0

    @property
    def se(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def mapped(self, values: Array, jacobian: Array, scale: str = "linear", null: float | Array = 0.0) -> "Estimates":
        """The delta method."""
        return Estimates(values, jacobian @ self.covariance @ jacobian.T, jacobian @ self.contrasts, scale, null)

    def take(self, rows: Array) -> "Estimates":
        return Estimates(
            self.values[rows], self.covariance[np.ix_(rows, rows)], self.contrasts[rows], self.scale, self.null
        )

    def interval(self, critical: float, skewness: Array | float = 0.0) -> tuple[Array, Array]:
        """Wald limits on this scale, or with `skewness` Cornish and Fisher's. Outside its domain they are linear."""
        margins = (np.array([[-critical], [critical]]) + skewness * (critical**2 - 1) / 6) * self.se
        value = 1 - self.values if self.scale == "efficacy" else self.values
        with np.errstate(all="ignore"):
            curved = value * np.exp(margins / value)
            if self.scale == "logit":
                curved = 1 / (1 + (1 - value) / value * np.exp(-margins / (value * (1 - value))))
        limits = np.where(
            self.in_domain, 1 - curved[::-1] if self.scale == "efficacy" else curved, self.values + margins
        )
        return limits[0], limits[1]

    @property
    def in_domain(self) -> Array:
        above, below = self.values > 0, self.values < 1
        return {"linear": np.zeros_like(above), "logit": above & below, "log": above, "efficacy": below}[self.scale]

    def z(self) -> Array:
        """Test statistics for `null`, on the log scale for ratios and efficacy. NaN without a variance."""
        with np.errstate(all="ignore"):
            distance = self.values - self.null
            if self.scale in ("log", "efficacy"):
                ratio = 1 - self.values if self.scale == "efficacy" else self.values
                distance = np.where(self.in_domain, ratio * np.log(ratio), distance)
            return np.where(self.se > 0, distance / self.se, np.nan)


@dataclass(frozen=True, kw_only=True)
class Wald:
    """One estimate with its interval and test. `contrast` is its gradient in the means over δ."""

    estimate: float
    se: float
    lower: float
    upper: float
    p_value: float
    z: float
    contrast: list[float]


def wald_rows(estimates: Estimates, level: float) -> list[Wald]:
    lower, upper = estimates.interval(pointwise_critical(level))
    table = np.column_stack([estimates.values, estimates.se, lower, upper, two_sided(estimates.z()), estimates.z()])
    return [
        Wald(estimate=estimate, se=se, lower=low, upper=high, p_value=p_value, z=z, contrast=contrast)
        for (estimate, se, low, high, p_value, z), contrast in zip(
            table.tolist(), estimates.contrasts.tolist(), strict=True
        )
    ]


def curve_columns(curve: Estimates, level: float, seed: int, is_risk_ratio: bool) -> dict[str, Any]:
    """Estimates with their intervals, band and tests, and for a risk ratio its E-values."""
    lower, upper = curve.interval(pointwise_critical(level))
    band_lower, band_upper = curve.interval(band_critical(curve, level, seed))
    e_value, e_value_limit = e_values(curve.values, lower, upper) if is_risk_ratio else (np.nan, np.nan)
    limits = {"lower": lower, "upper": upper, "band_lower": band_lower, "band_upper": band_upper}
    tests = {"p_value": two_sided(curve.z()), "e_value": e_value, "e_value_limit": e_value_limit}
    return {"estimate": curve.values, "se": curve.se, **limits, **tests}


def two_sided(z: Array) -> Array:
    return erfc(np.abs(z) / 2**0.5)


def pointwise_critical(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def absolute_normal_draws(covariance: Array, seed: int, draws: int = DRAWS) -> Array:
    """|Z| (estimates, draws) under the correlation of `covariance`; zero for an estimate without variance."""
    se = np.sqrt(np.maximum(np.diag(covariance), 0))
    inverse = np.divide(1, se, out=np.zeros(len(se)), where=se > 0)
    eigenvalues, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    # The symmetric root is unique, so the draws do not hang on the eigenvectors' signs.
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
    return np.abs(root @ _standard_normals(len(se), draws, seed))


@lru_cache(maxsize=4)
def _standard_normals(count: int, draws: int, seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal((count, draws))


def band_critical(estimates: Estimates, level: float, seed: int, draws: int = DRAWS) -> float:
    """The multiple of the standard error that covers all the estimates at once."""
    largest = absolute_normal_draws(estimates.covariance, seed, draws).max(axis=0)
    return max(float(np.quantile(largest, level)), pointwise_critical(level))


def covariance_of(influence: Array, unseen: Array, deltas: Array, clusters: Clusters) -> Array:
    """The estimates' covariance, from influence values and their unseen part (shifts, participants).

    Shifts up and down miss participants in opposite tails, so their unseen parts are uncorrelated.
    """
    n, same_side = influence.shape[1], np.outer(deltas, deltas) > 0
    return clusters.covariance(influence) + same_side * (unseen @ unseen.T) / n**2


def difference(means: Estimates, reference: int) -> Estimates:
    jacobian = np.eye(len(means.values))
    jacobian[:, reference] -= 1
    return means.mapped(jacobian @ means.values, jacobian)


def ratio(means: Estimates, reference: int) -> Estimates:
    base = means.values[reference]
    jacobian = np.eye(len(means.values)) / base
    jacobian[:, reference] -= means.values / base / base
    return means.mapped(means.values / base, jacobian, "log", null=1.0)


def contrasts(means: Estimates, reference: int, binary: bool) -> dict[str, Estimates]:
    """The means, and their differences from and ratios to the one at `reference`."""
    quantities = {"mean": means, "difference": difference(means, reference)}
    # A ratio of continuous means makes sense only on a scale where they are positive.
    if means.values[reference] > 0 and (binary or (means.values > 0).all()):
        quantities["ratio"] = ratio(means, reference)
    return quantities


def ratio_per_unit(means: Estimates, slope: Array) -> Estimates:
    """exp(slope · log means): the trend of a risk as a ratio. The means must be positive.

    A risk's standard error grows with it, so a linear slope's Wald test loses power just where the effect is large.
    """
    value = np.exp(slope @ np.log(means.values))
    return means.mapped(value, value[:, None] * slope / means.values, "log", null=1.0)


class Control(NamedTuple):
    """The placebo risk."""

    risk: float
    variance: float
    shared: Array  # its covariance with each of the vaccinees' risks, where clusters hold both arms


def efficacy(means: Estimates, n: int, control: Control) -> Estimates:
    """1 − ψ / placebo risk. Each arm's variance has its own size as divisor, as in the textbook interval."""
    relative = means.values / control.risk
    shared = np.outer(control.shared, relative)
    covariance = (means.covariance - shared - shared.T) * (n - 1) / n + np.outer(relative, relative) * control.variance
    return Estimates(1 - relative, covariance / control.risk**2, -means.contrasts / control.risk, "efficacy")


def e_values(ratios: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """VanderWeele and Ding's E-value for each risk ratio, and for its interval's limit nearest to 1."""

    def e_value(value: Array) -> Array:
        with np.errstate(all="ignore"):
            away = np.where(value > 0, np.maximum(value, 1 / value), np.nan)
            return away + np.sqrt(away * (away - 1))

    return e_value(ratios), e_value(np.clip(1.0, lower, upper))
