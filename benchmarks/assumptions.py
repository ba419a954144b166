"""Trials that break an assumption, and sound ones: python benchmarks/assumptions.py RESULTS_FOLDER [TRIALS] [NAME ...].

Each situation of tests/helpers/situations.py is drawn with 50 to 150 cases. It resumes.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, table

sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from situations import SITUATIONS

HEADINGS = ("situation", "cases", "truth", "median", "covers", "ok", "ok covers", "width", "doubtful", "allowed for")


def one_trial(name: str, seed: int) -> dict[str, object]:
    situation = SITUATIONS[name](np.random.default_rng(seed))
    result = situation.analysed()
    row, verdicts = situation.row(result), result.assumptions["verdict"]
    return {
        "cases": result.evidence["assayed_cases"][0],
        "truth": situation.truth,
        **row[["estimate", "lower", "upper", "support"]],
        "doubtful": (verdicts == "doubtful").any(),
        "allowed": (verdicts == "allowed for").any(),
    }


def summary(name: str, trials: pd.DataFrame) -> tuple[object, ...]:
    covers, ok = trials["truth"].between(trials["lower"], trials["upper"]), trials["support"] == "ok"
    medians = trials[["cases", "truth", "estimate"]].median()
    width = (trials["upper"] - trials["lower"]).median()
    shares = covers.mean(), ok.mean(), covers[ok].mean()
    return name, *medians, *shares, width, trials["doubtful"].mean(), trials["allowed"].mean()


def main(folder: Path, count: int, names: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in names:
        if not (path := folder / f"{name}-{count}.csv").exists():
            pd.DataFrame([one_trial(name, seed) for seed in range(count)]).to_csv(path)
        rows.append(summary(name, pd.read_csv(path)))
    table(HEADINGS, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 200, sys.argv[3:] or list(SITUATIONS))
