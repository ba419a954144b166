"""The highly adaptive lasso, as scikit-learn estimators.

The method is that of Benkeser and van der Laan (2016), doi:10.1109/DSAA.2016.93.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from txshift.arrays import Array
from txshift.learners.fitting import UNCONVERGED, Estimator, announce, check_weights, query_data, training_data
from txshift.learners.folds import make_splits, split_weights
from txshift.learners.lasso import Lasso, best_index


def convergence_notes(gap: float, tol: float) -> list[str]:
    if gap <= tol:
        return []
    return [f"HAL {UNCONVERGED}: its optimality gap is {gap:.2g}, above tol={tol:g}. Raise max_iter."]


class _HAL(Estimator):
    """A lasso over products of steps or hinges, with its penalty chosen by weighted cross-validation.

    Parameters
    ----------
    order : 0 for steps (piecewise constant), 1 for hinges (piecewise linear).
    max_degree : the most features in one interaction.
    n_knots : knots per feature, or one count per degree. By default they grow as the cube root of the rows.
    unpenalized : numbers or names of columns that also enter linearly without penalty, or "all".
    penalties : the penalties to try. By default a path that stops once the cross-validated risk has turned up.
    cv : a number of folds, a scikit-learn splitter or a list of splits. By default 5 folds, or 3 from 1,500 rows.
    tol : the optimality gap to stop at, as a share of the penalty.
    max_iter : the most working-set rounds per penalty.

    Attributes
    ----------
    penalty_, penalties_, cv_risk_ : the chosen penalty, those tried, and their held-out mean loss.
    optimality_gap_ : the largest gap left in any fit.
    notes_ : screening and convergence messages, which are also warned of.
    """

    def __init__(
        self,
        order: int = 1,
        max_degree: int = 3,
        n_knots: int | Sequence[int] | None = None,
        unpenalized: Sequence[int | str] | str = (),
        penalties: Sequence[float] | None = None,
        cv: Any = None,
        tol: float = 1e-4,
        max_iter: int = 200,
        random_state: Any = 0,
    ) -> None:
        self.order = order
        self.max_degree = max_degree
        self.n_knots = n_knots
        self.unpenalized = unpenalized
        self.penalties = penalties
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def _fit(self, X: Array, y: Array, sample_weight: Any, groups: Any, strata: Any, logistic: bool) -> Self:
        weights = check_weights(sample_weight, len(y))
        used = weights > 0
        self.free_columns_ = self._free_columns()
        lasso = Lasso(X[used], X[used][:, self.free_columns_], y[used], weights[used], logistic, self)
        penalties = lasso.penalties(self.penalties)
        self.cv_risk_, best = np.full(1, np.nan), 0
        if len(penalties) > 1:
            folds = split_weights(make_splits(self.cv, y, groups, strata, self.random_state), weights)
            folds = [(training[used], held_out[used]) for training, held_out in folds]
            losses = lasso.cross_validate(penalties, folds, stop_early=self.penalties is None)
            self.cv_risk_, best = losses / sum(held_out.sum() for _, held_out in folds), best_index(losses)
        self.penalties_, self.penalty_ = penalties[: len(self.cv_risk_)], float(penalties[best])
        self.fit_ = lasso.fit(penalties[: best + 1])
        self.n_iter_ = len(self.penalties_)
        self.optimality_gap_ = lasso.gap
        self.notes_ = announce(lasso.notes + convergence_notes(lasso.gap, self.tol))
        return self

    def _free_columns(self) -> list[int]:
        if isinstance(self.unpenalized, str) and self.unpenalized == "all":
            return list(range(self.n_features_in_))
        names = list(getattr(self, "feature_names_in_", []))
        wanted = [self.unpenalized] if isinstance(self.unpenalized, str) else list(self.unpenalized)
        for column in wanted:
            if column not in names and column not in range(-self.n_features_in_, self.n_features_in_):
                raise ValueError(f"unpenalized names {column!r}, which is not a column of X.")
        return [names.index(column) if column in names else int(column) for column in wanted]

    def _linear_predictor(self, X: Any) -> Array:
        X = query_data(self, X)
        return self.fit_.linear_predictor(X, X[:, self.free_columns_])


class HALRegressor(RegressorMixin, _HAL):
    __doc__ = f"Least-squares HAL. {_HAL.__doc__}"

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, strata: Any = None) -> Self:
        """X is (rows, features). Folds keep `groups` whole and are balanced within `strata`."""
        X, y = training_data(self, X, y)
        return self._fit(X, y, sample_weight, groups, strata, logistic=False)

    def predict(self, X: Any) -> Array:
        return self._linear_predictor(X)


class HALClassifier(ClassifierMixin, _HAL):
    __doc__ = f"Logistic HAL, for two classes or for proportions in [0, 1]. {_HAL.__doc__}"

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, strata: Any = None) -> Self:
        """X is (rows, features). Folds keep `groups` whole and are balanced within `strata`, by default the classes."""
        X, y = validate_data(self, X, y, dtype=np.float64)
        if y.dtype.kind in "biuf" and y.min() >= 0 and y.max() <= 1:
            self.classes_ = np.array([0, 1], y.dtype)
        else:
            check_classification_targets(y)
            self.classes_, y = np.unique(y, return_inverse=True)
            if len(self.classes_) != 2:
                raise ValueError(f"Only binary classification is supported; y has {len(self.classes_)} class(es).")
        return self._fit(X, y.astype(float), sample_weight, groups, strata, logistic=True)

    def decision_function(self, X: Any) -> Array:
        return self._linear_predictor(X)

    def predict_proba(self, X: Any) -> Array:
        eta = self._linear_predictor(X)
        return np.column_stack([expit(-eta), expit(eta)])

    def predict(self, X: Any) -> Array:
        second_class = self._linear_predictor(X) > 0
        return self.classes_[second_class.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
