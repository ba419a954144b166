"""A limit as its author meant it."""

from decimal import Decimal

import numpy as np

from txshift.arrays import Array

FEWEST_TIED = 3
FEWEST_DIGITS = 3


def as_meant(limit: float, values: Array) -> float:
    """The value that several participants share, if `limit` is that value rounded or the reverse; otherwise `limit`.

    A floor typed as 1.301 would else leave a pile at log10(20) = 1.30103 above it.
    """
    distinct, ties = np.unique(values[~np.isnan(values)], return_counts=True)
    shared = distinct[ties >= FEWEST_TIED]
    if not len(shared) or limit in distinct:
        return limit
    nearest = float(shared[np.argmin(np.abs(shared - limit))])
    between = (distinct > min(limit, nearest)) & (distinct < max(limit, nearest))
    same = _rounds_to(nearest, limit) or _rounds_to(limit, nearest) or abs(nearest - limit) <= 1e-9 * abs(limit)
    return nearest if same and not between.any() else limit


def _rounds_to(exact: float, typed: float) -> bool:
    """A whole number, or one of a digit or two, is taken as exact."""
    _, digits, exponent = Decimal(repr(typed)).normalize().as_tuple()
    return len(digits) >= FEWEST_DIGITS and int(exponent) < 0 and round(exact, -int(exponent)) == typed
