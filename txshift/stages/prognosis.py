"""The outcome's regression on the covariates, in the whole cohort. The markers' tests ask what each adds to it."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from txshift.arrays import Array
from txshift.estimation.cox import Cox, RiskSets, accumulated, fit_cox
from txshift.estimation.data import Columns, Response
from txshift.estimation.follow_up import Retention
from txshift.learners.hinges import Basis, rich_basis
from txshift.learners.likelihood import INVERSE_LINKS, maximise_likelihood
from txshift.learners.pooling import Residuals, pool_levels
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
    pooled: list[Array] = field(default_factory=list)  # each pooled factor's part of the linear predictor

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
        basis = rich_basis(self.W.unpooled.values, np.nan_to_num(self.y.values), len(self.y.values))
        precision = np.where(basis.bends, BEND_SD, SLOPE_SD) ** -2.0
        model: _Mean | _Hazard = _Mean(self.y, basis.values, precision)
        if self.follow_up:
            model = _Hazard(self.y, basis.values, precision, self.follow_up.retention(read(self.follow_up)))
        effects = pool_levels(codes := self.W.codes, model.residuals)
        pooled = [model.unit * it for it in effects.at(codes)]
        expected = model.fit(sum(pooled, np.zeros(len(basis.values))))
        return replace(expected, pooled=pooled, notes=expected.notes if effects.converged else [UNCONVERGED])


class _Mean:
    def __init__(self, y: Response, terms: Array, precision: Array) -> None:
        self.y, self.X, self.precision = y, np.column_stack([np.ones(len(terms)), terms]), np.append(0.0, precision)
        self.unit = 1.0 if y.binary else float(np.nanstd(y.values))  # of the pooled effects

    def fit(self, offset: Array | float) -> Expected:
        family, y = "binomial" if self.y.binary else "gaussian", np.nan_to_num(self.y.values)
        beta, converged = maximise_likelihood(self.X, y, self.y.observed * 1.0, self.precision, family, offset)
        eta = self.X @ beta + offset
        residual = np.nan_to_num(self.y.values - INVERSE_LINKS[family](eta))
        return Expected(linear_predictor=eta, residual=residual, notes=[] if converged else [UNCONVERGED])

    def residuals(self, offset: Array | float) -> Residuals:
        fit, followed = self.fit(self.unit * offset), self.y.observed * 1.0
        if not self.y.binary:
            residual = fit.residual / self.unit
            return Residuals(residual, followed, followed * np.average(residual**2, weights=followed))
        information = followed * expit(fit.linear_predictor) * expit(-fit.linear_predictor)
        return Residuals(fit.residual, information, information)


class _Hazard:
    unit = 1.0

    def __init__(self, y: Response, terms: Array, precision: Array, retention: Retention) -> None:
        self.terms, self.precision, self.sets = terms, precision, RiskSets(retention.times.time, y.values == 1)
        # Each day counts by K(min(t, τ)). That undoes a case's weight u, so that late cases count as early ones do.
        self.by_time = retention.overall(np.minimum(self.sets.times, retention.times.least))

    def _cox(self, offset: Array | float) -> tuple[Cox, bool]:
        return fit_cox(self.sets, self.terms, np.ones(len(self.terms)), self.precision, offset)

    def fit(self, offset: Array | float) -> Expected:
        model, converged = self._cox(offset)
        exposure = accumulated(self.by_time * model.baseline, self.sets.reached)
        return Expected(
            linear_predictor=self.terms @ model.coefficients + offset,
            residual=self.sets.at_event(self.by_time) - model.relative * exposure,
            exposure=exposure,
            notes=[] if converged else [UNCONVERGED],
        )

    def residuals(self, offset: Array | float) -> Residuals:
        expected = self._cox(offset)[0].expected
        return Residuals(self.sets.event - expected, expected, expected)
