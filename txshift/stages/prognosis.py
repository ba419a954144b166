"""The outcome's regression on the covariates, in the whole cohort. The markers' tests ask what each adds to it."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.estimation.cox import RiskSets, accumulated, fit_cox
from txshift.estimation.data import Columns, Response
from txshift.estimation.follow_up import Retention
from txshift.learners.hinges import Basis, rich_basis
from txshift.learners.likelihood import INVERSE_LINKS, maximise_likelihood
from txshift.stages.base import Output, Read, Stage
from txshift.stages.follow_up import FollowUp

# Normal priors on standardised terms, which fade as the cohort grows.
SLOPE_SD, BEND_SD, HELD_SD = 0.5, 0.2, 2.0
UNCONVERGED = "The outcome's regression on the covariates did not converge."


@dataclass(frozen=True, eq=False, kw_only=True)
class Expected(Output):
    """Arrays cover the cohort."""

    linear_predictor: Array
    residual: Array  # Y − μ, and 0 for anyone lost; for a time to event, the martingale residual
    exposure: Array | None = None  # the baseline hazard, accumulated over each participant's time

    def take(self, rows: Array) -> "Expected":
        exposure = None if self.exposure is None else self.exposure[rows]
        return Expected(linear_predictor=self.linear_predictor[rows], residual=self.residual[rows], exposure=exposure)

    def given(self, held: Basis, covariates: Basis, y: Response, weights: Array) -> "Expected":
        """Refitted in phase two with further measurements, from which the covariates' effects may move a little."""
        X = np.column_stack([np.ones(len(weights)), held.values, covariates.values[:, ~covariates.bends]])
        prior_sds = np.append(np.where(held.bends, BEND_SD, HELD_SD), np.full(np.sum(~covariates.bends), BEND_SD))
        family, offset, response = (
            "binomial" if y.binary else "gaussian",
            self.linear_predictor,
            np.nan_to_num(y.values),
        )
        if self.exposure is not None:
            family, offset = "poisson", offset + np.log(np.maximum(self.exposure, 1e-300))
            response = self.residual + np.exp(offset)
        beta, _ = maximise_likelihood(X, response, weights * y.observed, np.append(0, prior_sds**-2), family, offset)
        residual = y.observed * (response - INVERSE_LINKS[family](offset + X @ beta))
        return Expected(linear_predictor=self.linear_predictor + X @ beta, residual=residual, exposure=self.exposure)


@dataclass(frozen=True, eq=False, kw_only=True)
class Prognosis(Stage[Expected]):
    name = "prognosis"

    W: Columns
    y: Response
    follow_up: FollowUp | None = None

    def run(self, read: Read) -> Expected:
        basis = rich_basis(self.W.values, np.nan_to_num(self.y.values), len(self.y.values))
        precision = np.where(basis.bends, BEND_SD, SLOPE_SD) ** -2.0
        if self.follow_up:
            return self._hazard(basis.values, precision, self.follow_up.retention(read(self.follow_up)))
        return self._mean(basis.values, precision)

    def _mean(self, terms: Array, precision: Array) -> Expected:
        X, followed = np.column_stack([np.ones(len(terms)), terms]), self.y.observed
        family, y = "binomial" if self.y.binary else "gaussian", self.y.values[followed]
        known = X if followed.all() else X[followed]
        beta, converged = maximise_likelihood(known, y, np.ones(len(y)), np.append(0.0, precision), family)
        residual = np.nan_to_num(self.y.values - INVERSE_LINKS[family](X @ beta))
        return Expected(linear_predictor=X @ beta, residual=residual, notes=[] if converged else [UNCONVERGED])

    def _hazard(self, terms: Array, precision: Array, retention: Retention) -> Expected:
        """Each day counts by K(min(t, τ)). That undoes a case's weight u, so that late cases count as early ones do."""
        times, case = retention.times, self.y.values == 1
        sets = RiskSets(times.time, case)
        model, converged = fit_cox(sets, terms, np.ones(len(terms)), precision)
        by_time = retention.overall(np.minimum(sets.times, times.least))
        exposure = accumulated(by_time * model.baseline, sets.reached)
        return Expected(
            linear_predictor=terms @ model.coefficients,
            residual=sets.at_event(by_time) - model.relative * exposure,
            exposure=exposure,
            notes=[] if converged else [UNCONVERGED],
        )
