"""Trials that break an assumption, and sound ones: python benchmarks/assumptions.py RESULTS_FOLDER [TRIALS] [NAME ...].

Each situation of tests/helpers/situations.py is analysed beside what a plain analysis gives: the efficacy from the
arms' shares of cases, or the weighted regression's ratio for a doubling. The names hvtn505, rv144 and mock stand for
those cohorts, with a real marker's values dealt out afresh among those assayed. It resumes.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, table
from real_cohorts import TRIALS

import txshift

sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from situations import DOUBLING, SITUATIONS, Situation

HEADINGS = ("Situation", "Cases", "Truth", "Median", "Plain", "Width", "Covers", "`ok`", "`ok` covers", "Doubtful")


def plain_estimate(situation: Situation, result: txshift.Result) -> float:
    if situation.quantity == "ratio":
        return float(result.regression.query("per == 'unit'")["ratio"].iloc[0] ** DOUBLING)
    if situation.quantity == "efficacy":
        shares = situation.trial.groupby("vaccinated")["ill"].mean()
        return float(1 - shares[1] / shares[0])
    return np.nan


def one_trial(name: str, seed: int) -> dict[str, object]:
    rng = np.random.default_rng(seed)
    if name in TRIALS:
        return one_deal(name, rng)
    situation = SITUATIONS[name](rng)
    result = situation.analysed()
    return described(result, situation.row(result), situation.truth) | {"plain": plain_estimate(situation, result)}


def one_deal(name: str, rng: np.random.Generator) -> dict[str, object]:
    """The cohort with one of its markers shuffled, so that a shift of half an SD has a true ratio of 1."""
    trial = TRIALS[name]()
    real = trial.vaccinees[rng.choice(trial.markers)]
    dealt = real.mask(real.notna(), pd.Series(rng.permutation(real.dropna()), real.dropna().index))
    shift = {"deltas": [-0.5, 0, 0.5], "scale": "sd"}
    result = txshift.estimate(trial.vaccinees.assign(dealt=dealt), **trial.study, markers="dealt", shift=shift)
    row = result.estimates.query("estimator == 'tmle' and quantity == 'ratio'").iloc[-1]
    return described(result, row, truth=1.0) | {"plain": np.nan}


def described(result: txshift.Result, row: pd.Series, truth: float) -> dict[str, object]:
    doubts = result.assumptions.query("verdict == 'doubtful'")["assumption"]
    numbers = row[["estimate", "lower", "upper", "support"]]
    return {"cases": result.evidence["assayed_cases"][0], "truth": truth, **numbers, "doubts": "; ".join(doubts)}


def summary(name: str, trials: pd.DataFrame) -> list[str]:
    covers, ok = trials["truth"].between(trials["lower"], trials["upper"]), trials["support"] == "ok"
    medians = trials.assign(width=trials["upper"] - trials["lower"])[["truth", "estimate", "plain", "width"]].median()
    shares = covers.mean(), ok.mean(), covers[ok].mean(), trials["doubts"].notna().mean()
    cells = [*(f"{value:#.3g}" for value in medians), *(f"{100 * share:.1f}" for share in shares)]
    return [f"`{name}`", f"{trials['cases'].median():.0f}", *(cell.replace("nan", "") for cell in cells)]


def main(folder: Path, count: int, names: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in names:
        if not (path := folder / f"{name}-{count}.csv").exists():
            pd.DataFrame([one_trial(name, seed) for seed in range(count)]).to_csv(path)
        rows.append(summary(name, pd.read_csv(path)))
    table(HEADINGS, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 200, sys.argv[3:] or [*SITUATIONS, *TRIALS])
