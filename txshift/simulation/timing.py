"""Event and censoring times for a design, whose risk is then the risk by the horizon."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from txshift.arrays import Array

HORIZON = 365
Covariates = dict[str, Array]


@dataclass(frozen=True)
class EventTimes:
    """Cases come at a constant hazard, also after the horizon. Times are whole days."""

    closes: tuple[int, int]  # staggered entry: the trial ends between these days of a participant's follow-up
    dropout: Callable[[Covariates], Array] | None = None  # the hazard of leaving, per horizon
    competing: Callable[[Covariates], Array] | None = None  # the chance of another event by the horizon, if no case
    min_follow_up: int = 0  # of those non-cases who can be assayed

    def draw(self, rng: Generator, risk: Array, W: Covariates) -> dict[str, Array]:
        """The columns `days` and `Y`, which is 0 for censored, 1 for a case and 2 for a competing event."""
        n = len(risk)
        event, kind = np.ceil(HORIZON * rng.exponential(size=n) / -np.log1p(-risk)), np.ones(n)
        if self.competing:
            other = (event > HORIZON) & (rng.random(n) < self.competing(W))
            event[other], kind[other] = rng.integers(1, HORIZON + 1, other.sum()), 2
        last = rng.integers(*self.closes, n, endpoint=True).astype(float)
        if self.dropout:
            last = np.minimum(last, np.floor(HORIZON * rng.exponential(size=n) / self.dropout(W)))
        return {"Y": np.where(event <= last, kind, 0.0), "days": np.minimum(event, last)}
