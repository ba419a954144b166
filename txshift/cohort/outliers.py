"""Values that lie so far from the rest that they may be a code or a slip."""

import numpy as np

from txshift.arrays import Array

FAR_OUT_ADVICE = "Check for a slip, a code such as -999 that belongs under `missing`, or a scale that needs logs."


def far_out(values: Array) -> int:
    """How many are cut off by a gap of over nine tenths of the range, from a rest that varies."""
    distinct = np.unique(values)
    if len(distinct) < 10 or np.diff(distinct).max() <= 0.9 * np.ptp(distinct):
        return 0
    below = int(np.sum(values <= distinct[np.argmax(np.diff(distinct))]))
    return min(below, len(values) - below)
