"""The ratio to a reference titre, the titres that give each protection, and the test of one curve for both arms."""

import numpy as np

from txshift.arrays import TIE, Array, effective_size, weighted_quantiles
from txshift.estimation.estimate import Estimate
from txshift.estimation.landmarks import first_below
from txshift.estimation.odds import Observed, OddsTerms, fit_odds
from txshift.estimation.policy import Piles
from txshift.estimation.support import FEW_CASES, FEW_COMPARED, first_broken, flag_columns
from txshift.tuning import EFFECT_SD, FEWEST_CASES_FOR_AN_INTERVAL, FEWEST_EFFECTIVE_CASES, TAIL_SHARE

PROTECTIONS = np.array([0.5, 0.7, 0.9])


def default_reference(people: Observed, floor: float | None, points: Array) -> float:
    """The `floor`, if enough are at or under it; or else the lowest of the `points` that is not in a tail."""
    if floor is not None and np.average(people.a <= floor, weights=people.balanced_weights) >= TAIL_SHARE / 2:
        at_floor = np.unique(people.a[people.a <= floor])
        return float(at_floor[0]) if len(at_floor) == 1 else floor
    lowest = weighted_quantiles(people.a, people.weights, np.array([TAIL_SHARE]))[0]
    return float(points[min(np.searchsorted(points, lowest - TIE * np.ptp(people.a)), len(points) - 1)])


def protective_levels(values: Array, ratios: Estimate, level: float, in_steps: bool) -> dict[str, Array]:
    """Where the `ratios` and their limits reach each protection, over `values` that rise from the reference.

    A limit that never does leaves the interval open. If so, a value is given only if it shows some protection.
    A marker that goes `in_steps` has nothing between its values.
    """
    lower, upper = np.log(ratios.interval(level))
    value, soonest, latest = (
        np.array([first_below(values, curve, target) for target in np.log(1 - PROTECTIONS)])
        for curve in (np.log(ratios.values), lower, upper)
    )
    if in_steps:
        value, soonest, latest = np.append(values, np.inf)[np.searchsorted(values, [value, soonest, latest])]
    is_shown = np.isfinite(value) & ((np.interp(value, values, upper) < 0) | np.isfinite(latest))
    return {
        "protection": PROTECTIONS,
        "value": np.where(is_shown, value, np.nan),
        "lower": np.minimum(soonest, values[-1]),
        "upper": latest,
    }


def ratio_flags(people: Observed, values: Array, reference: float, doubt: str) -> dict[str, Array]:
    """The flag of the ratio at each of the `values`."""
    a, slack, cases = people.a, TIE * np.ptp(people.a), effective_size(people.weights * people.y)

    def share_beyond(value: float, weights: Array) -> float:
        return float(min(weights @ (a <= value + slack), weights @ (a >= value - slack)) / weights.sum())

    has_few_cases = people.compared_cases < FEWEST_CASES_FOR_AN_INTERVAL
    beyond_reference = share_beyond(reference, people.balanced_weights)
    return flag_columns(
        first_broken(
            extrapolated={
                "the reference is outside the values that were seen": beyond_reference == 0,
                "it is outside the values that were seen": beyond == 0,
            },
            weak={
                doubt: doubt,
                FEW_COMPARED: has_few_cases,
                "hardly anyone lies beyond the reference": beyond_reference < TAIL_SHARE / 2,
                f"under {TAIL_SHARE:.0%} lie beyond this value": beyond < TAIL_SHARE and value != reference,
                FEW_CASES: cases * beyond < FEWEST_EFFECTIVE_CASES and value > reference,
            },
        )
        for value, beyond in ((value, share_beyond(value, people.weights)) for value in values)
    )


def slope_per(sd: float, people: Observed) -> Estimate:
    """The log odds ratio for a rise of `sd` in the marker."""
    return fit_odds([people], people.a[:, None] / sd - people.a.mean() / sd, np.array([EFFECT_SD])).coefficients.take(
        [1]
    )


def arms_apart(vaccine: Observed, placebo: Observed, piles: Piles) -> tuple[Estimate, bool]:
    """What vaccination adds to the log odds at one titre, and to their slope; and whether that converged.

    Both are zero if one curve serves both arms, which is the criterion of Prentice (1989), doi:10.1002/sim.4780080407.
    """
    a, weights = np.append(vaccine.a, placebo.a), np.append(vaccine.balanced_weights, placebo.balanced_weights)
    terms, vaccinated = OddsTerms.of(a, weights, piles), np.arange(len(a)) < len(vaccine.a)
    line = terms.curve.at(a)[:, 0] * terms.piles.between(a)
    X = np.column_stack([vaccinated - 0.5, (vaccinated - 0.5) * line, terms.at(a)])
    fit = fit_odds([vaccine, placebo], X, np.append([EFFECT_SD] * 2, terms.prior_sds))
    return fit.coefficients.take([1, 2]), fit.converged
