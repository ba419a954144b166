"""The `levels` table, with each value back in its file's units."""

import numpy as np

from txshift.arrays import Array, stacked
from txshift.pipeline.preparation import Analysis
from txshift.stages.base import Read


def level_columns(analysis: Analysis, names: list[str], read: Read) -> dict[str, Array]:
    blocks, graph = [], analysis.graph
    for step in (it[name] for name in names for it in (graph.levels, graph.conservative) if name in it):
        columns, marker = read(step).columns, analysis.cohort.measurements[step.marker].marker
        start, end = (_as_typed(columns[it], marker.base if marker.transform else None) for it in ("from", "to"))
        is_tertile = columns["kind"] == "tertile"
        number = np.searchsorted(np.unique(columns["from"][is_tertile]), columns["from"]) + 1
        blocks.append(
            {"marker": step.marker, **columns, "value": np.where(is_tertile, number, start), "from": start, "to": end}
        )
    return stacked(blocks, "estimate")


def _as_typed(values: Array, base: float | None) -> Array:
    """Twelve digits give a threshold back as it was typed. An open end is blank."""
    values = np.where(np.isinf(values), np.nan, values)
    return np.array([float(f"{it:.12g}") for it in (base**values if base else values)])
