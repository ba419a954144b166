"""The analysis that a statistician would otherwise run, to judge our test's power against."""

import numpy as np
import pandas as pd
from scipy.special import expit

from txshift.arrays import Array
from txshift.estimation.cox import RiskSets, fit_cox
from txshift.estimation.inference import two_sided
from txshift.learners.likelihood import maximise_likelihood
from txshift.simulation.timing import HORIZON
from txshift.study.model import Study


def regression_p_value(trial: pd.DataFrame, study: Study, modifier: str | None = None) -> float:
    """Of the marker A in the vaccine arm, or of its product with `modifier`, with the design's own weights."""
    vaccinees = trial[trial["arm"] == 1]
    rows = vaccinees.dropna(subset=["A", "Y"])
    held = [it.column for it in study.markers[0].adjust]
    W = pd.get_dummies(rows[[*study.covariates, *held]], columns=study.categorical, drop_first=True).to_numpy(float)
    a, y, weights = (rows[name].to_numpy() for name in ("A", "Y", "weight"))
    if modifier:
        a, W = a * rows[modifier].to_numpy(), np.column_stack([a, W])
    if study.outcome.time is None:
        return _logistic(a, W, y, weights)
    # Assayed non-cases stand for all the others, however briefly those were followed.
    weights = np.where(y == 1, weights, weights * (vaccinees["Y"] != 1).sum() / weights[y != 1].sum())
    days = rows["days"].to_numpy()
    return _cox(a, W, RiskSets(days, (y == 1) & (days <= HORIZON)), weights)


def _cox(a: Array, W: Array, sets: RiskSets, weights: Array) -> float:
    """The marker's Wald test in a main-terms Cox regression with sampling weights and the robust variance."""
    X = np.column_stack([a, W])
    model, _ = fit_cox(sets, X - X.mean(axis=0), weights, np.zeros(X.shape[1]))
    influence = weights * (model.score_residuals() @ np.linalg.pinv(model.information())[0])
    return _wald(model.coefficients[0], influence)


def _wald(coefficient: float, influence: Array) -> float:
    se = np.sqrt(influence @ influence * len(influence) / (len(influence) - 1))
    return float(two_sided(np.array([coefficient / se]))[0]) if se > 0 else np.nan


def _logistic(a: Array, W: Array, y: Array, weights: Array) -> float:
    """The marker's Wald test in a main-terms logistic regression with sampling weights and the sandwich variance."""
    X = np.column_stack([a, np.ones(len(a)), W])
    beta, _ = maximise_likelihood(X, y, weights, np.zeros(X.shape[1]), "binomial")
    risk = expit(X @ beta)
    bread = np.linalg.pinv((X.T * (weights * risk * (1 - risk))) @ X)[0]
    return _wald(beta[0], X @ bread * weights * (y - risk))
