"""The smooth working model: logit Q = f(W) + βA + Σ θₖ |A − knotₖ| / 2 + Σ γⱼ rampⱼ(A), with normal priors.

The hinges let the curve bend. The ramps, each a short climb, let it wiggle or step. Without them an interval at one
titre misses a threshold of protection; under a shift they average out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from txshift.arrays import Array, weighted_quantiles, weighted_sd
from txshift.estimation.policy import Piles
from txshift.learners.hinges import Basis, hinge_basis
from txshift.learners.likelihood import CURVATURES, INVERSE_LINKS, maximise_likelihood

KNOTS, RAMPS = 4, 16
# Prior SDs, with the marker and the covariates' terms standardised.
MARKER_SD, PILE_SD, SLOPE_SD, BEND_SD = 1.0, 1.0, 0.5, 0.1
CURVATURE_SD, WIGGLE_SD = 0.3, 0.9  # of the total of all θ, and of all γ
STEP_SD, STEP_ODDS = 1.5, 2.0  # of one large γ, and the prior odds that there is one
MOST_LEVERAGE = 0.9


class MarkerTerms(NamedTuple):
    centre: float
    sd: float
    knots: Array
    stairs: Array  # the ramps' ends
    piles: Piles

    def at(self, a: Array) -> Array:
        """The slope's column, each pile's, each knot's and each ramp's."""
        z = (a - self.centre) / self.sd
        ramps = np.clip((z[:, None] - self.stairs[:-1]) / np.diff(self.stairs), 0, 1) - 0.5
        return np.column_stack(
            [z, a <= self.piles.low, a >= self.piles.high, np.abs(z[:, None] - self.knots) / 2, ramps]
        )


class Averaged(NamedTuple):
    """Q in phase two at given values of the marker, and what its average's error comes from."""

    Q: Array
    H: Array  # what the delta method puts in the density ratio's place
    bias: Array  # the penalty's share of the error, as independent parts


@dataclass(frozen=True)
class Smooth:
    terms: MarkerTerms
    X: Array  # the intercept and the covariates' terms, then the marker's
    y: Array  # less `centre`, over `scale`; NaN where lost
    weights: Array
    family: str
    centre: float
    scale: float
    precision: Array
    coefficients: Array
    converged: bool

    @cached_property
    def _fitted(self) -> Array:
        return INVERSE_LINKS[self.family](self.X @ self.coefficients)

    @property
    def Q(self) -> Array:
        return self.centre + self.scale * self._fitted

    @property
    def of_covariates(self) -> Array:
        """f(W), on the link's scale."""
        count = self.X.shape[1] - self.terms.at(np.zeros(1)).shape[1]
        return self.X[:, :count] @ self.coefficients[:count]

    @cached_property
    def _curvature(self) -> Array:
        return self.weights * ~np.isnan(self.y) * CURVATURES[self.family](self.y, self._fitted)

    @cached_property
    def _information(self) -> Array:
        return (self.X.T * self._curvature) @ self.X + np.diag(self.precision)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._information)

    @cached_property
    def _leverage(self) -> Array:
        return np.minimum(self._curvature * np.vecdot(self.X @ self._inverse, self.X), MOST_LEVERAGE)

    def step_variances(self) -> Array:
        """What to add to each ramp's prior variance, from its chance of holding a step by Laplace's approximation."""
        count = len(self.terms.stairs) - 1
        prior, mean, variance = 1 / self.precision[-count:], self.coefficients[-count:], np.diag(self._inverse)[-count:]
        information, score = np.maximum(1 / variance - 1 / prior, 0), mean / variance
        widened = 1 / (information + 1 / (prior + STEP_SD**2))
        log_factors = (np.log(widened / variance * prior / (prior + STEP_SD**2)) + score**2 * (widened - variance)) / 2
        chances = softmax(np.append(0, log_factors + np.log(STEP_ODDS / count)))[1:]
        # The root spreads the allowance to the neighbouring ramps, since a step is seldom as steep as one.
        return np.sqrt(chances) / 2 * (widened + (widened * score) ** 2)

    def averaged(self, a: Array) -> Averaged:
        own = self.terms.at(a)
        X = np.column_stack([self.X[:, : -own.shape[1]], own])
        fitted = INVERSE_LINKS[self.family](X @ self.coefficients)
        direction = self._inverse @ (X.T @ (self.weights * CURVATURES[self.family](self.y, fitted)))
        # With no shift H is 1, and the cohort's own mean needs no correction for leverage.
        H = 1 + (self.X @ direction - 1) / np.sqrt(1 - self._leverage)
        Q, bias = (
            self.centre + self.scale * fitted,
            self.scale * np.sqrt(self.precision) * direction / self.weights.sum(),
        )
        return Averaged(Q, H, bias)


def fit_smooth(a: Array, W: Array, y: Array, weights: Array, piles: Piles, binary: bool) -> Smooth:
    """`y` is NaN where lost. A first fit shows where a step may be, and a second allows for it."""
    followed, basis = ~np.isnan(y), hinge_basis(W)
    centre, scale, family = 0.0, 1.0, "binomial"
    if not binary:  # the priors are then in residual SDs, and each participant counts once
        centre, family, weights = float(y[followed].mean()), "gaussian", weights / weights.mean()
        scale = _residual_sd(np.column_stack([a, basis.values])[followed], y[followed])
    terms = _marker_terms(a, weights, piles)
    X, y = np.column_stack([np.ones(len(a)), basis.values, terms.at(a)]), (y - centre) / scale

    def fit(step_variances: Array | float) -> Smooth:
        precision = _precision(basis, terms, step_variances)
        beta, converged = maximise_likelihood(X, np.nan_to_num(y), weights * followed, precision, family)
        return Smooth(
            terms=terms,
            X=X,
            y=y,
            weights=weights,
            family=family,
            centre=centre,
            scale=scale,
            precision=precision,
            coefficients=beta,
            converged=converged,
        )

    return fit(fit(0.0).step_variances())


def _residual_sd(X: Array, y: Array) -> float:
    X = np.column_stack([np.ones(len(X)), X - X.mean(axis=0)])
    return float(max(np.std(y - X @ np.linalg.lstsq(X, y)[0]), 1e-3 * y.std()))


def _marker_terms(a: Array, weights: Array, piles: Piles) -> MarkerTerms:
    centre, sd, spread = float(np.average(a, weights=weights)), float(weighted_sd(a, weights)), piles.between(a)
    knots, stairs = (
        (np.unique(weighted_quantiles(a[spread], weights[spread], shares)) - centre) / sd
        for shares in (np.arange(1, KNOTS + 1) / (KNOTS + 1), np.linspace(0.05, 0.95, RAMPS + 1))
    )
    return MarkerTerms(centre=centre, sd=sd, knots=knots, stairs=stairs, piles=piles)


def _precision(basis: Basis, terms: MarkerTerms, step_variances: Array | float) -> Array:
    of_knots, ramps = np.full(len(terms.knots), CURVATURE_SD / KNOTS**0.5), len(terms.stairs) - 1
    of_ramps = np.sqrt(np.full(ramps, WIGGLE_SD**2 / RAMPS) + step_variances)
    of_covariates = np.where(basis.bends, BEND_SD, SLOPE_SD)
    return np.concatenate([[np.inf], of_covariates, [MARKER_SD, PILE_SD, PILE_SD], of_knots, of_ramps]) ** -2.0
