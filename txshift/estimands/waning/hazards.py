"""Cox's model of both arms on one clock, in which each one's follow-up is cut into spans since their draw."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from txshift.arrays import Array
from txshift.estimation.cox import Cox, RiskSets, fit_hazards
from txshift.estimation.data import Columns
from txshift.estimation.follow_up import Times
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.sample import Sample
from txshift.learners.hinges import hinge_basis
from txshift.learners.pooling import Residuals, pool_levels
from txshift.tuning import DEPENDENCE_LEVEL, EFFECT_SD, PROGNOSIS_PRIOR

PERIODS = 4  # with equally many cases, over which sites are compared


class Spans(NamedTuple):
    """Stretches of follow-up, one to a row, within each of which a titre is taken as steady."""

    person: Array
    middle: Array  # of its stretch of the time since the draw, however soon the person left
    start: Array  # on the clock by which cases are compared
    stop: Array
    event: Array
    stratum: Array  # within which they are compared

    @staticmethod
    def of(sample: Sample, count: int, strata: Array | int = 0) -> "Spans":
        """The follow-up of a `sample`, in `count` equal stretches up to the horizon. The last runs on beyond it."""
        times = sample.times
        assert times
        entry, end, length = times.entry, _exit(times), times.horizon / count
        spans = np.clip(np.ceil(np.round((end - entry) / length, 6)), 1, count).astype(int)
        person = np.repeat(np.arange(len(spans)), spans)
        place = np.arange(len(person)) - np.searchsorted(person, person)
        is_last, start = place == spans[person] - 1, entry[person] + place * length
        stop = np.where(is_last, end[person], np.roll(start, -1))
        # On the study's clock, an event on the day of the draw has everyone at risk.
        start = start if times.calendar else np.where(place == 0, -np.inf, start)
        event, stratum = is_last & sample.outcome.cases[person], np.broadcast_to(strata, sample.size)[person]
        return Spans(person, (place + 0.5) * length, start, stop, event, stratum)

    @property
    def length(self) -> Array:
        return self.stop - np.where(np.isinf(self.start), 0, self.start)


def _exit(times: Times) -> Array:
    return times.calendar.exit if times.calendar else times.time


def span_weights(spans: Spans, count: int, phase_two: PhaseTwo) -> Array:
    """The weight of each of a `phase_two`'s `spans`. In each stretch, the non-cases have the whole arm's time at risk.

    Those assayed often stayed longer than those for whom they stand, such as people who died of something else.
    """
    sample, weights = phase_two.sample, phase_two.calibrated_weights[spans.person]
    assert sample.times
    length, is_case = sample.times.horizon / count, sample.outcome.cases[phase_two.measured][spans.person]
    followed, place = _exit(sample.times) - sample.times.entry, (spans.middle // length).astype(int)
    non_cases = ~sample.outcome.cases * (1.0 if phase_two.u is None else phase_two.u)
    from_each_start = [non_cases @ np.maximum(followed - at * length, 0) for at in range(count)]
    wanted, held = -np.diff(from_each_start, append=0), np.bincount(place, weights * spans.length * ~is_case, count)
    return weights * np.where(is_case, 1, np.divide(wanted, held, out=np.ones(count), where=held > 0)[place])


def risk_sets(*arms: Spans) -> RiskSets:
    """Those of the `arms` together, whose rows follow one another."""
    _, _, start, stop, event, stratum = map(np.concatenate, zip(*arms, strict=True))
    return RiskSets.within(stratum, stop, event, start)


def factor_with_its_own_waves(arms: list[Sample], W: Columns, log_hazards: Array) -> str:
    """The factor among the covariates `W` whose levels most clearly had their cases at different times, if one did."""
    sets = risk_sets(*(Spans.of(arm, 1) for arm in arms))
    relative, period = np.exp(log_hazards), PERIODS * (np.cumsum(sets.ties) - sets.ties) // sets.ties.sum()
    in_period = period[:, None] == np.unique(period)
    seen = sets.at_event(in_period)
    expected = relative[:, None] * sets.while_at_risk(in_period * (sets.ties / sets.totals(relative))[:, None])
    p_values = {name: _p_proportional(levels, seen, expected) for name, levels in W.factors.items()}
    name = min(p_values, key=p_values.__getitem__, default="")
    return name if name and p_values[name] * len(p_values) < DEPENDENCE_LEVEL else ""


def _p_proportional(levels: Array, seen: Array, expected: Array) -> float:
    """Pearson's test that each level's cases are spread over the periods as expected; both are (people, periods)."""
    seen, expected = (np.array([np.bincount(levels, column) for column in own.T]) for own in (seen, expected))
    seen, expected = (own[:, seen.any(axis=0)] for own in (seen, expected))
    expected = expected * seen.sum(axis=0) / expected.sum(axis=0)
    freedom = np.sum(expected > 0) - sum(seen.shape) + 1
    distance = np.sum((seen - expected)[expected > 0] ** 2 / expected[expected > 0])
    return float(chdtrc(freedom, distance)) if freedom > 0 else 1.0


def by_person(values: Array, spans: Spans, people: int) -> Array:
    """Each person's totals of `values` (spans, columns), as (columns, people)."""
    return np.array([np.bincount(spans.person, column, people) for column in values.T])


def log_hazards_by_covariates(arms: list[Sample], W: Columns) -> tuple[Array, bool]:
    """What the covariates `W` add to the log hazard of everyone in the `arms`, and whether that converged."""
    sets, basis = risk_sets(*(Spans.of(arm, 1) for arm in arms)), hinge_basis(W.unpooled.values)
    X = np.column_stack([basis.values, np.arange(len(W.values)) >= arms[0].size])
    precision = np.append(PROGNOSIS_PRIOR.of(basis.bends), EFFECT_SD) ** -2.0

    def fit(offset: Array | float) -> tuple[Cox, bool]:
        return fit_hazards(partial(Cox, sets, X, np.ones(len(X)), offset=offset), X, precision, sets.event.sum())

    def residuals_at(offset: Array | float) -> Residuals:
        expected = fit(offset)[0].expected
        return Residuals(sets.event - expected, expected, expected)

    levels = pool_levels(W.codes, residuals_at)
    pooled = sum(levels.at(W.codes), np.zeros(len(X)))
    model, converged = fit(pooled)
    return basis.values @ model.coefficients[:-1] + pooled, converged and levels.converged
