"""π = P(followed up | A, W), with weights 1/g."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Assayed, Response
from txshift.estimation.support import MOST_UNREPRESENTED, UNFOLLOWED
from txshift.stages.base import MarkerStage, Read
from txshift.stages.learning import Learner, ModelFit, bounded_probability
from txshift.stages.roles import on_marker
from txshift.stages.sampling import Sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class CensoringFit(ModelFit):
    """Arrays cover phase two."""

    pi: Array
    weight: Array
    doubt: str = ""  # why no risk is well supported, if there is a reason


@dataclass(frozen=True, eq=False, kw_only=True)
class Censoring(MarkerStage[CensoringFit]):
    name = "censoring"

    assayed: Assayed
    y: Response  # in phase two
    learner: Learner
    sampling: Sampling

    def run(self, read: Read) -> CensoringFit:
        sample = read(self.sampling).phase_two
        X, role = on_marker("censoring", self.assayed, binary=True)
        fit = self.learner.fit(role, X, self.y.observed.astype(float), sample)
        pi = fit.predict(X)
        _, hopeless = bounded_probability(pi, np.average(self.y.observed, weights=sample.weights), truncate=True)
        doubt = UNFOLLOWED if np.average(hopeless, weights=sample.weights) > MOST_UNREPRESENTED else ""
        return CensoringFit(pi=pi, weight=sample.weights, doubt=doubt, model=fit, learners=fit.table, notes=fit.notes)
