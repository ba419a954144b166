"""Learners that surprise. Studies name them by import path."""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression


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
