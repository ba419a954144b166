"""What ranges and mediation share: a marker's fits, carried to people whose values may lie below the trial's."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from txshift.arrays import TIE, Array, effective_size, weighted_quantiles
from txshift.estimation.bridging import Population
from txshift.estimation.clusters import Clusters
from txshift.estimation.data import Assayed
from txshift.estimation.support import FEW_CASES, MOST_UNREPRESENTED, UNASSAYED, first_broken, rests_on_few_cases
from txshift.estimation.two_parts import Parts, People, targeted_parts
from txshift.stages.base import Read
from txshift.stages.eif import Eif
from txshift.stages.law import Law
from txshift.stages.learning import overfitting_doubt
from txshift.stages.levels import FEWEST_CASES, FEWEST_EFFECTIVE
from txshift.stages.placebo import Placebo
from txshift.stages.smooth import Calibrated, calibrated

LOWEST_SHARE = 0.05


def lowest_cut(a: Array, weights: Array, floor: float | None) -> float:
    """A trial says too little below the assay's floor or its own 5th percentile, whichever is higher."""
    lowest = weighted_quantiles(a, weights, np.array([LOWEST_SHARE]))[0] + TIE * np.ptp(a)
    return float(lowest if floor is None else max(lowest, floor))


class Moved(NamedTuple):
    people: People
    parts: Parts
    is_low: Array

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.people.weights))


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A marker's phase two, with the fits that `eif` holds at no shift."""

    eif: Eif
    law: Law
    placebo: Placebo
    cut: float  # values at or below it are not told apart
    read: Read

    @cached_property
    def sample(self) -> Calibrated:
        g = self.eif.fits.sampling
        return calibrated(self.eif.y, g, g.follow_up, self.read)

    @cached_property
    def assayed(self) -> Assayed:
        return self.eif.fits.outcome.as_seen(self.read)

    @cached_property
    def placebo_clusters(self) -> Clusters:
        return Clusters.of(self.placebo.y)

    @property
    def a(self) -> Array:
        return self.eif.assayed.a.values

    @cached_property
    def lowest_stand_apart(self) -> bool:
        """Whether the half SD above the cut has under half the people that one normal law with the lowest would.

        They are then true non-responders, and not the tail of the rest.
        """
        a, weights = self.a, self.sample.weights
        low = np.average(a <= self.cut, weights=weights)
        shares = low + (1 - low) * np.array([1 / 3, 5 / 6])
        sd = np.ptp(weighted_quantiles(a, weights, shares)) / np.ptp(ndtri(shares))
        # On a grid of dilutions, the next step may be further off than that.
        grid = self.eif.policy.grid
        width = max(sd / 2, grid.step if grid else 0.0)
        seen = np.average((a > self.cut) & (a <= self.cut + width), weights=weights)
        return bool(sd > 0 and seen < (ndtr(ndtri(low) + width / sd) - low) / 2)

    def shifted(self, values: Array) -> Moved:
        """Its own people, at other values."""
        own = self._own
        return self._moved(own, own._replace(a=values, risk=self._Q(np.maximum(values, self.cut))))

    def carried(self, population: Population, weights: Array) -> Moved:
        """To a new sample, whose rows have these `weights`."""
        own, points, Q = self._own, population.points, self.read(self.eif.fits.outcome).elsewhere
        expected = own.expected[population.donor]
        if population.sample.positions:  # the law knows only the trial's own people, so a plane stands in for it
            X, new = (
                np.column_stack([np.ones(len(it.W.values)), it.covariates.values]) for it in (self.assayed, points)
            )
            plane = np.linalg.lstsq(X, own.expected)[0]
            own, expected = own._replace(expected=X @ plane), new @ plane
        at_cut = points.at(np.full(len(population.a), max(self.cut, self.a.min())))
        risk, risk_at_cut = (np.clip(Q(it, binary=True), 0, 1) for it in (points, at_cut))
        return self._moved(own, People(population.a, weights[population.source], risk, risk_at_cut, expected))

    def error(self, moved: Moved, among: Array | bool, of_own_people: Array) -> Array:
        """Each vaccinee's influence on a mean, through the residuals `among` phase two and through `of_own_people`."""
        return self.sample.estimate(moved.parts.fitted, of_own_people, moved.parts.H * among)[1]

    def unseen(self, moved: Moved, among: Array | bool) -> float:
        """What Q says that cases add to such a mean's variance, beyond what those in the sample do."""
        weights, y = self.sample.weights, np.nan_to_num(self.sample.counted)
        of_a_case = np.average(weights * y, weights=y > 0)
        excess = (moved.parts.H * among) ** 2 @ (weights * of_a_case * self._own.risk - (weights * y) ** 2)
        return max(0.0, float(excess)) / self.sample.sampling.participants**2

    def doubt(self, moved: Moved) -> str:
        """Why an estimate for those moved is weak, if it is."""
        fits, sample, low = self.eif.fits, self.sample, self.a <= self.cut
        needs_lowest, weights = moved.is_low.any(), sample.weights * moved.parts.H
        K = fits.sampling.follow_up
        rules = {
            UNASSAYED: sample.sampling.unrepresented > MOST_UNREPRESENTED,
            f"under {FEWEST_CASES} assayed cases have the lowest values": needs_lowest
            and np.sum(sample.counted[low] > 0) < FEWEST_CASES,
            f"the effective sample is under {FEWEST_EFFECTIVE}": effective_size(weights) < FEWEST_EFFECTIVE,
            FEW_CASES: rests_on_few_cases(weights * np.nan_to_num(sample.counted)),
        }
        return (
            fits.doubt(self.read, moves_marker=True)
            or (self.read(K).doubt if K else "")
            or overfitting_doubt(self.read(fits.outcome).notes)
            or sample.clusters.doubt
            or first_broken(weak=rules)[1]
        )

    def _Q(self, values: Array) -> Array:
        return np.clip(self.read(self.eif.fits.outcome).at(self.assayed.at(values), binary=True), 0, 1)

    @cached_property
    def _own(self) -> People:
        fitted = self.read(self.eif).Q[self.sample.sampling.measured]
        at_cut = self._Q(np.full(len(self.a), max(self.cut, self.a.min())))
        return People(self.a, self.sample.weights, fitted, at_cut, self.read(self.law).expected)

    def _moved(self, own: People, people: People) -> Moved:
        y = self.sample.counted
        followed = ~np.isnan(y) / self.read(self.eif).pi[self.sample.sampling.measured]
        parts = targeted_parts(own, y, followed, people, self.cut, self.eif.policy.limits)
        return Moved(people, parts, people.a <= self.cut)
