"""A run's tables, figures and stages in the Prefect UI. The flow publishes them, since cached tasks cannot."""

import json
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

import httpx
import pandas as pd
from prefect import get_client
from prefect.client.schemas.actions import ArtifactCreate
from prefect.runtime import flow_run

from txshift.cohort.phase_two import is_warning
from txshift.errors import listing
from txshift.flows.running.execution import Execution
from txshift.flows.terminal import say
from txshift.report.findings import findings
from txshift.report.page import data_uri
from txshift.report.stage import Picture
from txshift.results.record import Record
from txshift.stages.base import Output, Step
from txshift.words import number, slug


def escaped(text: object) -> str:
    """Users' text as character references, which neither Markdown nor HTML acts on."""
    return re.sub(r"[<>&*_`\[\]|\\~#!$\n\r]", lambda match: f"&#{ord(match[0])};", str(text))


def bullets(lines: list[str]) -> str:
    return "\n".join(f"- {escaped(line)}" for line in lines)


def picture(png: bytes) -> str:
    return f"![figure]({data_uri(png)})"


Artifacts = dict[str, str | list[dict[str, Any]] | pd.DataFrame]  # strings are Markdown, and the rest are tables


@contextmanager
def artifact_poster(study: str) -> Iterator[Callable[[Artifacts], None]]:
    """Posts from a thread of its own, so that the flow goes on meanwhile. Leaving waits for every post.

    Artifacts only repeat what the results folder holds, so one that fails is a warning.
    """
    run_id, unreachable = flow_run.id, threading.Event()
    missed: list[str] = []

    def send(name: str, content: str | list[dict[str, Any]] | pd.DataFrame) -> None:
        if unreachable.is_set():  # each post would be retried for a minute
            missed.append(name)
            return
        try:
            client.create_artifact(ArtifactCreate(key=f"{slug(study)}-{name}", flow_run_id=run_id, **_encoded(content)))
        except Exception as error:
            missed.append(f"{name} ({type(error).__name__})")
            if isinstance(error, httpx.TransportError):
                unreachable.set()

    def post(artifacts: Artifacts) -> None:
        for name, content in artifacts.items():
            thread.submit(copy_context().run, send, name, content)

    with get_client(sync_client=True) as client, ThreadPoolExecutor(1) as thread:
        yield post
    if missed:
        say(f"Warning: these artifacts did not reach the Prefect UI: {listing(missed)}. No result is affected.")


def _encoded(content: str | list[dict[str, Any]] | pd.DataFrame) -> dict[str, Any]:
    if isinstance(content, str):
        return {"type": "markdown", "data": content}
    rows = content.to_dict("records") if isinstance(content, pd.DataFrame) else content
    return {"type": "table", "data": json.dumps([{key: _cell(value) for key, value in row.items()} for row in rows])}


def _cell(value: Any) -> str:
    return "" if value is None else number(value, 4) if isinstance(value, float) else str(value)


def stage_artifacts(steps: Iterable[Step], execution: Execution) -> Artifacts:
    """A table for each stage: what became of each step, its summary, and where its file is."""
    tables: dict[str, Any] = {}
    for step in steps:
        fate = execution.fates[step]
        summary = fate.reason or _summary(execution.read(step))
        row = {"step": str(step.place), "status": fate.status, "summary": summary, "parquet": execution.path(step)}
        tables.setdefault(f"stage-{step.name}", []).append(row)
    return tables


def _summary(output: Output) -> str:
    return "; ".join([*(f"{name} {_cell(value)}" for name, value in output.headline().items()), *output.notes])


def result_artifacts(result: Record, figures: dict[str, Picture]) -> Artifacts:
    artifacts: Artifacts = {"evidence": result.evidence}
    lead = result.manifest["study"]["estimators"][0]
    for name in ("estimates", "msm"):
        table = getattr(result, name)
        artifacts[name] = table[(table["estimator"] == lead) & table["quantity"].isin(["mean", "efficacy"])].dropna(
            axis=1, how="all"
        )
    artifacts |= {f"figure-{name}": picture(it.files["png"]) for name, it in figures.items() if name != "ranking"}
    failed = [f"{row.marker} failed: {row.reason}" for row in result.markers.itertuples() if row.status == "failed"]
    warnings = filter(is_warning, result.manifest["cohort"]["notes"])
    artifacts["findings"] = bullets([*warnings, *failed, *findings(result)]) + (
        "\n\n" + picture(figures["ranking"].files["png"]) if "ranking" in figures else ""
    )
    return artifacts


def change_artifacts(changes: dict[str, Any]) -> Artifacts:
    moves = [
        f"{it['marker']}, {it['quantity']} at δ = {it['delta']:g}: {it['standard_errors']:+.2f} standard errors"
        for it in changes["moved"]
    ]
    return {"changes": bullets(changes["lines"] + moves)}
