"""Data-generating processes with known truths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from txshift.arrays import Array
from txshift.simulation.timing import HORIZON, Covariates, Timing


@dataclass(frozen=True)
class Design:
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
    timing: Timing | None = None
    null_markers: int = 0  # further markers, correlated with A and without effect of their own
    study: dict[str, Any] = field(default_factory=dict)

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
        trial = pd.DataFrame({**W, **columns, **outcome, "followed": ~np.isnan(y), "arm": 1})
        if self.placebo:
            W = self.covariates(rng, n)
            control = pd.DataFrame({**W, **self._outcome(rng, self.placebo(W), W), "followed": True, "arm": 0})
            trial = pd.concat([trial, control], ignore_index=True)
        return trial

    def _outcome(self, rng: Generator, risk: Array, W: Covariates) -> dict[str, Array]:
        if self.timing is None:
            return {"Y": (rng.random(len(risk)) < risk).astype(float)}
        return dict(zip(("Y", "days"), self.timing.draw(rng, risk, W), strict=True))


SIM1 = Design(
    "Section 4.1 of the paper, as printed",
    n=900,
    deltas=(-0.5, 0, 0.5),
    covariates=lambda rng, n: {"W1": rng.normal(3, 1, n), "W2": rng.binomial(1, 0.6, n), "W3": rng.binomial(1, 0.3, n)},
    centre=lambda W: 2 * (W["W2"] + W["W3"]),
    spread=lambda W: 1.0,
    baseline=lambda W: (W["W1"] + W["W2"] + W["W3"]) / 3,
    effect=lambda a, W: -a,
    sampling=lambda y, W: expit((W["W1"] + W["W2"] + W["W3"]) / 3 - y),
)
SIM2 = Design(
    "Section 4.2 of the paper, with the outcome model that gives its stated risk",
    n=1400,
    deltas=(-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2),
    covariates=lambda rng, n: {
        "W1": rng.normal(26.6, 5.7, n),
        "W2": rng.poisson(40, n),
        "W3": rng.binomial(1, 0.4, n),
        "W4": rng.binomial(1, 0.3, n),
    },
    centre=lambda W: -1.37 + 0.004 * W["W1"] + 0.015 * W["W2"] + 0.05 * W["W3"] + 0.25 * W["W4"],
    spread=lambda W: 0.2,
    baseline=lambda W: -2.8 + 0.0013 * W["W1"] - 0.0016 * W["W2"] + 0.0678 * W["W3"] + 0.039 * W["W4"],
    effect=lambda a, W: -0.033 * a,
    sampling=lambda y, W: np.maximum(
        y, expit(-2.45 - 0.027 * W["W1"] + 0.012 * W["W2"] + 0.39 * W["W3"] + 0.166 * W["W4"])
    ),
)
# In the designs like a trial the marker's SD is 0.99, so a shift of 1 is a shift of one SD.
TRIAL = Design(
    "Like HVTN 505: about 28 cases and 160 assays in 1,200 vaccinees",
    n=1200,
    deltas=(-2, -1, -0.5, 0, 0.5, 1, 2),
    covariates=lambda rng, n: {
        "age": rng.normal(size=n),
        "risk": rng.binomial(1, 0.4, n),
        "group": rng.binomial(1, 0.3, n),
    },
    centre=lambda W: -0.06 - 0.25 * W["age"] + 0.2 * W["group"],
    spread=lambda W: 0.95,
    baseline=lambda W: -4.6 + 0.9 * W["risk"] - 0.2 * W["age"] + 0.3 * W["group"],
    effect=lambda a, W: -0.9 * a,
    sampling=lambda y, W: np.maximum(y, 0.09 + 0.08 * W["group"]),
)
TRIAL_NULL = replace(
    TRIAL, about="`trial` with no effect", baseline=lambda W: TRIAL.baseline(W) + 0.4, effect=lambda a, W: 0 * a
)
WITHIN_ONE = (-1, -0.5, 0, 0.5, 1)


def _trial_with(about: str, **changes: Any) -> Design:
    return replace(TRIAL, about=f"`trial` with {about}", deltas=WITHIN_ONE, **changes)


def _floored(share: str, floor: float, offset: float) -> Design:
    """`offset` keeps the cases at about 28."""
    return _trial_with(
        f"{share} at a declared floor",
        floor=floor,
        baseline=lambda W: TRIAL.baseline(W) + offset,
        study={"markers": [{"column": "A", "floor": floor}], "shift": {"policy": "responders"}},
    )


def _timed(about: str, timing: Timing, n: int = 1600, offset: float = 0.0) -> Design:
    """With a placebo arm. About 30 cases are seen by the horizon, unless `offset` raises the risk."""
    outcome = {"column": "Y", "time": "days", "horizon": HORIZON, "competing": [2] if timing.competing else []}
    return _trial_with(
        f"times to event, {about}",
        n=n,
        timing=timing,
        baseline=lambda W: TRIAL.baseline(W) + offset,
        placebo=lambda W: expit(TRIAL.baseline(W) + offset + 1.2),
        study={"outcome": outcome, "arm": {"column": "arm", "vaccine": 1, "placebo": 0}},
    )


def _leaves_by_risk(W: Covariates) -> Array:
    return np.exp(-1.6 + 1.3 * W["risk"] - 0.3 * W["age"])


def _with_idle_covariates(rng: Generator, n: int) -> Covariates:
    site_shares = np.cumsum([0.3, 0.25, 0.15, 0.12, 0.08, 0.06, 0.03])  # the eighth has 1%
    return TRIAL.covariates(rng, n) | {
        "idle1": rng.normal(size=n),
        "idle2": rng.normal(size=n),
        "idle3": rng.binomial(1, 0.5, n),
        "idle4": rng.binomial(1, 0.2, n),
        "idle5": np.searchsorted(site_shares, rng.random(n)),
    }


DESIGNS = {
    "sim1": SIM1,
    "sim1-as-run": replace(SIM1, about="Section 4.1 as its authors ran it", sampling=lambda y, W: expit(W["W2"] + y)),
    "sim2": SIM2,
    "sim2-null": replace(
        SIM2, about="`sim2` with no effect", baseline=lambda W: SIM2.baseline(W) - 0.1, effect=lambda a, W: 0 * a
    ),
    "trial": TRIAL,
    "trial-null": TRIAL_NULL,
    "nonlinear": replace(
        TRIAL,
        about="`trial` with a skewed, heteroscedastic marker and a risk that levels off; main terms are wrong",
        centre=lambda W: -0.06 - 0.2 * W["age"] + 0.15 * (W["age"] ** 2 - 1) + 0.2 * W["group"],
        spread=lambda W: np.exp(-0.2 + 0.15 * W["age"] + 0.25 * W["risk"]),
        skew_shape=8,
        baseline=lambda W: -4.7 + 0.9 * W["risk"] + 0.25 * (W["age"] ** 2 - 1) + 0.3 * W["group"],
        effect=lambda a, W: -(1.2 + 0.5 * W["group"]) * np.tanh(a),
    ),
    "efficacy": _trial_with(
        "a placebo arm",
        placebo=lambda W: expit(TRIAL.baseline(W) + 1.2),
        study={"arm": {"column": "arm", "vaccine": 1, "placebo": 0}},
    ),
    "dropout": _trial_with(
        "a quarter lost to follow-up, mostly those at high risk",
        n=2400,
        follow_up=lambda a, W: expit(1.7 + 0.6 * a - 0.9 * W["risk"]),
    ),
    "known-weights": _trial_with(
        "the design's weights, known on sampled rows", study={"sampling": {"weight": "weight"}}
    ),
    "bounded": _trial_with(
        "shifts kept within ±1.5", study={"shift": {"policy": "bounded", "lower": -1.5, "upper": 1.5}}
    ),
    "responders": _trial_with("three in ten at an assay floor", floor=-0.5, study={"shift": {"policy": "responders"}}),
    "floored": _floored("27%", -0.6, 0.3),
    "mostly-floored": replace(  # its SD is 0.38, so the odds ratio per SD is `trial`'s
        _floored("72%", 0.58, 1.92), effect=lambda a, W: -2.4 * a, deltas=(-0.4, -0.2, 0, 0.2, 0.4)
    ),
    "twofold": _trial_with(
        "a marker in eight dilutions, half an SD apart",
        levels=tuple(np.arange(-1.5, 2.1, 0.5)),
        study={"shift": {"policy": "bounded", "lower": -1.5, "upper": 2.0}},
    ),
    "bimodal": _trial_with("a marker that has two modes", modes=0.85),
    "confounded": _trial_with(
        "a marker and a risk that both rise with the square of age",
        centre=lambda W: TRIAL.centre(W) + 0.3 * (W["age"] ** 2 - 1),
        spread=lambda W: 0.85,
        baseline=lambda W: TRIAL.baseline(W) + 0.3 * (W["age"] ** 2 - 1),
    ),
    "idle": _trial_with(
        "11,000 vaccinees, about 55 cases, and five covariates of pure noise",
        n=11_000,
        covariates=_with_idle_covariates,
        baseline=lambda W: TRIAL.baseline(W) - 1.6,
        sampling=lambda y, W: np.maximum(y, 0.05 + 0.06 * W["group"]),
        study={"categorical": ["idle5"]},
    ),
    "predictable": replace(
        TRIAL,
        about="`trial` with covariates that explain 70% of the marker's variance",
        deltas=(-0.5, -0.25, 0, 0.25, 0.5),
        centre=lambda W: -0.06 - 0.82 * W["age"] + 0.2 * W["group"],
        spread=lambda W: 0.54,
    ),
    "staggered": _timed("and staggered entry that censors half before the horizon", Timing((120, 600))),
    "early-leavers": _timed("and dropout that is commonest at high risk", Timing((300, 500), _leaves_by_risk)),
    "completers": _timed("and assays only in non-cases who reach day 330", Timing((100, 600), min_follow_up=330)),
    "common": _timed(
        "a risk of 30%, dropout by risk, and assays only from day 180",
        Timing((120, 600), _leaves_by_risk, min_follow_up=180),
        n=800,
        offset=3.2,
    ),
    "competing": _timed(
        "and a competing event in a fifth", Timing((200, 600), competing=lambda W: 0.12 + 0.2 * W["risk"])
    ),
    "robustness": replace(
        SIM1,
        about="`sim1` with sampling that ignores Y, so that Q and q can be right when their weights are wrong",
        n=4000,
        deltas=(-1, 0, 1),
        sampling=lambda y, W: expit(2 * W["W2"] + 1.5 * W["W3"] - 1.5),
    ),
    "null-panel": replace(
        TRIAL_NULL, about="`trial-null` with 20 correlated markers", deltas=WITHIN_ONE, null_markers=19
    ),
}
