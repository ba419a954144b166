"""Coverage, bias and width with a stock forest or booster as the outcome learner, beside our own presets.

    python benchmarks/own_learners.py results.jsonl [--trials 200] [--design common] [--variants forest paper …]

Each analysis is appended to the file as it ends, and one that is already there is not repeated.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import table
from scipy.special import expit

import txshift

DELTAS = (-0.5, 0.5)
STUDY = {"outcome": "y", "markers": ["ab"], "covariates": ["age", "sex", "site"], "shift": {"deltas": DELTAS}}
FOREST = {"outcome": "sklearn.ensemble.RandomForestClassifier"}
BOOSTER = {"outcome": "sklearn.ensemble.GradientBoostingClassifier"}
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "forest": {"learners": FOREST},
    "booster": {"learners": BOOSTER},
    "histogram-booster": {"learners": {"outcome": "sklearn.ensemble.HistGradientBoostingClassifier"}},
    "forest-one-fold": {"learners": FOREST, "cross_fit": 1},
    "booster-one-fold": {"learners": BOOSTER, "cross_fit": 1},
    "paper": {"learners": "paper"},
    "paper-with-glm": {"learners": {"preset": "paper", "outcome": "glm"}},
    "paper-five-folds": {"learners": "paper", "cross_fit": 5},
}


class Design(NamedTuple):
    n: int
    intercept: float
    noncases_assayed: float


# About 159 cases and 430 assays; and about 28 and 160, as in HVTN 505.
DESIGNS = {"common": Design(1500, -2.18, 0.2), "rare": Design(1200, -3.82, 0.11)}


def population(n: int, rng: np.random.Generator) -> pd.DataFrame:
    age, site = rng.normal(40, 10, n).round(), rng.choice(["east", "north", "west"], n)
    ab = 2 + 0.02 * (age - 40) + 0.3 * (site == "west") + rng.normal(0, 0.6, n)
    return pd.DataFrame({"age": age, "sex": rng.choice(["F", "M"], n), "site": site, "ab": ab})


def risk(design: Design, people: pd.DataFrame, delta: float = 0.0) -> pd.Series:
    return expit(design.intercept - (people["ab"] + delta - 2) + 0.02 * (people["age"] - 40))


def draw(design: Design, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    people = population(design.n, rng)
    y = rng.binomial(1, risk(design, people))
    assayed = (y == 1) | (rng.random(design.n) < design.noncases_assayed)
    return people.assign(y=y, ab=people["ab"].where(assayed))


def analyse(design: str, variant: str, trial: int) -> dict[str, Any]:
    estimates = txshift.estimate(draw(DESIGNS[design], trial), **STUDY, **VARIANTS[variant]).estimates
    risks = estimates[estimates["quantity"] == "mean"]
    columns = ["estimator", "delta", "estimate", "se", "lower", "upper", "support"]
    return {"design": design, "variant": variant, "trial": trial, "risks": risks[columns].to_dict("records")}


def read(path: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def summary(analyses: list[dict[str, Any]], estimator: str) -> Iterator[list[object]]:
    rows = pd.json_normalize(analyses, "risks", ["design", "variant"])
    people = population(2_000_000, np.random.default_rng(0))
    for (design, variant), group in rows[rows["estimator"] == estimator].groupby(["design", "variant"], sort=False):
        by_shift = [_figures(group[group["delta"] == it], risk(DESIGNS[design], people, it).mean()) for it in DELTAS]
        yield [design, variant, len(group) // len(DELTAS), *(" / ".join(pair) for pair in zip(*by_shift, strict=True))]


def _figures(rows: pd.DataFrame, truth: float) -> list[str]:
    covered = (rows["lower"] <= truth) & (truth <= rows["upper"])
    return [
        f"{100 * covered.mean():.1f}",
        f"{100 * (rows['estimate'].mean() / truth - 1):+.1f}",
        f"{100 * (rows['upper'] - rows['lower']).median():.1f}",
        f"{rows['se'].mean() / rows['estimate'].std():.2f}",
        f"{100 * (rows['support'] == 'ok').mean():.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--design", choices=DESIGNS, default="common")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    options = parser.parse_args()
    done = {(it["design"], it["variant"], it["trial"]) for it in read(options.file)}
    for trial in range(1, options.trials + 1):
        for variant in options.variants:
            if (options.design, variant, trial) not in done:
                line = json.dumps(analyse(options.design, variant, trial))
                with options.file.open("a") as file:
                    print(line, file=file)
    figures = ["Coverage, %", "Bias, % of the risk", "Median width, points", "SE / SD", "Marked ok, %"]
    for estimator in ("tmle", "onestep"):
        print(f"\n{estimator}, at δ = {' / '.join(map(str, DELTAS))}")
        table(["Design", "Variant", "Trials", *figures], summary(read(options.file), estimator))


if __name__ == "__main__":
    main()
