"""Risk sets and Cox's model, by cumulative sums: time and memory grow with the rows, not with rows × days.

Cox (1972), doi:10.1111/j.2517-6161.1972.tb00899.x. Ties are Breslow's (1974), doi:10.2307/2529620, or Efron's (1977),
doi:10.1080/01621459.1977.10480613.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from txshift.arrays import Array, cross_products
from txshift.learners.newton import limiting, newton


class RiskSets:
    """Who is at risk at each distinct time of an event: from after any `entry`, up to their `time`.

    Those in `leaves_first` are gone before a tie with one.
    """

    def __init__(
        self, time: Array, event: Array, leaves_first: Array | bool = False, entry: Array | None = None
    ) -> None:
        self.event, self.times = event, np.unique(time[event])
        # Each participant is at risk at the first `reached` of the times, but for the first `missed`.
        self.missed = None if entry is None else np.searchsorted(self.times, entry, side="right")
        self.reached = np.where(leaves_first, self.before(time), np.searchsorted(self.times, time, side="right"))

    @staticmethod
    def within(strata: Array, time: Array, event: Array, entry: Array) -> "RiskSets":
        """Risk sets that hold only one of the `strata` each. Their `times` are ranks, with the strata end to end."""
        distinct, ranks = np.unique([entry, time], return_inverse=True)
        entry, time = ranks.reshape(2, -1) + strata * len(distinct)
        return RiskSets(time, event, entry=entry)

    def before(self, time: Array) -> Array:
        """How many of the events' times are earlier."""
        return np.searchsorted(self.times, time)

    def events(self, weights: Array) -> Array:
        """Each time's total of `weights` over those who had their event then."""
        return np.bincount(self.reached[self.event] - 1, weights[self.event], len(self.times))

    def totals(self, values: Array, reached: Array | None = None) -> Array:
        """Each time's total of `values` (rows,) over those at risk, or over those who have `reached` it."""
        by_last = np.bincount(self.reached if reached is None else reached, values, len(self.times) + 1)
        if self.missed is not None:
            by_last = by_last - np.bincount(self.missed, values, len(self.times) + 1)
        return np.cumsum(by_last[::-1])[::-1][1:]

    def while_at_risk(self, by_time: Array) -> Array:
        """Each participant's total of `by_time` over the times at which they were at risk."""
        until_exit = accumulated(by_time, self.reached)
        return until_exit if self.missed is None else until_exit - accumulated(by_time, self.missed)

    @cached_property
    def ties(self) -> Array:
        """How many events each time has."""
        return self.events(np.ones(len(self.event))).astype(int)

    @cached_property
    def day_of_each_event(self) -> Array:
        """The position in `times` of each event, in order of time."""
        return np.repeat(np.arange(len(self.times)), self.ties)

    def by_day(self, by_event: Array) -> Array:
        """Each time's total of `by_event`, which has a row for each event in that order."""
        return np.add.reduceat(by_event, np.cumsum(self.ties) - self.ties)

    def at_event(self, by_time: Array) -> Array:
        """Each participant's value of `by_time` at their event, and 0 for those who have none."""
        values = np.zeros((len(self.event), *by_time.shape[1:]))
        values[self.event] = by_time[self.reached[self.event] - 1]
        return values


def accumulated(by_time: Array, reached: Array) -> Array:
    """Each participant's total of `by_time` over the times that they reached."""
    return np.concatenate([np.zeros((1, *by_time.shape[1:])), np.cumsum(by_time, axis=0)])[reached]


@dataclass(frozen=True, eq=False)
class Cox:
    """Cox's model at given coefficients. Under `efron`, the d events of a day leave its risk set a d-th at a time."""

    sets: RiskSets
    X: Array
    weights: Array
    coefficients: Array
    offset: Array | float = 0.0
    efron: bool = False

    @cached_property
    def relative(self) -> Array:
        """Each participant's relative hazard."""
        return np.exp(self.X @ self.coefficients + self.offset)

    @cached_property
    def _gone(self) -> Array:
        """For each event, in order of time, the share of its day's events that have left the risk set before it."""
        ties, day = self.sets.ties, self.sets.day_of_each_event
        return (np.arange(len(day)) - (np.cumsum(ties) - ties)[day]) / ties[day] * self.efron

    def _at_risk(self, values: Array | float) -> Array:
        """For each event, the total over its risk set of `values` times the weighted relative hazard."""
        sets, weighted = self.sets, self.weights * self.relative * values
        return (
            sets.totals(weighted)[sets.day_of_each_event] - self._gone * sets.events(weighted)[sets.day_of_each_event]
        )

    @cached_property
    def _shares(self) -> Array:
        """Each event's weight: the mean over those of its day."""
        return (self.sets.events(self.weights) / self.sets.ties)[self.sets.day_of_each_event]

    @cached_property
    def _hazards(self) -> Array:
        """The baseline hazard that each event shows."""
        return self._shares / self._at_risk(1.0)

    @cached_property
    def _means(self) -> Array:
        """The mean of X over each event's risk set (events, columns)."""
        totals = np.reshape([self._at_risk(column) for column in self.X.T], (self.X.shape[1], len(self._gone)))
        return (totals / self._at_risk(1.0)).T

    def _while_at_risk(self, by_event: Array) -> Array:
        """Each participant's total of `by_event`, over the events for which they were at risk."""
        sets = self.sets
        at_risk = sets.while_at_risk(sets.by_day(by_event))
        return at_risk - sets.at_event(sets.by_day((by_event.T * self._gone).T)) if self.efron else at_risk

    @property
    def baseline(self) -> Array:
        """The hazard at each time."""
        return self.sets.by_day(self._hazards)

    @cached_property
    def expected(self) -> Array:
        """Each participant's cumulative hazard while at risk."""
        return self.relative * self._while_at_risk(self._hazards)

    def score(self) -> Array:
        return self.X.T @ (self.weights * (self.sets.event - self.expected))

    def information(self) -> Array:
        return cross_products(self.X, self.weights * self.expected) - (self._means.T * self._shares) @ self._means

    def score_residuals(self) -> Array:
        """Each participant's unweighted share of the score (rows, columns)."""
        sets = self.sets
        at_own_event = sets.at_event(sets.by_day(self._means) / sets.ties[:, None])
        centre = self.relative[:, None] * self._while_at_risk(self._means * self._hazards[:, None])
        return self.X * (sets.event - self.expected)[:, None] - at_own_event + centre


class HazardModel(Protocol):
    """A model of proportional hazards at given coefficients."""

    def score(self) -> Array: ...
    def information(self) -> Array: ...


AnyHazards = TypeVar("AnyHazards", bound=HazardModel)


def fit_hazards(
    model_at: Callable[[Array], AnyHazards], X: Array, precision: Array, cases: float
) -> tuple[AnyHazards, bool]:
    """The likeliest model under normal priors of the given `precision`, and whether the fit converged.

    `model_at` takes coefficients of the columns of `X`. `cases` is the total weight of the events.
    """

    def derivatives(coefficients: Array) -> tuple[Array, Array]:
        model = model_at(coefficients)
        return model.score() - precision * coefficients, model.information() + np.diag(precision)

    coefficients, converged = newton(derivatives, np.zeros(X.shape[1]), limiting(X, 2.0), 1e-14 * max(cases, 1))
    return model_at(coefficients), converged
