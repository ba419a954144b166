"""Q = E[Y | A, W], among those followed up, with weights 1/g."""

from dataclasses import dataclass, replace

import numpy as np

from txshift.arrays import Array
from txshift.estimation.data import Assayed, Response
from txshift.stages.base import MarkerStage, Read
from txshift.stages.learning import Learner, ModelFit
from txshift.stages.roles import on_marker
from txshift.stages.sampling import Sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class OutcomeFit(ModelFit):
    """Arrays cover phase two."""

    Q: Array
    weight: Array
    hidden: float = 0.0  # the share of cases whom censoring made look like non-cases

    def at(self, X: Array) -> Array:
        return _net_of_hidden(self.model.predict(X), self.hidden)

    def elsewhere(self, X: Array) -> Array:
        """At any rows, where `at` takes one for each participant."""
        return _net_of_hidden(self.model.predict_elsewhere(X), self.hidden)


def _net_of_hidden(fitted: Array, hidden: float) -> Array:
    """Hidden cases count once through the cases seen and again as non-cases, so the fit is Q / (1 + hidden · Q)."""
    return fitted / (1 - hidden * np.clip(fitted, 0, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome(MarkerStage[OutcomeFit]):
    name = "outcome"

    assayed: Assayed
    y: Response  # in phase two
    learner: Learner
    sampling: Sampling

    def run(self, read: Read) -> OutcomeFit:
        sampling, y = read(self.sampling), self.y.values
        sample, hidden = sampling.phase_two, 0.0
        if sampling.inflation is not None:
            inflated = sample.weights * np.where(y == 1, sampling.inflation[sampling.measured], 1)
            sample, hidden = replace(sample, weights=inflated), float(1 - (sample.weights @ y) / (inflated @ y))
        X, role = on_marker("outcome", self.assayed, self.y.binary)
        fit = self.learner.fit(role, X, y, sample.among(self.y.observed))
        Q = _net_of_hidden(fit.predict(X), hidden)
        return OutcomeFit(Q=Q, weight=sample.weights, hidden=hidden, model=fit, learners=fit.table, notes=fit.notes)
