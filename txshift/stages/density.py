"""q(a | W), between the piles, with weights 1/g."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Assayed
from txshift.stages.base import MarkerStage, Read
from txshift.stages.learning import Learner, ModelFit
from txshift.stages.roles import for_density
from txshift.stages.sampling import Sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class DensityFit(ModelFit):
    """Arrays cover phase two. q is NaN in a pile."""

    q: Array
    weight: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Density(MarkerStage[DensityFit]):
    name = "density"

    assayed: Assayed
    learner: Learner
    sampling: Sampling

    def run(self, read: Read) -> DensityFit:
        sample, a = read(self.sampling).phase_two, self.assayed.a.values
        spread = self.assayed.piles.between(a)
        W, role = for_density(self.assayed)
        fit = self.learner.fit(role, W, a, sample.among(spread))
        q = np.where(spread, fit.pdf(W, a), np.nan)
        return DensityFit(q=q, weight=sample.weights, model=fit, learners=fit.table, notes=fit.notes)
