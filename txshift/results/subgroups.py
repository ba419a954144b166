"""Each marker's effect in each subgroup, and the test of whether those differ."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from txshift.pipeline.preparation import Analysis
from txshift.stages.base import Read

LIMITS = ["estimate", "lower", "upper"]


def trend_rows(analysis: Analysis, read: Read) -> list[dict[str, Any]]:
    """The rows of `subgroup_trends`. Effects are per SD of the whole cohort, so that they can be compared."""
    cohort, whole = analysis.cohort, read(analysis.graph.evidence).columns
    found = {step.group: read(step) for step in analysis.graph.group_evidence}
    tables = {
        label: pd.DataFrame(it.columns).set_index("marker").to_dict("index")
        for label, it in found.items()
        if it.columns
    }
    rows = []
    for marker, sd in zip(whole.get("marker", []), whole.get("sd", []), strict=True):
        if not cohort.subgroups or marker not in cohort.measurements:
            continue
        own = []
        for label, group in cohort.subgroups.items():
            if row := tables.get(label, {}).get(marker):
                own.append({"group": label, **_per_sd(row, sd, cohort.outcome.binary), "reason": ""})
            else:
                own.append({"group": label, "reason": group.untested.get(marker) or found[label].untested[marker]})
        rows += [{"marker": marker, **row, "p_interaction": _heterogeneity(own)} for row in own]
    return rows


def _per_sd(row: dict[str, Any], sd: float, is_ratio: bool) -> dict[str, Any]:
    scale = sd / row["sd"]
    limits = {name: row[name] ** scale if is_ratio else row[name] * scale for name in LIMITS}
    effect = np.log(limits["estimate"]) if is_ratio else limits["estimate"]
    return row | limits | {"effect": effect, "se": row["se"] * scale}


def _heterogeneity(rows: list[dict[str, Any]]) -> float:
    """Cochran's Q: the groups are separate people, so their effects are independent."""
    effects, se = np.reshape([(row["effect"], row["se"]) for row in rows if not row["reason"]], (-1, 2)).T
    if len(effects) < 2:
        return np.nan
    return float(chdtrc(len(effects) - 1, np.sum(((effects - np.average(effects, weights=se**-2.0)) / se) ** 2)))
