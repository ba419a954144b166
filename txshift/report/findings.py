"""The report's findings, in words made from the result."""

from collections.abc import Iterator
from enum import IntEnum
from math import isnan, nan
from typing import Any, NamedTuple

import pandas as pd

from txshift.cohort.assembly import NAIVE
from txshift.errors import counted, listing
from txshift.manifest import (
    CohortDescription,
    ShiftedMarker,
)
from txshift.report.answers import answers
from txshift.report.bounded import range_in_place_of
from txshift.report.looks import on_looks
from txshift.report.together import on_sets
from txshift.results.by_marker import MarkerRows
from txshift.results.record import Record
from txshift.results.verdicts import stands
from txshift.words import NOT_SELECTED, day, fold, number, p_clause, percent, risk, shift, unit

MOST_FINDINGS = 5
WHO_MOVES = {"additive": "", "bounded": " within the bounds", "responders": " in responders", "tapered": " as tapered"}
MEASURES = {
    "odds ratio": "an odds ratio of",
    "hazard ratio": "a hazard ratio of",
    "difference": "a difference in means of",
}
UNTESTED = "This result is from a release that had no `evidence` table. Run the study again to test its markers."


class Place(IntEnum):
    """On the first screen, in order of importance; or below it."""

    VERDICT, STRONGEST, ANSWER, CAVEAT, COHORT, DETAIL = range(6)


class Finding(NamedTuple):
    text: str
    place: Place = Place.DETAIL


def findings(result: Record, markers: dict[str, MarkerRows]) -> list[Finding]:
    looks = [Finding(it, Place.CAVEAT) for it in on_looks(result.manifest)]
    if reason := result.manifest.get("too_early"):
        return [Finding(f"It is too early to analyse this study: {reason}.", Place.VERDICT), *looks]
    selection = [Finding(it, Place.CAVEAT) for it in _selection(result)]
    details = map(Finding, [*on_sets(result), *_caveats(result)])
    return [Finding(_cohort(result), Place.COHORT), *looks, *_markers(result, markers), *selection, *details]


def leading_answers(result: Record, markers: dict[str, MarkerRows]) -> list[str]:
    """The strongest markers' sentences on named shifts, bridges and subgroups, and any warning of selection."""
    strongest = list(markers.values())[:MOST_FINDINGS]
    lines = [line for it in strongest for line in answers(it, result.manifest, has_trend=False)]
    return [*on_looks(result.manifest), *lines, *on_sets(result), *_selection(result)]


def _selection(result: Record) -> Iterator[str]:
    if result.manifest["cohort"].get("selected"):
        strongest = counted(len(result.manifest["distributions"]), "marker")
        yield (
            f"Curves were fitted only for the strongest {strongest}. They were selected for their results, so they "
            "look stronger than they are. No interval allows for that."
        )


def _lead_estimates(result: Record) -> pd.DataFrame:
    return result.estimates[result.estimates["estimator"] == result.manifest["study"]["estimators"][0]]


def _cohort(result: Record) -> str:
    study, cohort = result.manifest["study"], result.manifest["cohort"]
    n, (_, cases, lost) = sum(cohort["by_class"]), cohort["by_class"]
    who = f"{n:,} {'vaccinees' if study['arm'] else 'participants'} were analysed"
    if cohort["binary"]:
        who += f", with {counted(cases, 'case')}"
    if timing := cohort.get("time_to_event"):
        who += f" by {day(timing['horizon'], timing)}"
    elif lost:
        who += f" and {lost:,} lost to follow-up"
    if study["correction"] == "naive":
        return f"{who}. {NAIVE}"
    estimates = _lead_estimates(result)
    return f"{who}.{_unshifted(estimates[estimates['delta'] == 0], cohort, study['level'])}"


def _unshifted(rows: pd.DataFrame, cohort: CohortDescription, level: float) -> str:
    """The risk and efficacy with no shift, where every marker gives the same ones."""
    binary, clauses = cohort["binary"], []
    for quantity, name, decimals in (
        ("mean", risk(cohort), 2),
        ("efficacy", "vaccine efficacy", 0),
    ):
        same = rows[rows["quantity"] == quantity]
        if len(same) and same["estimate"].max() - same["estimate"].min() < 1e-3 * same["se"].min():
            values = same.iloc[0][["estimate", "lower", "upper"]]
            value, lower, upper = (percent(it, decimals) + "%" if binary else number(it) for it in values)
            flag = "" if (same["support"] == "ok").any() else "; weak support, so do not rely on it"
            clauses.append(f"the {name} is {value} ({100 * level:g}% interval {lower} to {upper}{flag})")
    return f" With no shift, {' and '.join(clauses)}." if clauses else ""


def _markers(result: Record, markers: dict[str, MarkerRows]) -> Iterator[Finding]:
    evidence, level = result.evidence, result.manifest["study"]["level"]
    if "tables" not in result.manifest:
        yield Finding(UNTESTED, Place.VERDICT)
    standing, is_monitored = (
        evidence[stands(evidence, result.manifest["study"])],
        bool(result.manifest["study"].get("looks")),
    )
    if len(evidence) > 1 or is_monitored:
        yield Finding(_verdict(evidence, standing, level, is_monitored), Place.VERDICT)
    if len(evidence) > MOST_FINDINGS:
        evidence = standing.head(MOST_FINDINGS) if len(standing) else evidence.head(3)
    for row in evidence.itertuples():
        marker, is_first = markers.get(row.marker), row.rank == 1
        effect = _effect(row, level, marker.about.get("held", []) if marker else [])
        yield Finding(effect + _of_its_curve(row, marker, result), Place.STRONGEST if is_first else Place.DETAIL)
        does_stand = row.Index in standing.index
        for at, answer in enumerate(answers(marker, result.manifest, has_trend=does_stand) if marker else ()):
            yield Finding(answer, Place.ANSWER if is_first and does_stand and not at else Place.DETAIL)


def _of_its_curve(row: Any, marker: MarkerRows | None, result: Record) -> str:
    estimates, cohort = _lead_estimates(result), result.manifest["cohort"]
    own = estimates[estimates["marker"] == row.marker]
    if row.p_value >= 1 - result.manifest["study"]["level"]:
        return _without_trend(own)
    replaced = [it["delta"] for it in own.to_dict("records") if marker and range_in_place_of(marker, it)]
    return _supported_ends(own[~own["delta"].isin(replaced)], cohort["markers"].get(row.marker), cohort)


def _verdict(evidence: pd.DataFrame, standing: pd.DataFrame, level: float, is_monitored: bool) -> str:
    error = f"error {100 * (1 - level):.2g}%"
    if len(evidence) == 1:
        return (
            f"The trend {'stands' if len(standing) else 'does not stand'} after allowing for repeated looks ({error})."
        )
    how_many = len(standing) or ("Neither" if len(evidence) == 2 else "None")
    verb = "shows" if len(standing) <= 1 else "show"
    verdict = (
        f"{how_many} of the {len(evidence):,} markers {verb} a trend that stands after adjusting for the number tested "
        f"{'and for repeated looks ' if is_monitored else ''}(family-wise {error})"
    )
    if len(standing):
        return f"{verdict}: {listing(standing['marker'], 8)}."
    if len(evidence) > MOST_FINDINGS:
        return f"{verdict}. Among so many, some will look strong by chance."
    return f"{verdict}."


def _effect(row: Any, level: float, held: list[str]) -> str:
    change = MEASURES[row.measure]
    interval = f"{100 * level:g}% interval {number(row.lower)} to {number(row.upper)}"
    if not isnan(getattr(row, "monitored_lower", nan)):
        interval += f", or {number(row.monitored_lower)} to {number(row.monitored_upper)} over all looks"
    caution = f" Take care: {row.caution}." if row.caution else ""
    name = f"{row.marker}, with {listing(held)} held fixed" if held else row.marker
    return f"{name}: each SD goes with {change} {number(row.estimate)} ({interval}; {p_clause(row.p_value)}).{caution}"


def _supported_ends(estimates: pd.DataFrame, about: ShiftedMarker | None, cohort: CohortDescription) -> str:
    """A line through a bent curve can promise more than any shift gives."""
    binary = cohort["binary"]
    means = estimates[(estimates["quantity"] == "mean") & (estimates["support"] == "ok")]
    if about is None or len(means) < 2:
        return ""
    in_folds = about.get("in_folds") and not about["multiplied"]
    first, last = (
        f"{percent(it.estimate) + '%' if binary else number(it.estimate)} at "
        + (fold(it.fold_change) if in_folds else f"δ = {shift(it.delta)}")
        for it in means.iloc[[0, -1]].itertuples()
    )
    units = f"{unit(about)} times the study's multiplier" if about["multiplied"] else unit(about)
    shifts = f"the supported shifts{WHO_MOVES[about['policy']]}"
    return f" Over {shifts}, the {risk(cohort)} goes from {first} to {last}{'' if in_folds else ' ' + units}."


def _without_trend(estimates: pd.DataFrame) -> str:
    """A U-shaped curve has an effect and no trend."""
    rows = estimates[(estimates["quantity"] == "difference") & (estimates["support"] == "ok")]
    differing = rows["delta"][(rows["band_lower"] > 0) | (rows["band_upper"] < 0)]
    if differing.empty:
        return " The data are compatible with no trend."
    return (
        f" The data are compatible with no trend, but at δ = {listing(map(shift, differing), 9)} this marker's "
        "simultaneous band shows a difference from no shift."
    )


def _caveats(result: Record) -> Iterator[str]:
    flagged = result.diagnostics[result.diagnostics["support"] != "ok"]
    if len(flagged):
        yield (
            f"For {len(flagged):,} of the {len(result.diagnostics):,} shifts, the estimate is flagged: it goes "
            "beyond what the data support well, and rests on the outcome model."
        )
    chosen = result.markers[result.markers["reason"] != NOT_SELECTED]
    status, tested = chosen["status"], chosen["marker"].isin(result.evidence["marker"])
    for count, fate in (
        (((status == "skipped") & tested).sum(), "could be tested but not shifted"),
        (((status == "skipped") & ~tested).sum(), "could not be analysed"),
        ((status == "failed").sum(), "failed"),
    ):
        if count:
            yield f"{counted(count, 'marker')} {fate}; the reasons are listed under “Who was analysed”."
