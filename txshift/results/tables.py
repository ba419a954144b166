"""From the stages' results to the tables of an analysis."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from txshift.arrays import Array, stacked
from txshift.pipeline.preparation import Analysis
from txshift.results.levels import level_columns
from txshift.results.slopes import slope_rows
from txshift.results.subgroups import trend_rows
from txshift.stages.base import Read, Rows, Stage, Step
from txshift.stages.eif import Eif
from txshift.stages.learning import Fit
from txshift.stages.msm import Msm
from txshift.stages.subgroup import GroupEif
from txshift.words import NOT_SELECTED

WALD = ["estimate", "se", "lower", "upper", "p_value"]
ADJUSTED = [*WALD, "p_adjusted", "q_value", "support"]
ESTIMATES = [
    *("marker", "delta", "estimator", "quantity", "estimate", "se", "lower", "upper", "band_lower", "band_upper"),
    *("p_value", "support", "e_value", "e_value_limit", "label", "fold_change", "marker_mean"),
]
COLUMNS = {
    "estimates": ESTIMATES,
    "msm": ["marker", "estimator", "quantity", "term", *ADJUSTED],
    "ranking": ["rank", "marker", "estimator", *ADJUSTED, "sd", "ratio", "ratio_lower", "ratio_upper"],
    "diagnostics": [
        *("marker", "delta", "support", "support_reason", "share_shifted", "share_outside", "mean_h", "max_h"),
        *("effective_sample_size", "truncated_g", "truncated_pi", "truncated_h", "truncated_h_shifted", "truncated_q"),
        *("sampling_residual", "outcome_residual", "solved", "share_achieved"),
    ],
    "learners": [
        *("marker", "stage", "fold", "learner", "weight"),
        *("min_fold_risk", "mean_cv_risk", "max_fold_risk", "status"),
    ],
    "markers": ["marker", "status", "reason", "assayed", "assayed_cases", "policy", "scale", "sd", "tested"],
    "notes": ["marker", "stage", "note"],
    "influence": ["marker", "delta", "estimator", "participant", "influence", "unseen"],
    "evidence": [
        *("rank", "marker", "assayed", "assayed_cases", "sd", "measure", "estimate", "lower", "upper", "z"),
        *("p_value", "p_adjusted", "q_value", "caution"),
    ],
    "bridging": [
        *("name", "marker", "estimator", "quantity", "estimate", "se", "lower", "upper", "support"),
        *("support_reason", "assayed", "marker_mean"),
    ],
    "subgroups": ["group", *ESTIMATES, "p_interaction"],
    "subgroup_trends": [
        *("marker", "group", "assayed", "assayed_cases", "measure", "estimate", "lower", "upper", "p_interaction"),
        *("caution", "reason"),
    ],
    "levels": [
        *("marker", "kind", "value", "quantity", "estimate", "lower", "upper", "support", "support_reason", "se"),
        *("band_lower", "band_upper", "from", "to", "assayed", "assayed_cases"),
    ],
    "regression": ["marker", "per", "model", "coefficient", "se", "ratio", "lower", "upper", "p_value", "caution"],
    "descriptives": [
        *("marker", "group", "assayed", "responders", "mean", "lower", "upper", "responders_lower", "responders_upper"),
    ],
}
Records = list[dict[str, Any]]


class Absence(NamedTuple):
    """Why a marker stopped on the way."""

    status: str  # skipped or failed
    reason: str


def finished_curves(analysis: Analysis, absent: Mapping[str, Absence]) -> dict[str, Msm]:
    return {name: curve for name, curve in analysis.graph.curves.items() if name not in absent}


def make_tables(analysis: Analysis, read: Read, absent: Mapping[str, Absence]) -> dict[str, pd.DataFrame]:
    curves, graph = finished_curves(analysis, absent), analysis.graph
    steps: list[Step] = [*graph.shared, *(step for name in curves for step in graph.of_marker(name))]
    msm, ranking = slope_rows(curves, read, analysis.study)
    rows: dict[str, Any] = {
        "estimates": _gathered(list(curves.values()), "group", read),
        "evidence": read(graph.evidence).columns,
        "bridging": _gathered([step for name in curves for step in graph.bridges[name]], "name", read),
        "subgroups": _gathered([step for name in curves for step in graph.group_curves[name]], "group", read),
        "subgroup_trends": trend_rows(analysis, read),
        "levels": level_columns(analysis, list(curves), read),
        "regression": read(graph.regression).columns,
        "descriptives": read(graph.descriptives).columns,
        "msm": msm,
        "ranking": ranking,
        "diagnostics": _diagnostics(curves, read),
        "learners": _learners(steps, read),
        "markers": _markers(
            analysis, {name: read(curve).sd for name, curve in curves.items()}, read(graph.evidence).untested, absent
        ),
        "notes": _notes(analysis, steps, read),
    }
    tables = {name: pd.DataFrame(content, columns=COLUMNS[name]) for name, content in rows.items()}
    tables["markers"]["tested"] = tables["markers"]["marker"].isin(tables["evidence"]["marker"])
    p_values = dict(zip(*(tables["subgroup_trends"][it] for it in ("marker", "p_interaction")), strict=True))
    tables["subgroups"]["p_interaction"] = tables["subgroups"]["marker"].map(p_values).astype(float)
    return tables | {"influence": _influence(analysis, curves, read)}


def _gathered(steps: Sequence[Stage[Rows]], group_column: str, read: Read) -> dict[str, Array]:
    blocks = [{group_column: step.group, "marker": step.place.marker, **read(step).columns} for step in steps]
    return stacked(blocks, "estimate")


def _diagnostics(curves: dict[str, Msm], read: Read) -> Records:
    shown = [step for curve in curves.values() for step in curve.shifts if step.delta in curve.shown_deltas]
    return [
        {"marker": step.marker, **vars(read(step)), **vars(read(step).diagnosis), **vars(read(step).truncations)}
        for step in shown
    ]


def _learners(steps: list[Step], read: Read) -> Records:
    fits = [(step, fit) for step in steps if isinstance(fit := read(step), Fit)]
    return [{"marker": step.place.marker, "stage": step.name, **row} for step, fit in fits for row in fit.learners]


def _notes(analysis: Analysis, steps: list[Step], read: Read) -> list[tuple[str | None, str, str]]:
    cohort = analysis.cohort
    notes: list[tuple[str | None, str, str]] = [(None, "cohort", note) for note in cohort.notes]
    for name, measurement in cohort.measurements.items():
        notes += [(name, "cohort", note) for note in cohort.markers.get(name, measurement).notes]
    notes += [(name, "evidence", f"Not tested: {why}.") for name, why in read(analysis.graph.evidence).untested.items()]
    notes += [(name, "cohort", note) for name, note in cohort.screened.notes]
    for name, bridge in cohort.bridges.items():
        notes += [(marker, "bridging", f"{name}: {note}") for marker, note in bridge.notes]
    for label, group in cohort.subgroups.items():
        for name, why in (group.unshifted | group.untested).items():
            notes.append((name, "subgroups", f"{label}: no {'result' if name in group.untested else 'curve'}, {why}."))
    for step in steps:
        if not isinstance(step, Eif | GroupEif):  # targeting repeats their notes
            prefix = "" if step.group is None else f"{step.group}: "
            notes += [(step.place.marker, step.name, prefix + note) for note in read(step).notes]
    return list(dict.fromkeys(notes))


def _markers(
    analysis: Analysis, sds: dict[str, float], untested: dict[str, str], absent: Mapping[str, Absence]
) -> Records:
    rows = []
    for name, about in analysis.cohort.description()["markers"].items():
        fate = absent.get(name, Absence("analysed", ""))._asdict()
        cases = about["assayed_by_class"][1] if analysis.cohort.outcome.binary else None
        rows.append({"marker": name, **fate, **about, "assayed_cases": cases, "sd": sds.get(name)})
    cohort = analysis.cohort
    unselected = [name for name in cohort.screened.names if name not in cohort.markers and name not in cohort.skipped]
    reasons = cohort.skipped | dict.fromkeys(unselected, NOT_SELECTED)
    reasons |= {name: why for name, why in untested.items() if reasons.get(name) == NOT_SELECTED}
    return rows + [{"marker": name, "status": "skipped", "reason": why} for name, why in reasons.items()]


def _influence(analysis: Analysis, curves: dict[str, Msm], read: Read) -> pd.DataFrame:
    """One row per marker, δ, estimator and participant. Categories keep a panel's millions of rows small."""
    ids = analysis.cohort.ids
    blocks = [(step, name) for curve in curves.values() for step in curve.shifts for name in curve.estimators]
    labels = pd.DataFrame([(step.marker, step.delta, name) for step, name in blocks], columns=COLUMNS["influence"][:3])
    table = labels.astype({"marker": "category", "estimator": "category"}).take(np.repeat(labels.index, len(ids)))
    table["participant"] = pd.Categorical.from_codes(np.tile(np.arange(len(ids)), len(blocks)), [str(it) for it in ids])
    by_shift = (zip(*(curve.by(name, read) for name in curve.estimators), strict=True) for curve in curves.values())
    estimates = [estimate for curve in by_shift for shift in curve for estimate in shift]
    table["influence"] = np.concatenate([np.empty(0), *(it.influence for it in estimates)])
    table["unseen"] = np.concatenate([np.empty(0), *(it.unseen for it in estimates)])
    return table.reset_index(drop=True)
