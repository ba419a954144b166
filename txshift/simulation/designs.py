"""The designs that `txshift simulate` knows."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, ndtri

from txshift.arrays import Array
from txshift.simulation.process import DataProcess, NewStudy
from txshift.simulation.timing import HORIZON, Covariates, EventTimes

SIM1 = DataProcess(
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
SIM2 = DataProcess(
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
TRIAL = DataProcess(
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


def _trial_with(about: str, **changes: Any) -> DataProcess:
    return replace(TRIAL, about=f"`trial` with {about}", deltas=WITHIN_ONE, **changes)


def _floored(share: str, floor: float, offset: float) -> DataProcess:
    """`offset` keeps the cases at about 28."""
    return _trial_with(
        f"{share} at a declared floor",
        floor=floor,
        baseline=lambda W: TRIAL.baseline(W) + offset,
        study={"markers": [{"column": "A", "floor": floor}], "shift": {"policy": "responders"}},
    )


def _timed(about: str, timing: EventTimes, n: int = 1600, offset: float = 0.0) -> DataProcess:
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


def _in_sites(count: int) -> DataProcess:
    """Sites hold a quarter of the marker's variance, and those with low titres have other reasons for more cases."""
    standing = ndtri((np.arange(count) + 0.5) / count)

    def covariates(rng: Generator, n: int) -> Covariates:
        return TRIAL.covariates(rng, n) | {"site": (count * rng.random(n)).astype(int)}

    return _trial_with(
        f"{count} sites that confound",
        covariates=covariates,
        centre=lambda W: TRIAL.centre(W) + 0.5 * standing[W["site"]],
        spread=lambda W: 0.81,
        baseline=lambda W: TRIAL.baseline(W) - 0.3 - 0.5 * standing[W["site"]],
        study={"categorical": ["site"], "thresholds": THRESHOLDS},
        levels_too=True,
    )


THRESHOLDS = [-1.2, -0.8, -0.4, 0, 0.4, 0.8]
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
    "sites": _in_sites(25),
    "many-sites": _in_sites(100),
    "predictable": replace(
        TRIAL,
        about="`trial` with covariates that explain 70% of the marker's variance",
        deltas=(-0.5, -0.25, 0, 0.25, 0.5),
        centre=lambda W: -0.06 - 0.82 * W["age"] + 0.2 * W["group"],
        spread=lambda W: 0.54,
    ),
    "staggered": _timed("and staggered entry that censors half before the horizon", EventTimes((120, 600))),
    "early-leavers": _timed("and dropout that is commonest at high risk", EventTimes((300, 500), _leaves_by_risk)),
    "completers": _timed("and assays only in non-cases who reach day 330", EventTimes((100, 600), min_follow_up=330)),
    "common": _timed(
        "a risk of 30%, dropout by risk, and assays only from day 180",
        EventTimes((120, 600), _leaves_by_risk, min_follow_up=180),
        n=800,
        offset=3.2,
    ),
    "competing": _timed(
        "and a competing event in a fifth", EventTimes((200, 600), competing=lambda W: 0.12 + 0.2 * W["risk"])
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


def _older_and_riskier(rng: Generator, n: int) -> Covariates:
    return {"age": rng.normal(0.6, 0.8, n), "risk": rng.binomial(1, 0.6, n), "group": rng.binomial(1, 0.3, n)}


def _with_another_assay(rng: Generator, n: int) -> Covariates:
    return TRIAL.covariates(rng, n) | {"other": rng.normal(size=n)}


def _in_both_kinds(name: str, about: str, size: float = 1, **changes: Any) -> dict[str, DataProcess]:
    """A design with a placebo arm, for a binary outcome and with `early-leavers`' times."""
    settings, designs = changes.pop("study", {}), {}
    for ending, base in (("", DESIGNS["efficacy"]), ("-timed", DESIGNS["early-leavers"])):
        study, n = base.study | settings, round(size * base.n)
        designs[name + ending] = replace(base, about=f"{base.about}; {about}", n=n, study=study, **changes)
    return designs


DESIGNS |= _in_both_kinds(
    "variants",
    "a log2 titre, with two named variants",
    study={
        "markers": [{"column": "A", "logged": 2}],
        "shift": {"fold_changes": [0.5, 1, 2], "named": {"X": 0.8, "Y": 0.6}},
    },
)
DESIGNS |= _in_both_kinds(
    "tapered", "shifts that taper towards ±2", study={"shift": {"policy": "tapered", "lower": -2.0, "upper": 2.0}}
)
DESIGNS |= _in_both_kinds(
    "bridging",
    "three immunogenicity studies, one of them in other people",
    deltas=(0,),
    bridges={
        "booster": NewStudy(60, 0.6, 0.8),
        "variant": NewStudy(60, -0.5),
        "older": NewStudy(100, 0.2, people=_older_and_riskier),
    },
)
DESIGNS |= _in_both_kinds(
    "subgroups",
    "twice the size, and a marker that matters less at high risk",
    size=2,
    effect=lambda a, W: (0.7 * W["risk"] - 1.1) * a,
    study={"by": "risk"},
)
DESIGNS |= _in_both_kinds(
    "echo",
    "a marker that only echoes another assay, which it holds fixed",
    deltas=(-0.5, 0, 0.5),
    covariates=_with_another_assay,
    assayed_too=("other",),
    centre=lambda W: TRIAL.centre(W) + 0.65 * W["other"],
    spread=lambda W: 0.7,
    baseline=lambda W: TRIAL.baseline(W) - 0.9 * W["other"],
    effect=lambda a, W: 0 * a,
    study={"markers": [{"column": "A", "adjust": ["other"]}]},
)
SHAPES = {
    "straight": ("a straight log odds", 0.0, TRIAL.effect),
    "levelling": ("a risk that levels off at both ends", 0.0, lambda a, W: -1.3 * np.tanh(a)),
    "hinged": ("a risk that is flat up to the median", 0.9, lambda a, W: -1.8 * np.maximum(a, 0)),
    "stepped": ("a risk that falls fourfold within half an SD", 0.9, lambda a, W: -1.4 * expit(8 * a)),
}
for shape, (about, offset, effect) in SHAPES.items():
    DESIGNS |= _in_both_kinds(
        shape,
        f"{about}, and the marker's levels",
        effect=lambda a, W, offset=offset, effect=effect: offset + effect(a, W),
        study={"estimators": ["tmle", "onestep", "spline"], "thresholds": THRESHOLDS},
        levels_too=True,
    )
