"""A known truth for a template's people, from which trials are drawn.

The marker is normal given the covariates, with an SD of 1 overall. It adds `effect` per SD to the log odds of the
outcome, or that many residual SDs to a continuous one. Cases come at a constant hazard up to the horizon.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri, roots_hermitenorm, roots_legendre

from txshift.arrays import Array
from txshift.rehearsal.template import PROBABILITY, Template

NODES = 16


class World:
    def __init__(self, template: Template, effect: float, event_rate: float | None) -> None:
        self.template, self.people, self.effect = template, template.people, effect
        self.outcome = template.settings["outcome"]
        self.own_sd = float(np.sqrt(1 - self.people.expected_marker.var()))
        nodes, masses = roots_hermitenorm(NODES)
        self._markers = self.people.expected_marker[:, None] + self.own_sd * nodes
        self._masses, self._intercept = masses / masses.sum(), 0.0
        if template.noise is None:
            self._intercept = brentq(self._excess_of_cases, -40, 40, args=(event_rate,))

    def _excess_of_cases(self, intercept: float, event_rate: float | None) -> float:
        """Over the trial's own share of them, so that the effect changes who the cases are and not how many."""
        risks = expit(intercept + self.people.prognosis[:, None] + self.effect * self._markers)
        if event_rate is not None:
            return float(np.mean(risks @ self._masses)) - event_rate
        seen = np.minimum(self.people.followed / self.outcome.get("horizon", 1), 1)[:, None]
        return float(np.mean((1 - (1 - risks) ** seen) @ self._masses)) - self.template.share_of_cases

    def _mean(self, prognosis: Array, a: Array | float) -> Array:
        if (noise := self.template.noise) is not None:
            return prognosis + self.effect * noise * a
        return expit(self._intercept + prognosis + self.effect * a)

    def shifted(self, delta: float, among: Array | slice = slice(None)) -> float:
        return float(
            np.mean(self._mean(self.people.prognosis[among, None], self._markers[among] + delta) @ self._masses)
        )

    def controlled(self, value: float) -> float:
        return float(self._mean(self.people.prognosis, value).mean())

    def within(self, start: float, end: float) -> float:
        """The mean had everyone's marker been drawn from their own law within the range."""
        expected, (nodes, masses) = self.people.expected_marker[:, None], roots_legendre(NODES)
        low, high = (ndtr((it - expected) / self.own_sd) for it in (start, end))
        a = np.clip(expected + self.own_sd * ndtri(low + (high - low) * (nodes + 1) / 2), start, end)
        return float(np.mean(self._mean(self.people.prognosis[:, None], np.nan_to_num(a)) @ masses) / 2)

    def draw(self, rng: Generator, n: int) -> pd.DataFrame:
        """The same people, or at another size people drawn from among them."""
        size = len(self.people.prognosis)
        people = self.people if n == size else self.people.take(rng.integers(size, size=n))
        a = people.expected_marker + self.own_sd * rng.normal(size=n)
        outcome = self._outcome(rng, self._mean(people.prognosis, a), people.followed)
        is_case = (outcome[self.outcome["column"]] == 1) & (self.template.noise is None)
        chance = np.where(is_case, people.if_case, people.if_noncase)
        could_be = is_case | (people.followed >= self.template.settings["sampling"].get("min_follow_up", 0))
        assayed = np.where(could_be & (rng.random(n) < chance), 1.0, np.nan)
        in_phase_two = {self._column: a, PROBABILITY: chance, **people.held}
        return pd.DataFrame(people.columns | outcome | {name: it * assayed for name, it in in_phase_two.items()})

    def draw_bridges(self, rng: Generator) -> dict[str, pd.DataFrame]:
        return {
            name: pd.DataFrame(
                {self._column: by + rng.choice(self.people.expected_marker, n) + self.own_sd * rng.normal(size=n)}
            )
            for name, (n, by) in self.template.bridges.items()
        }

    @property
    def _column(self) -> str:
        return str(self.template.settings["markers"][0]["column"])

    def _outcome(self, rng: Generator, mean: Array, followed: Array) -> dict[str, Array]:
        name, noise = self.outcome["column"], self.template.noise
        if horizon := self.outcome.get("horizon"):
            event = horizon * rng.exponential(size=len(mean)) / -np.log1p(-mean)
            is_case = event <= np.minimum(followed, horizon)
            return {name: is_case * 1.0, self.outcome["time"]: np.where(is_case, event, followed)}
        y = rng.random(len(mean)) < mean if noise is None else rng.normal(mean, noise)
        return {name: np.where(followed, y, np.nan)}
