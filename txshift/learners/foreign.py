"""Estimators that are not ours, given the stage's columns by name."""

import re
from collections.abc import Sequence
from typing import Any, Self

from pandas.errors import InvalidIndexError
from sklearn.base import clone

from txshift.arrays import Array
from txshift.errors import listing
from txshift.learners.fitting import Estimator, notes_of, predict_mean
from txshift.learners.frames import with_dummies, with_levels
from txshift.learners.presets import FactorLevels
from txshift.learners.weighting import check_takes_weights, fit_takes, fit_weighted

FORMS = ("dummies", "levels", "array")


class UnknownColumn(ValueError):
    """A learner asked for a column that its stage does not have."""


class Foreign(Estimator):
    """`learner`, on the first form of X that it can fit and predict from.

    Those are a DataFrame with a dummy for each level, a DataFrame with the factors themselves, and a bare array.
    Nothing in an estimator says which it was written for.
    """

    def __init__(self, learner: Any, columns: Sequence[str], levels: FactorLevels) -> None:
        self.learner = learner
        self.columns = columns
        self.levels = levels

    def fit(self, X: Array, y: Array, sample_weight: Array, groups: Any = None, strata: Any = None) -> Self:
        check_takes_weights(self.learner)
        given = {"groups": groups, "strata": strata}
        folding = {name: it for name, it in given.items() if it is not None and fit_takes(self.learner, name)}
        errors = []
        for self.form_ in FORMS:
            try:
                self.model_ = fit_weighted(clone(self.learner), self._formed(X), y, sample_weight, **folding)
                self._query(X, y)
            except Exception as error:
                errors.append(error)
            else:
                self.notes_ = notes_of(self.model_)
                return self
        raise self._explained(errors, X)

    def predict(self, X: Array) -> Array:
        """The mean, which for a classifier is the probability of a 1."""
        return predict_mean(self.model_, self._formed(X))

    def _query(self, X: Array, y: Array) -> Array:
        return self.predict(X)

    def _formed(self, X: Array) -> Any:
        if self.form_ == "array":
            return X
        return (with_dummies if self.form_ == "dummies" else with_levels)(X, self.columns, self.levels)

    def _explained(self, errors: list[Exception], X: Array) -> Exception:
        """The error to raise: the first that is not about how a column was asked for."""
        if all(map(_is_lookup, errors[:2])) and not any(map(_is_array_indexing, errors)):
            names = dict.fromkeys([*self.columns, *with_dummies(X, self.columns, self.levels)])
            return UnknownColumn(
                f"{type(self.learner).__name__} asks for a column that this stage lacks ({errors[1]}). "
                f"It has {listing(names, 40)}."
            )
        return next((it for it in errors if not _is_lookup(it) and not _is_array_indexing(it)), errors[-1])


class ForeignDensity(Foreign):
    def pdf(self, W: Array, a: Array) -> Array:
        return self.model_.pdf(self._formed(W), a)

    def _query(self, X: Array, y: Array) -> Array:
        return self.pdf(X, y)


def _is_lookup(error: Exception) -> bool:
    """pandas raises KeyError for an unknown column, and scikit-learn a ValueError that only its words tell apart."""
    return isinstance(error, KeyError) or bool(re.search("columns? of the dataframe", str(error)))


def _is_array_indexing(error: Exception) -> bool:
    """As when X[:, 0] or X[0] meets a DataFrame."""
    is_position = isinstance(error, KeyError) and not all(isinstance(key, str) for key in error.args)
    return is_position or isinstance(error, InvalidIndexError)


def by_name(learner: Any, columns: Sequence[str], levels: FactorLevels) -> Any:
    """Ours, and their subclasses, take arrays."""
    if isinstance(learner, Estimator):
        return learner
    return (ForeignDensity if hasattr(learner, "pdf") else Foreign)(learner, list(columns), dict(levels))
