"""A design's true values and efficiency bounds, by quadrature."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # loads scipy.stats on first use, which spares a study's run its import

from txshift.arrays import Array, normal_density
from txshift.estimation.policy import Policy, Shift, Taper
from txshift.simulation.process import DataProcess
from txshift.simulation.timing import Covariates
from txshift.study.model import Study
from txshift.study.shifts import ShiftSection

Truths = list[dict[str, Any]]
Nodes = tuple[Covariates, Array, Array]  # covariates (n, 1), marker values (n, nodes) and their probabilities
LEVELS = np.arange(-12, 13, 2) / 10  # from the marker's 10th percentile to its 90th
NOISE = np.linspace(-10, 10, 1001)
ROWS_AT_ONCE = 16  # so that their nodes stay in the processor's cache


class _EvenDraws:
    """Stands in for a random generator, with Sobol' points, which fill the covariates' law evenly."""

    def __init__(self, n: int) -> None:
        self.columns = iter(scipy.stats.qmc.Sobol(8, rng=0).random(n).T[:, :, None])

    def normal(self, loc: float = 0, scale: float = 1, size: Any = None) -> Array:
        return scipy.stats.norm.ppf(next(self.columns), loc, scale)

    def binomial(self, trials: int, p: float, size: Any) -> Array:
        return scipy.stats.binom.ppf(next(self.columns), trials, p)

    def random(self, size: Any) -> Array:
        return next(self.columns)

    def poisson(self, mean: float, size: Any) -> Array:
        return scipy.stats.poisson.ppf(next(self.columns), mean)


def _noise_density(design: DataProcess, noise: Array) -> Array:
    shape = design.skew_shape
    if design.modes:
        within = np.sqrt(1 - design.modes**2)
        return (normal_density((noise + design.modes) / within) + normal_density((noise - design.modes) / within)) / (
            2 * within
        )
    if shape is None:
        return normal_density(noise)
    return scipy.stats.gamma.pdf(noise * shape**0.5 + shape, shape) * shape**0.5


def population(design: DataProcess, n: int = 2**13) -> Nodes:
    """Its probabilities total 1."""
    generator: Any = _EvenDraws(n)
    W = design.covariates(generator, n)
    a = design.centre(W) + design.spread(W) * NOISE
    mass = _noise_density(design, NOISE)
    return W, design.as_assayed(a), np.broadcast_to(mass / mass.sum() / n, a.shape)


def every_truth(design: DataProcess, study: Study) -> Truths:
    """The true values of the curve, whose `target` is blank, and of each subgroup and bridge."""
    W, a, mass = population(design)
    settings, base = study.shift, study.markers[0].base
    rows = [row | {"target": ""} for row in _over_shifts(design, settings, base, W, a, mass)]
    for level in np.unique(W[study.by]) if study.by else ():
        members = W[str(study.by)][:, 0] == level
        group = {name: values[members] for name, values in W.items()}, a[members], mass[members] / mass[members].sum()
        rows += [row | {"target": f"{study.by} {level:g}"} for row in _over_shifts(design, settings, base, *group)]
    unshifted = float(np.sum(mass * design.risk(a, W)))
    rows += _levels(design) if design.levels_too else []
    for name, new in design.bridges.items():
        W, a, mass = population(replace(design, covariates=new.people or design.covariates))
        psi = float(np.sum(mass * design.risk(new.offset + new.scale * a, W)))
        rows += [row | {"target": name, "delta": 0.0} for row in _quantities(design, psi, unshifted, W)]
    return rows


def _levels(design: DataProcess) -> Truths:
    (W, a, mass), rows = population(design, 2**9), []
    for value in LEVELS:
        # A node stands for a stretch of values, of which a threshold may take only part.
        above = mass * np.clip((a - value) / (a[:, 1:2] - a[:, :1]) + 0.5, 0, 1)
        risks = {
            "controlled": design.risk(np.full((len(a), 1), value), W),
            "threshold": np.sum(above * design.risk(a, W), axis=1) / above.sum(axis=1),
        }
        for kind, risk in risks.items():
            rows += [row | {"target": kind, "delta": value} for row in _quantities(design, float(risk.mean()), 1.0, W)]
    return rows


def true_values(design: DataProcess, settings: ShiftSection, base: float | None = None) -> Truths:
    """The truth of each quantity at each δ, and the efficiency bound of the mean where there is one."""
    return _over_shifts(design, settings, base, *population(design))


def _quantities(design: DataProcess, psi: float, unshifted: float, W: Covariates, bound: float = np.nan) -> Truths:
    truths = {"mean": psi, "difference": psi - unshifted, "ratio": psi / unshifted}
    if design.placebo:
        truths["efficacy"] = 1 - psi / float(design.placebo(W).mean())
    return [
        {"quantity": name, "truth": it, "bound": bound if name == "mean" else np.nan} for name, it in truths.items()
    ]


def _over_shifts(
    design: DataProcess, settings: ShiftSection, base: float | None, W: Covariates, a: Array, mass: Array
) -> Truths:
    lower, upper = (
        it if isinstance(it, float) else end for it, end in ((settings.lower, -np.inf), (settings.upper, np.inf))
    )
    policy = Policy(
        scale="raw",
        multiplier=1.0,
        lower=lower,
        upper=upper,
        floor=design.floor if settings.policy == "responders" and design.floor else -np.inf,
    )
    has_bound = not (design.floor or design.levels or design.follow_up or design.timing or design.assayed_too)
    spans = [slice(start, start + ROWS_AT_ONCE) for start in range(0, len(a), ROWS_AT_ONCE)]
    blocks = [({name: values[span] for name, values in W.items()}, a[span], mass[span]) for span in spans]
    unshifted, rows = float(sum(np.sum(mass * design.risk(a, W)) for W, a, mass in blocks)), []
    for delta in map(float, [*settings.grid(base), *settings.named_deltas(base).values()]):
        shift = (Taper if settings.policy == "tapered" else Shift)(policy, np.full((1, 1), delta), 0.0)
        psi = float(sum(np.sum(mass * design.risk(shift.apply(a), W)) for W, a, mass in blocks))
        bound = _efficiency_bound(design, shift, psi, blocks) if has_bound else np.nan
        rows += [row | {"delta": delta} for row in _quantities(design, psi, unshifted, W, bound)]
    return rows


def _efficiency_bound(design: DataProcess, shift: Shift, psi: float, blocks: list[Nodes]) -> float:
    """It is infinite where the shift leaves the marker's support."""
    if design.skew_shape and (shift.step < 0).any():
        return np.inf
    supported, bound = np.sum([_part_of_bound(design, shift, psi, *block) for block in blocks], axis=0)
    return float(bound) if abs(supported - 1) < 1e-3 else np.inf


def _part_of_bound(
    design: DataProcess, shift: Shift, psi: float, W: Covariates, a: Array, mass: Array
) -> tuple[float, float]:
    """These nodes' parts of E[H] and of Var D = E[(D^F)² / g] − E[(1/g − 1) G²]."""
    H = shift.ratio(a, lambda values: _noise_density(design, (values - design.centre(W)) / design.spread(W)))
    H = np.where(mass > 0, H, 0.0)
    Q, Q_shifted, bound = design.risk(a, W), design.risk(shift.apply(a), W), 0.0
    for y, chance in ((0.0, mass * (1 - Q)), (1.0, mass * Q)):
        full_data, g = H * (y - Q) + Q_shifted - psi, design.sampling(np.full((len(a), 1), y), W)
        total = chance.sum(axis=1, keepdims=True)
        G = np.sum(chance * full_data, axis=1, keepdims=True) / total
        bound += np.sum(chance * full_data**2 / g) - np.sum(total * (1 / g - 1) * G**2)
    return float(np.sum(mass * H)), float(bound)
