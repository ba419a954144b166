"""The ranges of efficacy: their table, their columns beside each bridge, and their curves for the figure."""

import numpy as np
import pandas as pd

from txshift.manifest import Drops
from txshift.results.rows import Finished, bridging
from txshift.stages.ranges import BridgeRange, Ranges

UNPROVEN = "the marker is not shown to protect"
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


def _judged(done: Finished, step: Ranges | BridgeRange) -> pd.DataFrame:
    """The marker's own test says whether risk rises as it falls. It is no input of the step, which it would refit."""
    table, tests = pd.DataFrame(done.read(step).columns), done.read(done.analysis.graph.evidence).columns
    own = np.flatnonzero(tests["marker"] == step.marker) if tests else np.empty(0, int)
    protects = any(tests["z"][at] < 0 and tests["p_value"][at] < 1 - done.analysis.study.level for at in own)
    return (table if protects else table.assign(support="weak", support_reason=UNPROVEN)).assign(marker=step.marker)
