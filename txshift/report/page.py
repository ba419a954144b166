"""The report: one HTML file that needs nothing else."""

import base64
import hashlib
import html
import re
from functools import cache
from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from txshift import words
from txshift.cohort.doubts import warnings_of
from txshift.report import bounded
from txshift.report.captions import caption
from txshift.report.contents import MOST_FEATURED, Contents
from txshift.report.methods import paragraphs
from txshift.report.references import cited_in
from txshift.report.table_one import table_one
from txshift.results.by_marker import MarkerRows
from txshift.results.recording import step_counts
from txshift.results.verdicts import standing

MOST_ROWS = 500


def data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def css_string(text: str) -> str:
    """Quoted, with every character that could end the string or the rule as its code."""
    plain = html.unescape(text) if hasattr(text, "__html__") else text  # a macro's text is escaped already
    return "'" + re.sub(r"[^\w ]", lambda it: f"\\{ord(it[0]):x} ", plain) + "'"


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("txshift.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(words=words, bounded=bounded, data_uri=data_uri)
    environment.filters["lookup"] = lambda key, mapping: mapping[key]
    environment.filters["css_string"] = css_string
    environment.filters["remarks"] = words.remarks
    environment.filters["label"] = words.label_of
    return environment.get_template("report.html")


def render_report(contents: Contents, pictures: dict[str, bytes]) -> str:
    result, manifest = contents.record, contents.record.manifest
    script = (resources.files("txshift.report") / "templates" / "table.js").read_text(encoding="utf-8")
    absent = result.markers[(result.markers["status"] != "analysed") & (result.markers["reason"] != words.NOT_SELECTED)]
    return _template().render(
        manifest,
        pictures=pictures,
        caption=lambda kind, marker: caption(kind, manifest, marker),
        changes=manifest.get("changes"),
        lead=manifest["study"]["estimators"][0],
        headlines=contents.headlines,
        details=contents.details,
        variants_lead=_whose_variants_lead(contents),
        methods=(methods := paragraphs(manifest)),
        references=cited_in(" ".join(methods.values())),
        table_one=table_one(result),
        joint={name: rows.head(MOST_ROWS).to_dict("records") for name, rows in result.joint.groupby("set", sort=False)},
        set_sizes=result.joint["set"].value_counts().to_dict(),
        prediction=result.prediction.to_dict("records"),
        lacks_a_font=_lacks_a_font(contents),
        evidence=result.evidence.head(MOST_ROWS).to_dict("records"),
        has_ranges=any(it.where("ranges") or bounded.ranges_of_bridges(it) for it in contents.markers.values()),
        standing=set(standing(result.evidence, manifest["study"])),
        tested=set(result.evidence["marker"]),
        markers=contents.markers,
        featured={it.name: it for it in contents.featured},
        failed=absent[absent["status"] == "failed"].to_dict("records"),
        absent=absent.head(MOST_ROWS).to_dict("records"),
        absent_count=len(absent),
        warnings=warnings_of(manifest["cohort"]),
        general_notes=result.notes[result.notes["marker"].isna()].to_dict("records"),
        statuses=step_counts(manifest),
        script=script if len(result.evidence) > MOST_FEATURED else "",
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _whose_variants_lead(contents: Contents) -> MarkerRows | None:
    """The first figure is the strongest marker's efficacy against variants, if it stands and the study names some."""
    first = next(iter(standing(contents.record.evidence, contents.record.manifest["study"])), None)
    marker = next((it for it in contents.featured if it.name == first), None)
    return marker if marker and any(row["label"] and row["fold_change"] > 0 for row in marker.where("ranges")) else None


def _lacks_a_font(contents: Contents) -> bool:
    if (names := "".join([*contents.markers, *contents.record.prediction["set"]])).isascii():
        return False
    from txshift.report.fonts import lacking  # imports Matplotlib

    return bool(lacking(names))
