"""Risk and efficacy by the marker's level: held at a value, raised to a threshold, and by tertile."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from txshift.arrays import TIE, Array, effective_size, stacked, weighted_quantiles
from txshift.estimation import inference
from txshift.estimation.data import Assayed, Response
from txshift.estimation.grid import Grid
from txshift.estimation.inference import Confidence, Estimates
from txshift.estimation.landmarks import curve_points, default_thresholds, tertile_cuts
from txshift.estimation.ranges import Limits, binomial_limits, efficacy_limits, inverse_chances, targeted_risk
from txshift.estimation.smooth import Smooth
from txshift.estimation.support import first_broken, in_a_gulf
from txshift.learners.hinges import Basis, hinge_basis
from txshift.stages.base import MarkerStage, Read, Rows
from txshift.stages.censoring import Censoring
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import bounded_probability
from txshift.stages.placebo import Placebo, PlaceboRisk
from txshift.stages.sampling import Sampling
from txshift.stages.smooth import UNCONVERGED, Calibrated, calibrated

FEWEST_CASES, FEWEST_EFFECTIVE = 3, 10
LEAST_CHANCE = 0.2  # of being in a range, as a share of the cohort's chance
BAND_DRAWS = 4000
Block = dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels(MarkerStage[Rows]):
    name = "levels"

    assayed: Assayed
    y: Response
    grid: Grid | None
    floor: float | None  # the assay tells no lower values apart
    thresholds: list[float]  # on the analysed scale
    confidence: Confidence
    sampling: Sampling
    censoring: Censoring | None
    follow_up: FollowUp | None
    placebo: Placebo | None

    def run(self, read: Read) -> Rows:
        sample, a = calibrated(self.y, self.sampling, self.follow_up, read), self.assayed.a.values
        model, placebo = sample.fit(self.assayed), read(self.placebo) if self.placebo else None
        points = curve_points(a, sample.weights, self.assayed.piles, self.grid)
        given = np.unique(self.thresholds)
        thresholds = given if len(given) else default_thresholds(a, sample.weights, points)
        points = np.union1d(given, points[[not np.isclose(it, given, 0, TIE * np.ptp(a)).any() for it in points]])
        cuts = np.concatenate([[-np.inf], tertile_cuts(a, sample.weights, self.floor), [np.inf]])
        ranges = _Ranges(
            stage=self, sample=sample, model=model, followed=self._follow_up_weights(read), placebo=placebo
        )
        blocks = [
            *self._controlled(points, sample, model, placebo),
            *ranges.blocks("threshold", thresholds, np.full(len(thresholds), np.inf)),
            *ranges.blocks("tertile", cuts[:-1], cuts[1:]),
        ]
        doubt = read(self.follow_up).doubt if self.follow_up else ""
        for block in blocks:
            of_placebo = placebo.doubt if placebo and block["quantity"] == "efficacy" else ""
            block |= _weakened(block, doubt or of_placebo)
        return Rows(columns=stacked(blocks, "estimate"), notes=[] if model.converged else [UNCONVERGED])

    def _follow_up_weights(self, read: Read) -> Array | float:
        """Δ/π."""
        if self.censoring is None:
            return 1.0
        pi, _ = bounded_probability(read(self.censoring).pi, self.y.observed.mean(), truncate=True)
        return self.censoring.y.observed / pi

    def _controlled(self, points: Array, sample: Calibrated, model: Smooth, placebo: PlaceboRisk | None) -> list[Block]:
        means = sample.estimates(model, [model.averaged(np.full(len(model.Q), point)) for point in points])[0]
        quantities = {"mean": means}
        if placebo:
            n = sample.sampling.participants
            quantities["efficacy"] = inference.efficacy(means, n, placebo.risk, placebo.variance)
        place = {"kind": "controlled", "from": points, "to": points, "assayed": np.nan, "assayed_cases": np.nan}
        flags = _flags(self._point_supports(points, sample.weights))
        return [place | {"quantity": name} | self._with_band(it) | flags for name, it in quantities.items()]

    def _with_band(self, curve: Estimates) -> Block:
        lower, upper = curve.interval(inference.pointwise_critical(self.confidence.level))
        band = curve.interval(inference.band_critical(curve, self.confidence.level, self.confidence.seed, BAND_DRAWS))
        return {
            "estimate": curve.values,
            "se": curve.se,
            "lower": lower,
            "upper": upper,
            "band_lower": band[0],
            "band_upper": band[1],
        }

    def _point_supports(self, points: Array, weights: Array) -> list[tuple[str, str]]:
        a, slack = self.assayed.a.values, TIE * np.ptp(self.assayed.a.values)
        low, high = weighted_quantiles(a, weights, np.array([0.05, 0.95]))
        in_a_gap = ~self.assayed.piles.between(points) & (np.abs(a - points[:, None]).min(axis=1) > slack)
        beyond = (points < a.min() - slack) | (points > a.max() + slack) | in_a_gulf(a, points) | in_a_gap
        in_a_tail = (points < low - slack) | (points > high + slack)
        return [
            first_broken(
                extrapolated={"nobody was seen near this value": unseen},
                weak={
                    "under 5% lie beyond this value": rare,
                    "the covariates all but rule this value out for over 20%": share > 0.2,
                },
            )
            for unseen, rare, share in zip(beyond, in_a_tail, self._ruled_out(points, weights), strict=True)
        ]

    def _ruled_out(self, points: Array, weights: Array) -> Array:
        """The share for whom each lies further from their covariates' mean than anyone's own value does."""
        a = self.assayed.a.values
        X = np.column_stack([np.ones(len(a)), self.assayed.W.values])
        expected = X @ np.linalg.lstsq(X, a)[0]
        return (np.abs(points[:, None] - expected) > np.abs(a - expected).max() * (1 + TIE)) @ weights / weights.sum()


class _Range(NamedTuple):
    value: float
    se: float
    size: float  # of a cohort with equal weights that would show as few cases
    effective: float
    unreached: float  # the share of the cohort who could hardly be in it


@dataclass(frozen=True)
class _Ranges:
    """The TMLE of the mean outcome had everyone's marker been in a range. The smooth model gives f(W)."""

    stage: Levels
    sample: Calibrated
    model: Smooth
    followed: Array | float
    placebo: PlaceboRisk | None

    def blocks(self, kind: str, starts: Array, ends: Array) -> list[Block]:
        if not len(starts):
            return []
        a, level = self.stage.assayed.a.values, self.stage.confidence.level
        insides = (a >= starts[:, None] - TIE * np.ptp(a)) & (a < ends[:, None])
        value, se, size, effective, unreached = np.array([self._estimate(inside) for inside in insides]).T
        cases = (
            np.sum(insides & (self.sample.counted > 0), axis=1) if self.stage.y.binary else np.full(len(starts), np.nan)
        )
        margin = inference.pointwise_critical(level) * se
        limits = (
            binomial_limits(value, se, size, level) if self.stage.y.binary else Limits(value - margin, value + margin)
        )
        place = {"kind": kind, "from": starts, "to": ends, "assayed": insides.sum(axis=1), "assayed_cases": cases}
        floor = -np.inf if self.stage.floor is None else self.stage.floor
        unmeasured = (kind == "threshold") & (a.min() <= floor) & (starts < floor - TIE * np.ptp(a))
        flags = _flags(list(map(_range_support, insides.any(axis=1), unmeasured, unreached, effective, cases)))

        def block(quantity: str, estimate: Array, se: Array, limits: Limits) -> Block:
            numbers = {"estimate": estimate, "se": se, **limits._asdict(), "band_lower": np.nan, "band_upper": np.nan}
            return place | {"quantity": quantity} | numbers | flags

        if self.placebo is None:
            return [block("mean", value, se, limits)]
        risk, variance = self.placebo.risk, self.placebo.variance
        relative_se = np.sqrt(se**2 + (value / risk) ** 2 * variance) / risk
        of_efficacy = efficacy_limits(value, limits, risk, variance, level)
        return [block("mean", value, se, limits), block("efficacy", 1 - value / risk, relative_se, of_efficacy)]

    def _estimate(self, inside: Array) -> _Range:
        sample, model, weights = self.sample, self.model, self.sample.weights
        if not (inside * self.followed).any():
            return _Range(value=np.nan, se=np.nan, size=np.nan, effective=0.0, unreached=1.0)
        inverse = inverse_chances(inside, self._basis, weights)
        unreached = np.average(inverse * np.average(inside, weights=weights) > 1 / LEAST_CHANCE, weights=weights)
        H = inside * self.followed * inverse
        H /= np.average(H, weights=weights)
        Q = targeted_risk(np.nan_to_num(model.y), model.of_covariates, weights * H, model.family)
        Q = model.centre + model.scale * Q
        (value, influence), n = sample.estimate(Q, Q, H), sample.sampling.participants
        of_a_case = np.average(weights * sample.counted, weights=sample.counted > 0) if self.stage.y.binary else 1.0
        size = n / np.average(H**2, weights=weights) / of_a_case
        value = float(np.clip(value, 0, 1)) if self.stage.y.binary else value
        return _Range(
            value=value,
            se=influence.std(ddof=1) / np.sqrt(n),
            size=size,
            effective=effective_size(weights * H),
            unreached=unreached,
        )

    @cached_property
    def _basis(self) -> Basis:
        return hinge_basis(self.stage.assayed.W.values)


def _range_support(
    occupied: bool, unmeasured: bool, unreached: float, effective: float, cases: float
) -> tuple[str, str]:
    return first_broken(
        extrapolated={"nobody was seen in this range": not occupied, "it is below the assay's limit": unmeasured},
        weak={
            "the covariates all but rule this range out for over 10%": unreached > 0.1,
            f"the effective sample is under {FEWEST_EFFECTIVE}": effective < FEWEST_EFFECTIVE,
            f"under {FEWEST_CASES} assayed cases are in this range": cases < FEWEST_CASES,
        },
    )


def _flags(pairs: list[tuple[str, str]]) -> Block:
    support, reason = np.array(pairs, object).T
    return {"support": support, "support_reason": reason}


def _weakened(block: Block, reason: str) -> Block:
    newly = (block["support"] == "ok") & bool(reason)
    return {
        "support": np.where(newly, "weak", block["support"]),
        "support_reason": np.where(newly, reason, block["support_reason"]),
    }
