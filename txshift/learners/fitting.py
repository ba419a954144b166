"""One way to fit and query any learner: ours, scikit-learn's or a user's."""

import warnings
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted, validate_data

from txshift.arrays import Array
from txshift.learners.weighting import fit_takes, fit_weighted

UNCONVERGED = "did not converge"
# True within `fit_learner`, whose caller reads the notes and passes them on.
_NOTES_ARE_READ = ContextVar("notes_are_read", default=False)


class Estimator(BaseEstimator):
    """Remembers its parameters' names, which scikit-learn would inspect anew for each of an ensemble's many clones."""

    @classmethod
    @cache
    def _get_param_names(cls) -> list[str]:
        return list(super()._get_param_names())


def training_data(estimator: Any, X: Any, y: Any) -> tuple[Array, Array]:
    """X and a numeric y as floats, checked as scikit-learn does."""
    if _is_plain(estimator, X, 2) and _is_plain(estimator, y, 1) and len(X) == len(y):
        estimator.n_features_in_ = X.shape[1]
        return X, y
    X, y = validate_data(estimator, X, y, dtype=np.float64, y_numeric=True)
    return X, y.astype(float)


def query_data(estimator: Any, X: Any) -> Array:
    """X as floats, checked against what the estimator was fitted on."""
    if _is_plain(estimator, X, 2) and X.shape[1] == getattr(estimator, "n_features_in_", None):
        return X
    check_is_fitted(estimator)
    return validate_data(estimator, X, reset=False, dtype=np.float64)


def _is_plain(estimator: Any, values: Any, dimensions: int) -> bool:
    """Finite float arrays need none of scikit-learn's conversions, which would take a third of a small analysis."""
    is_floats = type(values) is np.ndarray and values.dtype == np.float64 and values.ndim == dimensions
    return is_floats and values.size > 0 and np.isfinite(values).all() and not hasattr(estimator, "feature_names_in_")


def check_weights(sample_weight: Any, n: int) -> Array:
    weights = np.ones(n) if sample_weight is None else np.asarray(sample_weight, float)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have shape ({n},), not {weights.shape}.")
    if not np.all(np.isfinite(weights)) or np.any(weights < 0):
        raise ValueError("sample_weight must be finite and not negative.")
    if not weights.any():
        raise ValueError("sample_weight must not be all zero.")
    return weights


def fit_learner(learner: Any, X: Array, y: Array, weights: Array, seed: Any = None, **folding: Any) -> Any:
    """A fitted copy of `learner`. It gets `seed` unless it has one, and the `groups` or `strata` it can take."""
    if np.ptp(y) == 0 and not hasattr(learner, "pdf"):
        return DummyRegressor().fit(X, y)
    model = _seeded(clone(learner), seed)
    taken = {name: value for name, value in folding.items() if value is not None and fit_takes(model, name)}
    before = _NOTES_ARE_READ.set(True)
    try:
        if isinstance(model, Estimator) and fit_takes(model, "sample_weight"):
            return model.fit(X, y, sample_weight=weights, **taken)
        return fit_weighted(model, X, y, weights, **taken)
    finally:
        _NOTES_ARE_READ.reset(before)


def _seeded(model: Any, seed: Any) -> Any:
    settings = model.get_params()
    unseeded = [name for name, value in settings.items() if name.endswith("random_state") and value is None]
    if unseeded:
        model.set_params(**dict.fromkeys(unseeded, seed))
    for splitter in (it for it in settings.values() if hasattr(it, "get_n_splits")):  # its seed is no parameter
        if getattr(splitter, "random_state", seed) is None:
            splitter.random_state = seed
    return model


def predict_mean(model: Any, X: Any) -> Array:
    """E[y | X], from a regressor or a binary classifier."""
    mean = np.asarray(model.predict_proba(X))[:, 1] if is_classifier(model) else np.ravel(model.predict(X))
    if not np.all(np.isfinite(mean)):
        raise ValueError(f"{type(model).__name__} predicted values that are not finite.")
    return mean


def notes_of(model: Any) -> list[str]:
    """What a fitted model has to own up to. Read from the model, since catching warnings is not thread-safe."""
    last = getattr(model, "best_estimator_", model)
    last = last.steps[-1][1] if isinstance(last, Pipeline) else last
    if hasattr(last, "notes_"):
        return list(last.notes_)
    steps, limit = getattr(last, "n_iter_", None), getattr(last, "max_iter", None)
    iterates_to_a_tolerance = steps is not None and limit and limit > 0 and not hasattr(last, "n_trees_per_iteration_")
    if iterates_to_a_tolerance and np.max(np.asarray(steps)) >= limit:
        return [f"{type(last).__name__} {UNCONVERGED} in {limit} iterations."]
    return []


def announce(notes: list[str]) -> list[str]:
    """Warn of each note, for those who fit a learner directly."""
    if _NOTES_ARE_READ.get():
        return notes
    for note in notes:
        warnings.warn(note, ConvergenceWarning if UNCONVERGED in note else LearnerWarning, stacklevel=3)
    return notes


class LearnerWarning(UserWarning):
    """A learner screened its basis, met separation or dropped a candidate. Its `notes_` say the same."""
