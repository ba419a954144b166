"""How titres fall: a mixed model, which gives each assayed person's true titre on any day a normal law.

log titre = α₀ + α₁·(what the covariates expect) + spline(u) + b₀ + b₁u + error,     u = time since the draw
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from txshift.arrays import Array, effective_size, weighted_sd
from txshift.estimation.estimate import Estimate
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.splines import natural_basis, well_apart
from txshift.estimation.visits import Course, Visits
from txshift.tuning import DECAY_LINK_SD, DECAY_MEAN_SD, DECAY_SPREAD_SD, DECAY_SPREADS

KNOT_SHARES = np.array([0.15, 0.5, 0.95])  # of the later visits' times
NUDGE = 1e-5
SOLVED_SLOPE = 0.02  # of the log likelihood, per standard error


def slopes_of(function: Callable[[Array], Array], point: Array) -> Array:
    """The `function`'s derivatives at a `point`, by differences (values, coordinates)."""
    here = function(point)
    nudged = np.reshape([function(point + NUDGE * step) for step in np.eye(len(point))], (len(point), len(here)))
    return (nudged - here).T / NUDGE


class Trajectories(NamedTuple):
    """The law of each person's true titre over time. It is a line of their own, beside a `fall` that all share."""

    lines: Array  # each one's expected level and slope (people, 2)
    covariances: Array  # of those (people, 2, 2)
    fall: Callable[[Array], Array]
    has_titre: Array  # the rest stay at their level

    def at(self, people: Array, time: Array) -> tuple[Array, Array]:
        """The mean and the SD, for each of `people` at its own `time`."""
        (level, slope), spread = self.lines[people].T, self.covariances[people]
        variance = spread[:, 0, 0] + time * (2 * spread[:, 0, 1] + time * spread[:, 1, 1])
        return level + slope * time + self.fall(time) * self.has_titre[people], np.sqrt(np.maximum(variance, 0))


@dataclass(frozen=True)
class KnownDecay:
    """Titres that all fall at one known rate. It has no parameters."""

    course: Course

    def trajectories(self, parameters: Array) -> Trajectories:
        peak, rate, has_titre = self.course.peak, self.course.rate, self.course.has_titre
        covariances = np.multiply.outer(has_titre * (self.course.error_variance or 0.0), [[1, 0], [0, 0]])
        return Trajectories(np.column_stack([peak, 0 * peak]), covariances, lambda time: -rate * time, has_titre)

    def estimate(self, parameters: Array) -> Estimate:
        return Estimate.of(parameters)


@dataclass(frozen=True)
class MixedDecay:
    """The mixed model, in SDs of the peak and in shares of the time to the last visit.

    Its parameters are the mean's coefficients; the logarithms of the SDs of b₀, of b₁ given b₀, and of the error; and
    the slope of b₁ on b₀.
    """

    course: Course
    visits: Visits
    expected: Array  # the peak that each one's covariates lead one to expect, less the mean
    phase_two: PhaseTwo

    def fit(self) -> tuple[Array, bool]:
        """The likeliest parameters under weak priors, and whether they converged."""
        centres, precision = self._prior

        def loss(parameters: Array) -> float:
            return float(precision @ (parameters - centres) ** 2 / 2 - self._weights @ self._filtered(parameters)[0])

        start = centres.copy()
        start[: self._X.shape[1]] = np.linalg.lstsq(self._X, self._y)[0]
        # The scores' products are near the curvature only if titres are normal. So they just set the search's units.
        root = np.linalg.inv(np.linalg.cholesky(self._scores_and_information(start)[1]))
        found = minimize(lambda step: loss(start + step @ root), 0 * start, options={"gtol": 1e-3, "eps": NUDGE})
        return start + found.x @ root, bool(np.abs(found.jac).max() < SOLVED_SLOPE)

    def estimate(self, parameters: Array) -> Estimate:
        """The `parameters` with their error, which has what the priors settle in place of the data."""
        scores, information = self._scores_and_information(parameters)
        inverse, per_weight = np.linalg.inv(information), self._weights.sum() / self._cohort_weights.sum()
        errors = self.phase_two.total(per_weight * inverse @ scores.T)
        return Estimate.of(parameters, *errors.influence, unseen=inverse * self._prior[1] @ inverse)

    def trajectories(self, parameters: Array) -> Trajectories:
        _, lines, covariances = self._filtered(parameters)
        lines[:, 0] += parameters[0] + parameters[1] * self.expected / self._unit
        units, has_titre = self._unit / np.array([1, self._knots[-1]]), self.course.has_titre
        lines = np.where(has_titre[:, None], lines * units + [self._centre, 0], np.outer(self.course.peak, [1, 0]))
        covariances = covariances * np.outer(units, units) * has_titre[:, None, None]
        return Trajectories(lines, covariances, lambda time: self.fall_terms(time) @ parameters, has_titre)

    def typical_peak(self, parameters: Array) -> float:
        return float(np.average(self.trajectories(parameters).lines[:, 0], weights=self._weights))

    def fall_terms(self, time: Array) -> Array:
        """What takes the parameters to the mean change by each `time` (times, parameters)."""
        return self._unit * np.pad(natural_basis(time, self._knots), ((0, 0), (2, 4)))

    def _filtered(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Each one's log likelihood, and the mean and the covariance of their b, by taking in their values in turn.

        A value beyond a limit leaves b not quite normal. It is then given the right mean and covariance, as in Mendell
        and Elston (1974), doi:10.2307/2529616, which is why those values come last.
        """
        (*log_sds, link), people = parameters[-4:], len(self.course.peak)
        level, fall, error = np.exp(np.clip(log_sds, -30, 30))
        root = np.array([[level, 0], [link * level, fall]])
        likelihood, means, covariances = np.zeros(people), np.zeros((people, 2)), np.tile(root @ root.T, (people, 1, 1))
        residuals, first = self._y - self._X @ parameters[:-4], self._turns[0]
        # People are here because their peak was measured high enough, so it will have been too high by chance.
        room = parameters[0] + parameters[1] * self._X[first, 1] - (self.course.least_peak - self._centre) / self._unit
        likelihood[self.visits.person[first]] -= log_ndtr(room / np.hypot(level, error))
        for rows in self._turns:
            who, side, terms = self.visits.person[rows], self.visits.side[rows], self._own_terms[rows]
            shared = np.vecdot(covariances[who], terms[:, None])
            sd = np.sqrt(np.vecdot(shared, terms) + error**2)
            chance, surprise, learnt = _on_seeing((residuals[rows] - np.vecdot(means[who], terms)) / sd, side)
            gains = shared / sd[:, None]
            likelihood[who] += chance - (side == 0) * np.log(sd)
            means[who] += gains * surprise[:, None]
            covariances[who] -= learnt[:, None, None] * gains[:, :, None] * gains[:, None]
        return likelihood, means, covariances

    def _scores_and_information(self, parameters: Array) -> tuple[Array, Array]:
        scores = slopes_of(lambda point: self._filtered(point)[0], parameters)
        return scores, (scores.T * self._weights) @ scores + np.diag(self._prior[1])

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        """Its centres and precisions. With one later visit, it is what tells the error from differences in decay."""
        terms, known = self._X.shape[1], self.course.error_variance
        centres = np.concatenate([np.zeros(terms), np.log(DECAY_SPREADS), [0]])
        sds = np.array([*[DECAY_MEAN_SD] * terms, *[DECAY_SPREAD_SD] * 3, DECAY_LINK_SD])
        if known:
            centres[-2], sds[-2] = np.log(known**0.5 / self._unit), 1e-3
        return centres, sds**-2.0

    @cached_property
    def _cohort_weights(self) -> Array:
        return self.phase_two.calibrated_weights * self.course.has_titre

    @cached_property
    def _weights(self) -> Array:
        """The same, scaled to what phase two is worth as a sample, which the priors are set beside."""
        return self._cohort_weights * effective_size(self._cohort_weights) / self._cohort_weights.sum()

    @cached_property
    def _centre(self) -> float:
        return float(np.average(self.course.peak, weights=self._weights))

    @cached_property
    def _unit(self) -> float:
        return float(weighted_sd(self.course.peak, self._weights) or self.visits.value.std())

    @cached_property
    def _knots(self) -> Array:
        later = self.visits.time[self.visits.time > 0]
        return well_apart(np.append(0, np.quantile(later, KNOT_SHARES, method="inverted_cdf")))

    @cached_property
    def _y(self) -> Array:
        return (self.visits.value - self._centre) / self._unit

    @cached_property
    def _X(self) -> Array:
        person, time = self.visits.person, self.visits.time
        return np.column_stack(
            [np.ones(len(time)), self.expected[person] / self._unit, natural_basis(time, self._knots)]
        )

    @cached_property
    def _own_terms(self) -> Array:
        return np.column_stack([np.ones(len(self._y)), self.visits.time / self._knots[-1]])

    @cached_property
    def _turns(self) -> list[Array]:
        """The rows that are someone's first value, those that are their second, and so on."""
        order = np.lexsort([self.visits.time, self.visits.side != 0, self.visits.person])
        person = self.visits.person[order]
        turn = np.arange(len(order)) - np.searchsorted(person, person)
        return np.split(order[np.argsort(turn, kind="stable")], np.cumsum(np.bincount(turn))[:-1])


def _on_seeing(z: Array, side: Array) -> tuple[Array, Array, Array]:
    """For a standard normal that is `z`, or to one `side` of it: the log chance, its mean, and the variance lost."""
    chance, surprise, learnt, beyond = -(z**2) / 2, z.copy(), np.ones(len(z)), side != 0
    room = -side[beyond] * z[beyond]
    chance[beyond] = log_ndtr(room)
    ratio = np.exp(-(room**2) / 2 - chance[beyond]) / np.sqrt(2 * np.pi)
    surprise[beyond], learnt[beyond] = side[beyond] * ratio, np.clip(ratio * (ratio + room), 0, 1)
    return chance, surprise, learnt


Decay = KnownDecay | MixedDecay
