"""Case-control studies of a rare disease whose truth is known. Age confounds the titre."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

import txshift

REFERENCE, DOUBLING = 1.3, np.log10(2)


def straight(log):
    return -1.4 * log


def bent(log):
    """Flat up to a titre of 50."""
    return -2.2 * np.maximum(log - 1.7, 0)


def flat(log):
    return 0 * log


@dataclass(frozen=True)
class CaseControlStudy:
    """A design with three controls for each case: `unmatched`, `by frequency` on age, or `in sets` of one village."""

    log_odds: object = straight
    cases: int = 200
    matching: str = "unmatched"

    @cached_property
    def population(self):
        rng, n = np.random.default_rng(0), 400_000
        age, village = rng.integers(2, 8, n), rng.integers(0, 2000, n)
        # Only sets allow for the village.
        of_village = rng.normal(0, 1, 2000)[village] * (self.matching == "in sets")
        log = 2 - 0.08 * (age - 4.5) + 0.2 * of_village + rng.normal(0, 0.45, n)
        risk = np.exp(0.3 * age - 0.5 * of_village + self.log_odds(log))
        return pd.DataFrame({"age": 10 * age, "village": village, "log": log, "share": risk / risk.sum()})

    def drawn(self, rng):
        people = self.population
        cases = people.iloc[rng.choice(len(people), self.cases, p=people["share"])]
        if self.matching == "unmatched":
            rows = rng.integers(0, len(people), (self.cases, 3))
        else:
            rows = [rng.choice(self._peers[key], 3, replace=False) for key in cases[self._matched_on]]
        controls, sets = people.iloc[np.ravel(rows)], np.arange(self.cases)
        both = pd.concat([cases.assign(ill=1, set=sets), controls.assign(ill=0, set=np.repeat(sets, 3))])
        return both.assign(titre=10 ** both["log"])[["set", "age", "ill", "titre"]].reset_index(drop=True)

    @property
    def _matched_on(self):
        return "village" if self.matching == "in sets" else "age"

    @cached_property
    def _peers(self):
        return self.population.groupby(self._matched_on).indices

    def study(self):
        return {
            "design": {"type": "case_control", "matched": "set" if self.matching == "in sets" else None},
            "outcome": "ill",
            "covariates": ["age"],
            "markers": {"titre": {"transform": "log10", "reference": 10**REFERENCE}},
            "shift": {"fold_changes": [0.5, 1, 2]},
        }

    def analysed(self, sample, **keys):
        return txshift.estimate(sample, **self.study() | keys)

    def ratio(self, delta):
        log = self.population["log"]
        return float(self.population["share"] @ np.exp(self.log_odds(log + delta) - self.log_odds(log)))

    @property
    def half_protection(self):
        """The titre with half the odds of the reference."""
        logs = np.linspace(REFERENCE, 5, 5000)
        halved = self.log_odds(logs) - self.log_odds(logs[0]) <= np.log(0.5)
        return 10 ** logs[np.argmax(halved)] if halved.any() else np.inf
