"""Risk and efficacy by the marker's level: held at a value, raised to a threshold, and by tertile."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from txshift.arrays import TIE, Array, effective_size, stacked, weighted_quantiles
from txshift.estimation import inference
from txshift.estimation.data import Assayed, Response
from txshift.estimation.grid import Grid
from txshift.estimation.inference import Confidence, Estimates
from txshift.estimation.landmarks import curve_points, default_thresholds, tertile_cuts
from txshift.estimation.law import MarkerLaw
from txshift.estimation.policy import ratio_caps
from txshift.estimation.ranges import Limits, binomial_limits, efficacy_limits, targeted_risk, unseen_cases
from txshift.estimation.smooth import Smooth
from txshift.estimation.support import (
    FEW_CASES,
    MOST_UNREPRESENTED,
    UNASSAYED,
    first_broken,
    in_a_gulf,
    rests_on_few_cases,
)
from txshift.stages.base import MarkerStage, Read, Rows
from txshift.stages.censoring import Censoring
from txshift.stages.follow_up import FollowUp
from txshift.stages.law import Law
from txshift.stages.learning import bounded_probability
from txshift.stages.placebo import Placebo
from txshift.stages.pooling import Pooling, pooled, pooling_doubt
from txshift.stages.sampling import Sampling
from txshift.stages.smooth import UNCONVERGED, Calibrated, calibrated

FEWEST_CASES, FEWEST_EFFECTIVE = 3, 10
LEAST_CHANCE = 0.2  # of being in a range, as a share of the cohort's chance
BAND_DRAWS = 4000
Block = dict[str, Any]
ControlFor = Callable[[Array], inference.Control]  # given the influence values of the vaccinees' risks


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels(MarkerStage[Rows]):
    name = "levels"

    assayed: Assayed
    y: Response
    grid: Grid | None
    floor: float | None  # the assay tells no lower values apart
    is_by_level: bool  # its few values each get the estimator of a range, and no curve
    thresholds: list[float]  # on the analysed scale
    confidence: Confidence
    sampling: Sampling
    law: Law
    pooling: Pooling | None
    censoring: Censoring | None
    follow_up: FollowUp | None
    placebo: Placebo | None

    def run(self, read: Read) -> Rows:
        assayed = pooled(self.assayed, self.pooling, read)
        sample, a = calibrated(self.y, self.sampling, self.follow_up, read), self.assayed.a.values
        model = sample.fit(assayed)
        control = partial(self.placebo.control, self.y, read=read) if self.placebo else None
        law = self.law.fitted(read)
        points = curve_points(a, sample.weights, self.assayed.piles, self.grid)
        given = np.unique(self.thresholds)
        thresholds = given if len(given) else default_thresholds(a, sample.weights, points)
        points = np.union1d(given, points[[not np.isclose(it, given, 0, TIE * np.ptp(a)).any() for it in points]])
        cuts = np.concatenate([[-np.inf], tertile_cuts(a, sample.weights, self.floor), [np.inf]])
        ranges = _Ranges(
            stage=self, sample=sample, model=model, law=law, followed=self._follow_up_weights(read), control=control
        )
        blocks = [
            *(
                ranges.at_each(np.unique(a))
                if self.is_by_level
                else self._controlled(points, sample, model, law, control)
            ),
            *ranges.blocks("threshold", thresholds, np.full(len(thresholds), np.inf)),
            *ranges.blocks("tertile", cuts[:-1], cuts[1:]),
        ]
        doubt = self._doubt(read) or pooling_doubt(assayed) or sample.clusters.doubt
        for block in blocks:
            of_placebo = read(self.placebo).doubt if self.placebo and block["quantity"] == "efficacy" else ""
            block |= _weakened(block, doubt or of_placebo)
        return Rows(columns=stacked(blocks, "estimate"), notes=[] if model.average.converged else [UNCONVERGED])

    def _doubt(self, read: Read) -> str:
        """Whether part of the cohort has nobody to stand for it."""
        if read(self.sampling).unrepresented > MOST_UNREPRESENTED:
            return UNASSAYED
        if self.censoring:
            return read(self.censoring).doubt
        return read(self.follow_up).doubt if self.follow_up else ""

    def _follow_up_weights(self, read: Read) -> Array | float:
        """Δ/π."""
        if self.censoring is None:
            return 1.0
        pi, _ = bounded_probability(read(self.censoring).pi, self.y.observed.mean(), truncate=True)
        return self.censoring.y.observed / pi

    def _controlled(
        self, points: Array, sample: Calibrated, model: Smooth, law: MarkerLaw, control: ControlFor | None
    ) -> list[Block]:
        means, influence, _ = sample.estimates(model, [model.averaged(np.array([point])) for point in points])
        quantities = {"mean": means}
        if control:
            quantities["efficacy"] = inference.efficacy(means, sample.sampling.participants, control(influence))
        place = {"kind": "controlled", "from": points, "to": points, "assayed": np.nan, "assayed_cases": np.nan}
        flags = _flags(self._point_supports(points, sample.weights, law))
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

    def _point_supports(self, points: Array, weights: Array, law: MarkerLaw) -> list[tuple[str, str]]:
        a, slack = self.assayed.a.values, TIE * np.ptp(self.assayed.a.values)
        low, high = weighted_quantiles(a, weights, np.array([0.05, 0.95]))
        in_a_gap = ~self.assayed.piles.between(points) & (np.abs(a - points[:, None]).min(axis=1) > slack)
        beyond = (points < a.min() - slack) | (points > a.max() + slack) | in_a_gulf(a, points) | in_a_gap
        ruled_out = [np.average(law.rules_out(point), weights=weights) for point in points]
        in_a_tail = (points < low - slack) | (points > high + slack)
        return [
            first_broken(
                extrapolated={"nobody was seen near this value": unseen},
                weak={
                    "under 5% lie beyond this value": rare,
                    "the covariates all but rule this value out for over 20%": share > 0.2,
                },
            )
            for unseen, rare, share in zip(beyond, in_a_tail, ruled_out, strict=True)
        ]


class _Range(NamedTuple):
    value: float
    se: float
    influence: Array
    size: float  # of a cohort with equal weights that would show as few cases
    effective: float
    rests_on_few: bool
    unreached: float  # the share of the cohort who could hardly be in it


@dataclass(frozen=True)
class _Ranges:
    """The TMLE of the mean outcome had everyone's marker been in a range. The smooth model gives f(W)."""

    stage: Levels
    sample: Calibrated
    model: Smooth
    law: MarkerLaw
    followed: Array | float
    control: ControlFor | None

    def at_each(self, levels: Array) -> list[Block]:
        """The controlled risk: each level is a range by itself."""
        ends = np.append((levels[1:] + levels[:-1]) / 2, np.inf)
        return [block | {"to": levels} for block in self.blocks("controlled", levels, ends)]

    def blocks(self, kind: str, starts: Array, ends: Array) -> list[Block]:
        if not len(starts):
            return []
        a, level = self.stage.assayed.a.values, self.stage.confidence.level
        lowest = starts - TIE * np.ptp(a)
        insides = (a >= lowest[:, None]) & (a < ends[:, None])
        found = list(map(self._estimate, insides, map(self.law.chance, lowest, ends)))
        value, se, size = np.array([(it.value, it.se, it.size) for it in found]).T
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
        flags = _flags(list(map(_range_support, insides.any(axis=1), unmeasured, found, cases)))

        def block(quantity: str, estimate: Array, se: Array, limits: Limits) -> Block:
            numbers = {"estimate": estimate, "se": se, **limits._asdict(), "band_lower": np.nan, "band_upper": np.nan}
            return place | {"quantity": quantity} | numbers | flags

        if self.control is None:
            return [block("mean", value, se, limits)]
        risk, variance, shared = control = self.control(np.array([it.influence for it in found]))
        relative = value / risk
        relative_se = np.sqrt(np.maximum(se**2 + relative**2 * variance - 2 * relative * shared, 0)) / risk
        of_efficacy = efficacy_limits(value, se, limits, control, level)
        return [block("mean", value, se, limits), block("efficacy", 1 - relative, relative_se, of_efficacy)]

    def _estimate(self, inside: Array, chance: Array) -> _Range:
        sample, model, weights = self.sample, self.model, self.sample.weights
        if not (inside * self.followed).any():
            none = np.zeros(sample.sampling.participants)
            return _Range(
                value=np.nan, se=np.nan, influence=none, size=np.nan, effective=0.0, rests_on_few=False, unreached=1.0
            )
        if inside.all() or not chance.any():
            chance = np.ones(len(inside))
        chance = chance / np.average(chance, weights=weights)
        unreached = np.average(chance < LEAST_CHANCE, weights=weights)
        H = inside * self.followed / np.maximum(chance, 1 / ratio_caps(len(inside))[0])
        H /= np.average(H, weights=weights)
        Q = targeted_risk(np.nan_to_num(model.y), model.of_covariates, weights * H, model.family)
        Q = model.centre + model.scale * Q
        (value, influence), n = sample.estimate(Q, Q, H), sample.sampling.participants
        of_a_case = np.average(weights * sample.counted, weights=sample.counted > 0) if self.stage.y.binary else 1.0
        # Those who are least likely to be in the range may be the likeliest cases.
        of_cases = weights * H * (model.Q if self.stage.y.binary else 1.0)
        size = n / np.average(H, weights=of_cases) / of_a_case
        value = float(np.clip(value, 0, 1)) if self.stage.y.binary else value
        unseen = unseen_cases(H, weights, sample.counted, of_a_case * model.Q) if self.stage.y.binary else 0.0
        return _Range(
            value=value,
            se=np.sqrt(sample.clusters.covariance(influence).item() + unseen / n**2),
            influence=influence,
            size=size,
            effective=effective_size(weights * H),
            rests_on_few=self.stage.y.binary and rests_on_few_cases(weights * H * np.nan_to_num(sample.counted)),
            unreached=unreached,
        )


def _range_support(occupied: bool, unmeasured: bool, found: _Range, cases: float) -> tuple[str, str]:
    return first_broken(
        extrapolated={"nobody was seen in this range": not occupied, "it is below the assay's limit": unmeasured},
        weak={
            "the covariates all but rule this range out for over 10%": found.unreached > 0.1,
            f"the effective sample is under {FEWEST_EFFECTIVE}": found.effective < FEWEST_EFFECTIVE,
            f"under {FEWEST_CASES} assayed cases are in this range": cases < FEWEST_CASES,
            FEW_CASES: found.rests_on_few,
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
