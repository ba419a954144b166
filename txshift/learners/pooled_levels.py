"""A learner of probabilities that pools the levels of large factors."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from txshift.arrays import Array
from txshift.learners.fitting import UNCONVERGED, Estimator, fit_learner, notes_of, predict_mean
from txshift.learners.pooling import Residuals, level_codes, pool_levels, unpooled


class PooledLevels(Estimator):
    """`learner` sees the other columns, and each level then moves its log odds."""

    def __init__(self, learner: Any, columns: Sequence[str], random_state: Any = None) -> None:
        self.learner = learner
        self.columns = columns
        self.random_state = random_state

    def fit(self, X: Array, y: Array, sample_weight: Array, strata: Array | None = None) -> Self:
        self.model_ = fit_learner(self.learner, self._others(X), y, sample_weight, self.random_state, strata=strata)
        eta = self._without_levels(X)

        def residuals_at(offset: Array | float) -> Residuals:
            chance = expit(eta + offset)
            information = sample_weight * chance * (1 - chance)
            return Residuals(sample_weight * (y - chance), information, sample_weight * information)

        self.effects_ = pool_levels(self._codes(X), residuals_at)
        self.notes_ = notes_of(self.model_) + ([] if self.effects_.converged else [f"Pooling levels {UNCONVERGED}."])
        if hasattr(self.model_, "stack_"):
            self.stack_ = self.model_.stack_
        return self

    def predict(self, X: Array) -> Array:
        return expit(self._without_levels(X) + sum(self.effects_.at(self._codes(X))))

    def _without_levels(self, X: Array) -> Array:
        return logit(np.clip(predict_mean(self.model_, self._others(X)), 1e-12, 1 - 1e-12))

    def _others(self, X: Array) -> Array:
        kept = unpooled(self.columns)
        return X[:, kept] if kept.any() else np.zeros((len(X), 1))

    def _codes(self, X: Array) -> list[Array]:
        return list(level_codes(X, self.columns).values())
