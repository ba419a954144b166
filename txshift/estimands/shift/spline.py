"""The `spline` estimator: the smooth working model, averaged under each shift."""

from dataclasses import replace

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Assayed
from txshift.estimation.estimate import Estimate
from txshift.estimation.policy import Policy
from txshift.estimation.sample import Sample
from txshift.estimation.smooth import UNCONVERGED_SMOOTH, fit_smooth
from txshift.stages.base import MarkerStage, Output, Read
from txshift.stages.pooling import Pooling, pooled
from txshift.stages.sampling import Weighting
from txshift.stages.targeting import ShiftedMean


class SplineCurve(Output):
    """The mean at each shift, with its influence values and the part of its covariance that the priors add."""

    influence: list[Array]
    values: list[float]
    penalty_covariance: list[list[float]]

    def means(self) -> list[ShiftedMean]:
        """Each shift's mean. The priors' variance falls on nobody in particular, so it is spread evenly as `unseen`."""
        n = len(self.influence[0])
        unseen = [np.full(n, np.sqrt(n * variance)) for variance in np.diag(self.penalty_covariance)]
        return list(map(ShiftedMean, self.values, self.influence, unseen))

    def estimate(self, sample: Sample) -> Estimate:
        values, unseen = np.array(self.values), np.array(self.penalty_covariance)
        return Estimate.of(values, sample.influence(self.influence), unseen=unseen, scale=sample.outcome.scale)


class Spline(MarkerStage[SplineCurve]):
    """Compute the spline estimator: the smooth working model averaged under each shift."""

    name, notes_may_leave = "spline", True
    assayed: Assayed
    policy: Policy
    deltas: list[float]
    sampling: Weighting
    pooling: Pooling | None

    def run(self, read: Read) -> SplineCurve:
        phase_two, a = self.sampling.phase_two(read), self.assayed.a.values
        model = fit_smooth(pooled(replace(self.assayed, piles=self.policy.limits), self.pooling, read), phase_two)
        means = model.means(phase_two, (self.policy.at(delta, a, phase_two.weights).apply(a) for delta in self.deltas))
        return SplineCurve(
            influence=list(means.influence[0].values),
            values=means.values.tolist(),
            penalty_covariance=means.unseen.tolist(),
            notes=[] if model.average.converged else [UNCONVERGED_SMOOTH],
        )
