"""The `mediation` table, and the sentence on each marker's share."""

from collections.abc import Iterator
from math import isnan

import pandas as pd

from txshift.estimands.estimand import Contribution, Estimand, Finished, Note
from txshift.estimands.evidence.verdicts import UNPROVEN, protects, stands_by_its_row
from txshift.estimands.mediation.steps import Mediation, mediation_steps
from txshift.estimands.sentences import all_markers, take_care
from txshift.estimands.tables import INTERVAL, MARKER, REASON, SUPPORT, MarkerRows, ResultTable, Row
from txshift.manifest import Manifest
from txshift.words import between, in_percent, interval_words, percent, with_interval

UNPROVEN_BOUND = f"it is only bounded, and {UNPROVEN}, so the bound means little"
NOT_ADDITIVE = " Markers that move together are each credited with the same part, so their shares do not add."
TABLES = {
    "mediation": ResultTable(
        about="How much of the vaccine's effect goes through each marker.",
        one_row_per="marker and quantity",
        columns={
            **MARKER,
            "quantity": "The risk ratios `total`, `direct` and `indirect`, or the `share` mediated, on the log scale.",
            "estimate": "The estimate; blank if it is only bounded.",
            **(INTERVAL | SUPPORT | REASON),
            "least": "If it is only bounded, the least that it can be. The interval is then around both bounds.",
            "most": "The most that it can be.",
        },
        in_ui=True,
        unshifted="quantity == 'total'",
    ),
}


def record(done: Finished) -> Contribution:
    """The rows, with a warning on each bound of a marker that is not shown to protect, since a bound assumes that."""
    tables = []
    for step in done.find(Mediation):
        table = pd.DataFrame(done.read(step).columns).assign(marker=step.marker)
        is_doubtful = table["least"].notna() & (not protects(done, step.marker))
        tables.append(table.assign(support_reason=table["support_reason"].mask(is_doubtful, UNPROVEN_BOUND)))
    in_placebo = done.graph.cohort.placebo_markers
    notes = [Note(name, "mediation", note) for name, marker in in_placebo.items() for note in marker.notes]
    return Contribution({"mediation": pd.concat(tables, ignore_index=True) if tables else None}, notes=notes)


def answers(marker: MarkerRows, manifest: Manifest, stands: bool) -> Iterator[str]:
    """A sentence on the share, for a marker that stands."""
    if marker.where("mediation") and stands_by_its_row(marker, manifest):
        yield _share(marker, manifest)


def _share(marker: MarkerRows, manifest: Manifest) -> str:
    rows = {row["quantity"]: row for row in marker.where("mediation")}
    share = rows["share"]
    floor = "" if marker.shifted.get("placebo_assayed") else " The placebo arm is taken to be at the assay's floor."
    if isnan(share["lower"]):
        return f"The share of the effect that goes through {marker.name} is not given: {share['support_reason']}."
    interval = interval_words(share["lower"], share["upper"], manifest["study"]["level"], in_percent(0))
    if isnan(share["estimate"]) and share["lower"] <= 0:
        return (
            f"The trial cannot say how much of the effect goes through {marker.name}: {share['support_reason']}.{floor}"
        )
    overlap = NOT_ADDITIVE if len(all_markers(manifest["cohort"])) > 1 else ""
    if isnan(share["estimate"]):
        return (
            f"At least {percent(share['least'], 0)}% of the vaccine's effect goes through {marker.name} ({interval}): "
            f"{share['support_reason']}.{overlap}{floor}"
        )
    direct, indirect = (mediated(rows[route]) for route in ("direct", "indirect"))
    care = take_care(share["support_reason"])
    if share["lower"] <= 0:
        return (
            f"The trial does not show that any of the vaccine's effect goes through {marker.name}: its share is "
            f"{percent(share['estimate'], 0)}% ({interval}).{floor}{care}"
        )
    if share["estimate"] > 1:
        care += " A share over 100% means that the other routes raise the risk" + (
            "." if share["lower"] > 1 else ", or is chance."
        )
    return (
        f"{percent(share['estimate'], 0)}% of the vaccine's effect goes through {marker.name} ({interval}). The risk "
        f"ratio is {indirect} by that route, and {direct} by all others.{overlap}{floor}{care}"
    )


def mediated(row: Row) -> str:
    """A row's numbers as text, whether it is a point or a bound."""
    decimals = 0 if row["quantity"] == "share" else None
    if isnan(row["estimate"]):
        return between(row["least"], row["most"], row["lower"], row["upper"], decimals)
    return with_interval(row["estimate"], row["lower"], row["upper"], decimals)


def methods(manifest: Manifest) -> Iterator[str]:
    if manifest["study"].get("mediation") and manifest["cohort"]["markers"]:
        yield (
            "Natural direct and indirect effects came from a TMLE of the vaccinees' risk under the placebo arm's "
            "marker values, as in Benkeser et al. The share mediated, on the log scale, has Fieller's interval."
        )


MEDIATION = Estimand(
    name="mediation",
    needs_a_cohort=True,
    stages=(Mediation,),
    steps=mediation_steps,
    tables=TABLES,
    record=record,
    answers=answers,
    heading="Mediation",
    methods=methods,
    references={
        "Benkeser et al.": "Benkeser, Díaz and Ran. Inference for natural mediation effects under case-cohort sampling "
        "with applications in identifying COVID-19 vaccine correlates of protection. doi:10.48550/arXiv.2103.02643",
    },
    template_values={"mediated": mediated},
)
