"""The analysis that a statistician would otherwise run, to judge our test's power against."""

import numpy as np
import pandas as pd

from txshift.estimands.conventional.estimator import cox, glm
from txshift.estimation.cox import RiskSets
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
        return glm(a, W, y, weights, "binomial").p_values[0]
    # Assayed non-cases stand for all the others, however briefly those were followed.
    weights = np.where(y == 1, weights, weights * (vaccinees["Y"] != 1).sum() / weights[y != 1].sum())
    days = rows["days"].to_numpy()
    return cox(a, W, RiskSets(days, (y == 1) & (days <= HORIZON)), weights).p_values[0]
