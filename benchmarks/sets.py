"""A set's test and its cross-validated AUC, against their truths.

    python benchmarks/sets.py RESULTS_FOLDER [REPLICATES]

It resumes. The weak markers are only tested.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import replicated, table
from panels import PanelTrial

from txshift.estimands.sets.joint import Joint
from txshift.estimands.sets.prediction import SetPrediction
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_frame
from txshift.study.loading import validate_study

SIGNAL = (-0.8, -0.3, 0.0)
PREDICTED = {
    "3 markers, 30 cases": PanelTrial(cases=30, effects=SIGNAL),
    "15 of noise, 30 cases": PanelTrial(cases=30, effects=(0.0,) * 15),
    "3 markers, 100 cases": PanelTrial(cases=100, effects=SIGNAL),
    "15 of noise, 100 cases": PanelTrial(cases=100, effects=(0.0,) * 15),
    "5,000 of noise, 30 cases": PanelTrial(cases=30, effects=(0.0,) * 5000, correlation=0),
}
TESTED = {
    "10 weak, one sign, 100 cases": PanelTrial(cases=100, effects=(-0.13,) * 10, correlation=0),
    "10 weak, both signs, 100 cases": PanelTrial(cases=100, effects=(-0.15, 0.15) * 5, correlation=0),
}


def analysed(name: str, seed: int) -> pd.DataFrame:
    design = (PREDICTED | TESTED)[name]
    graph = prepare_frame(design.draw(np.random.default_rng(seed)), validate_study(design.study, "")).graph
    read = Computed()
    joint = pd.DataFrame(read(graph.find(Joint)[0]).columns)
    row = {"p_set": joint["p_set"][0], "p_wald": joint["p_wald"][0], "p_last": joint["p_value"].iloc[-1]}
    row["p_single"] = read(graph.ranking).columns["p_adjusted"].min()
    return pd.DataFrame([row | (read(graph.find(SetPrediction)[0]).row if name in PREDICTED else {})])


def row(folder: Path, replicates: int, name: str) -> list[str]:
    found = replicated(folder, name, replicates, partial(analysed, name))
    rejected = (found[["p_set", "p_wald", "p_single"]] < 0.05).where(found.notna()).astype(float).mean()
    cells = [name, *(f"{100 * it:.1f}".replace("nan", "") for it in rejected)]
    if name in TESTED:
        return [*cells, *[""] * 5]
    best = PREDICTED[name].best_auc()
    covered, gained = (found["lower"] < best) & (best < found["upper"]), found["gain_lower"] > 0
    typical = "{:.3f} ({:.2f} to {:.2f})".format(*found[["auc", "lower", "upper"]].mean())
    return [
        *cells,
        f"{best:.3f}",
        typical,
        f"{100 * covered.mean():.1f}",
        f"{found['gain'].mean():.3f}",
        f"{100 * gained.mean():.1f}",
    ]


if __name__ == "__main__":
    folder, replicates = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 500
    tests, prediction = (
        ["Set's test", "Wald's", "Any single test"],
        ["Best AUC", "Mean estimate", "Covers", "Mean gain", "Gain shown"],
    )
    table(["Set", *tests, *prediction], (row(folder, replicates, name) for name in PREDICTED | TESTED))
