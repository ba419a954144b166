"""A cohort, a plan, a result and a simulation, as the terminal shows them."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from txshift.cohort.phase_two import is_warning
from txshift.errors import counted, listing
from txshift.estimation.data import LOST
from txshift.flows.terminal import show, show_table
from txshift.pipeline.preparation import Analysis
from txshift.report.findings import leading_answers
from txshift.results.record import Record, step_counts
from txshift.stages.base import Step
from txshift.words import ESTIMATORS, day, fold, number, p_value, risk, shift, unit, with_interval

MOST_CURVES = 3
MOST_RANKED = 10
MOST_LEFT_OUT = 200


def show_result(result: Record, out: Path) -> None:
    manifest = result.manifest
    lead, binary = manifest["study"]["estimators"][0], manifest["cohort"]["binary"]
    decimals, interval = 2 if binary else None, f"({100 * manifest['study']['level']:g}% interval)"
    means = result.estimates[(result.estimates["estimator"] == lead) & (result.estimates["quantity"] == "mean")]
    if manifest["study"]["synthetic"]:
        show("These data are synthetic.")
    for warning in filter(is_warning, manifest["cohort"]["notes"]):
        show(f"Warning: {warning}")
    if len(result.evidence):
        _show_evidence(result.evidence, manifest["study"]["level"], interval)
    if 0 < len(manifest["distributions"]) <= MOST_CURVES:
        means = means.sort_values("marker", key=lambda names: names.map(_ranks(result)), kind="stable")
        rows = [
            (
                it.marker,
                f"{shift(it.delta)} {getattr(it, 'label', '')}".strip(),
                with_interval(it.estimate, it.lower, it.upper, decimals),
                it.support,
            )
            for it in means.itertuples()
        ]
        measure = f"{risk(manifest['cohort'])}, %" if binary else "mean"
        show_table(("marker", "δ", f"{ESTIMATORS[lead]} {measure} {interval}", "support"), rows)
    for sentence in leading_answers(result):
        show(sentence)
    markers, stages = Counter(result.markers["status"]), step_counts(manifest)
    show(f"Markers: {_tally(markers)}. Steps: {_tally(stages)}. The report has {counted(len(result.notes), 'note')}.")
    if changes := manifest.get("changes"):
        show("Since the last run: " + " ".join(changes["lines"]))
    show(f"Report: {out / 'report.html'}")


def _ranks(result: Record) -> dict[str, int]:
    return dict(zip(result.evidence["marker"], result.evidence["rank"], strict=True))


def _show_evidence(evidence: pd.DataFrame, level: float, interval: str) -> None:
    shown = list(evidence.head(MOST_RANKED).itertuples())
    columns = {
        "marker": [it.marker for it in shown],
        f"{shown[0].measure} per SD {interval}": [with_interval(it.estimate, it.lower, it.upper) for it in shown],
        "p": [p_value(it.p_value) for it in shown],
    }
    if len(evidence) > 1:
        columns["after adjustment"] = ["stands" if it.p_adjusted < 1 - level else "" for it in shown]
    if any(it.caution for it in shown):
        columns["caution"] = [it.caution for it in shown]
    show_table(list(columns), zip(*columns.values(), strict=True))
    if len(evidence) > len(shown):
        show(f"The report has {counted(len(evidence) - len(shown), 'weaker marker')} too.")


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts.items())


def show_cohort(analysis: Analysis) -> None:
    about = analysis.cohort.description()
    show_table(("participants", "count"), [(label, f"{count:,}") for label, count in about["counts"].items()])
    show_table(
        ("column", "type"),
        [*about["kinds"].items(), *((it.assay.name, "numeric marker") for it in analysis.cohort.measurements.values())],
    )
    classes = {
        at: name
        for at, name in enumerate(("non-cases" if about["binary"] else "followed up", "cases", "lost"))
        if about["by_class"][at]
    }
    if timing := about["time_to_event"]:
        classes.pop(LOST, None)
        horizon, least = (day(timing[key], timing["column"]) for key in ("horizon", "min_follow_up"))
        show(f"Risks are by {horizon}. Non-cases count as candidates for an assay if followed until {least}.")

    def fraction(assayed: int, total: int) -> str:
        return f"{assayed:,} of {total:,} ({assayed / total:.1%})"

    rows = [
        (
            name,
            *(fraction(it["assayed_by_class"][at], about["by_class"][at]) for at in classes),
            it["sampling"],
            it["policy"],
            _shifts(it),
        )
        for name, it in about["markers"].items()
    ]
    show_table(("marker", *(f"{name} assayed" for name in classes.values()), "sampling", "policy", "shifts"), rows)
    notes = [*about["notes"], *(f"{name}: {note}" for name, it in about["markers"].items() for note in it["notes"])]
    notes += [f"{name}: {note}" for name, it in about["tested_only"].items() for note in it["notes"]]
    notes += [note for marker, note in analysis.cohort.screened.notes if marker is None and note not in str(notes)]
    for note in [*notes, *_about_targets(analysis)]:
        show(note)
    for name, reason in islice(about["skipped"].items(), MOST_LEFT_OUT):
        show(f"{name} is {'tested, but has no curve' if name in about['tested_only'] else 'left out'}: {reason}.")
    if len(about["skipped"]) > MOST_LEFT_OUT:
        show(f"So are {len(about['skipped']) - MOST_LEFT_OUT:,} more, which a run lists in markers.csv.")
    if time := analysis.cohort.unused_time:
        show(f"{time} looks like a follow-up time. For the risk by a given day, add `time: {time}` to `outcome`.")
    if analysis.awaits_evidence:
        show(f"Every marker will be tested, and the strongest {analysis.study.curves} will get curves.")
    show(f"The study is ready to run, with {counted(about['tested'], 'marker')}.")


def _shifts(about: dict[str, Any]) -> str:
    def size(delta: float) -> str:
        return fold(about["base"] ** delta) if about["in_folds"] else shift(delta)

    sizes = [*map(size, about["deltas"]), *(f"{size(delta)} ({name})" for name, delta in about["named"].items())]
    return ", ".join(sizes) + ("" if about["in_folds"] else f" {unit(about)}")


def _about_targets(analysis: Analysis) -> Iterator[str]:
    for name, bridge in analysis.cohort.bridges.items():
        sizes = listing(f"{len(sample.a):,} values of {marker}" for marker, sample in bridge.samples.items())
        yield f"Bridge {name} has {sizes or 'no values of these markers'}."
        yield from (f"Bridge {name}{f', {marker}' if marker else ''}: {note}" for marker, note in bridge.notes)
    for label, group in analysis.cohort.subgroups.items():
        sizes = ", ".join(f"{count:,} {what}" for what, count in group.description().items())
        lacking = listing(f"{marker} ({why})" for marker, why in (group.unshifted | group.untested).items())
        yield f"{analysis.study.by} {label}: {sizes}." + (f" It has no curve for {lacking}." if lacking else "")


def show_plan(reasons: dict[Step, str | None]) -> None:
    grouped: dict[tuple[str, str, str | None], list[str]] = {}
    for step, reason in reasons.items():
        stage, marker, delta, group = step.place
        grouped.setdefault((stage, ", ".join(filter(None, (marker, group))), reason), []).append(
            "" if delta is None else f"{delta:g}"
        )
    rows = [
        (stage, marker, ", ".join(filter(None, deltas)), "run" if why else "cached", why or "")
        for (stage, marker, why), deltas in grouped.items()
    ]
    show_table(("stage", "marker", "δ", "status", "because"), rows)
    pending = sum(reason is not None for reason in reasons.values())
    show(f"{counted(pending, 'step')} would run; {len(reasons) - pending} cached. The report is written on every run.")


def show_lost_markers(analysis: Analysis, last_manifest: dict[str, Any]) -> None:
    """The markers that have a result from the last run, and would have none."""
    lost = [name for name in last_manifest.get("distributions", {}) if name not in analysis.cohort.markers]
    skipped = analysis.cohort.description()["skipped"]
    if removed := [name for name in lost if name not in skipped]:
        show(f"Removed since the last run: {listing(removed, 20)}. The last results will be under history/.")
    for name in lost:
        if name in skipped:
            show(f"{name} had a result in the last run, and is now left out: {skipped[name]}.")


def show_simulation(summary: pd.DataFrame, tests: pd.DataFrame, out: str) -> None:
    if len(summary):
        _show_curves_performance(summary, tests)
    rates = ("evidence_power", "evidence_any_rejected", "regression_power")
    show_table(
        ("variant", "n", "marker's test rejects", "any adjusted p rejects", "weighted regression rejects"),
        [
            (it.variant, it.n, *(_with_error(it, name) for name in rates))
            for it in tests.drop_duplicates(["variant", "n"]).itertuples()
        ],
    )
    for it in tests.drop_duplicates(["variant", "n"]).itertuples() if "interaction_power" in tests else ():
        ours, theirs = (_with_error(it, name) for name in ("interaction_power", "regression_interaction_power"))
        show(f"With n = {it.n}, the test of a difference between subgroups rejects {ours}; the regression's {theirs}.")
    if unanalysable := tests.drop_duplicates(["variant", "n"])["unanalysable"].sum():
        show(f"{counted(unanalysable, 'trial')} had no curve or no test, and rates are among the rest.")
    show(f"± is one Monte Carlo standard error. The tables are in {out}")


def _with_error(row: Any, name: str) -> str:
    return f"{number(getattr(row, name))} ± {number(getattr(row, name + '_mcse'), 1)}"


def _show_curves_performance(summary: pd.DataFrame, tests: pd.DataFrame) -> None:
    rows = [
        (
            *(it.variant, it.n, it.estimator, f"{it.target} {it.delta:g}".strip()),
            *(_with_error(it, name) for name in ("bias", "n_mse", "coverage", "width")),
            *(number(it.bound), f"{it.flagged:.0%}"),
        )
        for it in summary[summary["quantity"] == "mean"].itertuples()
    ]
    show_table(
        ("variant", "n", "estimator", "δ", "bias", "n·MSE", "coverage", "median width", "bound", "flagged"), rows
    )
    show_table(
        ("variant", "n", "estimator", "band coverage", "curve's trend rejects"),
        [
            (it.variant, it.n, it.estimator, _with_error(it, "band_coverage"), _with_error(it, "power"))
            for it in tests.itertuples()
        ],
    )
