"""Trials with a set of markers, of which none, one or many carry a signal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.metrics import roc_auc_score


@dataclass(frozen=True, kw_only=True)
class PanelTrial:
    cases: int  # about so many, among forty times as many participants
    effects: tuple[float, ...]  # on the log odds, per SD of each marker
    correlation: float = 0.3

    def _people(self, rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """With their markers, and their true log odds."""
        age, exposed = rng.normal(size=n), rng.binomial(1, 0.4, n)
        markers = np.sqrt(1 - self.correlation) * rng.normal(size=(n, len(self.effects)))
        markers += np.sqrt(self.correlation) * rng.normal(size=(n, 1))
        score = 0.3 * age + 0.7 * exposed + markers @ self.effects
        log_odds = score + np.log(1 / 38) - np.log(np.mean(np.exp(score)))
        return (
            pd.DataFrame({"age": age, "exposed": exposed, "event": rng.random(n) < expit(log_odds)}),
            markers,
            log_odds,
        )

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        people, markers, _ = self._people(rng, 40 * self.cases)
        markers[~people["event"] & (rng.random(len(people)) > 0.08 + 0.08 * people["exposed"])] = np.nan
        return people.join(pd.DataFrame(markers).add_prefix("m"))

    def best_auc(self) -> float:
        """Of the true risk, which no fitted model can pass."""
        effects = tuple(it for it in self.effects if it) or (0.0,)
        few = PanelTrial(cases=self.cases, effects=effects, correlation=self.correlation)
        people, _, log_odds = few._people(np.random.default_rng(0), 1_000_000)
        return float(roc_auc_score(people["event"], log_odds))

    @property
    def study(self) -> dict[str, Any]:
        markers = {"markers": ["m*"], "marker_sets": {"all": ["m*"]}, "curves": 1}
        return {"outcome": "event", "covariates": ["age", "exposed"], **markers, "learners": "parametric"}
