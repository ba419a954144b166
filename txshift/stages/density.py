"""q(a | W), between the piles, with weights 1/g."""

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Assayed
from txshift.stages.base import MarkerStage, Read
from txshift.stages.learning import Learner, ModelFit
from txshift.stages.roles import for_density
from txshift.stages.sampling import Weighting


class DensityFit(ModelFit):
    """The density at each participant's own value, or NaN in a pile. Arrays cover phase two."""

    q: Array
    weight: Array


class Density(MarkerStage[DensityFit]):
    """Fit q, the marker's density given the covariates, by the study's own learner."""

    name, notes_may_leave = "density", True

    assayed: Assayed
    learner: Learner
    sampling: Weighting

    def run(self, read: Read) -> DensityFit:
        rows, a = read(self.sampling).training, self.assayed.a.values
        spread = self.assayed.piles.between(a)
        W, role = for_density(self.assayed)
        fit = self.learner.fit(role, W, a, rows.among(spread))
        q = np.where(spread, fit.pdf(W, a), np.nan)
        return DensityFit(q=q, weight=rows.weights, model=fit, learners=fit.table, notes=fit.notes)
