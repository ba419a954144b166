"""Convex stacking by weighted cross-validation, for regressions and densities alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from txshift.arrays import Array
from txshift.learners.fitting import UNCONVERGED, Estimator, fit_learner, notes_of
from txshift.learners.folds import Split
from txshift.learners.weighting import check_takes_weights

# (y, prediction) -> each row's loss, and its derivative in the prediction
Loss = Callable[[Array, Array], tuple[Array, Array]]


@dataclass
class Stack:
    """The candidates that carry weight, refitted on all rows, and the table of all that were tried."""

    models: list[Any]
    weights: Array
    table: list[dict[str, Any]]
    notes: list[str]


class Ensemble(Estimator):
    """What the super learner and the ensemble of densities share."""

    stack_: Stack

    def __init__(self, candidates: Any = None, cv: Any = None, random_state: Any = 0) -> None:
        self.candidates = candidates
        self.cv = cv
        self.random_state = random_state

    @property
    def summary_(self) -> pd.DataFrame:
        return pd.DataFrame(self.stack_.table)


def named(candidates: Any) -> dict[str, Any]:
    """Candidates given as a mapping, as (name, estimator) pairs or as bare estimators."""
    items = list(candidates.items() if isinstance(candidates, Mapping) else candidates)
    pairs: list[Any] = [
        item if isinstance(item, tuple | list) else (f"{at + 1}. {type(item).__name__}", item)
        for at, item in enumerate(items)
    ]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError("candidates must be at least one estimator, each with a name of its own.")
    return dict(pairs)


def stack(
    candidates: dict[str, Any],
    data: tuple[Array, Array, Array],
    splits: list[Split],
    predict: Callable[[Any, Array, Array], Array],
    loss: Loss,
    seed: Any,
    **folding: Any,
) -> Stack:
    """Weigh `candidates` by their held-out loss on `data`: X, y and the rows' weights."""
    for candidate in candidates.values():
        check_takes_weights(candidate)
    X, y, weights = data
    splits = [(training[weights[training] > 0], held_out[weights[held_out] > 0]) for training, held_out in splits]
    splits = [split for split in splits if len(split[0]) and len(split[1])]
    rows = np.concatenate([held_out for _, held_out in splits])
    fold = np.repeat(np.arange(len(splits)), [len(held_out) for _, held_out in splits])
    notes: list[str] = []

    def fit(name: str, on: Array) -> Any:
        subset = {key: None if value is None else np.asarray(value)[on] for key, value in folding.items()}
        model = fit_learner(candidates[name], X[on], y[on], weights[on], seed, **subset)
        notes.extend(f"{name}: {note}" for note in notes_of(model))
        return model

    predictions, models, failures = {}, {}, {}
    for name in candidates:
        try:
            parts = [predict(fit(name, training), X[held_out], y[held_out]) for training, held_out in splits]
            models[name], predictions[name] = fit(name, np.flatnonzero(weights)), np.concatenate(parts)
        except Exception as error:
            failures[name] = error
            # The error's own text may quote the data, so only its type is kept.
            notes.append(f"{name} failed with {type(error).__name__} and was dropped from the ensemble.")
    if not models:
        raise ValueError(f"Every candidate failed: {failures}") from next(iter(failures.values()))

    held_out_predictions = np.column_stack(list(predictions.values()))
    shares, converged = _convex_weights(held_out_predictions, y[rows], weights[rows] / weights[rows].sum(), loss)
    if not converged:
        notes.append(f"The ensemble's weights {UNCONVERGED}; the best single candidate is used.")

    def summary(name: str, share: float, prediction: Array | None) -> dict[str, Any]:
        risks: list[Any] = [None] * 3
        if prediction is not None:
            losses = loss(y[rows], prediction)[0] * weights[rows]
            by_fold = np.bincount(fold, losses) / np.bincount(fold, weights[rows])
            risks = [float(by_fold.min()), float(losses.sum() / weights[rows].sum()), float(by_fold.max())]
        columns = dict(zip(("min_fold_risk", "mean_cv_risk", "max_fold_risk"), risks, strict=True))
        return {"learner": name, "weight": float(share), **columns, "status": "failed" if prediction is None else "ok"}

    share_of = dict(zip(models, shares, strict=True))
    table = [summary(name, share_of.get(name, 0.0), predictions.get(name)) for name in candidates]
    table.append(summary("ensemble", 1.0, held_out_predictions @ shares))
    kept = [model for name, model in models.items() if share_of[name] > 0]
    return Stack(kept, shares[shares > 0], table, list(dict.fromkeys(notes)))


def _convex_weights(predictions: Array, y: Array, weights: Array, loss: Loss) -> tuple[Array, bool]:
    count = predictions.shape[1]
    risks = np.array([weights @ loss(y, column)[0] for column in predictions.T])
    # Measured from the best candidate in units of a typical one's excess, the problem is free of y's unit.
    unit = float(np.median(risks) - risks.min())
    best_alone = np.eye(count)[np.argmin(risks)]
    if unit <= 1e-12 * abs(risks.min()):
        return best_alone, True

    def objective(shares: Array) -> tuple[float, Array]:
        losses, slopes = loss(y, predictions @ shares)
        return (weights @ losses - risks.min()) / unit, predictions.T @ (weights * slopes) / unit

    total_is_one = {"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": np.ones_like}
    solution = minimize(
        objective,
        0.5 * best_alone + 0.5 / count,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints=total_is_one,
        options={"ftol": 1e-11, "maxiter": 500},
    )
    if not solution.fun <= 1e-6:
        return best_alone, False
    shares = np.where(solution.x > 1e-6, solution.x, 0.0)
    return shares / shares.sum(), True
