"""A run's tables, figures and stages in the Prefect UI. The flow publishes them, since cached tasks cannot."""

import json
import re
from typing import Any

import pandas as pd
from prefect import get_client
from prefect.client.schemas.actions import ArtifactCreate
from prefect.context import FlowRunContext
from txshift.flows.execution import Execution

from txshift.pipeline.step import Output
from txshift.report.page import data_uri
from txshift.report.prose import findings
from txshift.report.words import file_name, number, slug
from txshift.results.result import Result

# What each stage's artifact shows of its summary.
SUMMARIES = ("participants", "assayed", "total_weight", "risk", "mean_h", "support", "tmle", "onestep", "sd")


def escaped(text: object) -> str:
    """Users' text as character references, which neither Markdown nor HTML acts on."""
    return re.sub(r"[<>&*_`\[\]|\\~#!$\n\r]", lambda match: f"&#{ord(match[0])};", str(text))


def bullets(lines: list[str]) -> str:
    return "\n".join(f"- {escaped(line)}" for line in lines)


def picture(png: bytes) -> str:
    return f"![figure]({data_uri(png)})"


def publish_artifacts(study: str, artifacts: dict[str, str | list[dict[str, Any]] | pd.DataFrame]) -> None:
    """Strings are Markdown, and the rest are tables."""
    context = FlowRunContext.get()
    assert context and context.flow_run
    with get_client(sync_client=True) as client:
        for name, content in artifacts.items():
            kind, data = "markdown", content
            if not isinstance(content, str):
                rows = content.to_dict("records") if isinstance(content, pd.DataFrame) else content
                kind, data = "table", json.dumps([{key: _cell(value) for key, value in row.items()} for row in rows])
            client.create_artifact(
                ArtifactCreate(key=f"{slug(study)}-{name}", type=kind, data=data, flow_run_id=context.flow_run.id)
            )


def _cell(value: Any) -> str:
    return "" if value is None else number(value, 4) if isinstance(value, float) else str(value)


def study_artifacts(result: Result, figures: dict[str | None, Output], execution: Execution) -> dict[str, Any]:
    artifacts: dict[str, Any] = {}
    for (step, fate), entry in zip(execution.fates.items(), execution.stages(), strict=True):
        summary = {} if fate.status == "failed" or step.stage == "report" else execution.read(step).summary
        words = [f"{key} {_cell(summary[key])}" for key in SUMMARIES if key in summary]
        words += [
            f"{row['learner']} {row['weight']:.2f}"
            for row in summary.get("learners", [])
            if row["weight"] > 0 and row["learner"] != "ensemble"
        ]
        words = [
            *words,
            *summary.get("notes", []),
            fate.reason or f"{len(next(iter(execution.read(step).columns.values()))):,} rows",
        ]
        row = {"step": step.label, "status": fate.status, "summary": "; ".join(words), "parquet": entry["path"]}
        artifacts.setdefault(f"stage-{step.stage}", []).append(row)
    lead = result.manifest["study"]["estimators"][0]
    for name in ("estimates", "msm"):
        table = getattr(result, name)
        artifacts[name] = table[(table["estimator"] == lead) & table["quantity"].isin(["mean", "efficacy"])].dropna(
            axis=1, how="all"
        )
    artifacts |= {
        f"figure-{file_name(marker)}": picture(it.columns["png"][0]) for marker, it in figures.items() if marker
    }
    failed = [f"{row.marker} failed: {row.reason}" for row in result.markers.itertuples() if row.status == "failed"]
    artifacts["findings"] = bullets(failed + findings(result)) + (
        "\n\n" + picture(figures[None].columns["png"][0]) if None in figures else ""
    )
    if changes := result.manifest.get("changes"):
        moves = [
            f"{it['marker']}, {it['quantity']} at δ = {it['delta']:g}: {it['standard_errors']:+.2f} standard errors"
            for it in changes["moved"]
        ]
        artifacts["changes"] = bullets(changes["lines"] + moves)
    return artifacts
