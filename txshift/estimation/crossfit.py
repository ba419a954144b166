"""Fit a learner once, or once per fold so that each participant's prediction comes from the others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from txshift.arrays import Array
from txshift.errors import Unanalysable
from txshift.learners.fitting import fit_learner, notes_of, predict_mean
from txshift.learners.folds import assign_folds
from txshift.learners.validity import AUTO_FOLDS
from txshift.tuning import LEAST_OWN_ERROR


@dataclass
class CrossFit:
    """`models[k]` predicts for the rows of fold k. It is queried with one row per row of `folds`."""

    models: list[Any]
    folds: Array
    notes: list[str]

    def predict(self, X: Array) -> Array:
        return self._by_fold(predict_mean, X)

    def predict_elsewhere(self, X: Array) -> Array:
        """Predictions for people who are in no fold: the mean over the folds' models."""
        return np.mean([predict_mean(model, X) for model in self.models], axis=0)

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
    def table(self) -> list[dict[str, Any]]:
        """Any ensemble's weights and risks, by fold."""
        stacks = [(fold, model.stack_) for fold, model in enumerate(self.models) if hasattr(model, "stack_")]
        return [{"fold": fold + 1, **row} for fold, stack in stacks for row in stack.table]


@dataclass(frozen=True)
class Folding:
    """How a learner's own cross-validation deals the rows: balanced within `strata`, with each group together."""

    strata: Array
    groups: Array | None
    seed: int

    def take(self, rows: Array) -> "Folding":
        return Folding(self.strata[rows], None if self.groups is None else self.groups[rows], self.seed)


def cross_fit(learner: Any, X: Array, y: Array, weights: Array, folds: Array, folding: Folding) -> CrossFit:
    """`learner` fitted without each fold, or with one fold on all rows. Rows of zero weight are not learnt from."""
    models = []
    for fold in range(folds.max() + 1):
        rows = (weights > 0) & ((folds != fold) | (folds.max() == 0))
        if rows.sum() < 3:
            advice = "; use a named learner or a formula, with cross_fit: auto" if folds.any() else ""
            raise Unanalysable(f"too few participants are left to learn from{advice}")
        own = folding.take(rows)
        models.append(
            fit_learner(learner, X[rows], y[rows], weights[rows], own.seed, strata=own.strata, groups=own.groups)
        )
    return CrossFit(models, folds, list(dict.fromkeys(note for model in models for note in notes_of(model))))


def overfits(fit: CrossFit, learner: Any, X: Array, y: Array, weights: Array, folding: Folding) -> bool:
    """Whether `fit`, which learnt from all rows, does far better on them than `learner` does when they are held out."""
    rows = weights > 0
    folds = np.zeros(len(y), int)
    own = folding.take(rows)
    folds[rows] = assign_folds(own.strata, AUTO_FOLDS, own.seed, own.groups)
    fits = fit, cross_fit(learner, X, y, weights, folds, folding)
    on_own, held_out = (_error(each, X, y, weights, hasattr(learner, "pdf")) for each in fits)
    return on_own < LEAST_OWN_ERROR * held_out


def _error(fit: CrossFit, X: Array, y: Array, weights: Array, is_density: bool) -> float:
    """The mean squared error, or for a density what is proportional to it if the density is normal."""
    rows = weights > 0
    if not is_density:
        return float(np.average((y - fit.predict(X))[rows] ** 2, weights=weights[rows]))
    density = fit.pdf(X, y)[rows]
    # One held-out value that the density rules out must not decide the matter.
    log_density = np.log(np.maximum(density, 1e-3 * density.mean()))
    return float(np.exp(-2 * np.average(log_density, weights=weights[rows])))
