"""The test's level and the intervals' coverage with `cluster`, and in brackets without.

    python benchmarks/clusters.py RESULTS_FOLDER [REPLICATES]

It resumes. The level has twice as many replicates.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from clustered import DESIGNS, RELATIVE_RISK, RISK, Clustered
from common import replicated, table

from txshift.estimands.levels.steps import Levels
from txshift.estimands.shift.steps import CurveAndMsm
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_frame
from txshift.study.loading import validate_study


def analysed(design: Clustered, seed: int) -> pd.DataFrame:
    """With no effect only the test is run."""
    trial, tables = design.draw(np.random.default_rng(seed)), []
    for cluster in ("cluster", None):
        graph, read = prepare_frame(trial, validate_study(design.study | {"cluster": cluster}, "")).graph, Computed()
        test = pd.DataFrame(read(graph.ranking).columns)
        own = [test.assign(quantity="test", truth=np.exp(design.effect * test["sd"]))]
        if design.effect:
            shifts = pd.DataFrame(read(graph.find(CurveAndMsm)[0]).columns).query("quantity != 'difference'")
            risk = shifts["delta"].map(design.risk)
            truths = {"mean": risk, "ratio": risk / RISK, "efficacy": 1 - risk / RISK * RELATIVE_RISK}
            own.append(shifts.assign(truth=np.select([shifts["quantity"] == it for it in truths], [*truths.values()])))
            levels = pd.DataFrame(read(graph.find(Levels)[0]).columns)
            curve = levels.query("kind == 'controlled' and quantity == 'mean' and support == 'ok'")
            own.append(curve.assign(quantity="controlled", truth=design.risk_at(curve["from"].to_numpy())))
        tables.append(pd.concat(own).assign(allowed=bool(cluster)))
    found = pd.concat(tables).query("quantity != 'ratio' or truth != 1")
    return found.assign(covers=found["truth"].between(found["lower"], found["upper"]))[
        ["quantity", "allowed", "covers"]
    ]


def row(folder: Path, replicates: int, name: str) -> list[str]:
    null = replicated(folder, f"{name} null", 2 * replicates, partial(analysed, replace(DESIGNS[name], effect=0)))
    found = replicated(folder, name, replicates, partial(analysed, DESIGNS[name]))
    rates = [1 - null.groupby("allowed")["covers"].mean()]
    rates += [found[found["quantity"] == it].groupby("allowed")["covers"].mean() for it in QUANTITIES]
    return [name, *(f"{100 * it[True]:.1f} ({100 * it[False]:.1f})" for it in rates)]


QUANTITIES = {"test": "Odds ratio", "mean": "Risk", "ratio": "Ratio", "efficacy": "Efficacy", "controlled": "Curve"}

if __name__ == "__main__":
    folder, replicates = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 400
    table(["Design", "Level", *QUANTITIES.values()], (row(folder, replicates, name) for name in DESIGNS))
