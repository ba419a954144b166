"""The report: one HTML file that needs nothing else."""

import base64
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from txshift import words
from txshift.cohort.phase_two import is_warning
from txshift.report.findings import findings
from txshift.report.methods import methods
from txshift.results.record import Record, step_counts

# Beyond this many markers, each one's detailed tables start folded.
MOST_UNFOLDED = 6


def data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _by_marker(table: pd.DataFrame) -> dict[str | None, list[dict[str, Any]]]:
    grouped: dict[str | None, list[dict[str, Any]]] = {}
    for row in table.to_dict("records"):
        grouped.setdefault(row["marker"] if isinstance(row["marker"], str) else None, []).append(row)
    return grouped


def render_report(result: Record, pictures: dict[str, bytes]) -> str:
    manifest = result.manifest
    lead = manifest["study"]["estimators"][0]
    evidence = result.evidence.to_dict("records")
    tested_first = dict.fromkeys([*result.evidence["marker"], *manifest["distributions"]])
    order = [name for name in tested_first if name in manifest["distributions"]]
    tables = {
        name: _by_marker(getattr(result, name)) for name in ("estimates", "msm", "diagnostics", "learners", "notes")
    }
    markers = [{"name": name, **{kind: rows.get(name, []) for kind, rows in tables.items()}} for name in order]
    environment = Environment(
        loader=PackageLoader("txshift.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(words=words, pictures={name: data_uri(png) for name, png in pictures.items()})
    return environment.get_template("report.html").render(
        manifest,
        lead=lead,
        findings=findings(result),
        methods=methods(manifest),
        evidence=evidence,
        tested=set(result.evidence["marker"]),
        notes=tables["notes"],
        markers=markers,
        absent=result.markers[result.markers["status"] != "analysed"].to_dict("records"),
        warnings=[note for note in manifest["cohort"]["notes"] if is_warning(note)],
        general_notes=tables["notes"].get(None, []),
        unfolded=len(markers) <= MOST_UNFOLDED,
        statuses=step_counts(manifest),
    )
