"""A marker's fits, carried to people whose values may lie below the trial's. Every bound starts from these."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from txshift.arrays import TIE, Array, effective_size, weighted_quantiles
from txshift.estimation.data import Assayed
from txshift.estimation.estimate import Estimate, Influence
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.population import Population
from txshift.estimation.support import FEW_CASES, FEW_EFFECTIVE, UNASSAYED, first_broken, rests_on_few_cases
from txshift.estimation.two_parts import AtRisk, TwoParts, targeted_parts
from txshift.stages.base import Read
from txshift.stages.eif import Eif
from txshift.stages.law import Law
from txshift.stages.learning import overfitting_doubt
from txshift.stages.targeting import Targeting
from txshift.tuning import FEWEST_EFFECTIVE, LOWEST_SHARE, MOST_UNREPRESENTED


class Unshifted(NamedTuple):
    """A marker's steps at no shift, from which a target other than a shift starts."""

    eif: Eif
    targeting: Targeting
    law: Law


def lowest_cut(a: Array, weights: Array, floor: float | None) -> float:
    """The value at or below which a trial says too little: the assay's floor or a low quantile, if that is higher."""
    lowest = weighted_quantiles(a, weights, np.array([LOWEST_SHARE]))[0] + TIE * np.ptp(a)
    return float(lowest if floor is None else max(lowest, floor))


class Moved(NamedTuple):
    """People at new values of the marker, and the fits that were targeted to them."""

    people: AtRisk
    parts: TwoParts
    is_low: Array  # who landed at or below the cut
    # If they are not the trial's own: their population, and the phase two that its values were drawn as.
    elsewhere: tuple[Population, PhaseTwo] | None = None

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.people.weights))


class Mover:
    """Moves people to new values of a marker, and estimates their risk from the fits at no shift."""

    def __init__(self, steps: Unshifted, read: Read, cut: float) -> None:
        self.steps, self.read, self.fits = steps, read, steps.eif.fits
        self.phase_two, self.assayed = self.fits.sampling.phase_two(read), self.fits.outcome.as_seen(read)
        self.a, self.weights = self.assayed.a.values, self.phase_two.calibrated_weights
        self.cut = cut  # values at or below it are not told apart

    @cached_property
    def lowest_stand_apart(self) -> bool:
        """Whether the half SD above the cut has under half the people that one normal law with the lowest would.

        They are then true non-responders, and not the tail of the rest.
        """
        a, weights = self.a, self.weights
        low = np.average(a <= self.cut, weights=weights)
        shares = low + (1 - low) * np.array([1 / 3, 5 / 6])
        sd = np.ptp(weighted_quantiles(a, weights, shares)) / np.ptp(ndtri(shares))
        # On a grid of dilutions, the next step may be further off than that.
        grid = self.steps.eif.policy.grid
        width = max(sd / 2, grid.step if grid else 0.0)
        seen = np.average((a > self.cut) & (a <= self.cut + width), weights=weights)
        return bool(sd > 0 and seen < (ndtr(ndtri(low) + width / sd) - low) / 2)

    def shifted(self, values: Array) -> Moved:
        """The trial's own people, at other `values`."""
        risk = self.fits.outcome.predict(self.assayed.at(np.maximum(values, self.cut)), self.read)
        return self._moved(self._own, self._own._replace(a=values, risk=risk))

    def carried(self, population: Population, drawn: PhaseTwo) -> Moved:
        """The people of another `population`, whose values were `drawn` as that phase two."""
        own, points = self._own, population.points
        expected = own.expected[population.donor]
        if population.sample.positions:  # the law knows only the trial's own people, so a plane stands in for it
            X, new = (
                np.column_stack([np.ones(len(people.W.values)), people.covariates.values])
                for people in (self.assayed, points)
            )
            plane = np.linalg.lstsq(X, own.expected)[0]
            own, expected = own._replace(expected=X @ plane), new @ plane
        Q = partial(self.fits.outcome.predict, read=self.read, elsewhere=True)
        weights = drawn.calibrated_weights[population.source]
        people = AtRisk(population.a, weights, Q(points), Q(self._at_cut(points)), expected)
        return self._moved(own, people)._replace(elsewhere=(population, drawn))

    def estimate(self, moved: Moved, terms: Array, residuals_of: Array | bool = True) -> Estimate:
        """The mean of `terms` over those `moved`.

        Q's error enters through the `residuals_of` those of phase two that the terms rest on: all, some or none.
        """
        H, of_trial = moved.parts.H * residuals_of, terms
        of_others: tuple[Influence, ...] = ()
        if moved.elsewhere:
            population, drawn = moved.elsewhere
            average = population.average_of(terms)
            of_trial, of_others = average.of_donors, drawn.mean(average.of_sample).influence
        influence = self.phase_two.mean(of_trial, moved.parts.fitted, H).influence
        unseen = self.phase_two.unseen_cases(H**2, self._own.risk)
        return Estimate.of(moved.mean(terms), *influence, *of_others, unseen=unseen)

    def with_assay_error(self, risks: Estimate) -> Estimate:
        """The `risks` of people who were moved, with the error that calibrating the marker adds."""
        return self.steps.eif.policy.reliability.widened(
            replace(risks, scale="logit"), self.read(self.steps.targeting).tmle
        )

    def doubt(self, moved: Moved) -> str:
        """Why an estimate for those moved is weak, if it is."""
        rules = {
            UNASSAYED: self.read(self.fits.sampling).unrepresented > MOST_UNREPRESENTED,
            FEW_EFFECTIVE: effective_size(self.weights * moved.parts.H) < FEWEST_EFFECTIVE,
            FEW_CASES: rests_on_few_cases(self.weights, moved.parts.H, self.phase_two.y),
        }
        return (
            self.fits.doubt(self.read, moves_marker=True)
            or self.fits.sampling.follow_up_doubt(self.read)
            or overfitting_doubt(self.read(self.fits.outcome).notes)
            or self.phase_two.sample.clusters.doubt
            or first_broken(weak=rules)[1]
        )

    def _at_cut(self, people: Assayed) -> Assayed:
        return people.at(np.full(len(people.a.values), max(self.cut, self.a.min())))

    @cached_property
    def _own(self) -> AtRisk:
        fitted = self.read(self.steps.eif).Q[self.phase_two.measured]
        at_cut = self.fits.outcome.predict(self._at_cut(self.assayed), self.read)
        return AtRisk(self.a, self.weights, fitted, at_cut, self.read(self.steps.law).expected)

    def _moved(self, own: AtRisk, people: AtRisk) -> Moved:
        y, eif = self.phase_two.y, self.steps.eif
        followed = ~np.isnan(y) / self.read(eif).pi[self.phase_two.measured]
        return Moved(
            people, targeted_parts(own, y, followed, people, self.cut, eif.policy.limits), people.a <= self.cut
        )
