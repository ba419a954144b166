"""The population of a new sample of marker values, averages over it, and the density ratio that leads to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from txshift.arrays import TIE, Array, effective_size, is_binary, weighted_quantiles, weighted_sd
from txshift.estimation.data import Assayed, Columns, PooledEffects
from txshift.estimation.law import MarkerLaw
from txshift.estimation.policy import Piles
from txshift.estimation.support import Support, first_broken, in_a_gulf
from txshift.estimation.tilting import Tilt, tilt_towards
from txshift.learners.likelihood import maximise_likelihood
from txshift.learners.pooling import unpooled

FEWEST_POINTS, POINTS_PER_DONOR, COMMON_DONORS = 3000, 8, 16
FEWEST_VALUES = 20
# Prior SDs of the tilt along standardised terms, which fade as both samples grow.
MARKER_SD, SQUARE_SD, STEP_SD, OTHER_SD = 3.0, 0.1, 0.3, 0.7
# Smooth steps at these quantiles, this many SDs wide, let the tilt follow a sample that is narrow or has two modes.
STEP_SHARES, STEP_WIDTH = np.array([0.1, 0.25, 0.4, 0.6, 0.75, 0.9]), 0.15
SHAPE_SDS = (MARKER_SD, SQUARE_SD, *[STEP_SD] * len(STEP_SHARES), OTHER_SD, OTHER_SD)  # of `shape_terms`
MOST_IMBALANCE = 0.25  # in SDs

Regression = Callable[[Assayed], Array]


@dataclass(frozen=True)
class NewSample:
    """Marker values in rising order, and the covariates that came with them: `known` fills W's columns `positions`."""

    a: Array
    known: Array
    positions: list[int]


class Average(NamedTuple):
    """A regression at each point, and the influence on their mean of each new value and of each donor."""

    at_points: Array
    of_sample: Array
    of_donors: Array


class Population:
    """Equally likely points (a, W). Covariates that the sample lacks come from donors: those in the trial's phase two
    at the same rank of the marker. So the trial's own values lead back to the trial, and moved values to a shift.
    """

    def __init__(self, sample: NewSample, trial: Assayed, weights: Array, seed: int) -> None:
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
        return replace(people, effects=PooledEffects(*(self._by_level(it, W) for it in trial.effects)))

    def _by_level(self, effects: Array, W: Columns) -> Array:
        """Each level's mean effect in the trial, and 0 for one that nobody assayed is in."""
        means = []
        for own, in_trial, wanted in zip(effects.T, self.trial.W.codes, W.codes, strict=True):
            totals, sizes = (np.bincount(in_trial, it, wanted.max() + 1) for it in (self.weights * own, self.weights))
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

    def average(self, regression: Regression) -> Average:
        at_points, new, donors = regression(self.points), np.arange(len(self.sample.a)), self._common_donors
        # With the same donors for every new value, the differences between them are their own.
        sources = np.tile(new, len(donors))
        own = regression(self._people(sources, np.repeat(donors, len(new))))
        return self._with_influence(at_points, own.reshape(len(donors), -1).mean(axis=0))

    def average_of(self, at_points: Array) -> Average:
        """For values that are known only at the points. Each new value's own donors then add a little to its error."""
        return self._with_influence(at_points, np.bincount(self.source, at_points) / np.bincount(self.source))

    def _with_influence(self, at_points: Array, own: Array) -> Average:
        own = own + (at_points.mean() - own.mean())
        times = np.maximum(np.bincount(self.donor, minlength=len(self.weights)), 1)
        lent = np.bincount(self.donor, at_points - own[self.source], len(self.weights)) / times
        return Average(at_points, own - own.mean(), lent - np.average(lent, weights=self.weights))


def _ties_shuffled(rows: Array, values: Array, rng: np.random.Generator) -> Array:
    return rows[np.lexsort([rng.random(len(rows)), values[rows]])]


def standardised(X: Array, at_points: Array, weights: Array) -> tuple[Array, Array]:
    centre, scale = np.average(X, axis=0, weights=weights), weighted_sd(X, weights)
    scale = np.where(np.ptp(X[weights > 0], axis=0) > 0, scale, np.inf)
    return (X - centre) / scale, (at_points - centre) / scale


def _ridge(prior_sds: Array, weights: Array, sample: NewSample) -> Array:
    return (1 / effective_size(weights) + 1 / len(sample.a)) / prior_sds**2


@dataclass(frozen=True)
class Ratio:
    """H, the new population's density over the trial's."""

    in_trial: Array
    at_points: Array
    tilt: Tilt
    terms: Array  # in the trial
    new_terms: Array  # of each new value, centred; 0 for what it takes from donors

    def of_sample(self, weighted_residuals: Array) -> Array:
        """Each new value's influence on the mean of H × residual. Through it H makes up for a Q that is too flat."""
        centred = self.terms - self.tilt.means
        return self.new_terms @ np.linalg.solve(self.tilt.curvature, centred.T @ weighted_residuals)


def shape_terms(a: Array, in_trial: Array, weights: Array, piles: Piles) -> Array:
    """The marker, its square, smooth steps at the trial's quantiles, and its piles."""
    centre, width = np.average(in_trial, weights=weights), STEP_WIDTH * weighted_sd(in_trial, weights)
    steps = expit((a[:, None] - weighted_quantiles(in_trial, weights, STEP_SHARES)) / width)
    return np.column_stack([a, (a - centre) ** 2, steps, a <= piles.low, a >= piles.high])


def density_ratio(population: Population, piles: Piles, law: MarkerLaw) -> Ratio:
    """The tilt that balances the marker, its shape, its piles and the sample's own covariates.

    Those that come from donors matter only through the marker that they lead one to expect, which the law gives.
    """
    trial, weights, known = population.trial, population.weights, population.sample.positions

    def terms(a: Array, W: Array) -> Array:
        return np.column_stack([shape_terms(a, trial.a.values, weights, piles), W[:, known]])

    X, new = standardised(terms(trial.a.values, trial.W.values), terms(population.a, population.W), weights)
    lent = _expected_from_donors(population, law)
    first = np.unique(population.source, return_index=True)[1]
    own = np.column_stack([new[first] - new.mean(axis=0), np.zeros(len(first))])
    X, new = np.column_stack([X, lent]), np.column_stack([new, lent[population.donor]])
    prior_sds = np.array([*SHAPE_SDS, *[OTHER_SD] * len(known), MARKER_SD])
    tilt = tilt_towards(new.mean(axis=0), X, weights, _ridge(prior_sds, weights, population.sample))
    return Ratio(in_trial=tilt.left_out(X, weights), at_points=tilt.at(new), tilt=tilt, terms=X, new_terms=own)


def _expected_from_donors(population: Population, law: MarkerLaw) -> Array:
    """The part of each donor's expected marker that the sample's own covariates do not give, in the marker's SDs."""
    trial, known = population.trial, population.sample.positions
    if len(known) == len(trial.W.names):
        return np.zeros(len(trial.a.values))
    X, roots = np.column_stack([np.ones(len(trial.a.values)), trial.W.values[:, known]]), np.sqrt(population.weights)
    expected = law.position.expected / weighted_sd(trial.a.values, population.weights)
    return expected - X @ np.linalg.lstsq(X * roots[:, None], expected * roots)[0]


def product_variance(population: Population, residuals: Array) -> float:
    """The variance of the outcome's slope on the marker, times that of the new sample's distance from the trial.

    A bridge's contrast is about the product of those two, so it is skewed away from no effect: its third cumulant is
    six times its size times this.
    """
    a, shares = population.trial.a.values, population.weights / population.weights.sum()
    z, new = (it[:, 0] for it in standardised(a[:, None], population.sample.a[:, None], shares))
    return float(np.sum((shares * residuals * z) ** 2) * (np.sum((shares * z) ** 2) + new.var() / len(new)))


class Standardised(NamedTuple):
    regression: Regression
    weights: Array  # of the arm's rows, with a mean of 1
    fitted: Array


def standardise(W: Array, y: Array, weights: Array, population: Population) -> Standardised:
    """The placebo arm's risk given W, fitted with weights that carry the arm to the population: doubly robust."""
    columns = np.flatnonzero(population.compared_on[: W.shape[1]])
    W = W[:, columns]
    X, new = standardised(W, population.W[:, columns], weights)
    prior_sds = np.full(X.shape[1], OTHER_SD)
    carried = weights * tilt_towards(new.mean(axis=0), X, weights, _ridge(prior_sds, weights, population.sample)).at(X)
    carried, design = carried / carried.mean(), np.column_stack([np.ones(len(X)), X])
    beta, _ = maximise_likelihood(design, y, carried, np.append(0, prior_sds**-2), "binomial")

    def regression(people: Assayed) -> Array:
        return expit(beta[0] + standardised(W, people.W.values[:, columns], weights)[1] @ beta[1:])

    return Standardised(regression, carried, expit(design @ beta))


def diagnose_bridge(population: Population, ratio: Ratio, H: Array) -> Support:
    """The rules for a shift, as far as they apply. `H` is the ratio after truncation."""
    sample, trial, weights = population.sample, population.trial, population.weights
    a, slack = trial.a.values, TIE * np.ptp(trial.a.values)
    beyond = (sample.a < a.min() - slack) | (sample.a > a.max() + slack) | in_a_gulf(a, sample.a)
    outside, strangers = float(beyond.mean()), float(_unlike_anyone(sample.known, trial.W.values[:, sample.positions]))
    far = (sample.a < a.min() - a.std()) | (sample.a > a.max() + a.std())
    kept, imbalance = effective_size(weights * H), np.abs(ratio.tilt.imbalance)
    flag, reason = first_broken(
        extrapolated={
            "over 20% of the new values are outside the trial's range": outside > 0.2,
            "over 20% of the new sample have covariates outside the trial's range": strangers > 0.2,
        },
        weak={
            "over 10% of the new values are outside the trial's range": outside > 0.1,
            "over 10% of the new sample have covariates outside the trial's range": strangers > 0.1,
            "over 2% of the new values are over an SD beyond the trial's range": far.mean() > 0.02,
            "no weighting makes the trial like the new sample": np.delete(imbalance, 1).max() > MOST_IMBALANCE,
            "H leaves under 15% of the effective sample": kept < 0.15 * effective_size(weights),
            "the effective sample is under 10": kept < 10,
            f"the new sample has under {FEWEST_VALUES} values": len(sample.a) < FEWEST_VALUES,
        },
    )
    return Support(
        support=flag,
        support_reason=reason,
        share_shifted=1.0,
        share_outside=outside,
        mean_h=float(np.average(H, weights=weights)),
        max_h=float(H.max()),
        effective_sample_size=kept,
    )


def doubt_beyond_low_values(population: Population) -> str:
    """Why the trial cannot speak for the sample, even once its values below the trial's are set aside."""
    sample, trial = population.sample, population.trial
    strangers = _unlike_anyone(sample.known, trial.W.values[:, sample.positions])
    rules = {
        "over 10% of the new values are above the trial's range": np.mean(sample.a > trial.a.values.max()) > 0.1,
        "over 10% of the new sample have covariates outside the trial's range": strangers > 0.1,
        f"the new sample has under {FEWEST_VALUES} values": len(sample.a) < FEWEST_VALUES,
    }
    return first_broken(weak=rules)[1]


def differs_in(population: Population, positions: list[int]) -> bool:
    """Whether the new population's mean of any of these columns of W is far from the trial's."""
    trial, new = population.trial.W.values[:, positions], population.W[:, positions]
    return bool(np.any(np.abs(standardised(trial, new, population.weights)[1].mean(axis=0)) > MOST_IMBALANCE))


def _unlike_anyone(new: Array, trial: Array) -> float:
    """The share with a covariate beyond the trial's range. Some are by chance, so there is a margin of a quarter SD."""
    margin = np.array([0.0 if is_binary(column) else column.std() / 4 for column in trial.T])
    return np.any((new < trial.min(axis=0) - margin) | (new > trial.max(axis=0) + margin), axis=1).mean()
