"""Fit a learner once, or once per fold so that each participant's prediction comes from the others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import Array
from txshift.errors import Unanalysable
from txshift.learners.fitting import fit_learner, notes_of, predict_mean


@dataclass
class CrossFit:
    """`models[k]` predicts for the rows of fold k. It is queried with one row per row of `folds`."""

    models: list[Any]
    folds: Array

    def predict(self, X: Array) -> Array:
        return self._by_fold(predict_mean, X)

    def pdf(self, W: Array, a: Array) -> Array:
        return self._by_fold(lambda model, *arguments: model.pdf(*arguments), W, a)

    def _by_fold(self, query: Any, *arguments: Array) -> Array:
        answers = np.empty(len(self.folds))
        for fold, model in enumerate(self.models):
            rows = self.folds == fold
            if rows.any():
                answers[rows] = query(model, *(argument[rows] for argument in arguments))
        return answers

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for model in self.models for note in notes_of(model)))

    @property
    def table(self) -> list[dict[str, Any]]:
        """Any ensemble's weights and risks, by fold."""
        stacks = [(fold, model.stack_) for fold, model in enumerate(self.models) if hasattr(model, "stack_")]
        return [{"fold": fold + 1, **row} for fold, stack in stacks for row in stack.table]


def cross_fit(learner: Any, X: Array, y: Array, weights: Array, folds: Array, strata: Array, seed: int) -> CrossFit:
    """Rows of zero weight are predicted for, but not learnt from. With one fold, all rows are learnt from."""
    models = []
    for fold in range(folds.max() + 1):
        rows = (weights > 0) & ((folds != fold) | (folds.max() == 0))
        if rows.sum() < 3:
            raise Unanalysable("too few participants are left to learn from in one fold; lower cross_fit")
        models.append(fit_learner(learner, X[rows], y[rows], weights[rows], seed, strata=strata[rows]))
    return CrossFit(models, folds)
