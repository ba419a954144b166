"""From the stages' results to the rows of each table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from txshift.arrays import Array, stacked
from txshift.estimation.clusters import Clusters
from txshift.pipeline.preparation import Analysis
from txshift.results.levels import level_columns
from txshift.results.slopes import Slopes, slope_rows
from txshift.results.subgroups import trend_rows
from txshift.stages.base import Read, Rows, Stage, Step
from txshift.stages.eif import Eif
from txshift.stages.learning import Fit
from txshift.stages.msm import Msm
from txshift.stages.prediction import FEWEST_CASES
from txshift.stages.subgroup import GroupEif
from txshift.words import NOT_SELECTED, said_of

Records = list[dict[str, Any]]


class Absence(NamedTuple):
    """Why a marker stopped on the way."""

    status: str  # skipped or failed
    reason: str


@dataclass(frozen=True)
class Finished:
    """An analysis whose steps have run, but for those of the `absent` markers."""

    analysis: Analysis
    read: Read
    absent: Mapping[str, Absence]

    @cached_property
    def curves(self) -> dict[str, Msm]:
        return {name: curve for name, curve in self.analysis.graph.curves.items() if name not in self.absent}

    @cached_property
    def steps(self) -> list[Step]:
        graph = self.analysis.graph
        return [*graph.shared, *(step for name in self.curves for step in graph.of_marker(name))]

    @cached_property
    def slopes(self) -> Slopes:
        return slope_rows(self.curves, self.read, self.analysis.study, Clusters.of(self.analysis.cohort.outcome))

    @cached_property
    def trends(self) -> Records:
        return trend_rows(self.analysis, self.read)


def estimates(done: Finished) -> dict[str, Array]:
    return _gathered(list(done.curves.values()), "group", done.read)


def bridging(done: Finished) -> dict[str, Array]:
    return _gathered([step for name in done.curves for step in done.analysis.graph.bridges[name]], "name", done.read)


def subgroups(done: Finished) -> dict[str, Array]:
    steps = [step for name in done.curves for step in done.analysis.graph.group_curves[name]]
    columns, p_values = (
        _gathered(steps, "group", done.read),
        {row["marker"]: row["p_interaction"] for row in done.trends},
    )
    return columns | {"p_interaction": np.array([p_values.get(it, np.nan) for it in columns.get("marker", ())], float)}


def levels(done: Finished) -> dict[str, Array]:
    return level_columns(done.analysis, list(done.curves), done.read)


def _gathered(steps: Sequence[Stage[Rows]], group_column: str, read: Read) -> dict[str, Array]:
    blocks = [{group_column: step.group, "marker": step.place.marker, **read(step).columns} for step in steps]
    return stacked(blocks, "estimate")


def diagnostics(done: Finished) -> Records:
    curves, read = done.curves, done.read
    shown = [step for curve in curves.values() for step in curve.shifts if step.delta in curve.shown_deltas]
    return [
        {"marker": step.marker, **vars(read(step)), **vars(read(step).diagnosis), **vars(read(step).truncations)}
        for step in shown
    ]


def learners(done: Finished) -> Records:
    fits = [(step, fit) for step in done.steps if isinstance(fit := done.read(step), Fit)]
    return [
        {"marker": step.place.marker, "stage": step.place.stage, **row} for step, fit in fits for row in fit.learners
    ]


def notes(done: Finished) -> list[tuple[str | None, str, str]]:
    analysis, cohort, read = done.analysis, done.analysis.cohort, done.read
    notes: list[tuple[str | None, str, str]] = [(None, "cohort", note) for note in cohort.notes]
    for name, measurement in cohort.measurements.items():
        notes += [(name, "cohort", note) for note in cohort.markers.get(name, measurement).notes]
    notes += [(name, "evidence", f"Not tested: {why}.") for name, why in read(analysis.graph.evidence).untested.items()]
    notes += [(name, "cohort", note) for name, note in cohort.screened.notes]
    for name, bridge in cohort.bridges.items():
        notes += [(marker, "bridging", said_of(f"the {name} sample", note)) for marker, note in bridge.notes]
    notes += [(name, "mediation", note) for name, it in cohort.placebo_markers.items() for note in it.notes]
    notes += [(it.marker.name or name, "cohort", note) for name, it in cohort.composites.items() for note in it.notes]
    predicted = {step.group for step in analysis.graph.sets.predictions}
    for name, own in cohort.sets.items():
        few = [f"It has no prediction, which takes {FEWEST_CASES} assayed cases."] * bool(
            own.block and name not in predicted
        )
        notes += [(None, "joint", said_of(f"the set {name}", note)) for note in [*own.notes, *few]]
    for label, group in cohort.subgroups.items():
        for name, why in (group.unshifted | group.untested).items():
            lacked = "result" if name in group.untested else "curve"
            notes.append((name, "subgroups", f"Where {analysis.study.by} is {label} there is no {lacked}: {why}."))
    for step in done.steps:
        if not isinstance(step, Eif | GroupEif):  # targeting repeats their notes
            notes += [(step.place.marker, step.name, _in_its_group(step, note)) for note in read(step).notes]
    return list(dict.fromkeys(notes))


def _in_its_group(step: Step, note: str) -> str:
    kind = "sample" if step.name.startswith("bridg") else "set" if step.name in ("joint", "prediction") else "group"
    return note if step.group is None else said_of(f"the {step.group} {kind}", note)


def markers(done: Finished) -> Records:
    analysis, absent, evidence = done.analysis, done.absent, done.read(done.analysis.graph.evidence)
    sds = {name: done.read(curve).sd for name, curve in done.curves.items()}
    rows: Records = []
    for name, about in analysis.cohort.description()["markers"].items():
        fate = absent.get(name, Absence("analysed", ""))._asdict()
        cases = about["assayed_by_class"][1] if analysis.cohort.outcome.binary else None
        rows.append({"marker": name, **fate, **about, "assayed_cases": cases, "sd": sds.get(name)})
    cohort = analysis.cohort
    unselected = [name for name in cohort.screened.names if name not in cohort.markers and name not in cohort.skipped]
    reasons = cohort.skipped | dict.fromkeys(unselected, NOT_SELECTED)
    reasons |= {name: why for name, why in evidence.untested.items() if reasons.get(name) == NOT_SELECTED}
    rows += [{"marker": name, "status": "skipped", "reason": why} for name, why in reasons.items()]
    tested = set(evidence.columns.get("marker", ()))
    return [row | {"tested": row["marker"] in tested} for row in rows]


def influence(done: Finished) -> pd.DataFrame:
    """One row per marker, δ, estimator and participant. Categories keep a panel's millions of rows small."""
    ids, curves, read = done.analysis.cohort.ids, done.curves, done.read
    blocks = [(step, name) for curve in curves.values() for step in curve.shifts for name in curve.estimators]
    labels = pd.DataFrame(
        [(step.marker, step.delta, name) for step, name in blocks], columns=["marker", "delta", "estimator"]
    )
    table = labels.astype({"marker": "category", "estimator": "category"}).take(np.repeat(labels.index, len(ids)))
    table["participant"] = pd.Categorical.from_codes(np.tile(np.arange(len(ids)), len(blocks)), [str(it) for it in ids])
    by_shift = (zip(*(curve.by(name, read) for name in curve.estimators), strict=True) for curve in curves.values())
    estimates = [estimate for curve in by_shift for shift in curve for estimate in shift]
    table["influence"] = np.concatenate([np.empty(0), *(it.influence for it in estimates)])
    table["unseen"] = np.concatenate([np.empty(0), *(it.unseen for it in estimates)])
    return table.reset_index(drop=True)
