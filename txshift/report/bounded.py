"""Sentences on what a trial can only bound: efficacy under a large drop in titre, and the share that is mediated."""

from collections.abc import Mapping
from math import isnan
from typing import Any

from txshift.manifest import Manifest
from txshift.results.by_marker import MarkerRows, Row
from txshift.words import between, percent, titre, with_interval

IN_FULL = 0.99  # a policy that achieves this share of a shift has moved people as far as was asked


def range_in_place_of(marker: MarkerRows, point: Mapping[Any, Any]) -> Row | None:
    """The row of `ranges`, if the `point` is flagged or its policy fell short."""
    achieved = marker.where("diagnostics", delta=point["delta"])[0].get("share_achieved", 1)
    found = marker.where("ranges", delta=point["delta"])
    return found[0] if found and (point["support"] != "ok" or achieved < IN_FULL) else None


def range_of_bridge(row: Row) -> Row | None:
    """Under the names that `ranges` uses."""
    return None if isnan(row.get("worst", float("nan"))) else {it.removeprefix("range_"): row[it] for it in row}


def ranges_of_bridges(marker: MarkerRows) -> list[Row]:
    """Each estimator's row has the same one."""
    return list({row["name"]: row for row in filter(None, map(range_of_bridge, marker.where("bridging")))}.values())


def _interval(row: Row, manifest: Manifest) -> str:
    return f"{100 * manifest['study']['level']:g}% interval {percent(row['lower'], 0)}% to {percent(row['upper'], 0)}%"


def range_clause(marker: MarkerRows, row: Row, manifest: Manifest) -> str:
    cut = manifest["drops"].get(marker.name)
    where = f"at or below {titre(cut['cut'], marker.about, 2)}" if cut else "at its lowest values"
    care = f" Take care: {row['support_reason']}." if row["support_reason"] else ""
    return (
        f"efficacy is between {percent(row['worst'], 0)}% and {percent(row['best'], 0)}% ({_interval(row, manifest)}). "
        f"{row['share_below']:.0%} would be {where}, where the trial can only bound the risk.{care}"
    )


def mediation_sentence(marker: MarkerRows, manifest: Manifest) -> str:
    rows = {row["quantity"]: row for row in marker.where("mediation")}
    share = rows["share"]
    floor = "" if marker.shifted.get("placebo_assayed") else " The placebo arm is taken to be at the assay's floor."
    if isnan(share["lower"]):
        return f"The share of the effect that goes through {marker.name} is not given: {share['support_reason']}."
    interval = _interval(share, manifest)
    if isnan(share["estimate"]) and share["lower"] <= 0:
        return (
            f"The trial cannot say how much of the effect goes through {marker.name}: {share['support_reason']}.{floor}"
        )
    if isnan(share["estimate"]):
        return (
            f"At least {percent(share['least'], 0)}% of the vaccine's effect goes through {marker.name} ({interval}): "
            f"{share['support_reason']}.{floor}"
        )
    direct, indirect = (mediated(rows[it]) for it in ("direct", "indirect"))
    care = f" Take care: {share['support_reason']}." if share["support_reason"] else ""
    if share["estimate"] > 1:
        care += " A share over 100% means that the other routes raise the risk" + (
            "." if share["lower"] > 1 else ", or is chance."
        )
    return (
        f"{percent(share['estimate'], 0)}% of the vaccine's effect goes through {marker.name} ({interval}). The risk "
        f"ratio is {indirect} by that route, and {direct} by all others.{floor}{care}"
    )


def mediated(row: Row) -> str:
    """A row of `mediation`, whether it is a point or a bound."""
    decimals = 0 if row["quantity"] == "share" else None
    if isnan(row["estimate"]):
        return between(row["least"], row["most"], row["lower"], row["upper"], decimals)
    return with_interval(row["estimate"], row["lower"], row["upper"], decimals)
