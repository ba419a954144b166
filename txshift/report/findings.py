"""The report's findings, in words made from the result."""

import math
from typing import Any

from txshift.cohort.assembly import FEWEST_CASES, NAIVE
from txshift.errors import counted, listing
from txshift.results.record import Record
from txshift.words import number, p_value, percent, shift, unit

MOST_FINDINGS = 5
WHO_MOVES = {"additive": "", "bounded": " within the bounds", "responders": " in responders"}


def findings(result: Record) -> list[str]:
    study, cohort = result.manifest["study"], result.manifest["cohort"]
    lead, level, binary = study["estimators"][0], study["level"], cohort["binary"]
    n, (_, cases, lost) = sum(cohort["by_class"]), cohort["by_class"]
    who = f"{n:,} {'vaccinees' if study['arm'] else 'participants'} were analysed"
    if binary:
        who += f", with {counted(cases, 'case')}"
    if lost:
        who += f" and {lost:,} lost to follow-up"
    lines = [f"{who}."]
    estimates = result.estimates[result.estimates["estimator"] == lead]
    naive = study["correction"] == "naive"
    lines[0] += f" {NAIVE}" if naive else _unshifted(estimates[estimates["delta"] == 0], binary, level)

    ranking = result.ranking[result.ranking["estimator"] == lead]
    clear = ranking[ranking["p_adjusted"] < 1 - level]
    if len(ranking) > 1:
        none = "Neither" if len(ranking) == 2 else "None"
        verdict = f"{len(clear) or none} of the {len(ranking)} markers {'shows' if len(clear) <= 1 else 'show'} a trend"
        names = f": {listing(clear['marker'], 8)}" if len(clear) else ""
        lines.append(
            f"{verdict} that stands after adjusting for the number tested (family-wise p < {1 - level:.2g}){names}."
        )
    shown = (
        ranking
        if len(ranking) <= MOST_FINDINGS
        else (clear if len(clear) else ranking.nsmallest(3, "p_value")).head(MOST_FINDINGS)
    )
    if len(ranking) > MOST_FINDINGS and not len(clear):
        lines[-1] += " The three with the smallest p-values follow; among so many, some will look strong by chance."
    for row in shown.itertuples():
        own = estimates[estimates["marker"] == row.marker]
        lines.append(_trend(row, own, cohort["markers"][row.marker], binary, level, len(ranking) > 1))

    few = [name for name in ranking["marker"] if cohort["markers"][name]["assayed_by_class"][1] < FEWEST_CASES]
    if binary and few:
        lines.append(
            f"Fewer than {FEWEST_CASES} cases were assayed for {listing(few)}. With so few, the tests find trends "
            "that are not there more often than they should: treat these as exploratory."
        )
    flagged = result.diagnostics[result.diagnostics["support"] != "ok"]
    if len(flagged):
        lines.append(
            f"{len(flagged):,} of the {len(result.diagnostics):,} shifts go beyond what the data support well and are "
            "flagged. Their estimates rest on the outcome model rather than on participants seen at those values."
        )
    for status, verb in (("skipped", "could not be analysed"), ("failed", "failed")):
        if len(absent := result.markers[result.markers["status"] == status]):
            lines.append(f"{counted(len(absent), 'marker')} {verb}; the reasons are listed under “Who was analysed”.")
    return lines


def _unshifted(rows: Any, binary: bool, level: float) -> str:
    """The risk and efficacy with no shift, where every marker gives the same ones."""
    clauses = []
    for quantity, name, decimals in (
        ("mean", "risk" if binary else "mean outcome", 2),
        ("efficacy", "vaccine efficacy", 0),
    ):
        same = rows[rows["quantity"] == quantity]
        if len(same) and same["estimate"].max() - same["estimate"].min() < 1e-3 * same["se"].min():
            values = same.iloc[0][["estimate", "lower", "upper"]]
            value, lower, upper = (percent(it, decimals) + "%" if binary else number(it) for it in values)
            clauses.append(f"the {name} is {value} ({100 * level:g}% interval {lower} to {upper})")
    return f" With no shift, {' and '.join(clauses)}." if clauses else ""


def _trend(row: Any, estimates: Any, about: dict[str, Any], binary: bool, level: float, adjusted: bool) -> str:
    p = "p < 0.001" if row.p_adjusted < 0.001 else f"p = {p_value(row.p_adjusted)}"
    if adjusted:
        p = f"adjusted {p}"
    if math.isnan(row.ratio):
        value, lower, upper = (percent(it) if binary else number(it) for it in (row.estimate, row.lower, row.upper))
        change = f"changes the risk by {value} percentage points" if binary else f"changes the mean outcome by {value}"
        unclear = row.lower <= 0 <= row.upper
    else:
        value, lower, upper = (number(it) for it in (row.ratio, row.ratio_lower, row.ratio_upper))
        change, unclear = f"multiplies the risk by {value}", row.ratio_lower <= 1 <= row.ratio_upper
    first, last = map(shift, about["trend_range"])
    step = f"each SD added{WHO_MOVES[about['policy']]}"
    if about["multiplied"]:
        step += " (times the study's multiplier)"
    return (
        f"{row.marker}: along the trend from δ = {first} to {last} {unit(about)}, {step} {change} "
        f"({100 * level:g}% interval {lower} to {upper}; {p})."
        + ("" if row.support == "ok" else " This leans on flagged shifts.")
        + (_without_trend(estimates) if unclear else _supported_ends(estimates, binary))
    )


def _supported_ends(estimates: Any, binary: bool) -> str:
    """A line through a bent curve can promise more than any shift gives."""
    means = estimates[(estimates["quantity"] == "mean") & (estimates["support"] == "ok")]
    if len(means) < 2:
        return ""
    ends = (
        f"{percent(it.estimate) + '%' if binary else number(it.estimate)} at δ = {shift(it.delta)}"
        for it in means.iloc[[0, -1]].itertuples()
    )
    return f" Over the supported shifts the {'risk' if binary else 'mean'} goes from {' to '.join(ends)}."


def _without_trend(estimates: Any) -> str:
    """A U-shaped curve has an effect and no trend."""
    rows = estimates[(estimates["quantity"] == "difference") & (estimates["support"] == "ok")]
    differing = rows["delta"][(rows["band_lower"] > 0) | (rows["band_upper"] < 0)]
    if differing.empty:
        return " The data are compatible with no trend."
    return (
        f" The data are compatible with no trend, but at δ = {listing(map(shift, differing), 9)} this marker's "
        "simultaneous band shows a difference from no shift."
    )
