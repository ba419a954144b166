"""The TMLE's two targeting steps. Each solves its equation to numerical precision, or leaves a residual to report.

Hejazi, van der Laan, Janes, Gilbert and Benkeser (2021), doi:10.1111/biom.13375.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from txshift.arrays import Array
from txshift.estimation.fluctuation import fluctuate, log_odds
from txshift.estimation.influence import Nuisance
from txshift.learners.newton import limiting, newton
from txshift.tuning import MOST_TILT, OFF_BALANCE, SOLVED


@dataclass(frozen=True)
class Targeted:
    """A TMLE, with what it left of its two equations."""

    estimate: float
    influence: Array
    nuisance: Nuisance  # with g*, Q* and the G that g* was targeted to
    sampling_residual: float  # mean of (C/g* − 1) G
    outcome_residual: float  # mean of (C/g*) H (Δ/π) (Y − Q*)
    clipped: int  # values of Q brought inside the outcome's range
    tilt: float  # ε, the fluctuation's size

    @property
    def solved(self) -> bool:
        """Whether both residuals are negligible beside the standard error."""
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
    """The TMLE from the `initial` fits. It targets g if `augmented`, and then Q."""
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
    return [residual_part, *(regress(fit.nuisance.full_data_influence(fit.estimate)) for fit in targeted)]


def _best_calibrated(initial: Nuisance, also_balanced: Sequence[Array]) -> Nuisance:
    """The fits with g* in g's place. Where no g* can meet every condition, the least needed are given up first."""
    total = np.ones(len(initial.G))
    attempts = [[total, initial.G], [initial.G]]
    if also_balanced:
        attempts.insert(0, [total, initial.G, *also_balanced])
    for covariates in attempts:
        if (g := _calibrated(initial, covariates)) is not None:
            return replace(initial, g=g)
    return initial


def _totals_n(nuisance: Nuisance) -> bool:
    """Whether the weights total the cohort. If so, G can be centred on the estimate without upsetting its equation."""
    return bool(np.isclose(nuisance.weights.sum(), len(nuisance.G), rtol=1e-8))


def _calibrated(nuisance: Nuisance, covariates: list[Array]) -> Array | None:
    """g* with logit g* = logit g + ξ'x, such that Σ u (C/g* − 1) x = 0; None if there is no such ξ.

    These are calibrated weights, after Deville and Särndal (1992), doi:10.1080/01621459.1992.10475217.
    This minimises a convex function of ξ that needs g on sampled rows only, and it leaves g = 1 at 1.
    """
    x = np.column_stack(covariates)
    x = x / np.maximum(np.sqrt(np.mean(x**2, axis=0)), 1e-300)
    u, measured = nuisance.on_everyone, nuisance.measured
    sampled, unsampled_total = x[measured], u[~measured] @ x[~measured]
    odds = u[measured] * (1 / nuisance.g - 1)

    def tilted(xi: Array) -> Array:
        return odds * np.exp(np.minimum(-sampled @ xi, 300))

    def derivatives(xi: Array) -> tuple[Array, Array]:
        return sampled.T @ tilted(xi) - unsampled_total, (sampled.T * tilted(xi)) @ sampled

    # Steps that move no logit by more than 1/2 always descend here.
    xi, _ = newton(derivatives, np.zeros(x.shape[1]), limiting(sampled[odds > 0], 0.5), 1e-14 * len(x))
    is_balanced = np.abs(derivatives(xi)[0]).max() < 1e-10 * len(x)
    return 1 / (1 + tilted(xi) / u[measured]) if is_balanced else None


def fluctuated(Q: Array, tilt: Array | float, outcome_range: tuple[float, float]) -> Array:
    """Q moved by `tilt` on the logit scale of the outcome's range."""
    low, span = outcome_range[0], outcome_range[1] - outcome_range[0]
    return low + span * expit(log_odds((Q - low) / span) + tilt)


def _targeted_Q(
    nuisance: Nuisance, outcome_range: tuple[float, float], fluctuation: str
) -> tuple[Nuisance, int, float]:
    """Q* on a logistic path through Q, such that Σ (C/g) H (Δ/π) (Y − Q*) = 0; how many were clipped; and ε."""
    low, span = outcome_range[0], outcome_range[1] - outcome_range[0]
    unit = (np.array([nuisance.Q, nuisance.Q_shifted]) - low) / span
    offset = log_odds(unit[0])
    clever = np.array([nuisance.H / nuisance.pi, nuisance.H_shifted / nuisance.pi_shifted])
    weights = clever[0] * nuisance.weights * ~np.isnan(nuisance.y)
    y = np.nan_to_num((nuisance.y - low) / span)
    direction, epsilon = np.ones_like(clever), 0.0
    if weights.any():
        if fluctuation == "covariate":
            direction = clever / np.average(clever[0], weights=weights)
        # The equation is that of a logistic regression on the direction, whose weights must then not hold it too.
        weights = np.divide(weights, direction[0], out=np.zeros(len(y)), where=weights > 0)
        level = fluctuate(y, offset, weights, "binomial", direction=direction[0]).level
        epsilon = float(np.clip(level, -MOST_TILT, MOST_TILT))
    Q, Q_shifted = fluctuated(np.array([nuisance.Q, nuisance.Q_shifted]), epsilon * direction, outcome_range)
    return replace(nuisance, Q=Q, Q_shifted=Q_shifted), int(np.sum((unit < 0) | (unit > 1))), epsilon
