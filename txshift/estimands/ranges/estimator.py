"""Efficacy at best and at worst, and one interval around both.

Those who land at or below the cut have at best the risk of the trial's own lowest, and at worst that of placebo
recipients who have no titre.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri

from txshift.arrays import Array
from txshift.estimation.estimate import PLACEBO, Estimate, normal_critical
from txshift.stages.moving import Moved, Mover
from txshift.stages.natural_titres import PlaceboAfter


def efficacy_bounds(mover: Mover, moved: Moved, if_unvaccinated: Array, placebo: PlaceboAfter, move: float) -> Estimate:
    """The efficacy of those `moved`, at best and at worst, against placebo recipients whose own titres `move`.

    `if_unvaccinated` has the placebo risk of each of them.
    """
    unprotected = placebo(-np.inf)
    best = mover.estimate(moved, moved.parts.risk_of_moved)
    above = mover.estimate(moved, moved.parts.risk_of_moved * ~moved.is_low, residuals_of=mover.a > mover.cut)
    # The share of the placebo risk that falls on those who land low. It is a ratio, so these are its linearised terms.
    relative = if_unvaccinated / moved.mean(if_unvaccinated)
    value, r0 = moved.mean(relative * moved.is_low), unprotected.values[0]
    low_share_of_r0 = mover.estimate(moved, value + relative * (moved.is_low - value), residuals_of=False)
    of_its_model = _explained(moved, if_unvaccinated) * unprotected.through(PLACEBO).covariance / r0**2
    parts = Estimate.joined(best, above, replace(low_share_of_r0, unseen=of_its_model), unprotected)
    risks = np.array([best.values[0], above.values[0] + low_share_of_r0.values[0] * r0])
    both = parts.mapped(risks, np.array([[1, 0, 0, 0], [0, 1, r0, low_share_of_r0.values[0]]]))
    return mover.with_assay_error(both).efficacy(placebo(move))


def _explained(moved: Moved, if_unvaccinated: Array) -> float:
    """The variance among placebo cases of the chance of landing at or below the cut, given the covariates.

    The more that chance varies, the more an error in the model of the placebo risk moves the worst efficacy.
    """
    people, weights = moved.people, moved.people.weights * if_unvaccinated
    X = (
        np.column_stack([np.ones(len(weights)), people.expected, if_unvaccinated / if_unvaccinated.mean()])
        * weights[:, None] ** 0.5
    )
    centred = (moved.is_low - np.average(moved.is_low, weights=weights)) * weights**0.5
    return float(np.sum((X @ np.linalg.lstsq(X, centred)[0]) ** 2) / weights.sum())


def critical_for_bounds(gap: Array, se: Array, level: float) -> Array:
    """The critical value of Imbens and Manski (2004), doi:10.1111/j.1468-0262.2004.00555.x.

    The truth cannot be near both ends of a wide `gap`, so each end needs only one side's error.
    """
    criticals = np.linspace(ndtri(level), normal_critical(level), 200)
    with np.errstate(divide="ignore", invalid="ignore"):
        width = np.nan_to_num(np.abs(gap) / se)
    covers = ndtr(criticals + width[:, None]) - ndtr(-criticals) >= level - 1e-12
    return criticals[np.argmax(covers, axis=1)]


def efficacy_range(bounds: list[Estimate], level: float) -> dict[str, Array]:
    """The columns `worst`, `best`, `lower` and `upper`, from the `bounds` under drops that grow.

    By assumption a bigger drop is no better, so chance is not allowed to make it so.
    """
    relative, se = 1 - np.transpose([own.values for own in bounds]), np.transpose([own.se for own in bounds])
    on_log_scale = np.divide(se, relative, out=np.zeros_like(se), where=relative > 0)
    ordered = np.array([isotonic_regression(end).x for end in relative])
    with np.errstate(divide="ignore", invalid="ignore"):
        # A risk of 0 rests on no case, and is no sign that the ends are far apart.
        gap = np.where(ordered.min(axis=0) > 0, np.log(ordered[1] / ordered[0]), 0)
    critical = critical_for_bounds(gap, on_log_scale.max(axis=0), level)
    # This limit is the tightest of all the drops so far. One side's error at each of them would add up to twice that.
    lowest = np.min(ordered * np.exp(-normal_critical(level) * on_log_scale), axis=0)
    # The risk is at most the higher end, however little is known of the lower one.
    higher = np.where(ordered[0] > ordered[1], 0, 1), np.arange(len(critical))
    # An error is relative where a risk is estimated from cases, and absolute where none was seen.
    highest = np.where(
        relative[higher] > 0,
        ordered[higher] * np.exp(critical * on_log_scale[higher]),
        ordered[higher] + critical * se[higher],
    )
    return {
        "worst": 1 - ordered.max(axis=0),
        "best": 1 - ordered.min(axis=0),
        "lower": 1 - np.maximum.accumulate(highest),
        "upper": 1 - np.maximum.accumulate(lowest),
    }
