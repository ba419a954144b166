"""A marker's distribution, in a form from which nobody's value can be read."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.estimation.landmarks import round_step
from txshift.manifest import (
    Bins,
)


@dataclass(frozen=True)
class Histogram:
    edges: list[float]
    shares: list[float]

    def described(self) -> Bins:
        return {"edges": self.edges, "shares": self.shares}


def histogram(a: Array, weights: Array) -> Histogram:
    """On round edges, so that not even the lowest or highest value shows."""
    width = round_step(np.ptp(a) / 16)
    edges = width * np.arange(np.floor(a.min() / width), np.floor(a.max() / width) + 2)
    return Histogram(edges.tolist(), (np.histogram(a, edges, weights=weights)[0] / weights.sum()).tolist())
