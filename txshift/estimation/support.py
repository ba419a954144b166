"""How far the data support a shift."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from txshift.arrays import TIE, Array, effective_size, is_binary
from txshift.estimation.data import Columns
from txshift.estimation.policy import Shift
from txshift.tuning import (
    EMPTY_PART_LEVEL,
    EXTRAPOLATED_OUTSIDE,
    FEWEST_CASES_FOR_AN_INTERVAL,
    FEWEST_EFFECTIVE,
    FEWEST_EFFECTIVE_CASES,
    LEAST_KEPT,
    LEAST_MEAN_H,
    LEAST_MOVED,
    MOST_OFF_A_PILE,
    MOST_UNREPRESENTED,
    TAIL_SHARE,
    USUAL_MEAN_H,
    WEAK_OUTSIDE,
)

FLAGS = ("ok", "weak", "extrapolated")
UNASSAYED = f"over {MOST_UNREPRESENTED:.0%} of the cohort had almost no chance of being assayed"
UNFOLLOWED = f"over {MOST_UNREPRESENTED:.0%} of the cohort had almost no chance of being followed up"
FEW_EFFECTIVE = f"the effective sample is under {FEWEST_EFFECTIVE}"
LITTLE_KEPT = f"H leaves under {LEAST_KEPT:.0%} of the effective sample"
FEW_CASES = f"it can be expected to rest on under {FEWEST_EFFECTIVE_CASES} cases"
FEW_COMPARED = f"under {FEWEST_CASES_FOR_AN_INTERVAL} assayed cases have anyone to be compared with"


def worst(flags: Iterable[str]) -> str:
    return max(flags, key=FLAGS.index, default="ok")


def first_broken(**rules: dict[str, Any]) -> tuple[str, str]:
    """The flag and the words of the first rule that is broken."""
    return next(((flag, rule) for flag, tests in rules.items() for rule, failed in tests.items() if failed), ("ok", ""))


def flag_columns(flags: Iterable[tuple[str, str]]) -> dict[str, Array]:
    """The columns `support` and `support_reason`, from each row's pair."""
    support, reason = np.array(list(flags), object).T
    return {"support": support, "support_reason": reason}


@dataclass(frozen=True)
class Support:
    """A shift's flag, and the diagnostics behind it."""

    support: str
    support_reason: str
    share_shifted: float
    share_outside: float
    mean_h: float
    max_h: float
    effective_sample_size: float
    share_achieved: float = np.nan  # the mean move over what it would be if everyone moved in full

    def weakened(self, reason: str) -> "Support":
        """With an `ok` flag lowered to `weak`, if there is a `reason`."""
        return replace(self, support="weak", support_reason=reason) if reason and self.support == "ok" else self


def diagnose(shift: Shift, a: Array, weights: Array, H: Array, unrepresented: float) -> Support:
    """Support diagnostics from phase two, and their flag. No rule reads the outcome or depends on the marker's unit."""
    moved, shifted = shift.moves(a) & (shift.step != 0), shift.apply(a)
    beyond = (shifted < a.min() - shift.slack) | (shifted > a.max() + shift.slack)
    # Nobody was seen between a pile and the nearest other value.
    between, off_the_ends = shift.policy.limits.between, np.minimum(shifted - a.min(), a.max() - shifted) > shift.slack
    beyond |= in_a_gulf(a, shifted)
    outside = float(np.average(beyond | (moved & ~between(shifted) & off_the_ends), weights=weights))
    # A pile of equal values has no density, so H cannot stand for moving it.
    piled = float(np.average(moved & ~between(a), weights=weights))
    share_moved = float(np.average(moved, weights=weights))
    mean_H = float(np.average(H, weights=weights))
    # The rules weigh those whom the policy can move: bystanders with H = 1 say nothing about support.
    movable = a > shift.policy.floor
    share = float(np.average(movable, weights=weights))
    balance = float(np.average(H[movable], weights=weights[movable]))
    kept = effective_size((weights * H)[movable]) / effective_size(weights[movable])
    least, most = USUAL_MEAN_H
    flag, reason = first_broken(
        extrapolated={
            f"over {EXTRAPOLATED_OUTSIDE:.0%} are shifted outside the observed range": outside
            > EXTRAPOLATED_OUTSIDE * share,
            f"H averages under {LEAST_MEAN_H} where it should average 1": balance < LEAST_MEAN_H,
        },
        weak={
            f"over {MOST_OFF_A_PILE:.0%} are moved off a pile-up at an assay limit": piled > MOST_OFF_A_PILE,
            f"over {WEAK_OUTSIDE:.0%} are shifted outside the observed range": outside > WEAK_OUTSIDE * share,
            f"H averages outside {least} to {most} where it should average 1": not least <= balance <= most,
            LITTLE_KEPT: kept < LEAST_KEPT,
            FEW_EFFECTIVE: moved.any() and effective_size((weights * H)[movable]) < FEWEST_EFFECTIVE,
            f"the policy moves under {LEAST_MOVED:.0%}": shift.step.any() and share_moved < LEAST_MOVED,
            UNASSAYED: moved.any() and unrepresented > MOST_UNREPRESENTED,
        },
    )
    achieved = float(weights @ np.abs(shifted - a) / (weights @ np.abs(shift.step))) if shift.step.any() else np.nan
    return Support(
        support=flag,
        support_reason=reason,
        share_shifted=share_moved,
        share_outside=outside,
        mean_h=mean_H,
        max_h=float(H.max()),
        effective_sample_size=effective_size(weights * H),
        share_achieved=achieved,
    )


def rests_on_few_cases(weights: Array, H: Array, y: Array) -> bool:
    """Whether a risk under the weights `H` would rest on few cases, had the marker no effect.

    The effective sample is mostly non-cases, and does not show that. Where the cases did fall must not count, or the
    estimates that pass would be those that chance made high.
    """
    kept = (weights @ H) ** 2 / (weights.sum() * (weights @ H**2)) if H.any() else 0.0
    return bool(kept * effective_size(weights * np.nan_to_num(y)) < FEWEST_EFFECTIVE_CASES)


def in_a_gulf(a: Array, shifted: Array) -> Array:
    """Which `shifted` values are further from all of `a` than its middle half is wide, as on the way to an outlier."""
    distinct = np.unique(a)
    above = np.clip(np.searchsorted(distinct, shifted), 1, len(distinct) - 1)
    distance = np.minimum(np.abs(shifted - distinct[above - 1]), np.abs(distinct[above] - shifted))
    return distance > np.ptp(np.quantile(distinct, [0.25, 0.75])) * (1 + TIE)


def unassayed_parts(covariates: Columns, measured: Array) -> tuple[Array, list[str]]:
    """Who is in a factor's level, or an end of a number's range, where chance cannot explain that nobody was assayed.

    The covariates that have such a part are named too.
    """
    if not covariates.names:
        return np.zeros(len(measured), bool), []
    parts = {name: _parts(covariates, name, measured) for name in dict.fromkeys(covariates.names)}
    # A part that should have had k assays has none with chance exp(−k).
    least = np.log(sum(max(part.max() + 1, 2) for part in parts.values()) / EMPTY_PART_LEVEL)
    unseen = {
        name: ((np.bincount(part, measured) == 0) & (np.bincount(part) * measured.mean() >= least))[part]
        for name, part in parts.items()
    }
    return np.any(list(unseen.values()), axis=0), [name for name, own in unseen.items() if own.any()]


def _parts(covariates: Columns, name: str, measured: Array) -> Array:
    """Each person's level of a factor; or for a number 0, 1 or 2, as it is within, below or above those assayed.

    An end that is no more than a tail counts as within.
    """
    columns = covariates.values[:, np.array(covariates.names) == name]
    if is_binary(columns):
        return (columns @ np.arange(1, columns.shape[1] + 1)).astype(int)
    values = columns[:, 0]
    below, above = values < values[measured].min(), values > values[measured].max()
    return below * (below.mean() > TAIL_SHARE) + 2 * above * (above.mean() > TAIL_SHARE)
