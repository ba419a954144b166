"""How far the data support a shift."""

from typing import Any

import numpy as np

from txshift.arrays import Array, effective_size
from txshift.estimation.policy import Shift

FLAGS = ("ok", "weak", "extrapolated")


def worst(flags: Any) -> str:
    return max(flags, key=FLAGS.index, default="ok")


def diagnose(shift: Shift, a: Array, weights: Array, H: Array) -> dict[str, Any]:
    """Support diagnostics from phase two, and their flag. No rule reads the outcome or depends on the marker's unit."""
    moved, shifted = shift.moves(a) & (shift.step != 0), shift.apply(a)
    outside = float(np.average((shifted < a.min() - shift.slack) | (shifted > a.max() + shift.slack), weights=weights))
    # A pile of equal values has no density, so H cannot stand for moving it.
    piled = float(np.average(moved & (a == a.min()) & is_piled(a), weights=weights))
    mean_H = float(np.average(H, weights=weights))
    # The rules weigh those whom the policy can move: bystanders with H = 1 say nothing about support.
    movable = a > shift.policy.floor
    share = float(np.average(movable, weights=weights))
    balance = float(np.average(H[movable], weights=weights[movable]))
    kept = effective_size((weights * H)[movable]) / effective_size(weights[movable])
    rules = {
        "extrapolated": {
            "over 20% are shifted outside the observed range": outside > 0.2 * share,
            "H averages under 0.5 where it should average 1": balance < 0.5,
        },
        "weak": {
            "over 10% are shifted outside the observed range": outside > 0.1 * share,
            "H averages outside 0.7 to 1.4 where it should average 1": not 0.7 <= balance <= 1.4,
            "H leaves under 15% of the effective sample": kept < 0.15,
            "the effective sample is under 10": moved.any() and effective_size((weights * H)[movable]) < 10,
            "over 10% are moved off a pile-up at the floor": piled > 0.1,
        },
    }
    broken = [(flag, rule) for flag, tests in rules.items() for rule, failed in tests.items() if failed]
    flag, reason = broken[0] if broken else ("ok", "")
    return {
        "support": flag,
        "support_reason": reason,
        "share_shifted": float(np.average(moved, weights=weights)),
        "share_outside": outside,
        "mean_h": mean_H,
        "max_h": float(H.max()),
        "effective_sample_size": effective_size(weights * H),
    }


def is_piled(a: Array) -> bool:
    """Whether the lowest value is shared by 5% or more, and by at least twice as many as the next lowest."""
    ties = np.unique(a, return_counts=True)[1]
    return bool(len(ties) > 1 and ties[0] >= max(3, 0.05 * len(a), 2 * ties[1]))
