"""A marker's values over time, as the model of its decay takes them."""

from dataclasses import dataclass

import numpy as np

from txshift.arrays import Array


@dataclass(frozen=True)
class Visits:
    """Every value of those in one arm's phase two who have a titre to lose. Their peaks are at time 0."""

    person: Array  # each value's row of phase two
    time: Array  # since the draw
    value: Array  # or the assay's limit, if it lies beyond that
    side: Array  # −1 below the limit, 1 above it, and 0 if it was measured


@dataclass(frozen=True, kw_only=True)
class Course:
    """What is known of a marker over time in one arm's phase two: its `visits`, or else a known `rate` of fall."""

    peak: Array
    has_titre: Array  # those whose peak is above `least_peak`; the rest stay where they are
    least_peak: float
    floor: float | None  # the assay tells no lower values apart
    visits: Visits | None = None
    rate: float = 0.0  # in the marker's units, for each unit of time
    error_variance: float | None = None  # with visits, of one value if it is known; without, of a true peak

    @property
    def last_visit(self) -> float:
        """The time by which nearly all the later values had been drawn."""
        return float(np.quantile(self.visits.time[self.visits.time > 0], 0.95)) if self.visits else np.inf
