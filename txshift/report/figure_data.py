"""What each figure shows, as plain values. Equal values give an equal key, so figures are cached like any stage."""

from typing import Any

from txshift.pipeline.step import Step
from txshift.report.words import unit
from txshift.results.result import Result

CURVE = ["delta", "estimate", "lower", "upper", "band_lower", "band_upper", "support"]


def _common(result: Result) -> dict[str, Any]:
    study = result.manifest["study"]
    return {"estimator": study["estimators"][0], "binary": result.manifest["cohort"]["binary"], "level": study["level"]}


def curve_data(result: Result, marker: str) -> dict[str, Any]:
    common = _common(result)
    estimates, msm = (
        it[(it["marker"] == marker) & (it["estimator"] == common["estimator"])] for it in (result.estimates, result.msm)
    )
    panels = {
        quantity: {
            "curve": rows[CURVE].to_dict("list"),
            "coefficients": msm.loc[msm["quantity"] == quantity, "estimate"].tolist(),
        }
        for quantity in ("mean", "efficacy")
        if len(rows := estimates[estimates["quantity"] == quantity])
    }
    about = result.manifest["cohort"]["markers"][marker]
    model = {key: result.manifest["study"]["msm"][key] for key in ("model", "knots", "degree")}
    distribution = result.manifest["distributions"][marker]
    return {
        "kind": "curves",
        "title": marker,
        "panels": panels,
        "model": model,
        "unit": unit(about),
        "logged": bool(about["transform"]),
        "distribution": distribution,
        **common,
    }


def ranking_data(result: Result) -> dict[str, Any]:
    common = _common(result)
    rows = result.ranking[result.ranking["estimator"] == common["estimator"]]
    columns = ["marker", "estimate", "lower", "upper", "ratio", "ratio_lower", "ratio_upper", "p_adjusted", "support"]
    return {"kind": "ranking", "rows": rows[columns].to_dict("list"), **common}


def figure_steps(result: Result) -> dict[str | None, Step]:
    """One step for each marker's figure, and under None one for the ranking."""
    names = result.manifest["distributions"]
    steps: dict[str | None, Step] = {name: Step("report", name, None, {}, **curve_data(result, name)) for name in names}
    if len(result.ranking):
        steps[None] = Step("report", None, None, {}, **ranking_data(result))
    return steps
