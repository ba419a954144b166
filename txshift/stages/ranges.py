"""Efficacy at worst and at best, when titres fall below any that the trial shows.

Those who land at or below the cut have at best the risk of the trial's own lowest, and at worst the placebo risk.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.bounds import efficacy_range
from txshift.estimation.bridging import doubt_beyond_low_values
from txshift.estimation.inference import Confidence
from txshift.stages.base import MarkerStage, Read, Rows
from txshift.stages.bridging import Bridging, PlaceboInSample
from txshift.stages.eif import Eif
from txshift.stages.law import Law
from txshift.stages.moving import Moved, Trial, lowest_cut
from txshift.stages.msm import ShiftAxis
from txshift.stages.placebo import PlaceboPrognosis

DROPS = np.array([1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50])  # of the figure
HARMED = "vaccinees with the lowest values had a higher risk than placebo recipients like them"
AT_CEILING = "over 5% are at the assay's ceiling, and their titres may be far higher"
APART = "non-responders stand apart from the rest, so those who fall to their level may do better than `best`"
MOST_UNDERSTATED = 0.1
ONE_SIDED = 1.645


@dataclass(frozen=True, eq=False, kw_only=True)
class Bounded(Rows):
    cut: float  # in titres, to two digits, since it may be one participant's value


class _Bounds(NamedTuple):
    relative: Array  # the risk over placebo's, at best and at worst
    se: Array
    share_below: float
    doubt: str
    if_stopped: "_Bounds | None" = None  # had those who cross the cut stopped just above it


@dataclass(frozen=True, eq=False, kw_only=True)
class _Bounding(MarkerStage[Bounded]):
    floor: float | None
    base: float | None
    confidence: Confidence
    eif: Eif  # at no shift
    law: Law
    unvaccinated: PlaceboPrognosis

    def _trial(self, read: Read) -> Trial:
        weights = read(self.eif.fits.sampling).calibrated_weights
        cut = lowest_cut(self.eif.assayed.a.values, weights, self.floor)
        return Trial(eif=self.eif, law=self.law, placebo=self.unvaccinated.placebo, cut=cut, read=read)

    def _placebo_risks(self, read: Read) -> Array:
        """In phase two."""
        return read(self.unvaccinated).risk[read(self.eif.fits.sampling).measured]

    def _own_people(self, trial: Trial, values: Array, read: Read) -> _Bounds:
        moved, arm = trial.shifted(values), read(self.unvaccinated.placebo)
        none = np.zeros(trial.sample.sampling.participants)
        control = PlaceboInSample(arm.risk, arm.variance, np.empty(0), none, arm.influence)
        placebo = self._placebo_risks(read)
        return _bounds(trial, moved, placebo, _terms(moved, placebo), control, None)

    def _result(self, trial: Trial, found: list[_Bounds], read: Read, **more: Array) -> Bounded:
        ends, apart = self._ends(found), np.zeros(len(found), bool)
        if stopped := [it.if_stopped for it in found if it.if_stopped]:
            surer = self._ends(stopped)
            apart, ends["upper"] = (
                surer["best"] - ends["best"] > MOST_UNDERSTATED,
                np.maximum(ends["upper"], surer["upper"]),
            )
        doubt = self._against_the_assumptions(trial, read) or read(self.unvaccinated.placebo).doubt
        if np.average(trial.a >= self.eif.policy.limits.high, weights=trial.sample.weights) > 0.05:
            doubt = doubt or AT_CEILING
        reasons = np.array(
            [doubt or it.doubt or APART * bool(own) for it, own in zip(found, apart, strict=True)], object
        )
        columns = {
            "share_below": np.array([it.share_below for it in found]),
            **ends,
            "support": np.where(reasons == "", "ok", "weak").astype(object),
            "support_reason": reasons,
        }
        return Bounded(columns=more | columns, cut=float(f"{self.base**trial.cut if self.base else trial.cut:.2g}"))

    def _ends(self, found: list[_Bounds]) -> dict[str, Array]:
        relative, se = np.transpose([it.relative for it in found]), np.transpose([it.se for it in found])
        return efficacy_range(relative, se, self.confidence.level)

    def _against_the_assumptions(self, trial: Trial, read: Read) -> str:
        lowest = self._own_people(trial, np.full(len(trial.a), trial.cut), read)
        ratio, se = lowest.relative[0], lowest.se[0]
        return HARMED if ratio > 1 and ratio * np.log(ratio) > ONE_SIDED * se else ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranges(_Bounding):
    """For each of the study's downward shifts, whatever its policy, and for the drops of the figure."""

    name = "ranges"

    axis: ShiftAxis

    def run(self, read: Read) -> Bounded:
        assert self.base
        trial, policy, weights = self._trial(read), self.axis.policy, read(self.eif.fits.sampling).phase_two.weights
        asked = [it for it in (*self.axis.deltas, *self.axis.named.values()) if it < 0]
        unit = policy.unit(trial.a, weights)  # NaN if people move by different amounts, and there is then no figure
        drawn = -np.log(DROPS) / np.log(self.base) / unit
        drawn = drawn[np.isfinite(drawn) & ~np.isclose(drawn[:, None], asked).any(axis=1)]
        deltas = np.unique([*asked, *drawn])[::-1] + 0.0
        moved = [trial.a + policy.at(it, trial.a, weights).step for it in deltas]
        found = [self._own_people(trial, it, read) for it in moved]
        if trial.lowest_stand_apart:
            lowest_above = np.where(trial.a > trial.cut, trial.a[trial.a > trial.cut].min(), -np.inf)
            stopped = [self._own_people(trial, np.maximum(it, lowest_above), read) for it in moved]
            found = [it._replace(if_stopped=own) for it, own in zip(found, stopped, strict=True)]
        return self._result(
            trial,
            found,
            read,
            delta=deltas,
            label=np.array([self.axis.label(it) for it in deltas], object),
            fold_change=self.axis.fold_changes(deltas * unit),
            asked=np.isin(deltas, asked),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class BridgeRange(_Bounding):
    name = "bridge-range"

    bridging: Bridging

    def run(self, read: Read) -> Bounded:
        trial, population = self._trial(read), self.bridging.population(read)
        moved = trial.carried(population, np.ones(len(population.sample.a)))
        control = self.bridging.control(population, read)
        assert control
        placebo = self._placebo_risks(read)[population.donor] if control.at_points is None else control.at_points
        averages = [population.average_of(it) for it in _terms(moved, placebo)]
        of_donors, of_sample = (np.array([getattr(it, name) for it in averages]) for name in ("of_donors", "of_sample"))
        found = _bounds(trial, moved, placebo, of_donors, control, of_sample)
        is_lower = found.share_below > np.average(trial.a <= trial.cut, weights=trial.sample.weights)
        doubt = doubt_beyond_low_values(population) or self.bridging.doubt_of_held(population) or found.doubt
        found = found._replace(doubt=doubt or (APART if trial.lowest_stand_apart else ""))
        return self._result(trial, [found], read, is_lower=np.array([is_lower]))


def _terms(moved: Moved, placebo: Array) -> Array:
    """Their means are the risk at best, its part above the cut, and the share of the placebo risk that is below it."""
    relative = placebo / moved.mean(placebo)
    share = moved.mean(relative * moved.is_low)
    return np.array([moved.parts.moved, moved.parts.moved * ~moved.is_low, share + relative * (moved.is_low - share)])


def _bounds(
    trial: Trial, moved: Moved, placebo: Array, of_trial: Array, control: PlaceboInSample, of_sample: Array | None
) -> _Bounds:
    """`of_trial` and `of_sample` are each row's influence on the means of the three terms, residuals aside."""
    best, above, share = map(moved.mean, _terms(moved, placebo))
    residuals: list[Array | bool] = [True, trial.a > trial.cut, False]
    errors = [trial.error(moved, among, own) for among, own in zip(residuals, of_trial, strict=True)]
    errors, clusters = [*errors, control.of_vaccinees], trial.sample.clusters
    covariance = clusters.covariance(errors) + clusters.with_last(errors, trial.placebo_clusters, control.of_placebo)
    if of_sample is not None:
        covariance += np.cov([*of_sample, control.of_sample]) / of_sample.shape[1]
    of_its_model = _explained(moved, placebo) * control.variance / control.risk**2
    covariance += np.diag([*(trial.unseen(moved, it) for it in residuals[:2]), of_its_model, control.variance])
    r0 = control.risk
    gradients = np.array([[1 / r0, 0, 0, -best / r0**2], [0, 1 / r0, 1, -above / r0**2]])
    se = np.sqrt(np.maximum(np.vecdot(gradients @ covariance, gradients), 0))
    return _Bounds(np.array([best / r0, share + above / r0]), se, moved.mean(moved.is_low), trial.doubt(moved))


def _explained(moved: Moved, placebo: Array) -> float:
    """The variance of P(landing low | W) among placebo cases. The error of their model matters in proportion."""
    people, weights = moved.people, moved.people.weights * placebo
    X = np.column_stack([np.ones(len(weights)), people.expected, placebo / placebo.mean()]) * weights[:, None] ** 0.5
    centred = (moved.is_low - np.average(moved.is_low, weights=weights)) * weights**0.5
    return float(np.sum((X @ np.linalg.lstsq(X, centred)[0]) ** 2) / weights.sum())
