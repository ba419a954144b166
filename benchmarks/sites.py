"""`txshift.estimate` for one marker on 30,000 rows, with 10 sites and with 300.

python benchmarks/sites.py
"""

from functools import partial

import numpy as np
import pandas as pd
from common import table, timed
from scipy.special import expit

import txshift

ROWS = 30_000
OUTCOMES = {"Binary": "Y", "Time to event": {"column": "Y", "time": "days", "horizon": 300}}


def trial_in(sites: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    site = rng.integers(sites, size=ROWS)
    standing = 0.3 * rng.normal(size=sites)[site]
    a = standing + rng.normal(size=ROWS)
    y = rng.random(ROWS) < expit(-4.8 - 0.6 * a - standing)
    return pd.DataFrame(
        {
            "age": rng.normal(size=ROWS),
            "sex": rng.integers(2, size=ROWS),
            "site": [f"site {it}" for it in site],
            "Y": y,
            "days": np.where(y, rng.integers(1, 300, ROWS), rng.integers(250, 500, ROWS)),
            "A": np.where(y | (rng.random(ROWS) < 0.06), a, np.nan),
        }
    )


def row(kind: str) -> list[object]:
    estimate = partial(txshift.estimate, outcome=OUTCOMES[kind], markers="A", covariates=["age", "sex", "site"])
    few, many = (timed(partial(estimate, trial_in(sites)))[0] for sites in (10, 300))
    return [kind, few, many, many / few]


if __name__ == "__main__":
    table(["Outcome", "10 sites", "300", "Ratio"], map(row, OUTCOMES))
