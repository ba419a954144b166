"""A subgroup's share of the cohort's fits. Ordinary targeting and MSM steps then give its curve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from txshift.arrays import Array, arrays_at, weighted_sd
from txshift.estimation.data import Response
from txshift.estimation.influence import Nuisance
from txshift.estimation.policy import Policy, ratio_caps
from txshift.estimation.support import Support, diagnose, worst
from txshift.estimation.tmle import EDGE
from txshift.learners.likelihood import maximise_likelihood
from txshift.stages.augmentation import Augmentation, with_G
from txshift.stages.base import Read, ShiftStage, Stage
from txshift.stages.eif import Eif, ShiftedFits, capped_ratios
from txshift.stages.follow_up import FollowUp
from txshift.stages.law import Law
from txshift.stages.sampling import Sampling, SamplingFit

FEWEST_CASES = 10
# The prior SD, per SD of the marker, of how far a group's log odds ratio lies from the cohort's.
DEPARTURE_SD = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSampling(Stage[SamplingFit]):
    """g is the cohort's. Censoring is the group's own, since a site or a stratum may have closed early."""

    name = "group-sampling"

    members: Array
    sampling: Sampling
    follow_up: FollowUp | None

    def run(self, read: Read) -> SamplingFit:
        whole, followed = read(self.sampling), read(self.follow_up) if self.follow_up else None
        own = arrays_at(whole, self.members)
        own |= {"u": followed.weight, "inflation": followed.inflation} if followed else {}
        fit = replace(whole, **own, participants=len(own["g"]), assayed=int(own["measured"].sum()))
        return replace(fit, total_weight=float(fit.phase_two.weights.sum()), learners=[], notes=[])


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupEif(ShiftStage[ShiftedFits]):
    """Q and the law may know nothing of the group. So Q gets its own level and slope there, and the law its shape."""

    name = "group-eif"

    members: Array
    a: Array  # in the cohort's phase two
    policy: Policy
    y: Response  # in the group, as is `augmentation`
    truncate: bool
    augmentation: Augmentation | None
    cohort_sampling: Sampling
    sampling: GroupSampling
    eif: Eif
    law: Law

    def run(self, read: Read) -> ShiftedFits:
        cohort, sampling, whole = read(self.cohort_sampling), read(self.sampling), read(self.eif)
        rows, weights = self.members[cohort.measured], sampling.phase_two.weights
        d, a = self.policy.at(self.delta, self.a, cohort.phase_two.weights).take(rows), self.a[rows]
        z = (np.array([a, d.apply(a)]) - np.average(a, weights=weights)) / weighted_sd(a, weights)
        fits = whole.among(self.members & cohort.measured, sampling)
        q = self.law.fitted(read).within(rows, weights).under(d)
        H, capped = capped_ratios(d, a, q, ratio_caps(len(self.a), own_rows_left_out=True), self.truncate)
        fits = replace(fits, y=sampling.counted(self.y)[sampling.measured], H=H[0], H_shifted=H[1])
        fits, balance, notes = with_G(self._own_Q(fits, z), self.augmentation, self.y, sampling)
        return replace(
            whole,
            G=fits.G,
            **fits.phase_two_columns(),
            balance=balance,
            diagnosis=self._judged(diagnose(d, a, weights, fits.H, sampling.unrepresented), whole.diagnosis, sampling),
            truncations=replace(
                whole.truncations, truncated_h=int(capped[0].sum()), truncated_h_shifted=int(capped[1].sum())
            ),
            marker_mean=float(np.average(d.apply(a), weights=weights)),
            notes=notes,
        )

    def _own_Q(self, fits: Nuisance, z: Array) -> Nuisance:
        binary, Q = self.y.binary, np.array([fits.Q, fits.Q_shifted])
        offsets = logit(np.clip(Q, EDGE, 1 - EDGE)) if binary else Q
        X, weights = np.column_stack([np.ones(z.shape[1]), z[0]]), fits.weights * ~np.isnan(fits.y) / fits.pi
        precision, family = np.array([0, DEPARTURE_SD**-2]), "binomial" if binary else "gaussian"
        (level, slope), _ = maximise_likelihood(X, np.nan_to_num(fits.y), weights, precision, family, offsets[0])
        Q, Q_shifted = expit(offsets + level + slope * z) if binary else offsets + level + slope * z
        return replace(fits, Q=Q, Q_shifted=Q_shifted)

    def _judged(self, own: Support, of_cohort: Support, sampling: SamplingFit) -> Support:
        """A group's few values may not show a shift that the cohort's fits do not support."""
        if worst([own.support, of_cohort.support]) != own.support:
            own = replace(own, support=of_cohort.support, support_reason=of_cohort.support_reason)
        if self.y.binary and np.nansum(self.y.values[sampling.measured]) < FEWEST_CASES:
            return own.weakened(f"under {FEWEST_CASES} of the group's cases were assayed")
        return own
