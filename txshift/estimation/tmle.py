"""The TMLE's two targeting steps. Each solves its equation to numerical precision, or leaves a residual to report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from txshift.arrays import Array
from txshift.estimation.influence import Nuisance

# Q is held this far inside the outcome's range, where its logit is finite.
EDGE = 1e-9
# The most that fluctuation moves a typical logit. Only an equation with no root gets there.
MOST_TILT = 30.0
# Weights that miss the cohort's total of G by this many standard errors show that g is wrong.
OFF_BALANCE = 4.0
# An equation counts as solved when its residual is under this share of the standard error.
SOLVED = 0.01


@dataclass(frozen=True)
class Targeted:
    estimate: float
    influence: Array
    nuisance: Nuisance  # with g*, Q* and the G that g* was targeted to
    sampling_residual: float  # mean of (C/g* − 1) G
    outcome_residual: float  # mean of (C/g*) H (Δ/π) (Y − Q*)
    clipped: int  # values of Q brought inside the outcome's range
    tilt: float  # ε, the fluctuation's size

    @property
    def solved(self) -> bool:
        se = self.influence.std() / np.sqrt(len(self.influence))
        residual = max(abs(self.sampling_residual), abs(self.outcome_residual))
        return bool(residual <= SOLVED * se and abs(self.tilt) < MOST_TILT)


def tmle(
    initial: Nuisance,
    outcome_range: tuple[float, float],
    fluctuation: str,
    augmented: bool,
    also_balanced: Sequence[Array] = (),
) -> Targeted:
    calibrated = _best_calibrated(initial, also_balanced) if augmented else initial
    targeted, clipped, tilt = _targeted_Q(calibrated, outcome_range, fluctuation)
    estimate = targeted.plug_in()
    if augmented:
        targeted = replace(targeted, G=initial.G + initial.plug_in() - estimate if _totals_n(targeted) else initial.G)
    outcome_score = np.sum(targeted.weights * targeted.H * targeted.residual) / len(targeted.G)
    sampling_score = float(targeted.augmentation().mean())
    influence = targeted.influence(estimate)
    return Targeted(
        estimate=estimate,
        influence=influence,
        nuisance=targeted,
        sampling_residual=sampling_score,
        outcome_residual=float(outcome_score),
        clipped=clipped,
        tilt=tilt,
    )


def further_balance(
    initial: Nuisance, outcome_range: tuple[float, float], regress: Callable[[Array], Array]
) -> list[Array]:
    """What g* must balance besides G if g is visibly wrong; otherwise nothing.

    A wrong g needs a large tilt along G, which makes the weights depend on Y and would pull Q* off a correct Q.
    Balancing the residual term by itself prevents that, and balancing G at Q* keeps G right after the fluctuation.
    `regress` takes phase-two values to their mean given what phase one knows.
    """
    noise = np.sqrt(np.sum((1 - initial.g) * (initial.weights * initial.G[initial.measured]) ** 2))
    if abs(initial.augmentation().sum()) <= OFF_BALANCE * noise:
        return []
    residual_part = regress(initial.H * initial.residual)
    targeted = [tmle(initial, outcome_range, path, True, [residual_part]) for path in ("weighted", "covariate")]
    return [residual_part, *(regress(it.nuisance.full_data_influence(it.estimate)) for it in targeted)]


def _best_calibrated(initial: Nuisance, also_balanced: Sequence[Array]) -> Nuisance:
    """Where no weights of this form can meet every condition, the least needed are given up first."""
    total = np.ones(len(initial.G))
    attempts = [[total, initial.G], [initial.G]]
    if also_balanced:
        attempts.insert(0, [total, initial.G, *also_balanced])
    for covariates in attempts:
        if (g := _calibrated(initial, covariates)) is not None:
            return replace(initial, g=g)
    return initial


def _totals_n(nuisance: Nuisance) -> bool:
    """If so, G can be centred on the final estimate without disturbing its equation."""
    return bool(np.isclose(nuisance.weights.sum(), len(nuisance.G), rtol=1e-8))


def _calibrated(nuisance: Nuisance, covariates: list[Array]) -> Array | None:
    """g* with logit g* = logit g + ξ'x, such that Σ u (C/g* − 1) x = 0; None if there is no such ξ.

    This minimises a convex function of ξ that needs g on sampled rows only, and it leaves g = 1 at 1.
    """
    x = np.column_stack(covariates)
    x = x / np.maximum(np.sqrt(np.mean(x**2, axis=0)), 1e-300)
    u, measured = nuisance.on_everyone, nuisance.measured
    sampled, unsampled_total = x[measured], u[~measured] @ x[~measured]
    odds = u[measured] * (1 / nuisance.g - 1)

    def tilted(xi: Array) -> Array:
        return odds * np.exp(np.minimum(-sampled @ xi, 300))

    xi = np.zeros(x.shape[1])
    for _ in range(100):
        current = tilted(xi)
        imbalance = sampled.T @ current - unsampled_total
        if np.abs(imbalance).max() < 1e-10 * len(x):
            return 1 / (1 + current / u[measured])
        step = np.linalg.lstsq((sampled.T * current) @ sampled, imbalance, rcond=1e-12)[0]
        # Steps that move no logit by more than 1/2 always descend here.
        xi += step * min(1.0, 0.5 / (np.abs(sampled[odds > 0] @ step).max(initial=0) + 1e-300))
    return None


def fluctuated(Q: Array, tilt: Array | float, outcome_range: tuple[float, float]) -> Array:
    """Q moved by `tilt` on the logit scale of the outcome's range."""
    low, span = outcome_range[0], outcome_range[1] - outcome_range[0]
    return low + span * expit(logit(np.clip((Q - low) / span, EDGE, 1 - EDGE)) + tilt)


def _targeted_Q(
    nuisance: Nuisance, outcome_range: tuple[float, float], fluctuation: str
) -> tuple[Nuisance, int, float]:
    """Q* on a logistic path through Q, such that Σ (C/g) H (Δ/π) (Y − Q*) = 0."""
    low, span = outcome_range[0], outcome_range[1] - outcome_range[0]
    unit = (np.array([nuisance.Q, nuisance.Q_shifted]) - low) / span
    offsets = logit(np.clip(unit, EDGE, 1 - EDGE))
    clever = np.array([nuisance.H / nuisance.pi, nuisance.H_shifted / nuisance.pi_shifted])
    weights = clever[0] * nuisance.weights * ~np.isnan(nuisance.y)
    y = np.nan_to_num((nuisance.y - low) / span)
    direction, epsilon = np.ones_like(clever), 0.0
    if weights.any():
        if fluctuation == "covariate":
            direction = clever / np.average(clever[0], weights=weights)

        def score(tilt: float) -> float:
            return weights @ (y - expit(offsets[0] + tilt * direction[0]))

        end = MOST_TILT * np.sign(score(0))
        epsilon = brentq(score, 0, end, xtol=1e-13) if score(end) * np.sign(end) < 0 else end
    Q, Q_shifted = fluctuated(np.array([nuisance.Q, nuisance.Q_shifted]), epsilon * direction, outcome_range)
    return replace(nuisance, Q=Q, Q_shifted=Q_shifted), int(np.sum((unit < 0) | (unit > 1))), epsilon
