"""The smooth working model: logit Q = f(W) + βA + at most one bend, averaged over the bends by their evidence.

A bend is a hinge or a sigmoid. Where the data show none the curve is a line, and it has no bumps to mistake for steps.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri, softmax

from txshift.arrays import Array, cross_products, effective_size, tamed, weighted_quantiles, weighted_sd
from txshift.estimation.data import Assayed
from txshift.estimation.estimate import Estimate
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.policy import Piles
from txshift.learners.hinges import hinge_basis
from txshift.learners.likelihood import CURVATURES, INVERSE_LINKS, maximise_likelihood
from txshift.tuning import (
    BENDS_AT_ONCE,
    HINGE_CHANCE,
    HINGE_SD,
    LINE_CHANCE,
    MOST_LEVERAGE,
    SIGMOID_CHANCE,
    SIGMOID_SD,
    SMOOTH_MARKER_SD,
    SMOOTH_PRIOR,
)

UNCONVERGED_SMOOTH = "The smooth model did not converge."
KNOT_SHARES, MIDDLE_SHARES = np.linspace(0.15, 0.85, 5), np.linspace(0.12, 0.88, 7)
WIDTHS = np.array([0.07, 0.15, 0.35])  # of the sigmoids, in SDs
NORMAL_NODES = ndtri((np.arange(25) + 0.5) / 25)


class MarkerTerms(NamedTuple):
    """The columns that the model makes of the marker."""

    centre: float
    sd: float
    knots: Array
    middles: Array
    piles: Piles
    blur: float = 0.0  # the SD of true values around those given, over which each bend is averaged

    def at(self, a: Array) -> Array:
        """The slope's column, each pile's, and then each bend's."""
        z = (a - self.centre) / self.sd
        around = z + self.blur / self.sd * NORMAL_NODES[:, None] if self.blur else z[None]
        bends = np.mean([self._bends(values) for values in around], axis=0)
        return np.column_stack([z, a <= self.piles.low, a >= self.piles.high, bends])

    def _bends(self, z: Array) -> Array:
        sigmoids = expit((z[:, None, None] - self.middles[:, None]) / WIDTHS).reshape(len(z), -1) - 0.5
        return np.column_stack([np.abs(z[:, None] - self.knots) / 2, sigmoids])

    @property
    def bends(self) -> list[tuple[float, float]]:
        """The prior chance of each bend, and the prior SD of its size."""
        hinges, sigmoids = len(self.knots), len(self.middles) * len(WIDTHS)
        return [(HINGE_CHANCE / hinges, HINGE_SD)] * hinges + [(SIGMOID_CHANCE / sigmoids, SIGMOID_SD)] * sigmoids


class SmoothRisks(NamedTuple):
    """Q in phase two at given values of the marker, and what its average's error comes from."""

    Q: Array
    H: Array  # what the delta method puts in the density ratio's place
    bias: Array  # the share of the error that the priors and the unknown shape add, as independent parts


class CaseControl(NamedTuple):
    """Phase two as it was drawn: the cases, and the non-cases, each weigh what they are worth as a sample.

    That moves only a logistic model's intercept, and makes its likelihood a fair measure of the evidence.
    """

    y: Array
    weights: Array
    offset: float

    @staticmethod
    def of(y: Array, weights: Array, binary: bool) -> "CaseControl":
        if not binary:
            return CaseControl(y, weights * effective_size(weights) / weights.sum(), 0.0)
        # An event that stands for several has y over 1, and takes the hidden ones from among the non-cases.
        cases, others = weights * y, weights * (1 - y)
        of_cases, of_others = (
            effective_size(group) / group.sum() if group.any() else 1.0 for group in (cases, others.clip(0))
        )
        of_others = min(of_others, of_cases)
        total = of_cases * cases + of_others * others
        share = np.divide(of_cases * cases, total, out=np.zeros(len(y)), where=total > 0)
        return CaseControl(share, total, float(np.log(of_cases / of_others)))


class ModelAverage(NamedTuple):
    """The coefficients averaged over the models, each by its evidence."""

    coefficients: Array
    inverse: Array  # takes a score to a change in the coefficients
    covariance: Array  # under a wide model with every bend at once, so that no interval rests on one shape
    converged: bool


@dataclass(frozen=True, kw_only=True)
class Smooth:
    """The fitted smooth model of one marker, in phase two."""

    terms: MarkerTerms
    covariates: Array  # the intercept and their terms
    X: Array  # those, then the marker's
    offset: Array
    y: Array  # less `centre`, over `scale`; NaN where lost
    weights: Array
    family: str
    centre: float
    scale: float
    sample: CaseControl
    average: ModelAverage

    @cached_property
    def _followed(self) -> Array:
        return self.weights * ~np.isnan(self.y)

    @cached_property
    def _level(self) -> float:
        """What moves the intercept so that the fit has the cohort's mean."""
        eta, ones = self.X @ self.average.coefficients + self.offset, np.ones((len(self.y), 1))
        return float(
            maximise_likelihood(ones, np.nan_to_num(self.y), self._followed, np.zeros(1), self.family, eta)[0][0]
        )

    @cached_property
    def of_covariates(self) -> Array:
        """f(W), on the link's scale."""
        return self.covariates @ self.average.coefficients[: self.covariates.shape[1]] + self.offset + self._level

    def _mean(self, own: Array) -> Array:
        return INVERSE_LINKS[self.family](self.of_covariates + own @ self.average.coefficients[-own.shape[1] :])

    @cached_property
    def _fitted(self) -> Array:
        return self._mean(self.X[:, self.covariates.shape[1] :])

    @property
    def Q(self) -> Array:
        return self.centre + self.scale * self._fitted

    @cached_property
    def _in_sample(self) -> Array:
        return INVERSE_LINKS[self.family](self.X @ self.average.coefficients + self.offset + self.sample.offset)

    @cached_property
    def _curvature(self) -> Array:
        return self.sample.weights * CURVATURES[self.family](self.y, self._in_sample)

    @cached_property
    def _score_per_residual(self) -> Array:
        """Each row's score in the sample over its weighted residual in the cohort, corrected for leverage."""
        leverage = np.minimum(self._curvature * np.vecdot(self.X @ self.average.inverse, self.X), MOST_LEVERAGE)
        ratio = self.sample.weights / self.weights
        if self.family == "binomial":
            residual = np.nan_to_num(self.y) - self._fitted
            ratio *= np.divide(self.sample.y - self._in_sample, residual, out=np.ones(len(ratio)), where=residual != 0)
        return ratio / np.sqrt(1 - leverage)

    @cached_property
    def _unseen(self) -> Array:
        """A root of the part of the coefficients' covariance that the influence values do not hold."""
        inverse = self.average.inverse
        sizes, vectors = np.linalg.eigh(
            self.average.covariance - inverse @ cross_products(self.X, self._curvature) @ inverse
        )
        return vectors * np.sqrt(np.maximum(sizes, 0))

    @cached_property
    def _gradient_of_total(self) -> Array:
        return (self._followed * CURVATURES[self.family](self.y, self._fitted)) @ self.X

    def averaged(self, a: Array) -> SmoothRisks:
        """The fit with the marker at `a`, which has a value for each participant, or one for all."""
        own = self.terms.at(a)
        fitted = self._mean(own)
        slopes = self.weights * CURVATURES[self.family](self.y, fitted)
        gradient = np.append(slopes @ self.covariates, slopes @ own if len(a) > 1 else slopes.sum() * own)
        # The level follows the cohort's mean, so with no shift H is 1 and the coefficients have no bearing.
        through_level = gradient[0] / self._gradient_of_total[0]
        gradient -= through_level * self._gradient_of_total
        H = through_level + self.X @ (self.average.inverse @ gradient) * self._score_per_residual
        return SmoothRisks(
            self.centre + self.scale * fitted, H, self.scale * gradient @ self._unseen / self.weights.sum()
        )

    def means(self, phase_two: PhaseTwo, markers: Iterable[Array]) -> Estimate:
        """The mean outcome with the marker at each of `markers`. Its unseen part is that of the priors and shape."""
        moved = [self.averaged(a) for a in markers]
        means, bias = [phase_two.mean(own.Q, self.Q, own.H) for own in moved], np.array([own.bias for own in moved])
        return replace(Estimate.joined(*means), unseen=bias @ bias.T)


def fit_smooth(assayed: Assayed, phase_two: PhaseTwo, blur: float = 0.0) -> Smooth:
    """The smooth model of a marker, under the calibrated weights. With a `blur`, its bends are the true marker's."""
    y, weights, binary = phase_two.y, phase_two.calibrated_weights, phase_two.sample.outcome.binary
    a, followed, basis = assayed.a.values, ~np.isnan(y), hinge_basis(assayed.covariates.values)
    centre, scale, family = 0.0, 1.0, "binomial"
    if not binary:  # the priors are then in residual SDs
        centre, family = float(y[followed].mean()), "gaussian"
        scale = _residual_sd(np.column_stack([a, basis.values])[followed], (y - assayed.offset)[followed])
    terms = _marker_terms(a, weights, assayed.piles)._replace(blur=blur)
    covariates = np.column_stack([np.ones(len(a)), basis.values])
    X, y, offset = np.column_stack([covariates, terms.at(a)]), (y - centre) / scale, assayed.offset / scale
    sample = CaseControl.of(np.nan_to_num(y), weights * followed, binary)
    prior_sds = np.concatenate([[np.inf], SMOOTH_PRIOR.of(basis.bends), [SMOOTH_MARKER_SD] * 3])
    average = _average(X, sample, offset, family, prior_sds, terms.bends)
    return Smooth(
        terms=terms,
        covariates=covariates,
        X=X,
        offset=offset,
        y=y,
        weights=weights,
        family=family,
        centre=centre,
        scale=scale,
        sample=sample,
        average=average,
    )


class _OneModel(NamedTuple):
    """One model. It has zeros for the columns of X that it leaves out."""

    coefficients: Array
    inverse: Array
    log_evidence: float
    converged: bool


def _average(
    X: Array, sample: CaseControl, offset: Array, family: str, prior_sds: Array, bends: list[tuple[float, float]]
) -> ModelAverage:
    """The average of the line, which has X's first columns with these `prior_sds`, and each model with one bend."""
    chances, sds = np.array(bends).T

    def fit(bend_sds: Array, start: Array) -> _OneModel:
        return _fit(X, sample, offset, family, np.append(prior_sds, bend_sds), start)

    line = fit(0 * sds, np.zeros(X.shape[1]))
    fits = [line, *(fit(own, line.coefficients) for own in np.diag(sds))]
    shares = softmax(np.log([LINE_CHANCE, *chances]) + [model.log_evidence for model in fits])
    mean = shares @ [model.coefficients for model in fits]
    wide = fit(sds * np.sqrt(BENDS_AT_ONCE * chances / chances.sum()), mean)
    return ModelAverage(
        coefficients=mean,
        inverse=np.tensordot(shares, np.array([model.inverse for model in fits]), 1),
        covariance=wide.inverse,
        converged=all(model.converged for model in [*fits, wide]),
    )


def _fit(X: Array, sample: CaseControl, offset: Array, family: str, prior_sds: Array, start: Array) -> _OneModel:
    """The model of the columns that have a prior SD, with Laplace's approximation to its evidence.

    Tierney and Kadane (1986), doi:10.1080/01621459.1986.10478240.
    """
    used, (y, weights, shift) = prior_sds > 0, sample
    design, precision = X[:, used], prior_sds[used] ** -2.0
    beta, converged = maximise_likelihood(design, y, weights, precision, family, offset + shift, start[used])
    eta = design @ beta + offset + shift
    curvature = weights * CURVATURES[family](y, INVERSE_LINKS[family](eta))
    information = cross_products(design, curvature) + np.diag(precision)
    loss = weights @ ((eta - y) ** 2 / 2 if family == "gaussian" else np.logaddexp(0, eta) - y * eta)
    log_prior = (np.log(precision[precision > 0]).sum() - precision @ beta**2) / 2
    coefficients, inverse = np.zeros(len(used)), np.zeros((len(used), len(used)))
    coefficients[used], inverse[np.ix_(used, used)] = beta, np.linalg.inv(information)
    return _OneModel(coefficients, inverse, log_prior - loss - np.linalg.slogdet(information)[1] / 2, converged)


def _residual_sd(X: Array, y: Array) -> float:
    X = np.column_stack([np.ones(len(X)), X - X.mean(axis=0)])
    return float(max(np.std(y - X @ np.linalg.lstsq(X, y)[0]), 1e-3 * y.std()))


def _marker_terms(a: Array, weights: Array, piles: Piles) -> MarkerTerms:
    usual, spread = tamed(a), piles.between(a)
    centre, sd = float(np.average(usual, weights=weights)), float(weighted_sd(usual, weights))
    knots, middles = (
        (np.unique(weighted_quantiles(a[spread], weights[spread], shares)) - centre) / sd
        for shares in (KNOT_SHARES, MIDDLE_SHARES)
    )
    return MarkerTerms(centre=centre, sd=sd, knots=knots, middles=middles, piles=piles)
