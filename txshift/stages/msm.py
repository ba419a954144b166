"""A marker's curve over δ: intervals, bands, contrasts, efficacy and the working model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import Array, stacked
from txshift.estimation import inference
from txshift.estimation.clusters import Clusters
from txshift.estimation.data import Assay
from txshift.estimation.distribution import Histogram, histogram
from txshift.estimation.inference import Confidence, Estimates, Wald
from txshift.estimation.msm import Trend, coefficients, msm_terms, projection, trend
from txshift.estimation.policy import Policy
from txshift.estimation.support import worst
from txshift.stages.base import MarkerStage, Read, Rows, Stage
from txshift.stages.placebo import Placebo
from txshift.stages.sampling import SamplingFit
from txshift.stages.smooth import Spline
from txshift.stages.targeting import Estimate, ShiftEstimates, Targeting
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
class Curve(Rows):
    """Its columns have each quantity at each δ, as in the `estimates` table."""

    msm: list[Term]
    slopes: dict[str, Slope]  # by estimator
    sd: float
    distribution: Histogram

    def headline(self) -> dict[str, float | str]:
        return {"sd": self.sd, **{f"{name} slope per SD": slope.estimate for name, slope in self.slopes.items()}}


@dataclass(frozen=True, kw_only=True)
class ShiftAxis:
    """The shifts that a curve shows, and what it takes to speak of them in the assay's terms."""

    a: Assay
    policy: Policy
    deltas: list[float]
    named: dict[str, float]  # further shifts, which are no part of the working model
    base: float | None  # of the marker, if it is a logarithm

    def label(self, delta: float) -> str:
        return ", ".join(name for name, own in self.named.items() if own == delta)

    def fold_changes(self, moves: Array) -> Array:
        """Twelve digits give each back as it was typed."""
        with np.errstate(over="ignore"):
            return np.array([float(f"{self.base**it:.12g}") if self.base else np.nan for it in moves])


@dataclass(frozen=True, eq=False, kw_only=True)
class Msm(MarkerStage[Curve]):
    name = "msm"

    axis: ShiftAxis
    estimators: list[str]
    model: WorkingModel
    confidence: Confidence
    sampling: Stage[SamplingFit]
    shifts: list[Targeting]  # in rising order, with δ = 0 whether or not it is among `deltas`
    placebo: Placebo | None
    spline: Spline | None = None

    def run(self, read: Read) -> Curve:
        weights, shifts = read(self.sampling).phase_two.weights, [read(it) for it in self.shifts]
        sd = self.axis.policy.sd(self.axis.a.values, weights)
        blocks, terms, slopes, notes = [], [], {}, []
        for estimator in self.estimators:
            means = self._means(estimator, read)
            h = self._shift_weights(means)
            for quantity, estimates in self._quantities(means, estimator, read).items():
                flags = self._flags(shifts, quantity, read)
                blocks.append(self._columns(estimates, flags, estimator, quantity) | self._in_assay_terms(shifts))
                terms += self._terms(estimates, h, worst(flags[h > 0]), estimator, quantity)
            if slope := self._slope(means, h, shifts, estimator, sd):
                slopes[estimator] = slope
            notes += self._range_notes(means, estimator)
        if not terms and len(self.axis.deltas) > 1:
            notes.append(f"Its shifts do not determine a {self.model.model} working model, so none was fitted.")
        columns, distribution = stacked(blocks, "delta"), histogram(self.axis.a.values, weights)
        return Curve(columns=columns, msm=terms, slopes=slopes, sd=sd, distribution=distribution, notes=notes)

    @property
    def binary(self) -> bool:
        return self.shifts[0].y.binary

    @property
    def shown_deltas(self) -> list[float]:
        return [*self.axis.deltas, *self.axis.named.values()]

    @property
    def _grid(self) -> Array:
        return np.array([shift.delta for shift in self.shifts])

    @property
    def _shown(self) -> Array:
        """The positions of the study's own shifts: all but perhaps δ = 0."""
        return np.flatnonzero(np.isin(self._grid, self.shown_deltas))

    def by(self, estimator: str, read: Read) -> list[Estimate]:
        """At each of `shifts`."""
        if self.spline and estimator == "spline":
            return read(self.spline).estimates()
        return [read(shift).by(estimator) for shift in self.shifts]

    def _means(self, estimator: str, read: Read) -> Estimates:
        clusters = Clusters.of(self.shifts[0].y)
        values, influence, unseen = map(np.array, zip(*self.by(estimator, read), strict=True))
        covariance = inference.covariance_of(influence, unseen, self._grid, clusters)
        if self.spline and estimator == "spline":
            covariance = read(self.spline).covariance(clusters)
        return Estimates(values, covariance, np.eye(len(values)), "logit" if self.binary else "linear")

    def _quantities(self, means: Estimates, estimator: str, read: Read) -> dict[str, Estimates]:
        quantities = inference.contrasts(means, int(np.argmax(self._grid == 0)), self.binary)
        if self.placebo:
            influence = np.array([it.influence for it in self.by(estimator, read)])
            control = self.placebo.control(self.shifts[0].y, influence, read)
            quantities["efficacy"] = inference.efficacy(means, read(self.sampling).participants, control)
        return quantities

    def _shift_weights(self, means: Estimates) -> Array:
        """h(δ) at the shown shifts. Every quantity uses the mean's variances, since a contrast has none at δ = 0."""
        on_grid = np.isin(self._grid[self._shown], self.axis.deltas)
        h, se = on_grid.astype(float), means.se[self._shown][on_grid]
        if isinstance(self.model.weights, list):
            h[on_grid] = np.array(self.model.weights)[np.argsort(self.axis.deltas)]
        elif self.model.weights == "variance":
            h[on_grid] = (se.min() / se) ** 2
        return h

    def _in_assay_terms(self, shifts: list[ShiftEstimates]) -> dict[str, Array]:
        shown, base = [shifts[at] for at in self._shown], self.axis.base
        labels = np.array([self.axis.label(it.delta) for it in shown], object)
        moves, means = np.array([(it.delta * it.unit, it.marker_mean) for it in shown]).T
        with np.errstate(over="ignore"):
            means = base**means if base else means
        return {"label": labels, "fold_change": self.axis.fold_changes(moves), "marker_mean": means}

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
            **inference.curve_columns(
                curve, self.confidence.level, self.confidence.seed, self.binary and quantity == "ratio"
            ),
            "support": flags,
        }

    def _terms(self, estimates: Estimates, h: Array, support: str, estimator: str, quantity: str) -> list[Term]:
        design = msm_terms(self._grid[self._shown], self.model.model, self.model.knots, self.model.degree)
        return [
            Term(estimator=estimator, quantity=quantity, term=term, support=support, **vars(wald))
            for term, wald in coefficients(estimates.take(self._shown), design, h, self.confidence.level).items()
        ]

    def _slope(
        self, means: Estimates, h: Array, shifts: list[ShiftEstimates], estimator: str, sd: float
    ) -> Slope | None:
        """The linear trend per SD, whatever the working model."""
        line = projection(msm_terms(self._grid[self._shown], "linear"), h)
        if line is None or not any(shift.diagnosis.share_shifted for shift in shifts):
            return None
        per_sd, used = line[1:, h > 0] * (sd if self.axis.policy.scale == "raw" else 1.0), self._shown[h > 0]
        # A TMLE without a solution has run off to 0 or 1, where its logarithm means nothing.
        as_ratio = self.binary and (estimator != "tmle" or all(shifts[at].solved for at in used))
        found = trend(means.take(used), per_sd, as_ratio, self.confidence.level)
        return Slope(support=worst(shifts[at].diagnosis.support for at in used), **vars(found))

    def _range_notes(self, means: Estimates, estimator: str) -> list[str]:
        if not self.binary or means.in_domain.all():
            return []
        outside = ", ".join(f"{delta:g}" for delta in self._grid[~means.in_domain])
        return [f"At δ = {outside} the {estimator} risk is not between 0 and 1, so its intervals are linear."]
