"""The super learner's candidates."""

from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import RegressorMixin, clone
from sklearn.ensemble import (
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.neural_network import MLPClassifier, MLPRegressor

from txshift.arrays import Array, is_binary, weighted_sd
from txshift.learners.fitting import Estimator, notes_of, predict_mean
from txshift.learners.folds import make_splits
from txshift.learners.glm import GLM
from txshift.learners.hal import HALClassifier, HALRegressor


def paper_library(binary: bool) -> dict[str, Any]:
    """The paper's families. Names say where one learner stands in for another."""
    hal = HALClassifier if binary else HALRegressor
    forest = RandomForestClassifier if binary else RandomForestRegressor
    boosting = GradientBoostingClassifier if binary else GradientBoostingRegressor
    perceptron = MLPClassifier if binary else MLPRegressor
    nets = {"ridge": 0.0, "lasso": 1.0} | {f"elastic net ({share})": share for share in (0.25, 0.5, 0.75)}
    return {
        **{name: UnitFree(TunedElasticNet(share)) for name, share in nets.items()},
        "random forest": UnitFree(forest(n_estimators=100, min_samples_leaf=5)),
        "gradient boosting (for xgboost)": UnitFree(
            boosting(n_estimators=50, max_depth=2, learning_rate=0.05, min_samples_leaf=10)
        ),
        "additive hinge lasso (for MARS and polymars)": hal(order=1, max_degree=1),
        "GLM with normal priors (for bayesglm)": GLM(prior_sd=2.5),
        "perceptron": UnitFree(
            perceptron(hidden_layer_sizes=(4,), activation="tanh", solver="lbfgs", alpha=3.0, max_iter=2000)
        ),
        "HAL": hal(order=0, max_degree=2),
    }


class UnitFree(RegressorMixin, Estimator):
    """`learner` on standardised columns and response, so that its penalties do not depend on units."""

    def __init__(self, learner: Any) -> None:
        self.learner = learner

    def fit(self, X: Array, y: Array, sample_weight: Array) -> Self:
        self.centre_ = np.average(X, axis=0, weights=sample_weight)
        self.scale_ = np.where(np.ptp(X, axis=0) > 0, weighted_sd(X, sample_weight), np.inf)
        self.y_centre_, self.y_scale_ = 0.0, 1.0
        if not is_binary(y):
            self.y_centre_, self.y_scale_ = np.average(y, weights=sample_weight), float(weighted_sd(y, sample_weight))
        response = (y - self.y_centre_) / self.y_scale_
        with config_context(assume_finite=True, skip_parameter_validation=True):  # the super learner has checked
            self.model_ = clone(self.learner).fit(self._columns(X), response, sample_weight=sample_weight)
        self.notes_ = notes_of(self.model_)
        return self

    def _columns(self, X: Array) -> Array:
        # Rounded, so that a change of unit gives the same bits and chaotic learners the same fit.
        return np.round((X - self.centre_) / self.scale_, 7)

    def predict(self, X: Array) -> Array:
        return self.y_centre_ + self.y_scale_ * predict_mean(self.model_, self._columns(X))


class TunedElasticNet(RegressorMixin, Estimator):
    """scikit-learn's elastic net, linear or logistic, with its penalty chosen by weighted cross-validation."""

    def __init__(self, l1_ratio: float = 1.0, random_state: Any = None) -> None:
        self.l1_ratio = l1_ratio
        self.random_state = random_state

    def fit(self, X: Array, y: Array, sample_weight: Array) -> Self:
        # SAGA's step size assumes that no weight exceeds 1.
        weights, binary = sample_weight / sample_weight.max(), is_binary(y)
        residual = weights * (y - np.average(y, weights=weights)) / weights.sum()
        penalties = max(np.abs(residual @ X).max(), 1e-8) / max(self.l1_ratio, 0.1) * np.array([0.7, 0.2, 0.03])

        def fit_at(penalty: float, rows: Any) -> Any:
            if binary:
                solver = "saga" if self.l1_ratio else "lbfgs"
                model = LogisticRegression(C=1 / (penalty * weights[rows].sum()), solver=solver, tol=1e-3)
            else:
                model = ElasticNet(alpha=penalty)
            share = self.l1_ratio if binary else max(self.l1_ratio, 1e-3)
            model.set_params(l1_ratio=share, max_iter=5000, random_state=self.random_state)
            return model.fit(X[rows], y[rows], sample_weight=weights[rows])

        losses = np.zeros(len(penalties))
        for training, held_out in make_splits(3, y, None, None, self.random_state):
            if np.ptp(y[training]) > 0:
                errors = [y[held_out] - predict_mean(fit_at(penalty, training), X[held_out]) for penalty in penalties]
                losses += np.square(errors) @ weights[held_out]
        self.model_ = fit_at(penalties[np.argmin(losses)], slice(None))
        self.notes_ = notes_of(self.model_)
        return self

    def predict(self, X: Array) -> Array:
        return predict_mean(self.model_, X)
