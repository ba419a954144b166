"""How often a marker stands at some look of twelve, with `looks` and without.

    python benchmarks/looks.py RESULTS_FOLDER [REPLICATES]

It resumes. The trials with an effect are a fifth as many.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from accruing import at_each_look, study
from common import replicated, table

from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import TooEarly, prepare_frame
from txshift.study.loading import validate_study

EFFECT = -0.35


def verdicts(markers: int, is_timed: bool, effect: float, seed: int) -> pd.DataFrame:
    """With `curves`, the markers beyond the first are only tested."""
    settings, rows = validate_study(study(markers, is_timed) | {"curves": 1}, ""), []
    for trial in at_each_look(np.random.default_rng(seed), markers, effect):
        try:
            found = pd.DataFrame(Computed()(prepare_frame(trial, settings).graph.ranking).columns)
        except TooEarly:
            continue
        rows.append((found[found["marker"] == "marker0"] if effect else found)[["p_monitored", "p_adjusted"]].min())
    stands = pd.DataFrame(rows) < 0.05
    return stands.any().to_frame().T.assign(last=stands["p_adjusted"].iloc[-1])


def row(folder: Path, replicates: int, markers: int, is_timed: bool) -> list[object]:
    cells: list[object] = [markers, "timed" if is_timed else "binary"]
    for effect, count in ((0.0, replicates), (EFFECT, replicates // 5)):
        found = replicated(folder, f"{cells[:2]} {effect}", count, partial(verdicts, markers, is_timed, effect))
        cells += [f"{100 * it:.1f}" for it in found[["p_monitored", "p_adjusted", "last"]].mean()]
    return cells


if __name__ == "__main__":
    folder, replicates = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    ways = ["with `looks`", "without", "one last look"]
    headings = ["Markers", "Outcome", f"No effect: {ways[0]}", *ways[1:], f"Power: {ways[0]}", *ways[1:]]
    table(headings, (row(folder, replicates, markers, is_timed) for markers in (1, 20) for is_timed in (False, True)))
