"""What each figure shows, as plain values."""

from dataclasses import dataclass
from typing import Any

from txshift.results.record import Record
from txshift.words import unit

CURVE = ["delta", "estimate", "lower", "upper", "band_lower", "band_upper", "support"]
RANKING = ["marker", "estimate", "lower", "upper", "ratio", "ratio_lower", "ratio_upper", "p_adjusted", "support"]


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
    level: float


@dataclass(frozen=True)
class RankingPlot:
    rows: dict[str, list[Any]]
    estimator: str
    binary: bool
    level: float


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
        level=study["level"],
    )


def ranking_plot(record: Record) -> RankingPlot:
    study = record.manifest["study"]
    lead = study["estimators"][0]
    rows = record.ranking[record.ranking["estimator"] == lead]
    return RankingPlot(rows[RANKING].to_dict("list"), lead, record.manifest["cohort"]["binary"], study["level"])
