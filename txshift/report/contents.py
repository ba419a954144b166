"""What the page, the figures, the terminal and the Prefect UI all draw on, gathered once."""

from functools import cached_property

from txshift.report.findings import findings
from txshift.results.by_marker import MarkerRows, by_marker
from txshift.results.record import Record

MOST_FEATURED = 12  # a larger panel has sections for this many, and a table that can be sorted and searched


class Contents:
    def __init__(self, record: Record) -> None:
        self.record, self.markers = record, by_marker(record)

    @property
    def with_curves(self) -> list[MarkerRows]:
        """Strongest first."""
        return [it for it in self.markers.values() if it.has_curve]

    @property
    def featured(self) -> list[MarkerRows]:
        return self.with_curves[:MOST_FEATURED]

    @cached_property
    def findings(self) -> list[str]:
        return findings(self.record, self.markers)
