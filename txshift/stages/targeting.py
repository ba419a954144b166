"""Both estimators at one shift, their influence values, and what the robust variance adds to those."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Response, Settings
from txshift.estimation.influence import Nuisance, one_step
from txshift.estimation.support import Support
from txshift.estimation.tmle import tmle
from txshift.estimation.variance import unseen_influence, with_remainder
from txshift.stages.base import Output, Read, ShiftStage
from txshift.stages.eif import Eif, Truncations
from txshift.stages.follow_up import FollowUp
from txshift.stages.sampling import Sampling, SamplingFit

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

    def by(self, estimator: str) -> Estimate:
        if estimator == "tmle":
            return Estimate(self.tmle, self.influence_tmle, self.unseen_tmle)
        return Estimate(self.onestep, self.influence_onestep, self.unseen_onestep)

    def headline(self) -> dict[str, float | str]:
        return {"tmle": self.tmle, "onestep": self.onestep, "support": self.diagnosis.support}


@dataclass(frozen=True, eq=False)
class Targeting(ShiftStage[ShiftEstimates]):
    name = "targeting"

    y: Response
    settings: Settings
    sampling: Sampling
    eif: Eif
    follow_up: FollowUp | None = None

    def run(self, read: Read) -> ShiftEstimates:
        sampling, eif = read(self.sampling), read(self.eif)
        initial = eif.nuisance(sampling)
        targeted = tmle(initial, self.y.range, self.settings.fluctuation, bool(initial.G.any()), eif.balance)
        estimate, influence = one_step(initial)
        remainder = targeted.estimate - estimate if self.delta else 0.0
        return ShiftEstimates(
            influence_tmle=self._with_censoring(targeted.influence, targeted.nuisance, read),
            influence_onestep=self._with_censoring(influence, initial, read),
            unseen_tmle=self._unseen(targeted.nuisance, sampling, remainder),
            unseen_onestep=self._unseen(initial, sampling, remainder=0.0),
            delta=self.delta,
            tmle=targeted.estimate,
            onestep=estimate,
            diagnosis=self._diagnosis(eif.diagnosis, targeted.solved, read),
            truncations=replace(eif.truncations, truncated_q=eif.truncations.truncated_q + targeted.clipped),
            sampling_residual=targeted.sampling_residual,
            outcome_residual=targeted.outcome_residual,
            solved=targeted.solved,
            notes=eif.notes if targeted.solved else [*eif.notes, f"At δ = {self.delta:g} {UNSOLVED}."],
        )

    def _with_censoring(self, influence: Array, fit: Nuisance, read: Read) -> Array:
        if self.follow_up is None:
            return influence
        retention = self.follow_up.retention(read(self.follow_up))
        return retention.influence(influence, fit.of_events(read(self.sampling).counted(self.y)))

    def _diagnosis(self, support: Support, solved: bool, read: Read) -> Support:
        if not solved:
            return support.weakened(UNSOLVED)
        doubt = read(self.follow_up).doubt if self.follow_up else ""
        return support.weakened(doubt) if doubt else support

    def _unseen(self, fit: Nuisance, sampling: SamplingFit, remainder: float) -> Array:
        if self.settings.variance != "robust":
            return np.zeros(len(fit.measured))
        unseen = unseen_influence(fit, _chances_of_being_seen(sampling, self.y) if self.y.binary else None)
        return with_remainder(unseen, remainder) if remainder else unseen


def _chances_of_being_seen(sampling: SamplingFit, y: Response) -> tuple[Array, Array]:
    """g as a non-case and as a case, in phase two; with censored times, times the chance of being followed."""
    if_noncase, if_case = sampling.g_if_noncase[sampling.measured], sampling.g_if_case[sampling.measured]
    if sampling.u is None:
        return if_noncase, if_case
    stands_for = sampling.u * sampling.counted(y)
    return if_noncase / sampling.u[sampling.measured], if_case / np.average(stands_for, weights=stands_for)
