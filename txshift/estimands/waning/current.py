"""The hazard by the titre on the day of exposure.

The model is that of Huang and Follmann, "Exposure proximal immune correlates analysis".
A vaccinee's hazard is λ₀(t) exp(γ′W) E[exp f(the day's titre)], and that of a placebo recipient with no titre is
λ₀(t) exp(γ′W). One with a natural titre has the same curve f, at a level of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array, cross_products, positive_part
from txshift.estimands.waning.decay import Decay, Trajectories, slopes_of
from txshift.estimands.waning.hazards import Spans, by_person, risk_sets, span_weights
from txshift.estimation.cox import Cox, RiskSets
from txshift.estimation.estimate import Estimate
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.splines import Curve
from txshift.learners.newton import newton
from txshift.tuning import CURRENT_PRIOR, DEPARTURE_FROM_PROGNOSIS_SD, SMOOTH_MARKER_SD

SPANS = 20
NODES, MASSES = np.polynomial.hermite_e.hermegauss(5)
KNOT_SHARES = np.array([0.05, 0.35, 0.65, 0.95])
LEVEL_SD = 10.0  # of an arm's own level, which only the data should set
VACCINATED, NATURAL, AT_FLOOR = range(3)  # the first coefficients. The curve's follow, and then the covariates'.


@dataclass(frozen=True, kw_only=True)
class ExposedArm:
    """Those of one arm who enter the model: its phase two, which is everyone in an arm whose titres are not used."""

    phase_two: PhaseTwo
    terms: Array  # of their covariates
    offset: Array  # what those add to the log hazard in both arms together
    strata: Array  # within which cases are compared
    decay: Decay | None = None
    parameters: Array  # of that decay

    @cached_property
    def has_titre(self) -> Array:
        return self.decay.course.has_titre if self.decay else np.zeros(len(self.offset), bool)

    @cached_property
    def spans(self) -> Spans:
        return Spans.of(self.phase_two.sample.take(self.phase_two.measured), SPANS if self.decay else 1, self.strata)

    @cached_property
    def weights(self) -> Array:
        """Those of its spans."""
        return span_weights(self.spans, SPANS if self.decay else 1, self.phase_two)

    def total(self, by_span: Array) -> Estimate:
        """The whole arm's total of each column of `by_span`."""
        rescaled = by_span * (self.weights / self.phase_two.calibrated_weights[self.spans.person])[:, None]
        return self.phase_two.total(by_person(rescaled, self.spans, len(self.offset)))

    @cached_property
    def trajectories(self) -> Trajectories | None:
        return self.decay.trajectories(self.parameters) if self.decay else None


class Exposure(NamedTuple):
    """What sets the log hazard ratio of some people at some times, against no vaccine and no titre."""

    levels: Array  # which of the first coefficients apply (rows, 3)
    follows: Array  # which rows follow the curve
    curve: Array  # its terms at the values that each of their true titres may have (nodes, rows, terms)

    def linearised(self, coefficients: Array) -> tuple[Array, Array]:
        """The log hazard ratios, and their gradient in the `coefficients`."""
        first, bends = np.split(coefficients[: AT_FLOOR + 1 + self.curve.shape[-1]], [AT_FLOOR + 1])
        ratios = np.exp(np.minimum(self.curve @ bends, 100)) * MASSES[:, None] / MASSES.sum()
        logs, gradient = self.levels @ first, np.zeros((len(self.levels), len(bends)))
        logs[self.follows] += np.log(means := ratios.sum(axis=0))
        gradient[self.follows] = np.einsum("nr,nrt->rt", ratios, self.curve) / means[:, None]
        return logs, np.column_stack([self.levels, gradient])


@dataclass(frozen=True)
class CurrentModel:
    """The model of the vaccinees, and of any placebo arm after them."""

    arms: list[ExposedArm]
    curve: Curve
    with_trend: bool = False  # whether a last coefficient lets the vaccine's effect change with time by itself

    @staticmethod
    def of(arms: list[ExposedArm]) -> "CurrentModel":
        """Its knots lie among the vaccinees' titres. Those at which cases came count as much as all the rest."""
        titres, time_at_risk = days_titres(arms[0])
        of_cases = arms[0].spans.event * arms[0].weights * (time_at_risk > 0)
        weights = time_at_risk / time_at_risk.sum() + of_cases / max(of_cases.sum(), 1)
        return CurrentModel(arms, Curve.through(titres, weights, KNOT_SHARES))

    def exposure(self, arm: ExposedArm, people: Array, time: Array, drop: float = 0.0) -> Exposure:
        """That of some of an arm's `people`, each at its own `time`, were all titres to move by `drop`."""
        is_vaccine, has_titre = arm.phase_two is self.arms[0].phase_two, arm.has_titre[people]
        follows = has_titre | is_vaccine
        levels = np.column_stack([follows & is_vaccine, has_titre & (not is_vaccine), follows & ~has_titre]) * 1.0
        mean, sd = arm.trajectories.at(people[follows], time[follows]) if arm.trajectories else np.empty((2, 0))
        mean = mean + drop * has_titre[follows]
        return Exposure(levels, follows, self.curve.at(mean + sd * NODES[:, None]))

    def fit(self) -> tuple[Array, bool]:
        """The likeliest coefficients under their priors, and whether they converged."""
        return newton(
            self._derivatives, np.zeros(len(self._precision)), lambda _, step: step / max(1, np.abs(step).max()), 1e-10
        )

    def estimate(self, coefficients: Array) -> Estimate:
        """The first coefficients, the curve's and any trend's, and then each arm's parameters of decay.

        The coefficients are one Newton step on from those given, and their error includes the decay's.
        """
        model, (score, information) = self._cox(coefficients), self._derivatives(coefficients)
        wanted = np.arange(len(score)) < AT_FLOOR + 1 + len(self.curve.centre)
        wanted[-1] |= self.with_trend
        inverse = np.linalg.inv(information)[wanted]
        parts = np.split(
            model.score_residuals() @ inverse.T, np.cumsum([len(arm.spans.person) for arm in self.arms])[:-1]
        )
        influence = [arm.total(part).influence[0] for arm, part in zip(self.arms, parts, strict=True)]
        own = Estimate.of(
            coefficients[wanted] + inverse @ score, *influence, unseen=self._unseen(model, inverse, wanted)
        )
        joined = Estimate.joined(
            own, *(arm.decay.estimate(arm.parameters) for arm in self.arms if len(arm.parameters) and arm.decay)
        )
        through_decay = np.eye(len(joined.values))
        through_decay[: len(inverse), len(inverse) :] = inverse @ slopes_of(
            lambda parameters: self.at(parameters)._cox(coefficients, self._sets).score(), joined.values[len(inverse) :]
        )
        return joined.mapped(joined.values, through_decay)

    def at(self, parameters: Array) -> "CurrentModel":
        """The same model, with other `parameters` of decay."""
        parts = np.split(parameters, np.cumsum([len(arm.parameters) for arm in self.arms])[:-1])
        arms = [
            arm if np.array_equal(own, arm.parameters) else replace(arm, parameters=own)
            for arm, own in zip(self.arms, parts, strict=True)
        ]
        return replace(self, arms=arms)

    def log_hazards(self, arm: ExposedArm, coefficients: Array) -> Array:
        """What the covariates add to the log hazard of each of an arm's people."""
        return arm.offset + arm.terms @ coefficients[AT_FLOOR + 1 + len(self.curve.centre) :][: arm.terms.shape[1]]

    def _unseen(self, model: Cox, inverse: Array, wanted: Array) -> Array:
        """What the model's own covariance exceeds the cases' part of the sandwich by. Few cases seldom show all."""
        if self.with_trend:  # a test, which the sandwich at no trend already holds to its level
            return np.zeros((len(inverse), len(inverse)))
        of_cases = model.score_residuals()[self._sets.event] @ inverse.T
        return positive_part(inverse[:, wanted] - cross_products(of_cases, model.weights[self._sets.event]))

    def _derivatives(self, coefficients: Array) -> tuple[Array, Array]:
        model = self._cox(coefficients)
        return model.score() - self._precision * coefficients, model.information() + np.diag(self._precision)

    def _cox(self, coefficients: Array, sets: RiskSets | None = None) -> Cox:
        """Cox's model that has the same hazards and the same gradient at these `coefficients`."""
        logs, columns = [], []
        for arm, exposure in zip(self.arms, self._exposures, strict=True):
            (own, gradient), person = exposure.linearised(coefficients), arm.spans.person
            # Those under the floor may be waning unseen, so they cannot show what the titres fail to explain.
            is_followed = exposure.levels[:, VACCINATED] * arm.has_titre[person]
            trend = [is_followed * arm.spans.middle / self.arms[0].spans.middle.max()] * self.with_trend
            logs.append(own + self.log_hazards(arm, coefficients)[person] + sum(trend) * coefficients[-1])
            columns.append(np.column_stack([gradient, arm.terms[person], *trend]))
        weights = np.concatenate([arm.weights for arm in self.arms])
        return Cox(sets or self._sets, np.vstack(columns), weights, 0 * coefficients, np.concatenate(logs))

    @cached_property
    def _exposures(self) -> list[Exposure]:
        return [self.exposure(arm, arm.spans.person, arm.spans.middle) for arm in self.arms]

    @cached_property
    def _sets(self) -> RiskSets:
        return risk_sets(*(arm.spans for arm in self.arms))

    @cached_property
    def _precision(self) -> Array:
        of_covariates = [DEPARTURE_FROM_PROGNOSIS_SD] * self.arms[0].terms.shape[1]
        sds = [LEVEL_SD, LEVEL_SD, SMOOTH_MARKER_SD, *CURRENT_PRIOR.of(self.curve.bends), *of_covariates]
        return np.array([*sds, *[LEVEL_SD] * self.with_trend]) ** -2.0


def days_titres(arm: ExposedArm) -> tuple[Array, Array]:
    """The expected titre in each span, and the time at risk that it stands for; none for those with no titre."""
    assert arm.trajectories
    spans = arm.spans
    time_at_risk = arm.weights * spans.length * arm.has_titre[spans.person]
    return arm.trajectories.at(spans.person, spans.middle)[0], time_at_risk


def log_ratios_at(model: CurrentModel, fitted: Estimate, values: Array, reference: float | None) -> Estimate:
    """A vaccinee's log hazard ratio at each of the `values`: to one at `reference`, or to no vaccine and no titre."""
    weights, terms = np.zeros((len(values), len(fitted.values))), model.curve.at(values)
    weights[:, VACCINATED] = reference is None
    weights[:, AT_FLOOR + 1 :][:, : terms.shape[1]] = terms - (
        0 if reference is None else model.curve.at(np.array(reference))
    )
    return fitted.combined(weights)


def as_efficacy(log_ratios: Estimate) -> Estimate:
    ratios = log_ratios.exp()
    return ratios.mapped(1 - ratios.values, -np.eye(len(ratios.values)), "efficacy")
