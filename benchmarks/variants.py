"""The ranges of efficacy under a drop in titre, and mediation, against their truths.

    python benchmarks/variants.py RESULTS_FOLDER [--replicates 500] [--only strong "floor, timed" …]

It resumes.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import replicated, table
from vaccines import AT_THE_FLOOR, BY_STRENGTH, DROPS, WITH_TITRES

from txshift.estimands.mediation.steps import Mediation
from txshift.estimands.ranges.steps import Ranges
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_frame
from txshift.study.loading import validate_study

RANGES = {
    **BY_STRENGTH,
    **{f"{name}, 25 sites": replace(it, sites=25) for name, it in BY_STRENGTH.items()},
    "middling, timed": replace(BY_STRENGTH["middling"], is_timed=True),
}
MEDIATION = {
    "floor": AT_THE_FLOOR,
    "floor, carries none": replace(AT_THE_FLOOR, steepness=0, direct=0.4),
    "floor, carries all": replace(AT_THE_FLOOR, direct=1),
    "floor, 25 sites": replace(AT_THE_FLOOR, sites=25),
    "floor, timed": replace(AT_THE_FLOOR, is_timed=True),
    "spread": WITH_TITRES,
    "spread, carries none": replace(WITH_TITRES, steepness=0, direct=0.4, base_risk=0.03),
    "spread, carries all": replace(WITH_TITRES, direct=1),
    "spread, 25 sites": replace(WITH_TITRES, sites=25),
    "spread, timed": replace(WITH_TITRES, is_timed=True),
    "no vaccinee at the floor": replace(AT_THE_FLOOR, titre=2.8, sd=0.45, steepness=0.5),
}


def analysed(name: str, seed: int) -> pd.DataFrame:
    vaccine, is_mediation = (RANGES | MEDIATION)[name], name in MEDIATION
    study = validate_study(vaccine.study | {"mediation": is_mediation}, "")
    graph = prepare_frame(vaccine.draw(np.random.default_rng(seed)), study).graph
    step = graph.find(Mediation if is_mediation else Ranges)[0]
    return pd.DataFrame(Computed()(step).columns).assign(seed=seed)


def covered(rows: pd.DataFrame, truth: float) -> str:
    return f"{100 * ((rows['lower'] <= truth) & (truth <= rows['upper'])).mean():.1f}"


def of_ranges(name: str, found: pd.DataFrame) -> list[list[object]]:
    ends = found[["worst", "best", "lower", "upper"]]
    assert not (ends.groupby(found["seed"]).diff() > 1e-12).any(axis=None), "a bigger drop gave a better range"
    rows: list[list[object]] = []
    for drop in DROPS:
        own, true = found[np.isclose(found["fold_change"], 1 / drop)], RANGES[name].true_range(drop)
        spans = [(true["worst"], true["best"]), own[["worst", "best"]].mean(), own[["lower", "upper"]].median()]
        shown = ["{:.1f} to {:.1f}".format(*(100 * end for end in it)) for it in spans]
        rows.append([name, drop, f"{100 * true['truth']:.0f}", *shown, *(covered(own, it) for it in true.values())])
    return rows


def of_mediation(name: str, found: pd.DataFrame) -> list[object]:
    cells: list[object] = [name]
    for quantity, truth in list(MEDIATION[name].true_mediation().items())[1:]:
        own = found[found["quantity"] == quantity]
        typical = "{:z.2f} ({:z.2f} to {:z.2f})".format(*own[["estimate", "lower", "upper"]].median())
        cells += [f"{truth:z.2f}", typical.replace("nan", "bound"), covered(own, truth)]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--only", nargs="+", default=[*RANGES, *MEDIATION])
    options = parser.parse_args()
    found = {
        name: replicated(options.folder, name, options.replicates, partial(analysed, name)) for name in options.only
    }
    ranges = ["True range", "Mean range", "Median interval", "Covers: the truth", "worst", "best"]
    table(
        ["Vaccine", "Drop", "Truth", *ranges],
        (row for name, it in found.items() if name in RANGES for row in of_ranges(name, it)),
    )
    effects = [it for name in ("Direct", "Indirect", "Share") for it in (name, "Median", "Covers")]
    table(["Placebo values", *effects], (of_mediation(name, it) for name, it in found.items() if name in MEDIATION))


if __name__ == "__main__":
    main()
