"""Intervals for what the data only bound, and for a ratio of two estimates."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri

from txshift.arrays import Array
from txshift.estimation.inference import Estimates, pointwise_critical


def critical_for_bounds(gap: Array, se: Array, level: float) -> Array:
    """Imbens and Manski's. The truth cannot be near both ends of a wide `gap`, so each end needs one side's error."""
    criticals = np.linspace(ndtri(level), pointwise_critical(level), 200)
    with np.errstate(divide="ignore", invalid="ignore"):
        width = np.nan_to_num(np.abs(gap) / se)
    covers = ndtr(criticals + width[:, None]) - ndtr(-criticals) >= level - 1e-12
    return criticals[np.argmax(covers, axis=1)]


def efficacy_range(relative: Array, se: Array, level: float) -> dict[str, Array]:
    """From the risks over placebo's at best and at worst (2, drops), for drops that grow.

    By assumption a bigger drop is no better, so chance is not allowed to make it so.
    """
    on_log_scale = np.divide(se, relative, out=np.zeros_like(se), where=relative > 0)
    ordered = np.array([isotonic_regression(it).x for it in relative])
    with np.errstate(divide="ignore", invalid="ignore"):
        critical = critical_for_bounds(np.log(ordered[1] / ordered[0]), on_log_scale.max(axis=0), level)
    # This limit is the tightest of all the drops so far. One side's error at each of them would add up to twice that.
    lowest = np.min(ordered * np.exp(-pointwise_critical(level) * on_log_scale), axis=0)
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


def fieller_limits(pair: Estimates, critical: float) -> tuple[float, float]:
    """For the first of two estimates over the second. NaN if the second's interval holds 0."""
    (of_top, of_both), (_, of_bottom) = np.outer(pair.values, pair.values) - critical**2 * pair.covariance
    if not of_bottom > 0:
        return np.nan, np.nan
    reach = np.sqrt(max(of_both**2 - of_top * of_bottom, 0))
    return (of_both - reach) / of_bottom, (of_both + reach) / of_bottom
