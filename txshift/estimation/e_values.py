"""E-values: how strong an unmeasured confounder must be to explain a result away.

VanderWeele and Ding (2017), doi:10.7326/M16-2607.
"""

import numpy as np

from txshift.arrays import Array
from txshift.estimation.sample import Outcome, TimeToEvent
from txshift.tuning import COMMON_RISK, LOG_RATIO_PER_SD


def e_values(ratios: Array, lower: Array, upper: Array) -> dict[str, Array]:
    """The `e_value` of each risk ratio, and the `e_value_limit` of its interval's limit nearest to 1."""

    def e_value(ratio: Array) -> Array:
        with np.errstate(all="ignore"):
            away = np.where(ratio > 0, np.maximum(ratio, 1 / ratio), np.nan)
            return away + np.sqrt(away * (away - 1))

    return {"e_value": e_value(ratios), "e_value_limit": e_value(np.clip(1.0, lower, upper))}


def as_risk_ratios(effects: Array, outcome: Outcome) -> Array:
    """The risk ratios that are about equal to `effects`, which are in the outcome's own measure."""
    if not outcome.binary:
        return np.exp(LOG_RATIO_PER_SD * effects / np.nanstd(outcome.values))
    if outcome.plain_mean() < COMMON_RISK:  # the share seen to be cases would miss those whom censoring hides
        return effects
    roots = np.sqrt(effects)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (1 - 0.5**roots) / (1 - 0.5 ** (1 / roots)) if isinstance(outcome, TimeToEvent) else roots
