"""Both estimators at one shift, their influence values, and what the robust variance adds to those."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.clusters import Clusters
from txshift.estimation.data import Response, Settings
from txshift.estimation.follow_up import Retention
from txshift.estimation.influence import Nuisance, one_step
from txshift.estimation.support import FEW_CASES, Support, rests_on_few_cases
from txshift.estimation.tmle import tmle
from txshift.estimation.variance import unseen_in_contrast, unseen_influence, with_remainder
from txshift.stages.base import Output, Read, ShiftStage, Stage
from txshift.stages.eif import ShiftedFits, Truncations
from txshift.stages.follow_up import FollowUp
from txshift.stages.sampling import SamplingFit

UNSOLVED = "the TMLE's equations have no solution"


class Estimate(NamedTuple):
    value: float
    influence: Array
    unseen: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ShiftEstimates(Output):
    """Arrays cover the cohort."""

    inline = ("diagnosis", "truncations")

    influence_tmle: Array
    influence_onestep: Array
    unseen_tmle: Array
    unseen_onestep: Array
    delta: float
    tmle: float
    onestep: float
    diagnosis: Support
    truncations: Truncations
    sampling_residual: float
    outcome_residual: float
    solved: bool
    marker_mean: float = np.nan
    unit: float = np.nan

    def by(self, estimator: str) -> Estimate:
        if estimator == "tmle":
            return Estimate(self.tmle, self.influence_tmle, self.unseen_tmle)
        return Estimate(self.onestep, self.influence_onestep, self.unseen_onestep)

    def headline(self) -> dict[str, float | str]:
        return {"tmle": self.tmle, "onestep": self.onestep, "support": self.diagnosis.support}


@dataclass(frozen=True, eq=False, kw_only=True)
class Targeting(ShiftStage[ShiftEstimates]):
    name = "targeting"

    y: Response
    settings: Settings
    sampling: Stage[SamplingFit]
    eif: Stage[ShiftedFits]
    follow_up: FollowUp | None = None

    def run(self, read: Read) -> ShiftEstimates:
        sampling, eif = read(self.sampling), read(self.eif)
        initial = eif.nuisance(sampling)
        targeted = tmle(initial, self.y.range, self.settings.fluctuation, bool(initial.G.any()), eif.balance)
        estimate, influence = one_step(initial)
        remainder = targeted.estimate - estimate if self.delta else 0.0
        influences = Influences(self.y, sampling, self.follow_up, read)
        return ShiftEstimates(
            influence_tmle=influences.with_censoring(targeted.influence, targeted.nuisance),
            influence_onestep=influences.with_censoring(influence, initial),
            unseen_tmle=influences.unseen(targeted.nuisance, remainder, self.settings),
            unseen_onestep=influences.unseen(initial, 0.0, self.settings),
            delta=self.delta,
            tmle=targeted.estimate,
            onestep=estimate,
            diagnosis=influences.judged(eif.diagnosis, targeted.nuisance, targeted.solved),
            truncations=replace(eif.truncations, truncated_q=eif.truncations.truncated_q + targeted.clipped),
            sampling_residual=targeted.sampling_residual,
            outcome_residual=targeted.outcome_residual,
            solved=targeted.solved,
            marker_mean=eif.marker_mean,
            unit=eif.unit,
            notes=eif.notes if targeted.solved else [*eif.notes, f"At δ = {self.delta:g} {UNSOLVED}."],
        )


@dataclass(frozen=True)
class Influences:
    """What any target's influence values and flag still lack after targeting."""

    y: Response
    sampling: SamplingFit
    follow_up: FollowUp | None
    read: Read

    def with_censoring(self, influence: Array, fit: Nuisance) -> Array:
        if self._retention is None:
            return influence
        return self._retention.influence(influence, fit.of_events(self.sampling.counted(self.y)))

    @cached_property
    def _retention(self) -> Retention | None:
        return self.follow_up.retention(self.read(self.follow_up)) if self.follow_up else None

    def judged(self, support: Support, fit: Nuisance, solved: bool) -> Support:
        if not solved:
            return support.weakened(UNSOLVED)
        if self.y.binary and np.ptp(fit.H) and rests_on_few_cases(fit.weights * fit.H * np.nan_to_num(fit.y) / fit.pi):
            return support.weakened(FEW_CASES)
        support = support.weakened(self.read(self.follow_up).doubt) if self.follow_up else support
        return support.weakened(Clusters.of(self.y).doubt)

    def unseen(self, fit: Nuisance, remainder: float, settings: Settings) -> Array:
        if settings.variance != "robust":
            return np.zeros(len(fit.measured))
        chances = _chances_of_being_seen(self.sampling, self.y) if self.y.binary else None
        unseen = unseen_influence(fit, chances)
        if settings.small_sample:
            unseen = max(unseen, unseen_in_contrast(fit, chances), key=lambda it: it @ it)
        return with_remainder(unseen, remainder) if remainder else unseen


def _chances_of_being_seen(sampling: SamplingFit, y: Response) -> tuple[Array, Array]:
    """g as a non-case and as a case, in phase two; with censored times, times the chance of being followed."""
    if_noncase, if_case = sampling.g_if_noncase[sampling.measured], sampling.g_if_case[sampling.measured]
    if sampling.u is None:
        return if_noncase, if_case
    stands_for = sampling.u * sampling.counted(y)
    return if_noncase / sampling.u[sampling.measured], if_case / np.average(stands_for, weights=stands_for)
