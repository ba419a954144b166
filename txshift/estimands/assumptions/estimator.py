"""Tests of what a marker's estimates assume, each with how far the failure would move the marker's trend."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from txshift.arrays import TIE, Array, orthonormal_span, weighted_quantiles
from txshift.estimation.clusters import Clusters
from txshift.estimation.estimate import two_sided
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.score_test import score_test
from txshift.tuning import FEWEST_CASES_FOR_AN_INTERVAL, LINK_LEVEL

CUTS = np.linspace(0.05, 0.95, 10)  # the quantiles at which two distributions of the marker are compared


class Departure(NamedTuple):
    """The evidence against an assumption, and the size of what it would do."""

    p_value: float
    size: float


@dataclass(frozen=True)
class Residual:
    """A marker and the outcome, each less what the covariates predict. Their weighted product is the trend."""

    phase_two: PhaseTwo
    marker: Array  # in phase two
    outcome: Array  # in the whole sample

    def confounding(self, X: Array) -> Departure:
        """Whether the marker varies with the columns `X` of phase two; and, if the outcome does too, the trend's bias.

        The bias is in standard errors. Where only the marker varies, as over plates that were filled at random, X adds
        noise and no bias.
        """
        roots, centred = self.phase_two.weights**0.5, X - np.average(X, axis=0, weights=self.phase_two.weights)
        span = orthonormal_span(centred * roots[:, None])
        explained = span @ (span.T @ (self.marker * roots)) / roots
        of_outcome = self._varies_with(self._weighted_outcome, X, within=np.zeros(len(X), int))
        bias = float(self._weighted_outcome @ explained) / self._se if of_outcome < LINK_LEVEL else 0.0
        return Departure(self._marker_varies_with(X), abs(bias))

    def selection(self, codes: Array) -> Departure:
        """Whether those assayed, weighted, miss the sample's shares of a column's levels; and the trend's bias.

        There is a bias only if the marker differs between those levels. `codes` covers the whole sample.
        """
        phase_two, classes = self.phase_two, self.phase_two.sample.design.classes
        u = np.ones(len(codes)) if phase_two.u is None else phase_two.u
        excess = -u
        excess[phase_two.measured] += phase_two.calibrated_weights
        X = _within(indicators(codes), classes, u)
        spread = np.bincount(classes, excess**2)[classes] / np.bincount(classes)[classes]
        p_value = score_test(X.T * excess, (X.T * spread) @ X, phase_two.sample.design.cluster)

        cells = np.unique(classes * (codes.max() + 1) + codes, return_inverse=True)[1]
        assayed, size = cells[phase_two.measured], cells.max() + 1
        marker = _within(self.marker[:, None], self._classes, phase_two.weights)[:, 0]
        totals, weights = (np.bincount(assayed, phase_two.weights * values, size) for values in (marker, 1.0))
        bias = np.sum(excess * self.outcome * (totals / np.maximum(weights, 1e-300))[cells]) / self._se
        differs = self._marker_varies_with(indicators(codes[phase_two.measured])) < LINK_LEVEL
        return Departure(p_value, abs(bias) if differs else 0.0)

    def rise_in_cases(self, days: Array) -> Departure:
        """Whether the cases' markers rise with their `days`, where those are known; and their correlation."""
        known = (self.phase_two.y > 0) & ~np.isnan(days)
        if known.sum() < FEWEST_CASES_FOR_AN_INTERVAL or not np.ptp(days[known]) or not np.ptp(self.marker[known]):
            return Departure(1.0, 0.0)
        # By rank, since a few come weeks after their symptoms began.
        correlation = float(np.corrcoef(pd.Series(days[known]).rank(), self.marker[known])[0, 1])
        return Departure(float(ndtr(-correlation * np.sqrt(known.sum() - 1))), correlation)

    def largest_share(self) -> float:
        """The most that one person, or one cluster, holds of the trend."""
        return float(np.max(self._parts / self._parts.sum())) if self._parts.sum() else 0.0

    def largest_share_of_difference(self, groups: Array) -> float:
        """The same, of how far the subgroup that differs most lies from their common trend.

        `groups` has the subgroup of each person in the sample, or −1. Risks are compared by their ratios.
        """
        outcome, weights = self.phase_two.sample.outcome, self.phase_two.weights
        own = groups[self.phase_two.measured]
        marker = _within(self.marker[:, None], own, weights)[:, 0] * (own >= 0)
        risks = np.bincount(groups + 1, outcome.cases) / np.maximum(np.bincount(groups + 1), 1)
        per_slope = weights * marker**2 * (risks[own + 1] if outcome.binary else 1.0)
        terms = self._weighted_outcome * marker
        terms = terms - per_slope * terms.sum() / max(per_slope.sum(), 1e-300)
        parts = Clusters(self._cluster).totals(indicators(own).T * terms)
        sizes = parts.sum(axis=1) ** 2 / np.maximum(per_slope @ indicators(own), 1e-300)
        furthest = np.argmax(sizes)
        # Someone in another group carries it too, by pulling the common trend away.
        return float(np.max(np.abs(parts)) / abs(parts[furthest].sum())) if sizes[furthest] else 0.0

    def _marker_varies_with(self, X: Array) -> float:
        """The test within outcome classes, since a marker that protects is lower wherever the cases are."""
        marker = _within(self.marker[:, None], self._classes)[:, 0]
        _, ranks, counts = np.unique(np.round(marker / self.marker.std(), 9), return_inverse=True, return_counts=True)
        return self._varies_with(ndtri((np.cumsum(counts) - counts / 2)[ranks] / len(marker)), X, self._classes)

    def _varies_with(self, values: Array, X: Array, within: Array) -> float:
        values, X = _within(values[:, None], within)[:, 0], _within(X, within)
        return score_test(X.T * values, values.var() * X.T @ X, self._cluster)

    @cached_property
    def _classes(self) -> Array:
        return self.phase_two.sample.design.classes[self.phase_two.measured]

    @cached_property
    def _cluster(self) -> Array | None:
        return self.phase_two.sample.design.take(self.phase_two.measured).cluster

    @cached_property
    def _weighted_outcome(self) -> Array:
        return self.phase_two.weights * self.outcome[self.phase_two.measured]

    @cached_property
    def _parts(self) -> Array:
        """Each person's or cluster's part of the trend."""
        return Clusters(self._cluster).totals(self._weighted_outcome * self.marker)

    @cached_property
    def _se(self) -> float:
        return max(float(np.linalg.norm(self._parts)), 1e-300)


def weights_gap(a: Array, shifted: Array, H: Array, phase_two: PhaseTwo) -> Departure:
    """The largest gap between the distribution of the `shifted` marker and that of `a` under the weights `H`.

    A true H leaves none, since E[H f(A)] = E[f(d(A))] for every f.
    """
    shares, cluster = (
        phase_two.weights / phase_two.weights.sum(),
        phase_two.sample.design.take(phase_two.measured).cluster,
    )
    cuts = np.unique([weighted_quantiles(values, shares, CUTS) for values in (a, shifted)])[:, None]
    cuts = cuts + TIE * np.ptp(a)
    # Targeting is blind to the scale of H, and its mean has a rule of its own.
    H = H / (shares @ H)
    weighted, moved = (H * (a <= cuts)) @ shares, (shifted <= cuts) @ shares
    influence = H * ((a <= cuts) - weighted[:, None]) - ((shifted <= cuts) - moved[:, None])
    gaps, se = weighted - moved, np.linalg.norm(Clusters(cluster).totals(influence * shares), axis=1)
    least = two_sided(gaps / np.maximum(se, 1e-12)).min()
    return Departure(min(1.0, float(least) * len(cuts)), float(np.abs(gaps).max()))


def indicators(codes: Array) -> Array:
    """A column for each level that occurs (rows, levels)."""
    return (codes[:, None] == np.unique(codes)).astype(float)


def _within(X: Array, groups: Array, weights: Array | float = 1.0) -> Array:
    """The columns of `X`, less their weighted means in each row's group."""
    members = indicators(groups)
    weighted = members.T * weights
    return X - members @ (weighted @ X / np.maximum(weighted.sum(axis=1, keepdims=True), 1e-300))
