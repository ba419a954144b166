"""A data-generating process, from which trials are drawn."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from txshift.arrays import Array
from txshift.simulation.timing import Covariates, EventTimes


@dataclass(frozen=True)
class DataProcess:
    """W, then A = centre(W) + spread(W)·ε, Y ~ expit(baseline(W) + effect(A, W)) and C ~ sampling(Y, W)."""

    about: str
    n: int
    deltas: tuple[float, ...]
    covariates: Callable[[Generator, int], Covariates]
    centre: Callable[[Covariates], Array]
    spread: Callable[[Covariates], Array | float]
    baseline: Callable[[Covariates], Array]
    effect: Callable[[Array, Covariates], Array]
    sampling: Callable[[Array, Covariates], Array]
    skew_shape: float | None = None  # ε is a standardised gamma of this shape, or else normal
    modes: float = 0.0  # ε is an even mixture of two normals, this far to each side of 0
    floor: float | None = None  # A is raised to it
    levels: tuple[float, ...] = ()  # A is rounded to the nearest of these
    follow_up: Callable[[Array, Covariates], Array] | None = None
    placebo: Callable[[Covariates], Array] | None = None  # the risk in a placebo arm of the same size
    timing: EventTimes | None = None
    null_markers: int = 0  # further markers, correlated with A and without effect of their own
    study: dict[str, Any] = field(default_factory=dict)
    levels_too: bool = False  # whether the controlled and threshold curves are judged
    assayed_too: tuple[str, ...] = ()  # covariates that only phase two has
    bridges: dict[str, "NewStudy"] = field(default_factory=dict)

    def marker(self, rng: Generator, W: Covariates) -> Array:
        n, shape = len(next(iter(W.values()))), self.skew_shape
        noise = rng.normal(size=n) if shape is None else (rng.gamma(shape, size=n) - shape) / np.sqrt(shape)
        if self.modes:
            noise = self.modes * rng.choice([-1, 1], n) + np.sqrt(1 - self.modes**2) * noise
        return self.as_assayed(self.centre(W) + self.spread(W) * noise)

    def as_assayed(self, a: Array) -> Array:
        if self.levels:
            levels = np.array(self.levels)
            return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, a)]
        return a if self.floor is None else np.maximum(a, self.floor)

    def risk(self, a: Array, W: Covariates) -> Array:
        return expit(self.baseline(W) + self.effect(a, W))

    def draw(self, rng: Generator, n: int) -> pd.DataFrame:
        """One trial. `weight` is each sampled participant's true inverse probability."""
        W = self.covariates(rng, n)
        a = self.marker(rng, W)
        outcome = self._outcome(rng, self.risk(a, W), W)
        if self.follow_up:
            outcome["Y"][rng.random(n) > self.follow_up(a, W)] = np.nan
        y = outcome["Y"]
        g = self.sampling((y == 1).astype(float), W)
        if self.timing:
            g = np.where((y == 0) & (outcome["days"] < self.timing.min_follow_up), 0.0, g)
        assayed = np.where(rng.random(n) < g, 1.0, np.nan)
        markers = {f"A{at + 2}": 0.7 * a + 0.7 * self.marker(rng, W) for at in range(self.null_markers)}
        columns = {
            name: values * assayed
            for name, values in {"A": a, **markers, "weight": 1 / np.where(g > 0, g, np.nan)}.items()
        }
        columns |= {name: W[name] * assayed for name in self.assayed_too}
        trial = pd.DataFrame({**W, **columns, **outcome, "followed": ~np.isnan(y), "arm": 1})
        if self.placebo:
            W = self.covariates(rng, n)
            control = pd.DataFrame({**W, **self._outcome(rng, self.placebo(W), W), "followed": True, "arm": 0})
            trial = pd.concat([trial, control.drop(columns=list(self.assayed_too))], ignore_index=True)
        return trial

    def _outcome(self, rng: Generator, risk: Array, W: Covariates) -> dict[str, Array]:
        if self.timing is None:
            return {"Y": (rng.random(len(risk)) < risk).astype(float)}
        return self.timing.draw(rng, risk, W)


@dataclass(frozen=True)
class NewStudy:
    """An immunogenicity study whose marker is offset + scale·A. With `people` it has its own covariates."""

    n: int
    offset: float
    scale: float = 1.0
    people: Callable[[Generator, int], Covariates] | None = None

    def draw(self, rng: Generator, trial: DataProcess) -> pd.DataFrame:
        W = (self.people or trial.covariates)(rng, self.n)
        return pd.DataFrame({"A": self.offset + self.scale * trial.marker(rng, W), **(W if self.people else {})})
