"""One check for each role, of what its column does. What cannot be meant is refused, and the rest is a doubt."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from txshift.arrays import Array
from txshift.cohort.assays import plain_numbers
from txshift.cohort.clock import Clock
from txshift.cohort.doubts import Doubt, shares
from txshift.cohort.outcome import apparent_cases
from txshift.cohort.roles import named_in_cohort
from txshift.errors import StudyError, counted, listing
from txshift.reading.column import Column
from txshift.reading.joining import Joined
from txshift.reading.spelling import FLAGS
from txshift.roles import Role
from txshift.study.model import Marker, Study
from txshift.words import DAYS_IN

LONGEST_YEARS = 50
FEWEST_CASES, FEWEST_VALUES = 10, 10


@dataclass(frozen=True, kw_only=True)
class Trial:
    """Both arms, before anyone is left out for a blank or for the day of their draw."""

    study: Study
    markers: dict[str, Marker]
    data: Joined
    vaccinated: Array
    clock: Clock | None

    @cached_property
    def cases(self) -> Array:
        return apparent_cases(self.data.column(self.study.outcome.column, "outcome"), self.study.outcome)

    @cached_property
    def by_marker(self) -> list[Array]:
        """Which vaccinees have a value, for each distinct set of them."""
        present = (self.data.column(it.column, "markers").present[self.vaccinated] for it in self.markers.values())
        return list({it.tobytes(): it for it in present}.values())

    @cached_property
    def assayed(self) -> Array:
        return np.any(self.by_marker, axis=0)


def doubts_about(trial: Trial) -> list[Doubt]:
    """Every key that names a column goes through its role's check."""
    named = [it for it in dict.fromkeys(named_in_cohort(trial.study, trial.markers)) if it.role in CHECKS]
    in_order = sorted(named, key=lambda it: list(CHECKS).index(it.role))
    columns = (
        (trial.data.column(name, "markers" if role is Role.MEASURED else key), key, role)
        for key, name, role in in_order
    )
    return [doubt for column, key, role in columns for doubt in CHECKS[role](column, key, trial)]


def _event(column: Column, key: str, trial: Trial) -> Iterator[Doubt]:
    settings, cases, known = trial.study.outcome, trial.cases[trial.vaccinated], column.present[trial.vaccinated]
    assays, latest = shares(trial.assayed[known], cases[known]), shares(trial.cases, _followed_longest(trial))
    how = f"Say which value is an event, as in `outcome: {{column: {column.name}, case: …}}`."
    if settings.competing and settings.case is None:
        other = column.present & ~trial.cases & ~np.any([column.equal_to(it) for it in settings.competing], axis=0)
        is_plain = all(FLAGS.get(it) == 0 for it in set(column.tokens[other]))
        if not is_plain and (assays.gap or -latest.gap) <= 0:
            codes = listing(sorted(column.level_spellings().values()))
            raise StudyError(f"{column.file}, column {column.name!r}: its codes are {codes}, not 0 and 1. {how}")
    if assays.is_far_lower:
        finding = f"only {assays.within:.0%} of the cases were assayed, and {assays.rest:.0%} of the rest"
        if settings.time and settings.case is None and cases.mean() > 0.5:
            raise StudyError(f"{column.file}, column {column.name!r}: {finding}, so 1 seems to mean censored. {how}")
        yield Doubt(column.name, f"By {column.name}, {finding}. Trials assay their cases first: is it reversed?")
    elif latest.within > 0.9 and latest.gap > 0 and assays.gap <= 0:
        yield Doubt(
            column.name,
            f"By {column.name}, {latest.within:.0%} of those followed longest are cases, as if it marked censoring. "
            "If so, name the other value as `case`.",
        )
    if shares(known, trial.assayed).gap > 0.5:
        yield Doubt(
            column.name,
            f"The outcome {column.name} is known mainly for those who were assayed. The rest count as lost to "
            "follow-up, so if they are non-cases every risk is too high.",
        )


def _followed_longest(trial: Trial) -> Array:
    time = np.nan_to_num(trial.clock.time) if trial.clock else np.zeros(len(trial.data))
    return time >= np.quantile(time, 0.9)


def _time(column: Column, key: str, trial: Trial) -> Iterator[Doubt]:
    assert trial.clock
    if key == "outcome.start":
        yield from _start(column, trial, trial.clock)
        return
    time, is_known = trial.clock.time, trial.clock.time > 0
    if not is_known.any():
        return
    years = time[is_known] * DAYS_IN[trial.clock.unit or "day"] / DAYS_IN["year"]
    if years.min() > max(LONGEST_YEARS / 2, 0.75 * years.max()) and not trial.study.outcome.unit:
        raise StudyError(
            f"{column.file}, column {column.name!r}: everyone would have been followed for over {years.min():.0f} "
            "years. If these numbers are dates, give the column that they count from as `start` in `outcome`. If they "
            "are not, give their `unit`."
        )
    *_, next_longest, longest = 0, *np.unique(years)
    is_apart = len(set(years)) > FEWEST_VALUES and longest > 3 * next_longest and np.mean(years == longest) < 0.1
    if longest > LONGEST_YEARS or is_apart:
        how_long = f"over {LONGEST_YEARS} years" if longest > LONGEST_YEARS else "three times as long as anyone else"
        who = counted(int(np.sum(years > LONGEST_YEARS) or np.sum(years == longest)), "participant")
        yield Doubt(
            column.name, f"By {column.name}, follow-up lasted {how_long} for {who}. Check `unit`, and look for a code."
        )
    yield from _early_cases(column, trial, time[trial.vaccinated])


def _early_cases(column: Column, trial: Trial, time: Array) -> Iterator[Doubt]:
    cases = trial.cases[trial.vaccinated] & (time > 0)
    time, assayed = time[cases], trial.assayed[cases]
    if assayed.any() and shares(assayed, early := time < time[assayed].min()).differ:
        yield Doubt(
            column.name,
            f"None of the {early.sum():,} earliest cases was assayed. If they came before the blood draw, they must "
            "be left out: give the day of the draw as `start` in `outcome`.",
        )


def _start(column: Column, trial: Trial, clock: Clock) -> Iterator[Doubt]:
    _check_known_beyond_phase_two(column, "outcome.start", trial)
    by_arm = shares(column.present, trial.vaccinated)
    if abs(by_arm.gap) > 0.5:
        raise StudyError(
            f"{column.file}, column {column.name!r} (key 'outcome.start'): it is known for {by_arm.within:.0%} of "
            f"vaccinees and {by_arm.rest:.0%} of the placebo arm. Both arms must count from the same visit: fill it "
            "in, or give the planned day as a number."
        )
    if 0.5 < (ended := np.mean(clock.time <= 0)) < 1:
        yield Doubt(column.name, f"For {ended:.0%}, follow-up had ended by {column.name}. Are both in one unit?")


def _arm(column: Column, key: str, trial: Trial) -> Iterator[Doubt]:
    known = trial.data.column(trial.study.outcome.column, "outcome").present
    risks = shares(trial.cases[known], trial.vaccinated[known])
    if risks.gap > 0:
        yield Doubt(
            column.name,
            f"{risks.within:.1%} of vaccinees are cases, and only {risks.rest:.1%} of the placebo arm. Are the values "
            f"of {column.name} swapped, or is the outcome a good one?",
        )
    if trial.clock and not trial.vaccinated.all():
        longest = [np.max(np.nan_to_num(trial.clock.time[arm])) for arm in (trial.vaccinated, ~trial.vaccinated)]
        if max(longest) > 5 * min(longest) > 0:
            name = trial.clock.column.name
            yield Doubt(name, f"By {name}, one arm was followed over five times as long as the other. Do units differ?")


def _baseline(column: Column, key: str, trial: Trial) -> Iterator[Doubt]:
    _check_known_beyond_phase_two(column, key, trial)
    for arm, who in ((trial.vaccinated, "vaccinees"), (~trial.vaccinated, "placebo recipients")):
        if abs((known := shares(column.present[arm], trial.cases[arm])).gap) > 0.05:
            yield Doubt(
                column.name,
                f"Among {who if trial.study.arm else 'participants'}, {column.name} is known for {known.within:.0%} of "
                f"the cases and {known.rest:.0%} of the rest. Whether a baseline value is known should not depend on "
                "the outcome, and risks that use it are biased.",
            )
            break
    if _gives_away(column.take(np.flatnonzero(trial.vaccinated)), trial.cases[trial.vaccinated]):
        yield Doubt(
            column.name,
            f"{column.name} tells cases from non-cases almost without fail. If it was recorded after baseline, it "
            f"hides every marker's effect: remove it from `{key}`.",
        )


def _check_known_beyond_phase_two(column: Column, key: str, trial: Trial) -> None:
    present = column.present[trial.vaccinated]
    for assayed in (it for it in trial.by_marker if 0 < it.mean() < 1):
        if present[assayed].mean() - present[~assayed].mean() > 0.5:
            raise StudyError(
                f"{column.file}, column {column.name!r}: it is recorded mainly for those who were assayed, but the "
                f"method needs it for everyone. Join a file that has it for all, or remove it from `{key}`."
            )


def _gives_away(column: Column, cases: Array) -> bool:
    """Whether some of its levels, or one end of its range, hold nearly all the cases and few others."""
    if min(cases.sum(), (~cases).sum()) < FEWEST_CASES:
        return False
    levels = pd.Series(cases).groupby(column.kinds)
    if levels.ngroups < FEWEST_VALUES or column.is_text:
        scores = [np.where(levels.transform("size") > 1, levels.transform("mean"), 0.0)]
    else:
        scores = [np.nan_to_num(sign * column.cells, nan=-np.inf) for sign in (1, -1)]
    rarer = min(cases.sum(), (~cases).sum())
    return any(np.sum((it >= np.quantile(it[cases], 0.05, method="lower")) != cases) < 0.15 * rarer for it in scores)


def _measured(column: Column, key: str, trial: Trial) -> Iterator[Doubt]:
    """A code for 'not assayed' shows as one value that most non-cases have, and that cases lack."""
    values, cases = plain_numbers(column)[trial.vaccinated], trial.cases[trial.vaccinated]
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if key != "markers" or len(distinct) < FEWEST_VALUES or counts.max() < len(values) / 2:
        return
    commonest = distinct[np.argmax(counts)]
    if shares(values == commonest, cases).is_far_lower and not (
        trial.study.sampling.indicator or trial.study.sampling.weight
    ):
        yield Doubt(
            column.name,
            f"Most non-cases have one and the same value of {column.name}, and few cases do. If it stands for 'not "
            f"assayed', every number here is wrong: {column.how_to_blank()}.",
        )


def _design(column: Column, key: str, trial: Trial) -> Iterator[Doubt]:
    """The readers of weights and strata check them against the cohort. An indicator may be the subcohort's."""
    if key != "sampling.indicator":
        return
    assayed_cases = trial.cases[trial.vaccinated] & trial.assayed & (trial.assayed.mean() < 0.9)
    outside = int(np.sum(assayed_cases & ~column.equal_to(True)[trial.vaccinated]))
    if outside >= max(FEWEST_CASES, assayed_cases.sum() / 2):
        yield Doubt(
            column.name,
            f"{column.name} leaves out {outside:,} of the {assayed_cases.sum():,} cases who were assayed. If it marks "
            "only the random subcohort, remove it as `indicator`, so that they are used.",
        )


# Ids are checked as files are joined, and filters as they are applied.
CHECKS: dict[Role, Callable[[Column, str, Trial], Iterator[Doubt]]] = {
    Role.EVENT: _event,
    Role.TIME: _time,
    Role.ARM: _arm,
    Role.BASELINE: _baseline,
    Role.MEASURED: _measured,
    Role.DESIGN: _design,
}
