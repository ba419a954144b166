"""A marker's distribution, in a form from which nobody's value can be read."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array
from txshift.estimation.landmarks import round_step
from txshift.manifest import Bins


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
    # Dilutions would fall into such bins in pairs. They get one each, which shows only the assay's own steps.
    distinct, ties = np.unique(a, return_counts=True)
    if len(distinct) > 2 and np.median(ties) >= 3 and (step := np.median(np.diff(distinct))) > width:
        start = distinct[np.argmax(ties)] - step * (np.round((distinct[np.argmax(ties)] - a.min()) / step) + 0.5)
        edges = start + step * np.arange(np.ceil((a.max() - start) / step) + 1)
    return Histogram(edges.tolist(), (np.histogram(a, edges, weights=weights)[0] / weights.sum()).tolist())
