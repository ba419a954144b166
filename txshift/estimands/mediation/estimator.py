"""Natural direct and indirect effects, as points or as bounds.

r₁ and r₀ are the arms' risks, and r* is the vaccinees' had they the placebo arm's values. The direct effect is r*/r₀,
and the indirect r₁/r*. Benkeser, Díaz and Ran (2021), doi:10.48550/arXiv.2103.02643.
"""

import numpy as np

from txshift.estimands.tables import Row
from txshift.estimation.estimate import Estimate

# In the logarithms of r₁, r* and r₀.
CONTRASTS = {"total": [1, 0, -1], "direct": [0, 1, -1], "indirect": [1, -1, 0]}
TOTAL, DIRECT, INDIRECT = range(3)


def log_effects(vaccine: Estimate, with_placebo_values: Estimate, placebo: Estimate) -> Estimate:
    """The logarithms of the total, direct and indirect effects, from r₁, r* and r₀."""
    return Estimate.joined(vaccine, with_placebo_values, placebo).log().combined(np.array(list(CONTRASTS.values())))


def share_mediated(logs: Estimate, level: float) -> tuple[float, float, float]:
    """log(indirect) / log(total), and its limits. All are NaN unless the total effect is shown to be there."""
    share = logs.values[INDIRECT] / logs.values[TOTAL], *fieller_limits(logs.take([INDIRECT, TOTAL]), level)
    return share if np.isfinite(share).all() else (np.nan, np.nan, np.nan)


def as_points(logs: Estimate, level: float) -> list[Row]:
    """A row for each of the three risk ratios, and one for the share mediated."""
    ratios = np.exp(np.minimum([logs.values, *logs.interval(level)], 700)).T
    share = share_mediated(logs, level)
    return [
        {"quantity": name, "estimate": estimate, "lower": lower, "upper": upper, "least": np.nan, "most": np.nan}
        for name, (estimate, lower, upper) in zip([*CONTRASTS, "share"], [*ratios, share], strict=True)
    ]


def as_bounds(logs: Estimate, level: float) -> list[Row]:
    """The same rows, where `logs` has the risk of the lowest vaccinees in the place of r*.

    r* is then at most r₀, and at least both that risk and r₁. The tighter of the two is used, so each may take only
    half of the error.
    """
    total, direct, indirect, share = as_points(logs, level)
    lower, ratio, upper = total["lower"], total["estimate"], total["upper"]
    ends = {
        "direct": np.minimum(np.fmax([direct["lower"], direct["estimate"], 1, 1], [lower, ratio, 1, 1]), 1),
        "indirect": np.maximum(
            np.fmin([lower, ratio, indirect["estimate"], indirect["upper"]], 1), [lower, ratio, ratio, upper]
        ),
        "share": np.minimum(np.fmax([share["lower"], share["estimate"], 1, 1], 0), 1),
    }
    ends = ends if upper < 1 else dict.fromkeys(ends, np.full(4, np.nan))
    return [total] + [
        {"quantity": name, "estimate": np.nan, "lower": lower, "upper": upper, "least": least, "most": most}
        for name, (lower, least, most, upper) in ends.items()
    ]


def fieller_limits(pair: Estimate, level: float) -> tuple[float, float]:
    """Limits for the first of two estimates over the second, or NaN if the second's interval holds 0.

    Fieller (1954), doi:10.1111/j.2517-6161.1954.tb00159.x.
    """
    (of_top, of_both), (_, of_bottom) = np.outer(pair.values, pair.values) - pair.critical(level) ** 2 * pair.covariance
    if not of_bottom > 0:
        return np.nan, np.nan
    reach = np.sqrt(max(of_both**2 - of_top * of_bottom, 0))
    return (of_both - reach) / of_bottom, (of_both + reach) / of_bottom
