"""Conditional densities: their common interface, location-scale models and ensembles."""

from typing import Any, Self

import numpy as np

from txshift.arrays import Array, effective_size, weighted_sd
from txshift.learners.fitting import (
    Estimator,
    announce,
    check_weights,
    fit_learner,
    notes_of,
    predict_mean,
    query_data,
    training_data,
)
from txshift.learners.folds import make_splits
from txshift.learners.glm import GLM
from txshift.learners.stacking import Ensemble, named, stack

MOST_KERNELS = 256
ROWS_AT_ONCE = 512  # so that their kernels stay in the processor's cache
# A variance learner may not go below this share of the overall variance, or a few rows could get spikes.
LEAST_VARIANCE = 0.05


class ConditionalDensity(Estimator):
    """q(a | w): `fit(W, a, sample_weight)`, then `pdf(W, a)`."""

    def pdf(self, W: Any, a: Any) -> Array:
        """The density of a (rows,) given W (rows, features)."""
        W = query_data(self, W)
        a = np.asarray(a, float)
        if a.shape not in ((), (len(W),)) or np.isnan(a).any():
            raise ValueError(f"a must be one number, or one for each of W's {len(W)} rows, and none may be missing.")
        return self._pdf(W, np.broadcast_to(a, len(W)))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log-likelihood."""
        with np.errstate(divide="ignore"):
            return float(np.average(np.log(self.pdf(X, y)), weights=sample_weight))

    def _pdf(self, W: Array, a: Array) -> Array:
        raise NotImplementedError

    def _training_data(self, W: Any, a: Any, sample_weight: Any) -> tuple[Array, Array, Array]:
        W, a = training_data(self, W, a)
        weights = check_weights(sample_weight, len(a))
        if np.ptp(a[weights > 0]) == 0:
            raise ValueError("A density needs at least two distinct values; 1 sample or a constant has none.")
        return W, a, weights

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


class LocationScaleDensity(ConditionalDensity):
    """a = mean(w) + sd(w)·ε, where ε does not depend on w.

    Parameters
    ----------
    mean : any regressor that takes weights. By default, least squares on main terms.
    variance : any regressor for the squared residuals, held above 5% of their mean. By default that mean.
    residuals : "normal", or "kernel" for a weighted Gaussian kernel density of ε.
    """

    def __init__(
        self, mean: Any = None, variance: Any = None, residuals: str = "normal", random_state: Any = 0
    ) -> None:
        self.mean = mean
        self.variance = variance
        self.residuals = residuals
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if self.residuals not in ("normal", "kernel"):
            raise ValueError(f"residuals must be normal or kernel, not {self.residuals!r}.")
        W, a, weights = self._training_data(X, y, sample_weight)
        W, a, weights = W[weights > 0], a[weights > 0], weights[weights > 0]
        # The learners see a standardised response, so their penalties do not depend on its unit.
        self.centre_, self.scale_ = np.average(a, weights=weights), weighted_sd(a, weights)
        a = (a - self.centre_) / self.scale_
        mean = GLM(family="gaussian") if self.mean is None else self.mean
        self.mean_ = fit_learner(mean, W, a, weights, self.random_state)
        residual = a - predict_mean(self.mean_, W)
        self.overall_variance_ = max(np.average(residual**2, weights=weights), 1e-12)
        self.variance_, self.notes_ = None, notes_of(self.mean_)
        if self.variance is not None:
            relative = residual**2 / self.overall_variance_
            self.variance_ = fit_learner(self.variance, W, relative, weights, self.random_state)
            self.notes_ += notes_of(self.variance_)
        self.kernels_ = (np.zeros(1), np.ones(1), 1.0)
        if self.residuals == "kernel":
            self.kernels_ = _kernels(residual / self._sd(W), weights)
        return self

    def _sd(self, W: Array) -> Array:
        relative = np.ones(len(W)) if self.variance_ is None else predict_mean(self.variance_, W)
        return np.sqrt(self.overall_variance_ * np.maximum(relative, LEAST_VARIANCE))

    def _pdf(self, W: Array, a: Array) -> Array:
        centres, masses, bandwidth = self.kernels_
        sd = self._sd(W)
        epsilon = ((a - self.centre_) / self.scale_ - predict_mean(self.mean_, W)) / sd
        parts = np.array_split(epsilon, len(epsilon) // ROWS_AT_ONCE + 1)
        heights = [np.exp(-0.5 * ((part[:, None] - centres) / bandwidth) ** 2) @ masses for part in parts]
        return np.concatenate(heights) / (np.sqrt(2 * np.pi) * bandwidth * sd * self.scale_)


def _kernels(epsilon: Array, weights: Array) -> tuple[Array, Array, float]:
    """Centres, masses and bandwidth of a kernel density with the mean and variance of `epsilon`.

    The bandwidth shrinks at the rate that suits a density's slope, because H is a ratio of nearby densities.
    """
    relative = effective_size(weights) ** (-1 / 7)
    mean, shrink = np.average(epsilon, weights=weights), 1 / np.sqrt(1 + relative**2)
    centres, masses = mean + shrink * (epsilon - mean), weights / weights.sum()
    if len(centres) > MOST_KERNELS:
        masses, edges = np.histogram(centres, MOST_KERNELS, weights=masses)
        centres = (edges[1:] + edges[:-1]) / 2
    return centres, masses, max(float(shrink * relative * weighted_sd(epsilon, weights)), 1e-6)


class DensityEnsemble(Ensemble, ConditionalDensity):
    """The mixture of `candidates` with the highest weighted cross-validated log-likelihood.

    `candidates`, `cv` and `summary_` are as in `SuperLearner`. The default candidates are location-scale densities.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, strata: Any = None) -> Self:
        W, a, weights = self._training_data(X, y, sample_weight)
        # A held-out value that every candidate rules out must not make the risk infinite.
        least = 1e-6 / weighted_sd(a, weights)
        self.stack_ = stack(
            named(location_scale_library() if self.candidates is None else self.candidates),
            (W, a, weights),
            make_splits(self.cv, a, groups, strata, self.random_state),
            lambda model, held_out, values: model.pdf(held_out, values),
            lambda _, density: (-np.log(density + least), -1 / (density + least)),
            self.random_state,
            groups=groups,
        )
        self.notes_ = announce(self.stack_.notes)
        return self

    def _pdf(self, W: Array, a: Array) -> Array:
        return self.stack_.weights @ np.array([model.pdf(W, a) for model in self.stack_.models])


def location_scale_library() -> dict[str, LocationScaleDensity]:
    from txshift.learners.hal import HALRegressor

    spread = GLM(family="gamma", prior_sd=0.1)
    curved = HALRegressor(max_degree=1, unpenalized="all", n_knots=5, cv=3)
    return {
        "linear mean, normal": LocationScaleDensity(),
        "linear mean, kernel": LocationScaleDensity(residuals="kernel"),
        "HAL mean, log-linear variance, kernel": LocationScaleDensity(curved, spread, "kernel"),
    }
