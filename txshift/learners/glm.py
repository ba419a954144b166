"""Weighted generalised linear models, on main terms or a formula."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from txshift.arrays import Array, is_binary, weighted_sd
from txshift.learners.fitting import UNCONVERGED, Estimator, announce, check_weights, query_data, training_data
from txshift.learners.likelihood import INVERSE_LINKS, maximise_likelihood
from txshift.learners.newton import MOST_STEPS
from txshift.learners.presets import FactorLevels

if TYPE_CHECKING:
    from txshift.learners.formulas import Terms


class GLM(RegressorMixin, Estimator):
    """E[y | X] by maximum likelihood. Unlike scikit-learn's it copes with proportions and collinear columns.

    Parameters
    ----------
    formula : a formulaic formula such as "A + I(A**2) + age * risk". By default, main terms.
    family : "gaussian", "binomial", "gamma" (log link), or "auto": binomial for a 0/1 response, else gaussian.
    prior_sd : the SD of a normal prior on each standardised slope, which keeps it finite under separation.
    columns : the names of X's columns, when it is not a DataFrame. A repeated name marks the dummies of one factor.
    aliases : further names for columns in the formula, as {alias: name}.
    levels : each factor's reference level, then one for each of its dummies. By default they are numbered from 0.
    """

    def __init__(
        self,
        formula: str | None = None,
        family: str = "auto",
        prior_sd: float | None = None,
        columns: Sequence[str] | None = None,
        aliases: Mapping[str, str] | None = None,
        levels: FactorLevels | None = None,
    ) -> None:
        self.formula = formula
        self.family = family
        self.prior_sd = prior_sd
        self.columns = columns
        self.aliases = aliases
        self.levels = levels

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = training_data(self, X, y)
        weights = check_weights(sample_weight, len(y))
        X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        self.family_ = self.family if self.family != "auto" else "binomial" if is_binary(y) else "gaussian"
        if self.family_ not in INVERSE_LINKS:
            raise ValueError(f"family must be auto, gaussian, binomial or gamma, not {self.family!r}.")
        # Splines and centring learn from the training rows; keeping those rows keeps the model plain arrays.
        self.training_ = X if self.formula else None
        if self.formula and len(X) > 1:
            self.terms(X).check(X)
        terms = self._expanded(X)
        centre = np.average(terms, axis=0, weights=weights)
        scale = np.where(np.ptp(terms, axis=0) > 0, weighted_sd(terms, weights), np.inf)
        design = np.column_stack([np.ones(len(y)), (terms - centre) / scale])
        precision = np.append(0.0, np.full(len(scale), self.prior_sd**-2.0 if self.prior_sd else 0.0))
        beta, converged = maximise_likelihood(design, y, weights, precision, self.family_)
        self.coef_ = beta[1:] / scale
        self.intercept_ = beta[0] - self.coef_ @ centre
        notes = [] if converged else [f"The GLM {UNCONVERGED} in {MOST_STEPS} steps."]
        if self.family_ == "binomial" and np.abs(design @ beta).max() > 18:
            notes.append("The GLM met separation: some fitted probabilities are 0 or 1.")
        self.notes_ = announce(notes)
        return self

    def predict(self, X: Any) -> Array:
        """The fitted mean, which is a probability for the binomial family."""
        X = query_data(self, X)
        return INVERSE_LINKS[self.family_](self.intercept_ + self._expanded(X) @ self.coef_)

    def terms(self, X: Array) -> "Terms":
        """The formula, read against the names of X's columns."""
        from txshift.learners.formulas import Terms

        names = self.columns or getattr(self, "feature_names_in_", [f"x{at}" for at in range(X.shape[1])])
        return Terms(self.formula or "", list(names), self.aliases or {}, self.levels or {})

    def _expanded(self, X: Array) -> Array:
        return X if self.training_ is None else self.terms(X).expand(self.training_, X)
