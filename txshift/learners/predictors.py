"""The default predictor of a marker set: a super learner over a few ways of adding the markers to a baseline."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from txshift.arrays import Array
from txshift.learners.fitting import Estimator
from txshift.learners.likelihood import INVERSE_LINKS, maximise_likelihood
from txshift.learners.super_learner import SuperLearner
from txshift.tuning import PREDICTOR_BASELINE_SD, PREDICTOR_BEND_SD

FURTHEST = 4.0  # in SDs; beyond it, a value counts as that


def marker_predictor(family: str, markers: int) -> SuperLearner:
    candidates = {
        "the baseline alone": AroundBaseline(family, strongest=0),
        "many small effects": AroundBaseline(family, strongest=30, prior_sd=min(markers, 30) ** -0.5),
        "the strongest, with bends": AroundBaseline(family, strongest=2, prior_sd=1.0, bends=True),
    }
    return SuperLearner(candidates, cv=3, random_state=None)


class AroundBaseline(RegressorMixin, Estimator):
    """X's first column is the baseline. Of the rest, those most related to its residuals join it, with normal priors.

    Beside markers its slope is refitted, or what they share with the covariates would count twice.
    """

    def __init__(
        self, family: str = "binomial", strongest: int = 0, prior_sd: float = 1.0, bends: bool = False
    ) -> None:
        self.family = family
        self.strongest = strongest
        self.prior_sd = prior_sd
        self.bends = bends

    def fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        markers, weights = X[:, 1:], sample_weight
        self.chosen_ = np.arange(min(self.strongest, markers.shape[1]))
        if 0 < self.strongest < markers.shape[1]:
            residual = y - INVERSE_LINKS[self.family](X[:, 0])
            scores = weights * (residual - np.average(residual, weights=weights)) @ markers
            self.chosen_ = np.argsort(-np.abs(scores) / (markers.std(axis=0) + 1e-300), kind="stable")[: self.strongest]
        chosen = markers[:, self.chosen_]
        self.centre_, self.scale_ = (
            chosen.mean(axis=0),
            np.where(np.ptp(chosen, axis=0) > 0, chosen.std(axis=0), np.inf),
        )
        prior_sds = np.repeat([self.prior_sd, PREDICTOR_BEND_SD][: 1 + self.bends], len(self.chosen_))
        penalties = np.array([0, *([PREDICTOR_BASELINE_SD**-2] if self.strongest else []), *prior_sds**-2])
        self.coef_, _ = maximise_likelihood(self._terms(X), y, weights, penalties, self.family, X[:, 0])
        return self

    def predict(self, X: Any) -> Array:
        return INVERSE_LINKS[self.family](X[:, 0] + self._terms(X) @ self.coef_)

    def _terms(self, X: Array) -> Array:
        z = np.clip((X[:, 1 + self.chosen_] - self.centre_) / self.scale_, -FURTHEST, FURTHEST)
        slope, bends = [X[:, 0]] if self.strongest else [], [np.abs(z)] if self.bends else []
        return np.column_stack([np.ones(len(X)), *slope, z, *bends])
