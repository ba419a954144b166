"""What each figure shows, as plain values."""

from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np

from txshift.arrays import Array
from txshift.manifest import (
    Bins,
    Incidence,
    Manifest,
    MsmShape,
    PredictionCurves,
)
from txshift.report.together import best_set
from txshift.results.by_marker import MarkerRows
from txshift.results.record import Record
from txshift.results.sets import COVARIATES
from txshift.results.verdicts import stands
from txshift.words import IF_SHIFTED, base_of, day, level, logarithm, risk, unit

Curve = dict[str, list[Any]]
BAND = ["estimate", "lower", "upper", "band_lower", "band_upper", "support"]
MOST_IN_A_FOREST, MOST_IN_THE_REPORTS_FOREST = 120, 15
FEWEST_IN_A_MAP, MOST_PATHS, MOST_SETS = 4, 20, 10


@dataclass(frozen=True)
class Panel:
    curve: Curve
    coefficients: list[float]


@dataclass(frozen=True)
class CurvePlot:
    """The marker's values are titres if it is a logarithm."""

    title: str
    shifted: str  # who is moved, as a chart's title
    panels: dict[str, Panel]  # under shifts, by quantity
    levels: dict[str, Curve]  # by kind
    levels_of: str  # efficacy or mean
    level_names: list[str]  # of a marker that has a risk at each level, and no curve
    model: MsmShape
    unit: str
    assay_unit: str
    logarithm: str
    is_rise: bool
    distribution: Bins
    by_outcome: dict[str, Bins]
    binary: bool
    risk: str
    level: float


@dataclass(frozen=True)
class DropPlot:
    curve: Curve  # drop, worst, best, lower and upper
    named: dict[str, float]  # each variant's drop
    is_weak: bool
    risk: str
    level: float


@dataclass(frozen=True)
class RankingPlot:
    markers: list[str]
    rows: dict[str, list[float]]  # estimate, lower and upper
    stands: list[bool]
    measure: str
    left_out: int
    level: float


@dataclass(frozen=True)
class VolcanoPlot:
    estimates: Array
    p_values: Array
    stands: Array
    strongest: list[str]
    measure: str


@dataclass(frozen=True)
class CorrelationPlot:
    markers: list[str]
    correlations: list[list[float | None]]


@dataclass(frozen=True)
class IncidencePlot:
    arms: dict[str, Incidence]
    unit: str
    competing: bool


@dataclass(frozen=True)
class LooksPlot:
    paths: dict[str, list[list[float]]]  # each marker's cases and z at each look
    final_cases: int
    boundary: float


def looks_plot(record: Record) -> LooksPlot | None:
    plan, boundary = record.manifest["study"].get("looks"), record.manifest.get("boundary")
    if not plan or not boundary:
        return None
    looks = record.manifest["looks"]
    paths = {
        name: [it["scores"][name] for it in looks if name in it["scores"]]
        for name in record.evidence["marker"].head(MOST_PATHS)
    }
    return LooksPlot(paths, plan["final_cases"], boundary)


def incidence_plot(record: Record) -> IncidencePlot | None:
    if not (timing := record.manifest["cohort"].get("time_to_event")):
        return None
    competing = bool(record.manifest["study"]["outcome"]["competing"])
    return IncidencePlot(timing["incidence"], day(timing["horizon"], timing).split()[0], competing)


def curve_plot(manifest: Manifest, marker: MarkerRows) -> CurvePlot:
    study, cohort, msm = manifest["study"], manifest["cohort"], manifest["study"]["msm"]
    lead, about, base = study["estimators"][0], marker.shifted, base_of(marker.about)
    panels = {
        quantity: Panel(
            _columns(rows, ["delta", "marker_mean", "label", *BAND]),
            [row["estimate"] for row in marker.where("msm", estimator=lead, quantity=quantity)],
        )
        for quantity in ("mean", "efficacy", "ratio", "difference")
        if (rows := marker.where("estimates", estimator=lead, quantity=quantity))
    }
    levels_of = "efficacy" if "efficacy" in panels else "mean"
    levels = {
        kind: _columns(marker.where("levels", kind=kind, quantity=quantity), ["from", "to", *BAND])
        for kind, quantity in {
            "controlled": levels_of,
            "conservative": levels_of,
            "threshold": "mean",
            "tertile": "mean",
        }.items()
    }
    each_level = marker.where("levels", kind="controlled", quantity="mean") if about.get("by_level") else []
    levels["each"] = _columns(each_level, ["from", "to", *BAND])
    if base and not about["transform"]:  # the file has logarithms
        levels = {
            kind: it | {end: [base**at for at in it[end]] for end in ("from", "to")} for kind, it in levels.items()
        }

    def in_titres(histogram: Bins) -> Bins:
        return histogram | {"edges": [base**edge for edge in histogram["edges"]]} if base else histogram

    return CurvePlot(
        title=marker.name,
        shifted=IF_SHIFTED[about["policy"]],
        panels=dict(list(panels.items())[:2]),
        levels=levels,
        levels_of=levels_of,
        level_names=[level(row["value"], about) for row in each_level],
        model=MsmShape(model=msm["model"], knots=msm["knots"], degree=msm["degree"]),
        unit=unit(about),
        assay_unit=about.get("unit") or "",
        logarithm=logarithm(about),
        is_rise=bool(about.get("baseline")),
        distribution=in_titres(manifest["distributions"][marker.name]),
        by_outcome={group: in_titres(it) for group, it in manifest.get("by_outcome", {}).get(marker.name, {}).items()},
        binary=cohort["binary"],
        risk=risk(cohort),
        level=study["level"],
    )


def drop_plot(manifest: Manifest, marker: MarkerRows) -> DropPlot | None:
    drops, rows = manifest.get("drops", {}).get(marker.name), marker.where("ranges")
    if not drops or not drops["curve"]["drop"]:
        return None
    return DropPlot(
        curve=drops["curve"],
        named={row["label"]: 1 / row["fold_change"] for row in reversed(rows) if row["label"] and row["fold_change"]},
        is_weak=any(row["support"] != "ok" for row in rows),
        risk=risk(manifest["cohort"]),
        level=manifest["study"]["level"],
    )


def _columns(rows: list[dict[str, Any]], names: list[str]) -> Curve:
    """Release 1.0.0 had no labels or means."""
    return {name: [row.get(name, "" if name == "label" else np.nan) for row in rows] for name in names}


def ranking_plot(record: Record, most: int = MOST_IN_A_FOREST) -> RankingPlot | None:
    """The markers by their evidence, or in a result from before there was any by their slopes."""
    study, table = record.manifest["study"], record.evidence
    if table.empty:
        table = record.ranking[record.ranking["estimator"] == study["estimators"][0]].assign(measure="slope")
    if table.empty:
        return None
    shown = table.head(most)
    return RankingPlot(
        markers=shown["marker"].tolist(),
        rows=shown[["estimate", "lower", "upper"]].to_dict("list"),
        stands=stands(shown, study).tolist(),
        measure=table["measure"].iloc[0],
        left_out=len(table) - len(shown),
        level=study["level"],
    )


def strongest_plot(record: Record) -> RankingPlot | None:
    """For the report's first screen, where the whole ranking is too long."""
    is_long = len(record.evidence) > MOST_IN_THE_REPORTS_FOREST
    return ranking_plot(record, MOST_IN_THE_REPORTS_FOREST) if is_long else None


def volcano_plot(record: Record) -> VolcanoPlot | None:
    table, study = record.evidence, record.manifest["study"]
    if len(table) <= (MOST_IN_THE_REPORTS_FOREST if study.get("curves") else MOST_IN_A_FOREST):
        return None
    return VolcanoPlot(
        estimates=table["estimate"].to_numpy(),
        p_values=table["p_value"].to_numpy(),
        stands=stands(table, study).to_numpy(),
        strongest=table["marker"].head(5).tolist(),
        measure=table["measure"].iloc[0],
    )


def correlation_plot(record: Record) -> CorrelationPlot | None:
    names = list(record.manifest.get("by_outcome", ()))
    return CorrelationPlot(names, record.manifest["correlations"]) if len(names) >= FEWEST_IN_A_MAP else None


@dataclass(frozen=True)
class PredictionPlot:
    sets: dict[str, list[float]]  # the estimate and its limits
    measure: str
    best: str
    curves: PredictionCurves
    baseline_roc: list[float]
    level: float


def prediction_plot(record: Record) -> PredictionPlot | None:
    if record.prediction.empty:
        return None
    table, best, curves = record.prediction, best_set(record), record.manifest["prediction"]
    shown = [*table[1:].nlargest(MOST_SETS, "auc").itertuples(), *table[:1].itertuples()]
    return PredictionPlot(
        sets={it.set: [it.auc, it.lower, it.upper] for it in shown},
        measure=best.measure,
        best=best.set,
        curves=curves[best.set],
        baseline_roc=curves[COVARIATES]["roc"],
        level=record.manifest["study"]["level"],
    )


@dataclass(frozen=True)
class TertilePlot:
    curves: list[list[float]]  # at even times up to the horizon
    horizon: float
    unit: str


def tertile_plot(manifest: Manifest, marker: str) -> TertilePlot | None:
    curves, timing = manifest.get("tertile_incidence", {}).get(marker), manifest["cohort"].get("time_to_event")
    if not curves or not timing:
        return None
    return TertilePlot(curves, timing["horizon"], day(timing["horizon"], timing).split()[0])


Plot = (
    CurvePlot
    | DropPlot
    | TertilePlot
    | RankingPlot
    | IncidencePlot
    | VolcanoPlot
    | CorrelationPlot
    | LooksPlot
    | PredictionPlot
)


def names_in(value: object) -> str:
    """All the text of a plot, run together."""
    if isinstance(value, dict):
        return names_in([*value, *value.values()])
    if isinstance(value, list):
        return "" if value and isinstance(value[0], float) else "".join(map(names_in, value))
    return names_in(list(vars(value).values())) if is_dataclass(value) else value if isinstance(value, str) else ""
