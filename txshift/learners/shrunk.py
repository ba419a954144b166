"""A regression within each class, shrunk to the class's mean unless its slopes predict held-out rows."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from txshift.arrays import Array, is_binary, weighted_sd
from txshift.learners.fitting import Estimator, check_weights, query_data, training_data

# Ridge penalties as multiples of the rows, from slopes that are all but zero to all but free.
PENALTIES = np.logspace(1.5, -3.5, 16)
FEWEST_ROWS = 10


class ShrunkByClass(RegressorMixin, Estimator):
    """Ridge regressions on main terms, one for each combination of the 0/1 columns among `classes`.

    The response may be tens of times larger in one class than in another. One regression over both would fit its
    slopes to the noise of the first and apply them to the second.
    """

    def __init__(self, classes: Sequence[int] = ()) -> None:
        self.classes = classes

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = training_data(self, X, y)
        weights = check_weights(sample_weight, len(y))
        self.flags_ = [column for column in self.classes if is_binary(X[:, column])]
        codes = self._codes(X)
        self.lines_ = np.zeros((2 ** len(self.flags_), 1 + X.shape[1]))
        for code in np.unique(codes[weights > 0]):
            rows = (codes == code) & (weights > 0)
            self.lines_[code] = _ridge(X[rows], y[rows], weights[rows] / weights[rows].mean())
        return self

    def predict(self, X: Any) -> Array:
        X = query_data(self, X)
        lines = self.lines_[self._codes(X)]
        return lines[:, 0] + np.vecdot(lines[:, 1:], X)

    def _codes(self, X: Array) -> Array:
        return (X[:, self.flags_] == 1) @ 2 ** np.arange(len(self.flags_))


def _ridge(X: Array, y: Array, weights: Array) -> Array:
    """The intercept and slopes at the largest penalty whose leave-one-out loss is within one error of the least."""
    mean, centre = np.average(y, weights=weights), np.average(X, axis=0, weights=weights)
    if len(y) < FEWEST_ROWS:
        return np.append(mean, np.zeros(X.shape[1]))
    scale, roots = np.where(np.ptp(X, axis=0) > 0, weighted_sd(X, weights), np.inf), np.sqrt(weights)
    left, sizes, right = np.linalg.svd(roots[:, None] * (X - centre) / scale, full_matrices=False)
    response, penalties = roots * (y - mean), np.append(np.inf, len(y) * PENALTIES)[:, None]
    kept, projected = sizes**2 / (sizes**2 + penalties), response @ left
    leverage = weights / len(y) + kept @ (left**2).T
    losses = ((response - (kept * projected) @ left.T) / (1 - leverage)) ** 2
    excess = losses - losses[np.argmin(losses.mean(axis=1))]
    chosen = np.argmax(excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(len(y)))
    slopes = (sizes / (sizes**2 + penalties[chosen]) * projected) @ right / scale
    return np.append(mean - slopes @ centre, slopes)
