"""Q = E[Y | A, W], among those followed up, with weights 1/g."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from txshift.arrays import Array
from txshift.estimation.data import Assayed, Response
from txshift.stages.base import MarkerStage, Read
from txshift.stages.learning import Learner, ModelFit
from txshift.stages.pooling import Pooling, pooled
from txshift.stages.roles import on_marker
from txshift.stages.sampling import Sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class OutcomeFit(ModelFit):
    """Arrays cover phase two."""

    Q: Array
    weight: Array
    hidden: float = 0.0  # the share of cases whom censoring made look like non-cases

    def at(self, assayed: Assayed, binary: bool) -> Array:
        """For the participants of phase two, at any values of the marker."""
        return self._completed(self.model.predict(assayed.columns.values), assayed.offset, binary)

    def elsewhere(self, assayed: Assayed, binary: bool) -> Array:
        """For any other people."""
        return self._completed(self.model.predict_elsewhere(assayed.columns.values), assayed.offset, binary)

    def _completed(self, fitted: Array, offset: Array, binary: bool) -> Array:
        if offset.any():
            fitted = expit(logit(np.clip(fitted, 0, 1)) + offset) if binary else fitted + offset
        # Hidden cases count once through the cases seen and again as non-cases, so the fit is Q / (1 + hidden · Q).
        return fitted / (1 - self.hidden * np.clip(fitted, 0, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome(MarkerStage[OutcomeFit]):
    name = "outcome"

    assayed: Assayed
    y: Response  # in phase two
    learner: Learner
    sampling: Sampling
    pooling: Pooling | None = None

    def run(self, read: Read) -> OutcomeFit:
        sampling, y = read(self.sampling), self.y.values
        sample, hidden = sampling.phase_two, 0.0
        if sampling.inflation is not None:
            inflated = sample.weights * np.where(y == 1, sampling.inflation[sampling.measured], 1)
            sample, hidden = replace(sample, weights=inflated), float(1 - (sample.weights @ y) / (inflated @ y))
        assayed, binary = self.as_seen(read), self.y.binary
        X, role = on_marker("outcome", assayed, binary)
        # Few learners take an offset. Weighting the non-cases up by it lowers the log odds that they learn by as much.
        y, scaled = (y, np.exp(assayed.offset * (y == 0))) if binary else (y - assayed.offset, 1.0)
        fit = self.learner.fit(role, X, y, sample.among(self.y.observed * scaled))
        found = OutcomeFit(Q=y, weight=sample.weights, hidden=hidden, model=fit, learners=fit.table, notes=fit.notes)
        return replace(found, Q=found.at(assayed, binary))

    def as_seen(self, read: Read) -> Assayed:
        """Phase two as this Q takes it."""
        return pooled(self.assayed, self.pooling, read)
