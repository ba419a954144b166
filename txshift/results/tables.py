"""From the stages' outputs to the result's tables, with the adjustments that span markers."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from txshift.arrays import stacked
from txshift.estimation.multiplicity import false_discovery, family_wise
from txshift.pipeline.preparation import Analysis
from txshift.pipeline.step import Output, Step

WALD = ["estimate", "se", "lower", "upper", "p_value"]
ADJUSTED = [*WALD, "p_adjusted", "q_value", "support"]
COLUMNS = {
    "estimates": [
        *("marker", "delta", "estimator", "quantity", "estimate", "se", "lower", "upper", "band_lower", "band_upper"),
        *("p_value", "support", "e_value", "e_value_limit"),
    ],
    "msm": ["marker", "estimator", "quantity", "term", *ADJUSTED],
    "ranking": ["rank", "marker", "estimator", *ADJUSTED, "sd", "ratio", "ratio_lower", "ratio_upper"],
    "diagnostics": [
        *("marker", "delta", "support", "support_reason", "share_shifted", "share_outside", "mean_h", "max_h"),
        *("effective_sample_size", "truncated_g", "truncated_pi", "truncated_h", "truncated_h_shifted", "truncated_q"),
        *("sampling_residual", "outcome_residual", "solved"),
    ],
    "learners": [
        *("marker", "stage", "fold", "learner", "weight"),
        *("min_fold_risk", "mean_cv_risk", "max_fold_risk", "status"),
    ],
    "markers": ["marker", "status", "reason", "assayed", "assayed_cases", "policy", "scale", "sd"],
    "notes": ["marker", "stage", "note"],
    "influence": ["marker", "delta", "estimator", "participant", "influence", "unseen"],
}
Read = Callable[[Step], Output]


def curve_steps(analysis: Analysis, absent: Mapping[str, Any]) -> dict[str, Step]:
    """The last step of each marker that has a result."""
    return {name: steps[-1] for name, steps in analysis.graph.by_marker.items() if name not in absent}


def make_tables(analysis: Analysis, read: Read, absent: Mapping[str, tuple[str, str]]) -> dict[str, pd.DataFrame]:
    """`absent` gives the status and reason of each marker that stopped on the way."""
    curves = curve_steps(analysis, absent)
    steps = [*analysis.graph.shared, *(step for name in curves for step in analysis.graph.by_marker[name])]
    fitted = [(step, read(step).summary) for step in steps if step.stage != "eif"]
    shifts = [(step, summary) for step, summary in fitted if step.stage == "targeting"]
    cohort = analysis.cohort
    notes: list[tuple[str | None, str, str]] = [(None, "cohort", note) for note in cohort.notes]
    notes += [(name, "cohort", note) for name, marker in cohort.markers.items() for note in marker.notes]
    notes += [(step.marker, step.stage, note) for step, summary in fitted for note in summary["notes"]]
    rows: dict[str, Any] = {
        "estimates": stacked([{"marker": name, **read(step).columns} for name, step in curves.items()], "delta"),
        **slope_tables(analysis, curves, read),
        "diagnostics": [
            {"marker": step.marker, **summary}
            for step, summary in shifts
            if step.delta in cohort.markers[str(step.marker)].shift.deltas
        ],
        "learners": [
            {"marker": step.marker, "stage": step.stage, **row}
            for step, summary in fitted
            for row in summary.get("learners", [])
        ],
        "markers": _marker_rows(analysis, {name: read(step).summary["sd"] for name, step in curves.items()}, absent),
        "notes": list(dict.fromkeys(notes)),
    }
    tables = {name: pd.DataFrame(content, columns=COLUMNS[name]) for name, content in rows.items()}
    return tables | {"influence": _influence(analysis, [step for step, _ in shifts], read)}


def slope_tables(analysis: Analysis, curves: dict[str, Step], read: Read) -> dict[str, list[dict[str, Any]]]:
    msm = [{"marker": name, **row} for name, step in curves.items() for row in read(step).summary["msm"]]
    ranking = []
    for estimator in analysis.study.estimators:
        influence = {
            name: np.array(
                [read(it).columns[f"influence_{estimator}"] for it in step.needs.values() if it.stage == "targeting"]
            )
            for name, step in curves.items()
        }
        slopes = [
            {
                "marker": name,
                "estimator": estimator,
                "sd": read(step).summary["sd"],
                **read(step).summary["slopes"][estimator],
            }
            for name, step in curves.items()
            if estimator in read(step).summary["slopes"]
        ]
        families: dict[Any, list[dict[str, Any]]] = {"ranking": slopes}
        for row in msm:
            if row["estimator"] == estimator:
                families.setdefault((row["quantity"], row["term"]), []).append(row)
        for family in families.values():
            _adjust(family, influence, analysis.study.seed)
        slopes.sort(key=lambda row: -abs(row["estimate"]))
        ranking += [{"rank": rank, **row} for rank, row in enumerate(slopes, 1)]
    return {"msm": msm, "ranking": ranking}


def _adjust(family: list[dict[str, Any]], influence: dict[str, Any], seed: int) -> None:
    """Add family-wise and false-discovery p-values to rows that test one term over the markers."""
    for row in family:
        row.update(p_adjusted=np.nan, q_value=np.nan)
    tested = sorted((row for row in family if row["se"] > 0), key=lambda row: row["marker"])
    if not tested:
        return
    z, p_values = np.array([[row["z"], row["p_value"]] for row in tested]).T
    adjusted = p_values
    if len(tested) > 1:
        joint = np.array([np.array(row["contrast"]) @ influence[row["marker"]] for row in tested])
        adjusted = family_wise(z, np.cov(joint), seed)
    for row, p_adjusted, q_value in zip(tested, adjusted, false_discovery(p_values), strict=True):
        row.update(p_adjusted=p_adjusted, q_value=q_value)


def _marker_rows(
    analysis: Analysis, sds: dict[str, float], absent: Mapping[str, tuple[str, str]]
) -> list[dict[str, Any]]:
    rows = []
    for name, about in analysis.cohort.description()["markers"].items():
        status, reason = absent.get(name, ("analysed", ""))
        cases = about["assayed_by_class"][1] if analysis.cohort.outcome.binary else None
        rows.append(
            {"marker": name, "status": status, "reason": reason, **about, "assayed_cases": cases, "sd": sds.get(name)}
        )
    return rows + [
        {"marker": name, "status": "skipped", "reason": why} for name, why in analysis.cohort.skipped.items()
    ]


def _influence(analysis: Analysis, targeted: list[Step], read: Read) -> pd.DataFrame:
    """One row per marker, δ, estimator and participant. Categories keep a panel's millions of rows small."""
    ids = analysis.cohort.ids
    blocks = [(step, estimator) for step in targeted for estimator in analysis.study.estimators]
    labels = pd.DataFrame([(step.marker, step.delta, name) for step, name in blocks], columns=COLUMNS["influence"][:3])
    table = labels.astype({"marker": "category", "estimator": "category"}).take(np.repeat(labels.index, len(ids)))
    table["participant"] = pd.Categorical.from_codes(np.tile(np.arange(len(ids)), len(blocks)), [str(it) for it in ids])
    for kind in ("influence", "unseen"):
        table[kind] = np.concatenate([np.empty(0), *(read(step).columns[f"{kind}_{name}"] for step, name in blocks)])
    return table.reset_index(drop=True)
