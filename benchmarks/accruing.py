"""A trial whose cases accrue, as it would stand at each of its looks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

FINAL_CASES, PARTICIPANTS = 85, 1500


def study(markers: int, is_timed: bool) -> dict[str, Any]:
    return {
        "outcome": {"column": "event", "time": "days" if is_timed else None},
        "covariates": ["age"],
        "markers": [f"marker{at}" for at in range(markers)],
        "looks": {"final_cases": FINAL_CASES},
        "shift": {"deltas": [0]},
        "learners": "parametric",
    }


def at_each_look(rng: np.random.Generator, markers: int, effect: float, looks: int = 12) -> Iterator[pd.DataFrame]:
    """Entry is staggered. One subcohort serves every look. The markers are correlated, and the first has `effect`."""
    n = PARTICIPANTS
    age, entry = rng.normal(size=n), rng.uniform(0, 30, n)
    values = 0.3 * age[:, None] + 0.55 * rng.normal(size=(n, 1)) + 0.78 * rng.normal(size=(n, markers))
    onset = entry + rng.exponential(10_000 / np.exp(0.4 * age + effect * values[:, 0]))
    in_subcohort, names = rng.random(n) < 0.15, [f"marker{at}" for at in range(markers)]
    for cases in np.linspace(0, FINAL_CASES, looks + 1)[1:].round().astype(int):
        today = np.sort(onset)[cases - 1]
        event = onset <= today
        trial = pd.DataFrame(np.where((event | in_subcohort)[:, None], values, np.nan), columns=names)
        yield trial.assign(age=age, event=event, days=np.minimum(onset, today) - entry)[entry < today]
