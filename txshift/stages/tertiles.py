"""The conventional model by tertile, and each tertile's cumulative incidence."""

from dataclasses import dataclass, field

import numpy as np

from txshift.arrays import TIE, Array, from_records
from txshift.estimation.landmarks import tertile_cuts
from txshift.stages.base import Read, Rows, Stage
from txshift.stages.conventional import Conventional, Described
from txshift.stages.sampling import Sampling, SamplingFit

PLOTTED_TIMES = 61


@dataclass(frozen=True, eq=False, kw_only=True)
class ByTertile(Rows):
    incidence: dict[str, list[list[float]]] = field(default_factory=dict)  # by marker: each tertile's, at even times


@dataclass(frozen=True, eq=False, kw_only=True)
class Tertiles(Stage[ByTertile]):
    """They are those of `levels`. Ties may leave only two."""

    name = "tertiles"

    markers: list[Described]
    model: Conventional
    level: float
    samplings: list[Sampling]

    def run(self, read: Read) -> ByTertile:
        rows, incidence = [], {}
        for marker in self.markers:
            sampling, a = read(self.samplings[marker.design]), marker.a.values
            cuts = tertile_cuts(a, sampling.calibrated_weights, marker.given_floor)
            members = np.searchsorted(cuts, a + TIE * np.ptp(a), "right") == np.arange(len(cuts) + 1)[:, None]
            found = self.model.fit(members[1:].T * 1.0, marker.held, marker.recorded, sampling)
            rows += [
                {
                    "marker": marker.name,
                    "tertile": at,
                    **self.model.row(it, 1.0, self.level),
                    "p_overall": found.p_value,
                }
                for at, it in enumerate(found.each, 2)
            ]
            if self.model.times:
                incidence[marker.name] = self._incidence(members, sampling)
        return ByTertile(columns=from_records(rows), incidence=incidence)

    def _incidence(self, members: Array, sampling: SamplingFit) -> list[list[float]]:
        """Weighted for sampling and censoring, and not adjusted for the covariates."""
        assert self.model.times
        times, weights = self.model.times, members * sampling.calibrated_weights
        has_happened = times.time[sampling.measured, None] <= np.linspace(0, times.horizon, PLOTTED_TIMES)
        cases = weights * sampling.counted(self.model.y)[sampling.measured]
        return (cases @ has_happened / weights.sum(axis=1, keepdims=True)).round(6).tolist()
