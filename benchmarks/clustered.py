"""Trials in households or villages that differ in risk and, independently, in titre."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

RISK, RELATIVE_RISK, FRAILTY_SD, SHARED_TITRE = 0.02, 0.4, 0.7, 0.5


@dataclass(frozen=True, kw_only=True)
class Clustered:
    size: int
    holds_both_arms: bool
    participants: int = 12_000
    effect: float = -0.5  # on the log risk, per SD

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        n, count = self.participants, self.participants // self.size
        cluster, age = np.arange(n) // self.size, rng.normal(size=n)
        arm = np.arange(n) % 2 if self.holds_both_arms else cluster % 2
        titre = SHARED_TITRE**0.5 * rng.normal(size=count)[cluster] + (1 - SHARED_TITRE) ** 0.5 * rng.normal(size=n)
        frailty = np.exp(FRAILTY_SD * rng.normal(size=count) - FRAILTY_SD**2 / 2)[cluster]
        vaccinated = self.risk_at(titre)
        event = rng.random(n) < frailty * np.exp(0.2 * age - 0.02) * np.where(arm, vaccinated, RISK / RELATIVE_RISK)
        assayed = (arm == 1) & (event | (rng.random(n) < 0.15))
        trial = {"cluster": cluster, "arm": arm, "age": age, "event": event, "titre": np.where(assayed, titre, np.nan)}
        return pd.DataFrame(trial)

    def risk(self, delta: float) -> float:
        return float(RISK * np.exp(self.effect * delta))

    def risk_at(self, titre: np.ndarray) -> np.ndarray:
        return RISK * np.exp(self.effect * titre - self.effect**2 / 2)

    @property
    def study(self) -> dict[str, Any]:
        return {
            "arm": {"column": "arm", "vaccine": 1, "placebo": 0},
            "outcome": "event",
            "covariates": ["age"],
            "markers": ["titre"],
            "shift": {"deltas": [-0.5, 0, 0.5]},
            "estimators": "tmle",
            "cluster": "cluster",
        }


DESIGNS = {
    "households of 4, both arms": Clustered(size=4, holds_both_arms=True),
    "households of 4, one arm": Clustered(size=4, holds_both_arms=False),
    "60 villages, both arms": Clustered(size=200, holds_both_arms=True),
    "60 villages, one arm": Clustered(size=200, holds_both_arms=False),
}
