"""Values that lie so far from the rest that they may be a code or a slip."""

import numpy as np

from txshift.arrays import Array
from txshift.errors import counted

ADVICE = "Check for a slip, a code such as -999 that belongs under `missing`, or a scale that needs logs."


def far_out_notes(values: Array) -> list[str]:
    """A note of those cut off by a gap of over nine tenths of the range, from a rest that varies."""
    distinct = np.unique(values)
    if len(distinct) < 10 or np.diff(distinct).max() <= 0.9 * np.ptp(distinct):
        return []
    below = int(np.sum(values <= distinct[np.argmax(np.diff(distinct))]))
    return [f"{counted(min(below, len(values) - below), 'value')} far from all the others. {ADVICE}"]
