"""Placebo-controlled trials of a vaccine that works through its titre, with the true answers to every question."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

LOG_LLOQ, HORIZON, DROPS = 1.0, 180, (3, 10, 30)
QUANTILES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, kw_only=True)
class Vaccine:
    """Titres are log10. Risk is that without antibody, times `direct` in vaccinees, times a sigmoid in the titre."""

    titre: float  # the vaccinees' mean
    sd: float = 0.55
    direct: float = 0.9
    halved_at: float = 1.4
    steepness: float = 1.0
    placebo_titre: float | None = None  # without one, that arm has no antibody and is not assayed
    is_flat_below_lloq: bool = False
    base_risk: float = 0.035
    sites: int = 0
    is_timed: bool = False
    per_arm: int = 14_000
    assayed: float = 0.06  # of non-cases

    def relative_risk(self, titres: np.ndarray) -> np.ndarray:
        if self.is_flat_below_lloq:
            return 10 ** (-self.steepness * np.maximum(titres - LOG_LLOQ, 0))
        return 1 / (1 + 10 ** (self.steepness * (titres - self.halved_at)))

    def people(self, rng: np.random.Generator, n: int) -> pd.DataFrame:
        """Age and site bear on both risk and titre."""
        age, exposed = rng.normal(size=n), rng.binomial(1, 0.4, n)
        site = rng.integers(max(self.sites, 1), size=n)
        of_site = ndtri((site + 0.5) / max(self.sites, 1))
        risk = self.base_risk * np.exp(0.6 * exposed + 0.2 * age + 0.25 * of_site)
        people = pd.DataFrame({"age": age, "exposed": exposed, "site": np.char.add("site ", site.astype(str))})
        return people.assign(risk=risk, offset=-0.12 * age + 0.1 * exposed + 0.1 * of_site)

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        n = 2 * self.per_arm
        people, arm = self.people(rng, n), np.repeat([1, 0], self.per_arm)
        titres = np.where(arm, self.titre, self.placebo_titre or -9) + people["offset"] + rng.normal(0, self.sd, n)
        risk = people["risk"] * self.direct**arm * self.relative_risk(titres)
        onset = HORIZON * rng.exponential(size=n) / -np.log1p(-risk)
        last = np.minimum(rng.uniform(120, 300, n), rng.exponential(1500, n)) if self.is_timed else HORIZON
        event = onset <= last
        assayed = (event | (rng.random(n) < self.assayed)) & ((arm == 1) | (self.placebo_titre is not None))
        recorded = np.where(assayed, 10 ** np.where(titres < LOG_LLOQ, LOG_LLOQ - np.log10(2), titres), np.nan)
        return people[["age", "exposed", "site"]].assign(
            arm=arm, event=1 * event, days=np.ceil(np.minimum(onset, last)), titre=recorded
        )

    @property
    def study(self) -> dict[str, Any]:
        return {
            "arm": {"column": "arm", "vaccine": 1, "placebo": 0},
            "outcome": {"column": "event", **({"time": "days", "horizon": HORIZON} if self.is_timed else {})},
            "covariates": ["age", "exposed", *(["site"] if self.sites else [])],
            "markers": [{"column": "titre", "lloq": 10**LOG_LLOQ, "transform": "log10"}],
            "shift": {"fold_changes": [1 / it for it in DROPS]},
            "estimators": "tmle",
        }

    @cached_property
    def _population(self) -> pd.DataFrame:
        return self.people(np.random.default_rng(0), 20_000)

    def _titres(self, mean: float) -> np.ndarray:
        """A row of equally likely ones for each person."""
        return mean + self._population["offset"].to_numpy()[:, None] + self.sd * ndtri(QUANTILES)

    def _risk(self, relative: np.ndarray) -> float:
        return float(np.mean(self._population["risk"].to_numpy()[:, None] * relative))

    def true_range(self, drop: float) -> dict[str, float]:
        means, placebo = self.titre + self._population["offset"].to_numpy()[:, None], self._risk(np.ones(1))
        cut = max(LOG_LLOQ, brentq(lambda it: ndtr((it - means) / self.sd).mean() - 0.05, -5, 9))
        lowest = self.relative_risk(means + self.sd * ndtri(QUANTILES * ndtr((cut - means) / self.sd)))
        moved = self._titres(self.titre) - np.log10(drop)
        risks = self.direct * self.relative_risk(moved)
        if_low = {"truth": risks, "worst": 1.0, "best": self.direct * lowest.mean(axis=1, keepdims=True)}
        return {name: 1 - self._risk(np.where(moved > cut, risks, low)) / placebo for name, low in if_low.items()}

    def true_mediation(self) -> dict[str, float]:
        vaccinated = self.direct * self._risk(self.relative_risk(self._titres(self.titre)))
        placebo = self._risk(self.relative_risk(self._titres(self.placebo_titre or -9)))
        total = vaccinated / placebo
        indirect = total / self.direct
        return {"total": total, "direct": self.direct, "indirect": indirect, "share": np.log(indirect) / np.log(total)}


BY_STRENGTH = {"strong": Vaccine(titre=2.55), "middling": Vaccine(titre=1.8), "weak": Vaccine(titre=1.09)}
AT_THE_FLOOR = Vaccine(titre=1.6, sd=0.7, direct=0.7, steepness=0.6, is_flat_below_lloq=True)
WITH_TITRES = Vaccine(titre=2.3, placebo_titre=1.9, direct=0.7, steepness=0.6, is_flat_below_lloq=True, base_risk=0.08)
