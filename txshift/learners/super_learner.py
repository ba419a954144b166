"""The super learner: a convex combination of regressions, chosen by weighted cross-validation.

The method is that of van der Laan, Polley and Hubbard (2007), doi:10.2202/1544-6115.1309.
"""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.metaestimators import available_if

from txshift.arrays import Array, is_binary
from txshift.learners.fitting import announce, check_weights, predict_mean, query_data, training_data
from txshift.learners.folds import make_splits
from txshift.learners.foreign import by_name
from txshift.learners.stacking import Ensemble, named, stack
from txshift.learners.weighting import check_takes_weights


def _squared_error(y: Array, prediction: Array) -> tuple[Array, Array]:
    return (prediction - y) ** 2, 2 * (prediction - y)


def _log_loss(y: Array, prediction: Array) -> tuple[Array, Array]:
    # Squeezed, not clipped, so that a candidate that predicts 0 or 1 leaves the loss smooth.
    chance = 1e-6 + (1 - 2e-6) * np.where(y == 1, prediction, 1 - prediction)
    return -np.log(chance), (1 - 2 * y) * (1 - 2e-6) / chance


class SuperLearner(RegressorMixin, Ensemble):
    """E[y | X] as the convex combination of `candidates` with the least held-out loss.

    The loss is the log loss for a 0/1 response, for which `predict` is a probability, and otherwise the squared
    error. A candidate that fails is reported and dropped. One that cannot take weights is refused.

    Parameters
    ----------
    candidates : estimators, (name, estimator) pairs or a mapping. By default the paper's families.
    cv : as in `HALRegressor`.

    Attributes
    ----------
    summary_ : each candidate's weight, and its lowest, mean and highest risk over the folds.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, strata: Any = None) -> Self:
        """X is (rows, features). Folds keep `groups` whole and are balanced within `strata`, or a 0/1 y."""
        X, y = training_data(self, X, y)
        self.binary_ = is_binary(y)
        candidates = self.candidates
        if candidates is None:
            from txshift.learners.library import paper_library

            candidates = paper_library(self.binary_)
        candidates = named(candidates)
        if hasattr(self, "feature_names_in_"):
            for candidate in candidates.values():
                check_takes_weights(candidate)
            candidates = {name: by_name(it, self.feature_names_in_, {}) for name, it in candidates.items()}
        self.stack_ = stack(
            candidates,
            (X, y, check_weights(sample_weight, len(y))),
            make_splits(self.cv, y, groups, strata, self.random_state),
            lambda model, held_out, _: self._candidate_mean(model, held_out),
            _log_loss if self.binary_ else _squared_error,
            self.random_state,
            groups=groups,
        )
        self.notes_ = announce(self.stack_.notes)
        return self

    def _candidate_mean(self, model: Any, X: Array) -> Array:
        mean = predict_mean(model, X)
        return np.clip(mean, 0, 1) if self.binary_ else mean

    def predict(self, X: Any) -> Array:
        X = query_data(self, X)
        return self.stack_.weights @ np.array([self._candidate_mean(model, X) for model in self.stack_.models])

    @available_if(lambda self: self.binary_)
    def predict_proba(self, X: Any) -> Array:
        risk = self.predict(X)
        return np.column_stack([1 - risk, risk])
