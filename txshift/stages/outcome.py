"""Q = E[Y | A, W], among those followed up, with weights 1/g."""

from dataclasses import dataclass

from txshift.arrays import Array
from txshift.estimation.data import Response
from txshift.stages.base import MarkerStage, Read
from txshift.stages.learning import Learner, ModelFit
from txshift.stages.roles import Assayed, on_marker
from txshift.stages.sampling import Sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class OutcomeFit(ModelFit):
    """Arrays cover phase two."""

    Q: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Outcome(MarkerStage[OutcomeFit]):
    name = "outcome"

    assayed: Assayed
    y: Response  # in phase two
    learner: Learner
    sampling: Sampling

    def run(self, read: Read) -> OutcomeFit:
        sample = read(self.sampling).phase_two
        X, role = on_marker("outcome", self.assayed, self.y.binary)
        fit = self.learner.fit(role, X, self.y.values, sample.among(self.y.observed))
        return OutcomeFit(Q=fit.predict(X), weight=sample.weights, model=fit, learners=fit.table, notes=fit.notes)
