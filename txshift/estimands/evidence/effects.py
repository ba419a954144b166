"""A marker's effect per SD in the partly linear model behind its test, with an interval that agrees with the test.

Thousands of markers are fitted in one batch, and each stops early. So these fits do not use the shared solver, and
since their intervals invert the test, they make no `Estimate`.
"""

from typing import NamedTuple

import numpy as np

from txshift.arrays import Array, cross_products, orthonormal_span
from txshift.estimands.evidence.estimator import ScoreData
from txshift.estimands.evidence.quadratics import Quadratics
from txshift.estimation.matched import MatchedSets
from txshift.estimation.sample import CASE
from txshift.learners.guided import SETTLED, Inverse, blank_columns, quasi_newton
from txshift.learners.newton import limiting
from txshift.stages.prognosis import Expected
from txshift.tuning import EFFECT_COVARIATES_PRIOR, EFFECT_SD, ODDS_COVARIATES_PRIOR

MOST_BATCH_STEPS = 100
LONGEST_STEP = 3.0
# Newton's method leaves an error of about the last step's square, and the standard errors' Hessian gives one more step.
# The hazards' curvature leaves out the baseline, so they converge more slowly.
LAST_STEP, LAST_STEP_OF_HAZARDS = 0.1, 0.003


class Effects(NamedTuple):
    """Log ratios or differences per SD (markers,)."""

    estimate: Array
    se: Array
    converged: Array


def weighted_terms(data: ScoreData) -> Array:
    """The intercept and the basis, times the root of each row's weight in a least-squares fit of the outcome."""
    return _with_intercept(data) * np.sqrt(data.weights * data.followed)[:, None]


def differences(residuals: Array, c: Array, data: ScoreData, span: Array | None = None) -> Effects:
    """Effects on a continuous outcome. `residuals` is A − m(W) (markers, rows), and c·A is the test's statistic.

    `span` is that of the weighted terms, if it is known.
    """
    span = orthonormal_span(weighted_terms(data)) if span is None else span
    roots = np.sqrt(data.weights * data.followed)
    net, outcome = (values - values @ span @ span.T for values in (roots * residuals, roots * data.residual))
    information = np.vecdot(net, net)
    estimate = residuals @ c / information
    leverage = np.vecdot(span, span) + net**2 / information[:, None]
    se = _sandwich(net, outcome - estimate[:, None] * net, leverage) / information
    return Effects(estimate, se, np.ones(len(se), bool))


def _sandwich(net: Array, left: Array, leverage: Array) -> Array:
    """The sandwich's error, corrected for leverage: MacKinnon and White (1985), doi:10.1016/0304-4076(85)90158-7."""
    return np.linalg.norm(net * left / np.maximum(1 - leverage, 0.1), axis=1)


class Logistic(NamedTuple):
    """The risk around the cohort's μ. Like `Hazards`, it gives weighted means and curvatures (markers, rows)."""

    weights: Array
    logit_mu: Array

    def __call__(self, eta: Array) -> tuple[Array, Array]:
        odds_against = np.exp(np.minimum(-self.logit_mu - eta, 300))  # several times as fast as scipy's expit
        risk = 1 / (1 + odds_against)
        mean = self.weights * risk
        return mean, mean * odds_against * risk


class Hazards:
    """Each participant's expected events in Cox's model, with the baseline refitted to keep each day's total."""

    def __init__(self, weights: Array, log_relative: Array, exposure: Array) -> None:
        self.order = np.argsort(exposure, kind="stable")
        self.relative = (weights * np.exp(log_relative))[self.order]
        self.events = np.diff(exposure[self.order], prepend=0) * np.cumsum(self.relative[::-1])[::-1]

    def __call__(self, eta: Array) -> tuple[Array, Array]:
        relative = self.relative * np.exp(eta[:, self.order])
        at_risk = np.cumsum(relative[:, ::-1], axis=1)[:, ::-1]
        expected = np.empty_like(relative)
        expected[:, self.order] = relative * np.cumsum(self.events / at_risk, axis=1)
        return expected, expected


def model_around(expected: Expected, data: ScoreData) -> Logistic | Hazards:
    """The model of a binary outcome or a time to event, around what was `expected`."""
    if expected.exposure is None:
        return Logistic(data.weights * data.followed, expected.linear_predictor)
    return Hazards(data.weights, expected.linear_predictor, expected.exposure)


def log_ratios_in_sets(residuals: Array, data: ScoreData) -> Effects:
    """Conditional logistic regressions on each marker and the basis."""
    assert data.matched is not None
    sets = MatchedSets(data.matched[data.followed], data.classes[data.followed] == CASE)
    precision = np.append(EFFECT_SD, ODDS_COVARIATES_PRIOR.of(data.basis.bends)) ** -2.0
    fits = [sets.fit(np.column_stack([own, data.basis.values])[data.followed], precision) for own in residuals]
    return Effects(
        np.array([fit.coefficients[0] for fit in fits]),
        np.array([np.linalg.inv(fit.information)[0, 0] ** 0.5 for fit in fits]),
        np.array([fit.converged for fit in fits], bool),
    )


def log_ratios(residuals: Array, c: Array, data: ScoreData, model: Logistic | Hazards) -> Effects:
    """Weighted regressions on each marker and the basis, around the cohort's fit. At 0 their scores are the tests'."""
    fits = _Regressions(c, data, model, len(residuals))
    theta, eta = np.zeros((len(residuals), len(fits.precision))), np.zeros(residuals.shape)
    pending, e, step = np.arange(len(residuals)), residuals, fits.first_step(residuals)
    last_step = LAST_STEP if isinstance(model, Logistic) else LAST_STEP_OF_HAZARDS
    for _ in range(MOST_BATCH_STEPS):
        move = fits.predictors(step, e)
        reach = np.abs(move).max(axis=1, keepdims=True)
        share = LONGEST_STEP / np.maximum(reach, LONGEST_STEP)
        theta[pending] += share * step
        eta[pending] += share * move
        if not len(pending := pending[reach[:, 0] > last_step]):
            break
        e = residuals[pending]
        step = fits.step(theta[pending], eta[pending], e)
    return Effects(*fits.effects_and_errors(theta, eta, residuals), ~np.isin(np.arange(len(theta)), pending))


class _Regressions:
    """The regressions of many markers at once.

    `theta` (markers, 1 + terms) has each marker's effect, and then its coefficients of Z.
    `e` is its residuals, and `eta` its linear predictor, for each row.
    """

    def __init__(self, c: Array, data: ScoreData, model: Logistic | Hazards, markers: int) -> None:
        self.c, self.data, self.model, self.Z = c, data, model, _with_intercept(data)
        self.mean_at_zero, self.curvature_at_zero = model(np.zeros((1, len(self.Z))))
        self.quadratics = Quadratics(self.Z, markers)
        self.precision = _precision(data)

    def predictors(self, theta: Array, e: Array) -> Array:
        return theta[:, :1] * e + theta[:, 1:] @ self.Z.T

    def _scores(self, theta: Array, mean: Array, e: Array) -> Array:
        left = self.c + self.mean_at_zero - mean
        return np.column_stack([np.vecdot(left, e), left @ self.Z]) - self.precision * theta

    def _hessians(self, curvature: Array, e: Array) -> Array:
        terms, weighted = np.arange(len(self.precision)), curvature * e
        hessian = np.empty((len(e), len(terms), len(terms)))
        hessian[:, 1:, 1:] = self.quadratics.summed(curvature)
        hessian[:, 0, 1:] = hessian[:, 1:, 0] = weighted @ self.Z
        hessian[:, 0, 0] = np.vecdot(weighted, e)
        hessian[:, terms, terms] += self.precision
        return hessian

    def first_step(self, e: Array) -> Array:
        """Newton's step from zero, where the markers share all of the Hessian but their own row."""
        shared = np.linalg.inv(cross_products(self.Z, self.curvature_at_zero[0]) + np.diag(self.precision[1:]))
        weighted, score = self.curvature_at_zero * e, self.c @ self.Z
        on_Z = (mixed := weighted @ self.Z) @ shared
        own = (e @ self.c - on_Z @ score) / (np.vecdot(weighted, e) + self.precision[0] - np.vecdot(mixed, on_Z))
        return np.column_stack([own, score @ shared - own[:, None] * on_Z])

    def step(self, theta: Array, eta: Array, e: Array) -> Array:
        mean, curvature = self.model(eta)
        return np.linalg.solve(self._hessians(curvature, e), self._scores(theta, mean, e)[:, :, None])[:, :, 0]

    def effects_and_errors(self, theta: Array, eta: Array, e: Array) -> tuple[Array, Array]:
        """Each marker's effect after one more Newton step, and its standard error. `e` has the markers' residuals."""
        mean, curvature = self.model(eta)
        left = self.data.weights * self.data.residual + self.mean_at_zero - mean
        inverse = np.linalg.inv(self._hessians(curvature, e))
        effects = theta[:, 0] + np.vecdot(inverse[:, 0], self._scores(theta, mean, e))
        own = inverse[:, 0, :1]
        net = self.predictors(inverse[:, 0], e)
        of_Z = self.quadratics.by_row(inverse[:, 1:, 1:])
        leverage = curvature * (e * (2 * net - own * e) + of_Z)
        # Assaying everyone would give the model's own error, so nothing smaller is believed.
        return effects, np.maximum(_sandwich(net, left, leverage), np.sqrt(own[:, 0]))


class GuidedRegressions:
    """Stands in for `log_ratios`, for one marker at a time, where each one's basis is the `whole` less a few terms.

    The effects are the same. In their errors, the basis has the leverage that it has around the whole `model`.
    """

    def __init__(self, whole: ScoreData, model: Logistic | Hazards) -> None:
        Z, self.precision = _with_intercept(whole), _precision(whole)
        self.inverse = Inverse.of(Z, model(np.zeros((1, len(Z))))[1][0], self.precision[1:])
        self.solved = Z @ self.inverse.matrix
        self.of_whole = np.vecdot(self.solved, Z)

    def __call__(self, residuals: Array, c: Array, data: ScoreData, model: Logistic | Hazards) -> Effects:
        X, precision = np.column_stack([residuals[0], _with_intercept(data)]), self.precision
        left_out, zero = blank_columns(X[:, 1:]), np.zeros(len(precision))
        (mean_at_zero,), (curvature_at_zero,) = model(np.zeros((1, len(X))))

        def score_at(theta: Array) -> Array:
            return (c + mean_at_zero - model((X @ theta)[None])[0][0]) @ X - precision * theta

        guide = self._guide(X, curvature_at_zero, left_out)
        theta, converged = quasi_newton(score_at, zero, guide, limiting(X, LONGEST_STEP), SETTLED * data.weights.sum())
        (mean,), (curvature,) = model((X @ theta)[None])
        row, solved = self._first_row(X, curvature, guide)
        if not (converged and solved):
            return log_ratios(residuals, c, data, model)
        net, own = X @ row, self.solved[:, left_out]
        of_own = np.vecdot(own @ np.linalg.inv(self.inverse.matrix[np.ix_(left_out, left_out)]), own)
        leverage = curvature * (net**2 / row[0] + self.of_whole - of_own)
        left = data.weights * data.residual + mean_at_zero - mean
        return Effects(theta[:1], np.maximum(_sandwich(net[None], left, leverage), np.sqrt(row[0])), np.ones(1, bool))

    def _first_row(self, X: Array, curvature: Array, guide: Array) -> tuple[Array, bool]:
        """The inverse Hessian's, which is the root of a linear score; and whether it was reached."""
        first = 1.0 * (np.arange(len(guide)) == 0)

        def score_at(row: Array) -> Array:
            return first - (curvature * (X @ row)) @ X - self.precision * row

        return quasi_newton(score_at, guide[0], guide, lambda _, step: step, SETTLED * guide[0, 0])

    def _guide(self, X: Array, curvature: Array, left_out: Array) -> Array:
        """About the inverse Hessian: that of the terms, bordered by what they leave of the marker."""
        of_terms = np.pad(self.inverse.without(left_out), (1, 0))
        direction = -of_terms @ ((curvature * X[:, 0]) @ X)
        direction[0] = 1
        information = curvature @ (X @ direction) ** 2 + self.precision @ direction**2
        return of_terms + np.outer(direction, direction) / information


def _precision(data: ScoreData) -> Array:
    """Of the priors on a marker's effect, the intercept and the basis."""
    return np.concatenate([[EFFECT_SD**-2, 1e-9], EFFECT_COVARIATES_PRIOR.of(data.basis.bends) ** -2.0])


def _with_intercept(data: ScoreData) -> Array:
    return np.column_stack([np.ones(len(data.weights)), data.basis.values])


def agreeing_limits(effects: Effects, z: Array, critical: float | Array) -> tuple[Array, Array]:
    """Limits that exclude 0 just when the test rejects.

    The standard error is taken to run in a line from estimate / z at no effect, which is the test's, to the
    sandwich's at the estimate, and to be constant beyond them.
    """
    size, sign = np.abs(effects.estimate), np.where(z < 0, -1.0, 1.0)
    at_zero = np.divide(size, np.abs(z), out=effects.se.copy(), where=np.abs(z) > 1e-9)
    clearance = np.maximum(size - critical * at_zero, 0)
    # An exact test of a few responders can find nothing in a large estimate, which says little of the other side.
    past_zero = np.maximum(critical - np.abs(z), 0) * np.minimum(at_zero, 2 * effects.se)
    near = size * clearance / (clearance + critical * effects.se) - past_zero
    ends = sign * near, sign * (size + critical * effects.se)
    return np.minimum(*ends), np.maximum(*ends)
