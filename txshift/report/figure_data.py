"""What each figure shows, as plain values."""

from dataclasses import dataclass
from typing import Any

from txshift.results.record import Record
from txshift.words import day, risk, unit

CURVE = ["delta", "estimate", "lower", "upper", "band_lower", "band_upper", "support"]
MOST_IN_A_FOREST = 120


@dataclass(frozen=True)
class Panel:
    curve: dict[str, list[Any]]
    coefficients: list[float]


@dataclass(frozen=True)
class CurvePlot:
    title: str
    panels: dict[str, Panel]  # by quantity
    model: dict[str, Any]
    unit: str
    logged: bool
    distribution: dict[str, list[float]]
    estimator: str
    binary: bool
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
class IncidencePlot:
    arms: dict[str, dict[str, list[float]]]  # time, risk and at_risk
    unit: str
    competing: bool


def incidence_plot(record: Record) -> IncidencePlot | None:
    if not (timing := record.manifest["cohort"].get("time_to_event")):
        return None
    competing = bool(record.manifest["study"]["outcome"]["competing"])
    return IncidencePlot(timing["incidence"], day(timing["horizon"], timing["column"]).split()[0], competing)


def curve_plot(record: Record, marker: str) -> CurvePlot:
    study, cohort = record.manifest["study"], record.manifest["cohort"]
    lead, about = study["estimators"][0], cohort["markers"][marker]
    estimates, msm = (it[(it["marker"] == marker) & (it["estimator"] == lead)] for it in (record.estimates, record.msm))
    panels = {
        quantity: Panel(rows[CURVE].to_dict("list"), msm.loc[msm["quantity"] == quantity, "estimate"].tolist())
        for quantity in ("mean", "efficacy")
        if len(rows := estimates[estimates["quantity"] == quantity])
    }
    return CurvePlot(
        title=marker,
        panels=panels,
        model={key: study["msm"][key] for key in ("model", "knots", "degree")},
        unit=unit(about),
        logged=bool(about["transform"]),
        distribution=record.manifest["distributions"][marker],
        estimator=lead,
        binary=cohort["binary"],
        risk=risk(cohort),
        level=study["level"],
    )


def ranking_plot(record: Record) -> RankingPlot | None:
    """The markers by their evidence, or in a result from before there was any by their slopes."""
    study, table = record.manifest["study"], record.evidence
    if table.empty:
        table = record.ranking[record.ranking["estimator"] == study["estimators"][0]].assign(measure="slope")
    if table.empty:
        return None
    shown = table.head(MOST_IN_A_FOREST)
    return RankingPlot(
        markers=shown["marker"].tolist(),
        rows=shown[["estimate", "lower", "upper"]].to_dict("list"),
        stands=(shown["p_adjusted"] < 1 - study["level"]).tolist(),
        measure=table["measure"].iloc[0],
        left_out=len(table) - len(shown),
        level=study["level"],
    )
