"""Values that lie so far from the rest that they may be a code or a slip."""

import numpy as np

from txshift.arrays import Array
from txshift.errors import counted, listing

FAR_OUT = "far from all the others"
ADVICE = "Check for a slip, a code such as -999 that belongs under `missing`, or a scale that needs logs."


def far_out_notes(values: Array) -> list[str]:
    """A note of those cut off by a gap of over nine tenths of the range, from a rest that varies."""
    distinct = np.unique(values)
    if len(distinct) < 10 or np.diff(distinct).max() <= 0.9 * np.ptp(distinct):
        return []
    below = int(np.sum(values <= distinct[np.argmax(np.diff(distinct))]))
    return [f"{counted(min(below, len(values) - below), 'value')} {FAR_OUT}. {ADVICE}"]


def panel_far_out_notes(names: Array, values: Array) -> list[str]:
    """The same for a whole panel (markers, rows), in one note."""
    gaps = np.nan_to_num(np.diff(np.sort(values, axis=1), axis=1))
    far = ((gaps > 0).sum(axis=1) >= 9) & (gaps.max(axis=1) > 0.9 * gaps.sum(axis=1))
    which = f"{counted(far.sum(), 'marker')} ({listing(names[far])})"
    return [f"There are values {FAR_OUT} in {which}, and they can hide an effect. {ADVICE}"] if far.any() else []
