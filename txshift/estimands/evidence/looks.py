"""Tests and intervals that hold however often accruing data are looked at.

With t the share of the planned cases, z√t moves as Brownian motion does. Its largest size over the whole trial exceeds
any bound at most twice as often as its last does, by Lévy's inequality, for one marker or for the largest of many.
That is the rule of O'Brien and Fleming (1979), doi:10.2307/2530245, under continuous monitoring, and it needs no
record of earlier looks.
"""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Look:
    """A look at a trial that is planned to end at `final_cases`."""

    final_cases: int

    def share(self, assayed_cases: Array) -> Array:
        """t, the share of the planned cases. Only the assayed count, since assays may lag behind cases."""
        return np.minimum(assayed_cases / self.final_cases, 1.0)


def over_looks(p_at_the_end: Array) -> Array:
    """P-values that hold over all looks, from those that z√t would have as a normal deviate."""
    return np.minimum(2 * p_at_the_end, 1)


def level_at_the_end(level: float) -> float:
    """The level of the single look whose critical value z√t must stay under throughout."""
    return (1 + level) / 2
