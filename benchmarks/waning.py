"""The calendar, and titres that wane: python benchmarks/waning.py RESULTS_FOLDER [TRIALS] [PART ...].

The parts are `waves`, `current` and `durability`, which resume; and `cost`, which compares times and memory.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, table

sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from situations import a_wave
from waning_trial import FIRST_DAY, WaningTrial, sigmoid, steady, two_phases

TITRES = np.array([10, 32, 100, 316])
WAVES = {
    "titres drift, no effect": {},
    "titres drift, and protect": {"slope": -0.5},
    "no drift, and titres protect": {"drift": 0, "slope": -0.5},
}
DESIGNS = {
    "log-linear": WaningTrial(rate=8e-5),
    "sigmoid": WaningTrial(sigmoid),
    "log-linear, 30% of late titres under the LLOQ": WaningTrial(rate=8e-5, lloq=40),
    "sigmoid, 30% of late titres under the LLOQ": WaningTrial(sigmoid, lloq=40),
    "log-linear, two phases": WaningTrial(fall=two_phases, rate=6.3e-5),
    "sigmoid, two phases": WaningTrial(sigmoid, two_phases, rate=7.5e-5),
}
# The titres alone give an efficacy of 80%.
STEADY = WaningTrial(fall=steady, peak=2.17, rate=6e-5, slope_sd=0)
FALLING = {
    "efficacy falls from 80% to 40%, and titres do not": WaningTrial(
        **vars(STEADY) | {"by_time": lambda days: 1 + days / 182.5}
    ),
    "the same, with no wave": WaningTrial(
        **vars(STEADY) | {"by_time": lambda days: 1 + days / 182.5, "wave_day": 1000, "rate": 1.2e-4}
    ),
    "neither falls": WaningTrial(**vars(STEADY) | {"rate": 1.2e-4}),
}

Trial = Callable[[np.random.Generator], list[dict[str, object]]]


def resumed(folder: Path, name: str, count: int, trial: Trial) -> pd.DataFrame:
    if not (path := folder / f"{name}-{count}.csv").exists():
        pd.DataFrame([row for seed in range(count) for row in trial(np.random.default_rng(seed))]).to_csv(path)
    return pd.read_csv(path)


def in_a_wave(changes: dict[str, float], rng: np.random.Generator) -> list[dict[str, object]]:
    made, rows = a_wave(rng, **changes), []
    for clock in ("calendar", "study"):
        result = made.analysed(outcome=made.keys["outcome"] | {"clock": clock}, estimators="tmle")
        row = made.row(result)
        found = {"rejects": result.evidence["p_value"][0] < 0.05, "covers": row["lower"] <= made.truth <= row["upper"]}
        rows.append(
            found | {"clock": clock, "bias": row["estimate"] / made.truth - 1, "width": row["upper"] - row["lower"]}
        )
    return rows


def with_visits(design: WaningTrial, rng: np.random.Generator) -> list[dict[str, object]]:
    trial = design.drawn(rng).drop(columns="id")  # reading ids and dates would take a third of the time
    trial = trial.assign(**{name: (trial[name] - FIRST_DAY).dt.days for name in ("drawn", "ended")})
    outcome = design.study()["outcome"] | {"clock": "calendar"}
    result = design.analysed(trial, id=None, outcome=outcome, estimators="tmle")
    curve, later = result.current.query("quantity == 'efficacy'"), trial.filter(like="titre_").stack().dropna()
    nearest = curve.iloc[[np.argmin(np.abs(np.log(curve["value"] / titre))) for titre in TITRES]]
    day = result.durability.query("time == 240").iloc[0]
    shared = {
        "cases": result.evidence["assayed_cases"][0],
        "under": np.mean(later < design.lloq),
        "disagrees": day["p_agreement"] < 0.05,
        "covers_day": day["lower"] <= design.efficacy_at(240) <= day["upper"],
    }
    truths = 1 - design.ratio(np.log10(nearest["value"]))
    return [
        shared | {"titre": titre, "truth": truth, **row}
        for titre, truth, row in zip(TITRES, truths, nearest.to_dict("records"), strict=True)
    ]


def waves(folder: Path, count: int) -> None:
    rows = []
    for name, changes in WAVES.items():
        means = resumed(folder, name, count, partial(in_a_wave, changes)).groupby("clock").mean()
        rows.append(
            [name, *("{:.1f} ({:.1f})".format(*100 * means[key]) for key in ("rejects", "covers", "bias", "width"))]
        )
    table(["Design", "Rejects", "A doubling covers", "Its bias", "Its width"], rows)


def current(folder: Path, count: int) -> None:
    rows = []
    for name, design in DESIGNS.items():
        trials, cells = resumed(folder, name, count, partial(with_visits, design)), []
        for _, own in trials.groupby("titre"):
            ok = own[own["support"] == "ok"]
            bias, width = (own["estimate"] - own["truth"]).mean(), (own["upper"] - own["lower"]).median()
            covers = (
                f"{100 * ok['truth'].between(ok['lower'], ok['upper']).mean():.1f}"
                if len(ok) > count / 4
                else "flagged"
            )
            cells.append(f"{100 * bias:+.1f}, {covers}, {100 * width:.0f}")
        shares = (f"{100 * trials[key].mean():.1f}" for key in ("under", "covers_day", "disagrees"))
        rows.append([name, f"{trials['cases'].median():.0f}", *cells, *shares])
    table(["Design", "Cases", *map(str, TITRES), "Under the LLOQ", "Day 240 covers", "Disagree"], rows)


def durability(folder: Path, count: int) -> None:
    found = {name: resumed(folder, name, count, partial(with_visits, design)) for name, design in FALLING.items()}
    rows = [
        [name, f"{own['cases'].median():.0f}", f"{100 * own['disagrees'].mean():.1f}"] for name, own in found.items()
    ]
    table(["Design", "Cases", "Disagree"], rows)


def cost(folder: Path, count: int) -> None:
    """Five shifts, for a trial of 30,000 without `waning` and with it, and for one of 300,000."""
    rows, shifts = [], {"shift": {"fold_changes": [0.5, 0.7, 1, 1.4, 2]}}
    WaningTrial().analysed(WaningTrial().drawn(np.random.default_rng(0)))  # loads the libraries
    for per_arm, waning in ((15_000, False), (15_000, None), (150_000, None)):
        trial = (design := WaningTrial(per_arm=per_arm, lloq=10)).drawn(np.random.default_rng(0))
        start = time.process_time()
        design.analysed(trial, waning, **shifts)
        seconds = time.process_time() - start
        tracemalloc.start()
        design.analysed(trial, waning, **shifts)
        rows.append(
            [f"{2 * per_arm:,}", waning is None, f"{seconds:.1f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"]
        )
        tracemalloc.stop()
    table(["People", "With `waning`", "Processor seconds", "Peak MB"], rows)


if __name__ == "__main__":
    (results := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for part in (waves, current, durability, cost):
        if part.__name__ in sys.argv[3:] or not sys.argv[3:]:
            part(results, int(sys.argv[2]) if sys.argv[2:] else 200)
