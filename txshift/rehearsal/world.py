"""A known truth for a template's people, from which trials are drawn.

The marker is normal given the covariates, with an SD of 1 overall. It adds `effect` per SD to the log odds of the
outcome, or that many residual SDs to a continuous one. Cases come at a constant hazard up to the horizon.

A placebo arm has the trial's own excess of risk, or if it is more that of a vaccinee 3 SDs below the mean. No
vaccinee's risk is higher than that.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri, roots_hermitenorm, roots_legendre

from txshift.arrays import Array
from txshift.rehearsal.placebo import ARM
from txshift.rehearsal.template import PROBABILITY, Template, Vaccinees
from txshift.tuning import LOWEST_SHARE

NODES = 16


class World:
    def __init__(self, template: Template, effect: float, event_rate: float | None) -> None:
        self.template, self.people, self.effect = template, template.people, effect
        self.outcome = template.settings["outcome"]
        self.own_sd = float(np.sqrt(1 - self.people.expected_marker.var()))
        nodes, masses = roots_hermitenorm(NODES)
        self._markers = self.people.expected_marker[:, None] + self.own_sd * nodes
        self._masses, self._intercept = masses / masses.sum(), 0.0
        self._of_placebo = max(np.log(template.placebo.relative_risk), 3 * abs(effect)) if template.placebo else np.inf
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
        return expit(self._intercept + prognosis + np.minimum(self.effect * a, self._of_placebo))

    def _placebo_risks(self, prognosis: Array) -> Array:
        return expit(self._intercept + prognosis + self._of_placebo)

    def shifted(self, delta: float, among: Array | slice = slice(None)) -> float:
        return float(
            np.mean(self._mean(self.people.prognosis[among, None], self._markers[among] + delta) @ self._masses)
        )

    def controlled(self, value: float) -> float:
        return float(self._mean(self.people.prognosis, value).mean())

    def within(self, start: float, end: float) -> float:
        """The mean had everyone's marker been drawn from their own law within the range."""
        return float(self._each_within(start, end).mean())

    def _each_within(self, start: float, end: float, delta: float = 0.0) -> Array:
        """Each person's mean over that range, shifted afterwards by `delta`."""
        expected, (nodes, masses) = self.people.expected_marker[:, None], roots_legendre(NODES)
        low, high = (ndtr((it - expected) / self.own_sd) for it in (start, end))
        a = np.clip(expected + self.own_sd * ndtri(low + (high - low) * (nodes + 1) / 2), start, end)
        return self._mean(self.people.prognosis[:, None], np.nan_to_num(a) + delta) @ masses / 2

    def efficacies(self, drop: float) -> dict[str, float]:
        """The true one, and the two bounds that a trial without end would find."""
        delta = -np.log(drop) / np.log(self.template.settings["markers"][0]["logged"])
        expected, placebo = self.people.expected_marker, self._placebo_risks(self.people.prognosis)
        cut = brentq(lambda it: ndtr((it - expected) / self.own_sd).mean() - LOWEST_SHARE, -9, 9)
        low = ndtr((cut - delta - expected) / self.own_sd)
        above = (1 - low) * self._each_within(cut - delta, np.inf, delta)
        risks = {"efficacy": self.shifted(delta), "worst": above + low * placebo}
        risks["best"] = above + low * self._each_within(-np.inf, cut)
        return {name: float(1 - np.mean(it) / placebo.mean()) for name, it in risks.items()}

    def natural_effects(self) -> dict[str, float]:
        """The direct and the indirect risk ratio."""
        arm = self.template.placebo
        assert arm
        values = arm.marker_mean + arm.marker_sd * roots_hermitenorm(NODES)[0]
        with_its_values = np.mean(self._mean(self.people.prognosis[:, None], values) @ self._masses)
        placebo = self._placebo_risks(self.people.prognosis).mean()
        return {"direct": with_its_values / placebo, "indirect": self.shifted(0.0) / with_its_values}

    def draw(self, rng: Generator, n: int) -> pd.DataFrame:
        people = self._people(rng, n)
        a = people.expected_marker + self.own_sd * rng.normal(size=n)
        vaccinees = self._observed(rng, people, a, self._mean(people.prognosis, a))
        if (arm := self.template.placebo) is None:
            return vaccinees
        people = self._people(rng, n := round(arm.size * n))
        a = rng.normal(arm.marker_mean, arm.marker_sd, n) if arm.is_assayed else np.full(n, np.nan)
        others = self._observed(rng, people, a, self._placebo_risks(people.prognosis))
        return pd.concat([vaccinees.assign(**{ARM: 1}), others.assign(**{ARM: 0})], ignore_index=True)

    def _people(self, rng: Generator, n: int) -> Vaccinees:
        """The same people, or at another size people drawn from among them."""
        size = len(self.people.prognosis)
        return self.people if n == size else self.people.take(rng.integers(size, size=n))

    def _observed(self, rng: Generator, people: Vaccinees, a: Array, mean: Array) -> pd.DataFrame:
        outcome = self._outcome(rng, mean, people.followed)
        is_case = (outcome[self.outcome["column"]] == 1) & (self.template.noise is None)
        chance = np.where(is_case, people.if_case, people.if_noncase)
        could_be = is_case | (people.followed >= self.template.settings["sampling"].get("min_follow_up", 0))
        assayed = np.where(could_be & (rng.random(len(a)) < chance), 1.0, np.nan)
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
