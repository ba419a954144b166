"""The controlled curve beside a weighted logistic regression, at 13 values from the 10th to the 90th percentile.

python benchmarks/controlled_curve.py [REPLICATES]
"""

import sys

import numpy as np
import pandas as pd
from common import table

from txshift import GLM
from txshift.estimands.levels.steps import Levels
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_frame
from txshift.simulation.scenario import make_scenario
from txshift.simulation.truth import LEVELS, every_truth

SIZE, RISK = 2400, 56 / 2400


def by_regression(trial: pd.DataFrame) -> list[float]:
    assayed = trial.dropna(subset="A")
    X, weights = assayed[["A", "age", "risk", "group"]], assayed["weight"]
    model = GLM().fit(X, assayed["Y"], weights)
    return [np.average(model.predict(X.assign(A=value)), weights=weights) for value in LEVELS]


def row(design: str, replicates: int) -> list[str]:
    scenario = make_scenario({"design": design, "event_rate": RISK, "deltas": [0]})
    study = scenario.studies()["default"].model_copy(update={"thresholds": list(LEVELS), "arm": None})
    truths = pd.DataFrame(every_truth(scenario.process, study))
    truth, curves = truths.query("target == 'controlled' and quantity == 'mean'")["truth"].to_numpy(), []
    for replicate in range(replicates):
        trial = scenario.process.draw(np.random.default_rng([1, replicate]), SIZE).query("arm == 1")
        levels = pd.DataFrame(Computed()(prepare_frame(trial, study).graph.find(Levels)[0]).columns)
        ours = levels[(levels["kind"] == "controlled") & levels["from"].isin(LEVELS)]
        curves.append([ours["estimate"], ours["lower"], ours["upper"], by_regression(trial)])
    estimate, lower, upper, regression = np.log(np.swapaxes(curves, 0, 1) / truth)
    covered, risks = ((lower < 0) & (upper > 0)).mean(axis=0), estimate + np.log(truth)
    rises = (risks - np.minimum.accumulate(risks, axis=1)).max(axis=1) > np.log(1.15)
    errors = [f"{np.sqrt(np.mean(it**2)):.3f}" for it in (estimate, regression)]
    coverage, width = f"{100 * covered.mean():.1f} ({100 * covered.min():.0f})", np.exp(np.median(upper - lower))
    return [f"`{design}`", *errors, f"{100 * rises.mean():.0f}", coverage, f"{width:.1f}"]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 300
    headings = ["Truth", "Log RMSE", "Regression's", "Rises by 15%", "Coverage (least)", "Upper / lower"]
    table(headings, (row(design, count) for design in ("straight", "levelling", "hinged", "stepped")))
