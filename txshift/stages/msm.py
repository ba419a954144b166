"""A marker's curve over δ: intervals, bands, contrasts, efficacy and the working model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import Array, stacked
from txshift.estimation import inference
from txshift.estimation.data import Assay
from txshift.estimation.distribution import Histogram, histogram
from txshift.estimation.inference import Estimates, Wald
from txshift.estimation.msm import Trend, coefficients, msm_terms, projection, trend
from txshift.estimation.policy import Policy
from txshift.estimation.support import worst
from txshift.stages.base import MarkerStage, Output, Read
from txshift.stages.placebo import Placebo
from txshift.stages.sampling import Sampling
from txshift.stages.targeting import ShiftEstimates, Targeting
from txshift.study.model import Msm as WorkingModel


@dataclass(frozen=True, kw_only=True)
class Term(Wald):
    """One coefficient of the working model for one quantity."""

    estimator: str
    quantity: str
    term: str
    support: str


@dataclass(frozen=True, kw_only=True)
class Slope(Trend):
    support: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Output):
    columns: dict[str, Array]  # each quantity at each δ, as in the `estimates` table
    msm: list[Term]
    slopes: dict[str, Slope]  # by estimator
    sd: float
    distribution: Histogram

    def headline(self) -> dict[str, float | str]:
        return {"sd": self.sd, **{f"{name} slope per SD": slope.estimate for name, slope in self.slopes.items()}}


@dataclass(frozen=True, eq=False)
class Msm(MarkerStage[Curve]):
    name = "msm"

    a: Assay
    policy: Policy
    deltas: list[float]
    binary: bool
    estimators: list[str]
    model: WorkingModel
    level: float
    seed: int
    sampling: Sampling
    shifts: list[Targeting]  # in rising order, with δ = 0 whether or not it is among `deltas`
    placebo: Placebo | None

    def run(self, read: Read) -> Curve:
        weights, shifts = read(self.sampling).phase_two.weights, [read(it) for it in self.shifts]
        sd = self.policy.sd(self.a.values, weights)
        blocks, terms, slopes, notes = [], [], {}, []
        for estimator in self.estimators:
            means = self._means(shifts, estimator)
            h = self._shift_weights(means)
            for quantity, estimates in self._quantities(means, read).items():
                flags = self._flags(shifts, quantity, read)
                blocks.append(self._columns(estimates, flags, estimator, quantity))
                terms += self._terms(estimates, h, worst(flags[h > 0]), estimator, quantity)
            if slope := self._slope(means, h, shifts, estimator, sd):
                slopes[estimator] = slope
            notes += self._range_notes(means, estimator)
        if not terms and len(self.deltas) > 1:
            notes.append(f"Its shifts do not determine a {self.model.model} working model, so none was fitted.")
        columns, distribution = stacked(blocks, "delta"), histogram(self.a.values, weights)
        return Curve(columns=columns, msm=terms, slopes=slopes, sd=sd, distribution=distribution, notes=notes)

    @property
    def _grid(self) -> Array:
        return np.array([shift.delta for shift in self.shifts])

    @property
    def _shown(self) -> Array:
        """The positions of the study's own shifts: all but perhaps δ = 0."""
        return np.flatnonzero(np.isin(self._grid, self.deltas))

    def _means(self, shifts: list[ShiftEstimates], estimator: str) -> Estimates:
        values, influence, unseen = map(np.array, zip(*(shift.by(estimator) for shift in shifts), strict=True))
        covariance = inference.covariance_of(influence, unseen, self._grid)
        return Estimates(values, covariance, np.eye(len(shifts)), "logit" if self.binary else "linear")

    def _quantities(self, means: Estimates, read: Read) -> dict[str, Estimates]:
        reference = int(np.argmax(self._grid == 0))
        quantities = {"mean": means, "difference": inference.difference(means, reference)}
        # A ratio of continuous means makes sense only on a scale where they are positive.
        if means.values[reference] > 0 and (self.binary or (means.values > 0).all()):
            quantities["ratio"] = inference.ratio(means, reference)
        if self.placebo:
            placebo, n = read(self.placebo), read(self.sampling).participants
            quantities["efficacy"] = inference.efficacy(means, n, placebo.risk, placebo.variance)
        return quantities

    def _shift_weights(self, means: Estimates) -> Array:
        """h(δ) at the shown shifts. Every quantity uses the mean's variances, since a contrast has none at δ = 0."""
        if isinstance(self.model.weights, list):
            return np.array(self.model.weights)[np.argsort(self.deltas)]
        se = means.se[self._shown]
        return (se.min() / se) ** 2 if self.model.weights == "variance" else np.ones(len(se))

    def _flags(self, shifts: list[ShiftEstimates], quantity: str, read: Read) -> Array:
        """At the shown shifts. Efficacy rests on the placebo arm too."""
        least = read(self.placebo).support if self.placebo and quantity == "efficacy" else "ok"
        return np.array([worst([shifts[at].diagnosis.support, least]) for at in self._shown], object)

    def _columns(self, estimates: Estimates, flags: Array, estimator: str, quantity: str) -> dict[str, Any]:
        curve = estimates.take(self._shown)
        return {
            "delta": self._grid[self._shown],
            "estimator": estimator,
            "quantity": quantity,
            **inference.curve_columns(curve, self.level, self.seed, self.binary and quantity == "ratio"),
            "support": flags,
        }

    def _terms(self, estimates: Estimates, h: Array, support: str, estimator: str, quantity: str) -> list[Term]:
        design = msm_terms(self._grid[self._shown], self.model.model, self.model.knots, self.model.degree)
        return [
            Term(estimator=estimator, quantity=quantity, term=term, support=support, **vars(wald))
            for term, wald in coefficients(estimates.take(self._shown), design, h, self.level).items()
        ]

    def _slope(
        self, means: Estimates, h: Array, shifts: list[ShiftEstimates], estimator: str, sd: float
    ) -> Slope | None:
        """The linear trend per SD, whatever the working model."""
        line = projection(msm_terms(self._grid[self._shown], "linear"), h)
        if line is None or not any(shift.diagnosis.share_shifted for shift in shifts):
            return None
        per_sd, used = line[1:, h > 0] * (sd if self.policy.scale == "raw" else 1.0), self._shown[h > 0]
        # A TMLE without a solution has run off to 0 or 1, where its logarithm means nothing.
        as_ratio = self.binary and (estimator != "tmle" or all(shifts[at].solved for at in used))
        found = trend(means.take(used), per_sd, as_ratio, self.level)
        return Slope(support=worst(shifts[at].diagnosis.support for at in used), **vars(found))

    def _range_notes(self, means: Estimates, estimator: str) -> list[str]:
        if not self.binary or means.in_domain.all():
            return []
        outside = ", ".join(f"{delta:g}" for delta in self._grid[~means.in_domain])
        return [f"At δ = {outside} the {estimator} risk is not between 0 and 1, so its intervals are linear."]
