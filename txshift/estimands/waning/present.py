"""The tables of waning, and what the report says of them."""

from collections.abc import Iterator
from math import isinf, isnan

import numpy as np
import pandas as pd
from scipy.special import ndtr

from txshift.errors import listing
from txshift.estimands.estimand import Contribution, Estimand, Finding, Finished, Prominence
from txshift.estimands.evidence.verdicts import stands_by_its_row
from txshift.estimands.levels.present import reached
from txshift.estimands.sentences import FLAG_SENTENCES
from txshift.estimands.tables import (
    ESTIMATE,
    INTERVAL,
    MARKER,
    REASON,
    SE,
    SUPPORT,
    MarkerRows,
    Markers,
    ResultTable,
    Row,
    Tables,
)
from txshift.estimands.waning.figure import waning_plot
from txshift.estimands.waning.steps import BothArmsHazard, Current, DecayOverTime, Durability, waning_steps
from txshift.estimation.estimate import VACCINE
from txshift.estimation.landmarks import first_below
from txshift.manifest import Manifest, Timing, WaningShown
from txshift.tuning import SHARE_FOR_FASTER
from txshift.words import day, duration, in_percent, interval_words, level_in_titres, number, p_clause

HALF = 0.5
TABLES = {
    "decay": ResultTable(
        about="How fast titres fall after the draw, in the outcome's unit of time.",
        one_row_per="marker with `waning`, and arm",
        columns={
            **MARKER,
            "arm": "`vaccine`, or `placebo` for natural titres.",
            "half_life": "The time that the geometric mean takes to halve from the draw; infinite if it does not fall.",
            **INTERVAL,
            "late_half_life": "The time that it takes to halve by the last visit, which is longer if the decay slows.",
            "late_lower": "Its interval's lower limit.",
            "late_upper": "Its upper limit.",
            "last_visit": "The time by which 95% of the later values had been drawn; blank for a given half-life.",
        },
        in_ui=True,
    ),
    "current": ResultTable(
        about="Efficacy by the titre on the day of exposure.",
        one_row_per="marker with `waning`, value and quantity",
        columns={
            **MARKER,
            "value": "The day's titre, in the file's units.",
            "quantity": "`efficacy`, against placebo recipients with no titre; or the hazard `ratio` to `reference`.",
            **(ESTIMATE | INTERVAL | SUPPORT | REASON | SE),
            "reference": "For a ratio, the value nearest the median of the day's titres.",
        },
        in_ui=True,
    ),
    "durability": ResultTable(
        about="Efficacy at each time since the draw: one minus the arms' hazard ratio then.",
        one_row_per="marker with `waning`, label and time",
        columns={
            **MARKER,
            "label": "A named variant, or blank for the trial's own strains.",
            "time": "Since the draw.",
            "predicted": "The efficacy that the titres predict.",
            **INTERVAL,
            "observed": "The efficacy that the two arms show; blank for a variant.",
            "observed_lower": "Its interval's lower limit.",
            "observed_upper": "Its upper limit.",
            "p_agreement": "The test that efficacy changes with time only as the titres say.",
            **(SUPPORT | REASON),
        },
        in_ui=True,
    ),
}


def p_agreement(z: float) -> float:
    """A two-sided p-value that spends most of its error on a faster fall, for which `z` is positive."""
    return float(min(ndtr(-z) / SHARE_FOR_FASTER, ndtr(z) / (1 - SHARE_FOR_FASTER)))


def record(done: Finished) -> Contribution:
    decay, current, shown = [], [], {}
    for step in done.find(Current):
        marker = done.graph.cohort.measurements[step.marker].marker
        table = pd.DataFrame(done.read(step).columns).assign(marker=step.marker)
        current.append(table.assign(**{name: marker.as_typed(table[name]) for name in ("value", "reference")}))
        decay += [
            {"marker": step.marker, "arm": own.group or VACCINE, **done.read(own).half_lives}
            for own in step.decays
            if own
        ]
        fit = done.read(step.decays.vaccine)
        shown[step.marker] = WaningShown(typical=fit.typical, people=fit.people, floor=step.decays.vaccine.course.floor)
    durability = [
        pd.DataFrame(done.read(step).columns).assign(marker=step.marker, p_agreement=p_agreement(done.read(step).z))
        for step in done.find(Durability)
    ]
    tables = {
        name: pd.concat(own, ignore_index=True) if own else None
        for name, own in (("current", current), ("durability", durability))
    }
    return Contribution({"decay": decay, **tables}, {"waning": shown} if shown else {})


def findings(result: Tables, markers: Markers) -> Iterator[Finding]:
    """Where the titres and the arms disagree, after allowing for the number of markers that wane."""
    lasting = [marker for marker in markers.values() if marker.where("durability")]
    for marker in lasting:
        rows = marker.where("durability", label="")
        if rows[0]["p_agreement"] * len(lasting) < 1 - result.manifest["study"]["level"]:
            yield Finding(_disagreement(marker.name, rows, result.manifest), Prominence.CAVEAT, in_terminal=True)


def _disagreement(name: str, rows: list[Row], manifest: Manifest) -> str:
    timing, shown = _timing(manifest), in_percent(0)
    predicted, observed = (
        " to ".join(shown(row[key]) for row in (rows[0], rows[-1])) for key in ("predicted", "observed")
    )
    when = _below_half(rows, "observed")
    falls = f" The arms show it under {HALF:.0%} from about {day(_rounded(when), timing)}." if 0 < when < np.inf else ""
    return (
        f"{name} and the two arms disagree on how efficacy lasts ({p_clause(rows[0]['p_agreement'])}). From the "
        f"draw to {day(rows[-1]['time'], timing)} its titres predict {predicted}, and the arms show {observed}. So "
        f"something else changes too, such as the strain, and these titres should not time a booster.{falls}"
    )


def answers(marker: MarkerRows, manifest: Manifest, stands: bool) -> Iterator[str]:
    """Its half-life; and if its trend stands, what the day's titre gives and how long efficacy lasts."""
    stands = bool(marker.where("decay")) and stands_by_its_row(marker, manifest)
    for row in marker.where("decay", arm=VACCINE):
        yield _half_life(marker.name, row, manifest) + (_days_titre(marker, manifest) if stands else "")
    if stands and (own := marker.where("durability", label="")):
        yield f"The waning of {marker.name} predicts {_lasts(own, manifest)}"
        for label in dict.fromkeys(row["label"] for row in marker.where("durability") if row["label"]):
            yield f"Against {label}, it predicts {_lasts(marker.where('durability', label=label), manifest)}"


def _half_life(name: str, row: Row, manifest: Manifest) -> str:
    timing, level = _timing(manifest), manifest["study"]["level"]
    if isnan(row["last_visit"]):
        return f"{name} is taken to halve every {duration(row['half_life'], timing)}."
    if isinf(row["lower"]):
        return f"{name} does not wane: it holds steady or rises."
    if isinf(row["upper"]):
        return f"{name} is not shown to wane: halving would take at least {duration(row['lower'], timing)}."
    slows = row["late_lower"] > row["upper"]
    later = (
        "it has levelled off"
        if isinf(row["late_half_life"])
        else f"halving takes {duration(row['late_half_life'], timing)}"
    )
    halves = "halves in" if row["half_life"] <= row["last_visit"] else "would halve, if it went on falling so, in"
    return (
        f"{name} {halves} {duration(row['half_life'], timing)} from its peak "
        f"({interval_words(row['lower'], row['upper'], level)}){f', but by the last visit {later}' if slows else ''}."
    )


def _days_titre(marker: MarkerRows, manifest: Manifest) -> str:
    efficacies, ratios = (marker.where("current", quantity=own, support="ok") for own in ("efficacy", "ratio"))
    opening = " By the titre on the day of exposure, over the levels that the data support,"
    if len(efficacies) > 1 and efficacies[-1]["estimate"] > efficacies[0]["estimate"]:
        return f"{opening} efficacy on that day {reached(efficacies, marker.shifted | {'on_grid': False})}."
    if efficacies or len(ratios) < 2:
        return ""
    first, last = (
        f"{number(row['estimate'])} at {level_in_titres(row['value'], marker.about)}" for row in (ratios[0], ratios[-1])
    )
    reference = level_in_titres(ratios[0]["reference"], marker.about)
    return f"{opening} the hazard ratio to a titre of {reference} goes from {first} to {last}."


def _lasts(rows: list[Row], manifest: Manifest) -> str:
    """'an efficacy of 80% at the draw and …', with when it falls below a half."""
    timing, shown = _timing(manifest), in_percent(0)
    rows = [row for row in rows if row["support"] != "extrapolated"]
    if len(rows) < 2:
        return "an efficacy that the trial cannot give, since titres would lie below those that it followed."
    first, last = (shown(row["predicted"]) for row in (rows[0], rows[-1]))
    ends = f"an efficacy of {first} at the draw and {last} at {day(rows[-1]['time'], timing)}"
    when, soonest, latest = (_below_half(rows, key) for key in ("predicted", "lower", "upper"))
    weak = FLAG_SENTENCES.get(rows[0]["support"], "")
    if when == 0:
        return f"{ends}. So it is under {HALF:.0%} from the start.{weak}"
    if isinf(when):
        could = "" if isinf(soonest) else f", though its interval allows that from {day(_rounded(soonest), timing)}"
        return f"{ends}. It does not fall below {HALF:.0%} by then{could}.{weak}"
    span = interval_words(soonest, latest, manifest["study"]["level"], lambda at: f"{_rounded(at):g}")
    if isinf(latest):
        span = f"or as soon as {day(_rounded(soonest), timing)}, or not by the end"
    return f"{ends}. It falls below {HALF:.0%} at about {day(_rounded(when), timing)} ({span}).{weak}"


def _below_half(rows: list[Row], key: str) -> float:
    return first_below(np.array([row["time"] for row in rows]), np.array([row[key] for row in rows]), HALF)


def _rounded(time: float) -> float:
    return float(f"{time:.2g}")


def _timing(manifest: Manifest) -> Timing:
    timing = manifest["cohort"]["time_to_event"]
    assert timing
    return timing


def methods(manifest: Manifest) -> Iterator[str]:
    if not (waning := manifest.get("waning")):
        return
    if fitted := [name for name, own in waning.items() if own["people"]]:
        yield (
            f"The decay of {listing(fitted)} was a natural spline in time with a random level and slope, fitted with "
            "the sampling weights. Values beyond the assay's limits were censored, and any after an event left out."
        )
    yield (
        "The hazard was modelled as a natural spline in the titre on the day of exposure, averaged over what that "
        "titre could be, as in Huang and Follmann. Its intervals include the error of any fitted decay. A score test "
        "asked whether efficacy changed with the time since the draw by more than the titres explain."
    )


WANING = Estimand(
    name="waning",
    needs_a_cohort=True,
    stages=(DecayOverTime, BothArmsHazard, Current, Durability),
    steps=waning_steps,
    tables=TABLES,
    record=record,
    findings=findings,
    answers=answers,
    heading="Waning",
    methods=methods,
    references={
        "Huang and Follmann": "Huang and Follmann. Exposure proximal immune correlates analysis. Biostatistics."
    },
    marker_figures={"waning": waning_plot},
)
