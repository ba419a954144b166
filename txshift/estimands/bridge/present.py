"""The `bridging` table, and what the report says of each new sample."""

from collections.abc import Iterator
from math import isnan, nan

import pandas as pd

from txshift.estimands.bridge.steps import BridgeRange, Bridging, bridge_steps
from txshift.estimands.estimand import Contribution, Estimand, Finished, Note
from txshift.estimands.ranges.present import BOUNDS, judged, range_clause
from txshift.estimands.sentences import marker_mean, prediction
from txshift.estimands.tables import (
    ESTIMATE,
    ESTIMATOR,
    INTERVAL,
    MARKER,
    QUANTITY,
    REASON,
    SE,
    SUPPORT,
    MarkerRows,
    ResultTable,
    Row,
)
from txshift.manifest import Manifest
from txshift.words import said_of

OF_A_RANGE = ("lower", "upper", "support", "support_reason")  # a bridge's point has these columns too
TABLES = {
    "bridging": ResultTable(
        about="Risk and efficacy predicted for each new sample.",
        one_row_per="name, marker, estimator and quantity",
        columns={
            "name": "The bridge's name.",
            **(MARKER | ESTIMATOR | QUANTITY | ESTIMATE | SE | INTERVAL | SUPPORT | REASON),
            "assayed": "How many values the new sample has.",
            "marker_mean": "Their mean; geometric on a log scale.",
            **BOUNDS,
            "range_lower": "The lower limit of an interval around both. These columns are filled for efficacy, if "
            "the sample has more low values than the trial.",
            "range_upper": "Its upper limit.",
            "range_support": "The range's flag.",
            "range_support_reason": "Why it is flagged.",
        },
        in_ui=True,
        moves=("bridged estimate", ["name"]),
    ),
}


def record(done: Finished) -> Contribution:
    """Each bridge's points, with its range beside its efficacy if it has more low values than the trial."""
    table = pd.DataFrame(done.rows(done.find(Bridging), group="name"))
    if ranges := [judged(done, step).assign(name=step.group) for step in done.find(BridgeRange)]:
        lower = pd.concat(ranges).query("is_lower").rename(columns={name: f"range_{name}" for name in OF_A_RANGE})
        table = table.merge(lower.assign(quantity="efficacy"), "left", ["name", "marker", "quantity"])
    flags = {name: table[name].fillna("") if ranges else "" for name in ("range_support", "range_support_reason")}
    notes = [
        Note(marker, "bridging", said_of(f"the {name} sample", note))
        for name, bridge in done.graph.cohort.bridges.items()
        for marker, note in bridge.notes
    ]
    return Contribution({"bridging": table.assign(**flags) if len(table) else None}, notes=notes)


def range_of_bridge(row: Row) -> Row | None:
    """The range in a row of `bridging`, if it has one, under the names that `ranges` uses."""
    return None if isnan(row.get("worst", nan)) else {name.removeprefix("range_"): row[name] for name in row}


def ranges_of_bridges(marker: MarkerRows) -> list[Row]:
    """One range for each of a marker's bridges that has any. Each estimator's row has the same."""
    return list({row["name"]: row for row in filter(None, map(range_of_bridge, marker.where("bridging")))}.values())


def answers(marker: MarkerRows, manifest: Manifest, stands: bool) -> Iterator[str]:
    """A sentence for each new sample: its range if its point is flagged, and otherwise the point."""
    estimator = next((row["estimator"] for row in marker.where("bridging")), None)
    for name, rows in marker.by_quantity("bridging", "name", estimator=estimator).items():
        like = "its own" if manifest["cohort"]["bridges"][name]["covariates"] else "the trial's"
        sample = f"{rows['mean']['assayed']:,} values of {marker.name}, {marker_mean(marker, rows['mean'])}"
        point = rows.get("efficacy")
        bounded = point and point["support"] != "ok" and range_of_bridge(point)
        answer = range_clause(marker, bounded, manifest) if bounded else prediction(rows, manifest)
        yield f"For {name} ({sample}), in people like {like}, {answer}"


def methods(manifest: Manifest) -> Iterator[str]:
    if manifest["cohort"].get("bridges") and manifest["cohort"]["markers"]:
        yield (
            "For bridging, the outcome regression was averaged over each new sample and targeted with exponentially "
            "tilted weights. Its intervals count the error of both samples."
        )


BRIDGE = Estimand(
    name="bridge",
    needs_a_cohort=True,
    stages=(Bridging, BridgeRange),
    steps=bridge_steps,
    tables=TABLES,
    record=record,
    answers=answers,
    heading="New samples",
    methods=methods,
    template_values={"ranges_of_bridges": ranges_of_bridges},
)
