"""The ranges of efficacy: their table, their columns beside each bridge, and their curves for the figure."""

import numpy as np
import pandas as pd

from txshift.manifest import Drops
from txshift.results.rows import Finished, bridging
from txshift.stages.ranges import BridgeRange, Ranges

UNPROVEN = "the marker is not shown to protect"
UNPROVEN_BOUND = f"it is only bounded, and {UNPROVEN}, so the bound means little"
OF_A_RANGE = ("lower", "upper", "support", "support_reason")  # a bridge's point has these columns too


def of_shifts(done: Finished) -> pd.DataFrame | None:
    tables = [_judged(done, it).query("asked")[::-1] for it in _finished(done)]
    return pd.concat(tables, ignore_index=True) if tables else None


def with_bridges(done: Finished) -> pd.DataFrame | None:
    points, steps = pd.DataFrame(bridging(done)), done.analysis.graph.bridge_ranges
    tables = [_judged(done, it).assign(name=it.group) for name in done.curves for it in steps.get(name, [])]
    if not tables:
        return points.assign(range_support="", range_support_reason="") if len(points) else None
    found = pd.concat(tables).query("is_lower").rename(columns={it: f"range_{it}" for it in OF_A_RANGE})
    joined = points.merge(found.assign(quantity="efficacy"), "left", ["name", "marker", "quantity"])
    return joined.fillna({"range_support": "", "range_support_reason": ""})


def drop_curves(done: Finished) -> dict[str, Drops]:
    curves: dict[str, Drops] = {}
    for step in _finished(done):
        table = pd.DataFrame(done.read(step).columns).dropna(subset="fold_change").query("fold_change > 0")
        curve = table.assign(drop=1 / table["fold_change"])[["drop", "worst", "best", "lower", "upper"]]
        curves[step.marker] = Drops(cut=done.read(step).cut, curve=curve.to_dict("list"))
    return curves


def _finished(done: Finished) -> list[Ranges]:
    return [step for name, step in done.analysis.graph.ranges.items() if name in done.curves]


def mediation_rows(done: Finished) -> pd.DataFrame | None:
    """A bound rests on the assumption of a range."""
    steps, tables = done.analysis.graph.mediation, []
    for name in (it for it in steps if it in done.curves):
        table = pd.DataFrame(done.read(steps[name]).columns).assign(marker=name)
        is_doubtful = table["least"].notna() & (not _protects(done, name))
        tables.append(table.assign(support_reason=table["support_reason"].mask(is_doubtful, UNPROVEN_BOUND)))
    return pd.concat(tables, ignore_index=True) if tables else None


def _judged(done: Finished, step: Ranges | BridgeRange) -> pd.DataFrame:
    table = pd.DataFrame(done.read(step).columns).assign(marker=step.marker)
    return table if _protects(done, step.marker) else table.assign(support="weak", support_reason=UNPROVEN)


def _protects(done: Finished, marker: str) -> bool:
    """By its own test. That is no input of the steps, or a new marker would refit them all."""
    tests, alpha = done.read(done.analysis.graph.evidence).columns, 1 - done.analysis.study.level
    return bool(tests) and bool(np.any((tests["marker"] == marker) & (tests["z"] < 0) & (tests["p_value"] < alpha)))
