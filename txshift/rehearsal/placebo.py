"""What a rehearsal keeps of the placebo arm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.cohort.measurements import rough_weights
from txshift.cohort.record import Cohort
from txshift.study.model import Study

ARM = "arm rehearsed"
FAR_BELOW = -5.0  # in SDs: where an arm that was not assayed is put


@dataclass(frozen=True, kw_only=True)
class PlaceboArm:
    """The placebo arm, as it compares with the vaccine arm."""

    size: float  # over the vaccine arm's
    relative_risk: float  # its risk over theirs
    fold_per_sd: float | None  # if the marker is a logarithm that the study lowers
    is_assayed: bool
    marker_mean: float  # in the vaccinees' SDs, as is `marker_sd`
    marker_sd: float


def placebo_arm(cohort: Cohort, name: str, centre: float, sd: float) -> PlaceboArm | None:
    """The arm, if the study has a use for it beyond efficacy. `centre` and `sd` are the vaccinees' marker's."""
    base = cohort.measurements[name].marker.base if cohort.drops(name) else None
    own = cohort.placebo_markers.get(name)
    if cohort.placebo is None or not (base or own):
        return None
    values, weights = np.array([FAR_BELOW]), np.ones(1)
    if own and own.values and own.design:
        values = (own.values.a - centre) / sd
        weights = rough_weights(own.design, cohort.placebo)
    return PlaceboArm(
        size=cohort.placebo.size / cohort.vaccine.size,
        relative_risk=cohort.placebo.outcome.plain_mean() / cohort.vaccine.outcome.plain_mean(),
        fold_per_sd=base and base**sd,
        is_assayed=bool(own and own.values),
        marker_mean=float(np.average(values, weights=weights)),
        marker_sd=float(np.sqrt(np.cov(values, aweights=weights, ddof=0))),
    )


def placebo_settings(study: Study, arm: PlaceboArm | None) -> dict[str, Any]:
    """The keys of the rehearsed study that rest on the placebo `arm`."""
    return {"arm": {"column": ARM, "vaccine": 1, "placebo": 0}, "mediation": study.mediation} if arm else {}
