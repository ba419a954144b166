"""What a rehearsal keeps of the placebo arm, for ranges and mediation."""

from dataclasses import dataclass

import numpy as np

from txshift.cohort.arm_outcomes import Arm
from txshift.cohort.measurements import rough_weights
from txshift.cohort.record import Cohort
from txshift.results.plain_check import plain_risk

ARM = "arm rehearsed"
FAR_BELOW = -5.0  # in SDs: where an arm that was not assayed is put


@dataclass(frozen=True, kw_only=True)
class PlaceboArm:
    size: float  # over the vaccine arm's
    relative_risk: float  # its risk over theirs
    fold_per_sd: float | None  # if the marker is a logarithm that the study lowers
    is_assayed: bool
    marker_mean: float  # in the vaccinees' SDs, as is `marker_sd`
    marker_sd: float


def placebo_arm(cohort: Cohort, name: str, centre: float, sd: float) -> PlaceboArm | None:
    """None if the study asks for neither. `centre` and `sd` are the vaccinees'."""
    base = cohort.measurements[name].marker.base if cohort.drops(name) else None
    own = cohort.placebo_markers.get(name)
    if cohort.placebo is None or not (base or own):
        return None
    values, weights = np.array([FAR_BELOW]), np.ones(1)
    if own and own.sample and own.design:
        values = (own.sample.a - centre) / sd
        weights = rough_weights(own.design, cohort.placebo.outcome._replace(sampled_as=None))
    return PlaceboArm(
        size=len(cohort.placebo.outcome.values) / len(cohort.ids),
        relative_risk=plain_risk(cohort.placebo) / plain_risk(Arm(cohort.covariates, cohort.outcome, cohort.times)),
        fold_per_sd=base and base**sd,
        is_assayed=bool(own and own.sample),
        marker_mean=float(np.average(values, weights=weights)),
        marker_sd=float(np.sqrt(np.cov(values, aweights=weights, ddof=0))),
    )
