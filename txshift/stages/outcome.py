"""Q = E[Y | A, W], among those followed up, with weights 1/g."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from txshift.arrays import Array
from txshift.estimation.data import Assayed
from txshift.stages.base import MarkerStage, Read
from txshift.stages.learning import Learner, ModelFit
from txshift.stages.pooling import Pooling, pooled
from txshift.stages.roles import on_marker
from txshift.stages.sampling import Weighting


class OutcomeFit(ModelFit):
    """The outcome's mean at each participant's own marker, and the model for other values. Arrays cover phase two."""

    Q: Array
    weight: Array
    hidden: float = 0.0  # the share of cases whom censoring made look like non-cases

    def at(self, assayed: Assayed, binary: bool, elsewhere: bool = False) -> Array:
        """Q for the participants of phase two at any values of the marker, or with `elsewhere` for other people."""
        fitted = (self.model.predict_elsewhere if elsewhere else self.model.predict)(assayed.columns.values)
        if assayed.offset.any():
            fitted = expit(logit(np.clip(fitted, 0, 1)) + assayed.offset) if binary else fitted + assayed.offset
        # Hidden cases count once through the cases seen and again as non-cases, so the fit is Q / (1 + hidden · Q).
        return fitted / (1 - self.hidden * np.clip(fitted, 0, 1))


class OutcomeRegression(MarkerStage[OutcomeFit]):
    """Fit Q, the outcome's mean given the marker and covariates, with weights 1/g_C."""

    name, notes_may_leave = "outcome", True
    assayed: Assayed
    learner: Learner
    sampling: Weighting
    pooling: Pooling | None = None

    def run(self, read: Read) -> OutcomeFit:
        sampling, outcome = read(self.sampling), self.sampling.sample.outcome.take(self.sampling.measured)
        rows, y, hidden = sampling.training, outcome.values, 0.0
        if sampling.inflation is not None:
            inflated = rows.weights * np.where(y == 1, self.sampling.phase_two(read).y, 1)
            rows, hidden = replace(rows, weights=inflated), float(1 - (rows.weights @ y) / (inflated @ y))
        assayed = self.as_seen(read)
        X, role = on_marker("outcome", assayed, outcome.binary)
        # Few learners take an offset. Weighting the non-cases up by it lowers the log odds that they learn by as much.
        y, scaled = (y, np.exp(assayed.offset * (y == 0))) if outcome.binary else (y - assayed.offset, 1.0)
        fit = self.learner.fit(role, X, y, rows.among(outcome.observed * scaled))
        found = OutcomeFit(Q=y, weight=rows.weights, hidden=hidden, model=fit, learners=fit.table, notes=fit.notes)
        return replace(found, Q=found.at(assayed, outcome.binary))

    def as_seen(self, read: Read) -> Assayed:
        """Phase two as this Q takes it."""
        return pooled(self.assayed, self.pooling, read)

    def predict(self, people: Assayed, read: Read, elsewhere: bool = False) -> Array:
        """Q for `people`, within what the outcome's mean can be. They are phase two's own, unless `elsewhere`."""
        outcome = self.sampling.sample.outcome
        return outcome.possible(read(self).at(people, outcome.binary, elsewhere))
