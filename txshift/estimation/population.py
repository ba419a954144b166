"""The population that a marker's values in other people stand for, and means over it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from txshift.arrays import Array, weighted_quantiles, weighted_sd
from txshift.estimation.data import Assayed, Columns, PooledEffects
from txshift.estimation.policy import Piles
from txshift.estimation.sample import Sample
from txshift.learners.pooling import unpooled
from txshift.tuning import TILT_MARKER_SD, TILT_OTHER_SD, TILT_SQUARE_SD, TILT_STEP_SD

FEWEST_POINTS, POINTS_PER_DONOR, COMMON_DONORS = 3000, 8, 16
# Smooth steps at these quantiles, this many SDs wide, let a tilt follow a sample that is narrow or has two modes.
STEP_SHARES, STEP_WIDTH = np.array([0.1, 0.25, 0.4, 0.6, 0.75, 0.9]), 0.15
# The prior SDs of a tilt along `shape_terms`.
SHAPE_SDS = (TILT_MARKER_SD, TILT_SQUARE_SD, *[TILT_STEP_SD] * len(STEP_SHARES), TILT_OTHER_SD, TILT_OTHER_SD)


@dataclass(frozen=True, eq=False)
class NewValues:
    """A marker's values in people other than the vaccinees, whose covariates fill the columns `positions` of W."""

    people: Sample
    a: Array
    positions: list[int]
    spread_kept: float = 1.0  # if they were drawn in towards their mean, which is no surer for that

    @property
    def known(self) -> Array:
        """Those covariates (people, positions)."""
        return self.people.covariates.values


class PopulationMean(NamedTuple):
    """A function at each point of a population, and the influence on its mean of each new value and of each donor."""

    at_points: Array
    of_sample: Array
    of_donors: Array


class Population:
    """Equally likely points (a, W). Covariates that the sample lacks come from donors: those in the trial's phase two
    at the same rank of the marker. So the trial's own values lead back to the trial, and moved values to a shift.
    """

    def __init__(self, sample: NewValues, trial: Assayed, weights: Array, seed: int) -> None:
        self.sample, self.trial, self.weights = sample, trial, weights
        rng, values = np.random.default_rng(seed), trial.a.values
        self._lacks_some = len(sample.positions) < trial.W.values.shape[1]
        copies = -(-max(FEWEST_POINTS, POINTS_PER_DONOR * len(values)) // len(sample.a)) if self._lacks_some else 1
        self.source = _ties_shuffled(np.repeat(np.arange(len(sample.a)), copies), sample.a, rng)
        self.donor = _ties_shuffled(self._spread(np.argsort(values, kind="stable"), len(self.source)), values, rng)
        self._common_donors = self._spread(rng.permutation(len(values)), COMMON_DONORS if self._lacks_some else 1)
        self.points = self._people(self.source, self.donor)
        self.a, self.W = self.points.a.values, self.points.W.values

    def _spread(self, order: Array, count: int) -> Array:
        """`count` of the trial's rows, evenly spaced along `order` by weight."""
        cumulative = np.cumsum(self.weights[order])
        return order[np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])]

    def _people(self, sources: Array, donors: Array) -> Assayed:
        trial, W = self.trial, self.trial.W.take(donors)
        W.values[:, self.sample.positions] = self.sample.known[sources]
        people = replace(trial.at(self.sample.a[sources]), W=W)
        if trial.effects is None:
            return people
        return replace(people, effects=PooledEffects(*(self._by_level(own, W) for own in trial.effects)))

    def _by_level(self, effects: Array, W: Columns) -> Array:
        """Each level's mean effect in the trial, and 0 for one that nobody assayed is in."""
        means = []
        for own, in_trial, wanted in zip(effects.T, self.trial.W.codes, W.codes, strict=True):
            totals, sizes = (
                np.bincount(in_trial, terms, wanted.max() + 1) for terms in (self.weights * own, self.weights)
            )
            means.append((totals / np.maximum(sizes, 1e-300))[wanted])
        return np.column_stack(means)

    @property
    def compared_on(self) -> Array:
        """The columns of W, less a large factor's if the donors gave it: its levels then differ only by chance."""
        names = self.trial.W.names
        return unpooled(names) | np.isin(range(len(names)), self.sample.positions)

    @property
    def nearest(self) -> Array:
        """For each row of phase two, the point at its own rank."""
        order, ranks = np.argsort(self.trial.a.values, kind="stable"), np.empty(len(self.weights))
        ranks[order] = (np.cumsum(self.weights[order]) - self.weights[order] / 2) / self.weights.sum()
        return (ranks * len(self.a)).astype(int)

    def average(self, regression: Callable[[Assayed], Array]) -> PopulationMean:
        """The mean of a `regression`, which can be asked about anyone."""
        at_points, new, donors = regression(self.points), np.arange(len(self.sample.a)), self._common_donors
        # With the same donors for every new value, the differences between them are their own.
        sources = np.tile(new, len(donors))
        own = regression(self._people(sources, np.repeat(donors, len(new))))
        return self._with_influence(at_points, own.reshape(len(donors), -1).mean(axis=0))

    def average_of(self, at_points: Array) -> PopulationMean:
        """The mean of values known only at the points. Each new value's own donors then add a little to its error."""
        return self._with_influence(at_points, np.bincount(self.source, at_points) / np.bincount(self.source))

    def _with_influence(self, at_points: Array, own: Array) -> PopulationMean:
        own = own + (at_points.mean() - own.mean())
        times = np.maximum(np.bincount(self.donor, minlength=len(self.weights)), 1)
        lent = np.bincount(self.donor, at_points - own[self.source], len(self.weights)) / times
        of_sample = (own - own.mean()) / self.sample.spread_kept
        return PopulationMean(at_points, of_sample, lent - np.average(lent, weights=self.weights))


def _ties_shuffled(rows: Array, values: Array, rng: np.random.Generator) -> Array:
    return rows[np.lexsort([rng.random(len(rows)), values[rows]])]


def standardised(X: Array, at_points: Array, weights: Array) -> tuple[Array, Array]:
    """`X` and `at_points`, both in the weighted SDs of X from its mean. A column that X holds constant becomes 0."""
    centre, scale = np.average(X, axis=0, weights=weights), weighted_sd(X, weights)
    scale = np.where(np.ptp(X[weights > 0], axis=0) > 0, scale, np.inf)
    return (X - centre) / scale, (at_points - centre) / scale


def shape_terms(a: Array, in_trial: Array, weights: Array, piles: Piles) -> Array:
    """The columns by which a tilt follows a marker: itself, its square, smooth steps at its quantiles, its piles."""
    centre, width = np.average(in_trial, weights=weights), STEP_WIDTH * weighted_sd(in_trial, weights)
    steps = expit((a[:, None] - weighted_quantiles(in_trial, weights, STEP_SHARES)) / width)
    return np.column_stack([a, (a - centre) ** 2, steps, a <= piles.low, a >= piles.high])
