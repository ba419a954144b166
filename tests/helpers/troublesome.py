"""Learners that fail, stall or surprise. Studies name them by import path."""

import os
import time
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression

from txshift import GLM


class FailsOnLargeValues(GLM):
    """Fails for a marker above 100, and quotes the data as real errors do."""

    def fit(self, X, y, sample_weight=None):
        if X[:, 0].mean() > 100:
            raise ValueError(f"cannot fit {X.tolist()}")
        return super().fit(X, y, sample_weight)


class Stalls(GLM):
    """If the file that $STALL names exists, the first fit writes its process id beside it and waits."""

    def fit(self, X, y, sample_weight=None):
        cue = Path(os.environ.get("STALL", "no cue"))
        try:
            cue.unlink()
        except FileNotFoundError:
            return super().fit(X, y, sample_weight)
        cue.with_suffix(".tmp").write_text(str(os.getpid()))
        cue.with_suffix(".tmp").rename(cue.with_suffix(".pid"))
        time.sleep(300)
        raise TimeoutError("nobody ended the stalled process")


class IndexesAnArray(ClassifierMixin, BaseEstimator):
    """Written for the arrays that release 1.0.0 passed: a logistic regression on the first column."""

    def fit(self, X, y, sample_weight=None):
        self.model_ = LogisticRegression().fit(X[:, :1], y, sample_weight)
        return self

    def predict_proba(self, X):
        return self.model_.predict_proba(X[:, :1])


class KeepsASeries(ClassifierMixin, BaseEstimator):
    """Holds a pandas object, which the store will not open."""

    def fit(self, X, y, sample_weight=None):
        self.means_ = X.mean()
        self.model_ = LogisticRegression().fit(X - self.means_, y, sample_weight)
        return self

    def predict_proba(self, X):
        return self.model_.predict_proba(X - self.means_)


class NeverTheSameTwice(KeepsASeries):
    """Draws a random number that no seed reaches."""

    def fit(self, X, y, sample_weight=None):
        super().fit(X, y, sample_weight)
        self.model_.intercept_ += np.random.default_rng().uniform(-0.1, 0.1)
        return self


class DropsItsWeights(KeepsASeries):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y)


class ForwardsKeywords(KeepsASeries):
    def fit(self, X, y, **keywords):
        return super().fit(X, y, **keywords)
