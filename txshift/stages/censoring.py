"""π = P(followed up | A, W), with weights 1/g."""

from dataclasses import dataclass

from txshift.arrays import Array
from txshift.estimation.data import Assayed, Response
from txshift.stages.base import MarkerStage, Read
from txshift.stages.learning import Learner, ModelFit
from txshift.stages.roles import on_marker
from txshift.stages.sampling import Sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class CensoringFit(ModelFit):
    """Arrays cover phase two."""

    pi: Array
    weight: Array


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
        return CensoringFit(pi=fit.predict(X), weight=sample.weights, model=fit, learners=fit.table, notes=fit.notes)
