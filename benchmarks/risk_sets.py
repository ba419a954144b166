"""The hazard ratio's bias and coverage when two controls are drawn from each case's risk set.

python benchmarks/risk_sets.py [REPLICATES]
"""

import sys

import numpy as np
import pandas as pd

from txshift.pipeline.local import Computed, one_thread
from txshift.pipeline.preparation import prepare_frame
from txshift.study.loading import validate_study

LOG_RATIO = -1.6  # for each unit of the marker, which is two SDs
STUDY = {"outcome": {"column": "event", "time": "days", "horizon": 270}, "covariates": ["age"], "markers": ["ab"]}


def nested_trial(rng: np.random.Generator, n: int, yearly_hazard: float, earliest_close: int) -> pd.DataFrame:
    age, marker = rng.normal(size=n), rng.normal(0, 0.5, n)
    onset = np.ceil(rng.exponential(365 / yearly_hazard / np.exp(LOG_RATIO * marker + 0.2 * age)))
    last = np.minimum(rng.integers(earliest_close, 420, n), np.ceil(rng.exponential(900, n)))
    event, days = onset <= last, np.minimum(onset, last)
    assayed = event.copy()
    for case in np.flatnonzero(event):
        at_risk = np.flatnonzero((days >= days[case]) & (np.arange(n) != case))
        assayed[rng.choice(at_risk, min(2, len(at_risk)), replace=False)] = True
    at_random = event.copy()
    at_random[~event] = rng.permutation(assayed[~event])
    markers = {"ab": np.where(assayed, marker, np.nan), "at_random": np.where(at_random, marker, np.nan)}
    return pd.DataFrame({"age": age, "days": days, "event": 1 * event, **markers})


def log_ratio(trial: pd.DataFrame) -> pd.Series:
    """Per unit, with its limits."""
    row = pd.DataFrame(Computed()(prepare_frame(trial, validate_study(STUDY, "")).graph.ranking).columns).iloc[0]
    return np.log(row[["estimate", "lower", "upper"]].astype(float)) / row["sd"]


def bias_and_coverage(trials: list[pd.DataFrame]) -> str:
    found = pd.DataFrame(map(log_ratio, trials))
    covered = (found["lower"] <= LOG_RATIO) & (found["upper"] >= LOG_RATIO)
    return f"{100 * (found['estimate'].mean() / LOG_RATIO - 1):.1f} | {100 * covered.mean():.1f}"


def main(replicates: int = 500) -> None:
    print(
        "| Follow-up ends | Cases | Bias | Coverage | As many controls at random: bias | Coverage |\n"
        + "|---" * 6
        + "|"
    )
    for earliest_close in (300, 1):
        for hazard in (0.1, 0.025):
            trials = [nested_trial(np.random.default_rng(it), 2000, hazard, earliest_close) for it in range(replicates)]
            cases = np.mean([it.query("days <= 270")["event"].sum() for it in trials])
            with one_thread():
                nested, unmatched = map(bias_and_coverage, (trials, [it.assign(ab=it["at_random"]) for it in trials]))
            print(f"| day {earliest_close} to 420 | {cases:.0f} | {nested} | {unmatched} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
