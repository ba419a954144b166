"""A record's rows, gathered by marker for the findings, the figures and the page."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, cast

from txshift.manifest import (
    ShiftedMarker,
    TestedMarker,
)
from txshift.results.record import TABLES, Record

Row = dict[str, Any]


@dataclass(frozen=True)
class MarkerRows:
    name: str
    about: TestedMarker
    has_curve: bool
    tables: dict[str, list[Row]]

    @property
    def shifted(self) -> ShiftedMarker:
        """`about`, of a marker that has a curve."""
        return cast(ShiftedMarker, self.about)

    def where(self, table: str, **wanted: object) -> list[Row]:
        return [row for row in self.tables.get(table, []) if all(row[key] == value for key, value in wanted.items())]


def by_marker(record: Record) -> dict[str, MarkerRows]:
    """Those that the manifest describes, strongest first."""
    cohort, curves = record.manifest["cohort"], record.manifest["distributions"]
    described = {**cohort["markers"], **cohort.get("tested_only", {})}
    rows: dict[str, dict[str, list[Row]]] = {name: defaultdict(list) for name in described}
    for name in (name for name, it in TABLES.items() if "marker" in it.columns and not it.holds_ids):
        table = getattr(record, name)
        columns = {column: values.tolist() for column, values in table[table["marker"].isin(described)].items()}
        for marker, *values in zip(columns["marker"], *columns.values(), strict=True):  # a third of to_dict's time
            rows[marker][name].append(dict(zip(map(str, columns), values, strict=True)))
    order = dict.fromkeys(name for name in [*record.evidence["marker"], *described] if name in described)
    return {name: MarkerRows(name, described[name], name in curves, rows[name]) for name in order}
