"""What the page, the figures, the terminal and the Prefect UI all draw on, gathered once."""

from functools import cached_property

from txshift.report.findings import Finding, Place, findings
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
    def _findings(self) -> list[Finding]:
        return findings(self.record, self.markers)

    @property
    def findings(self) -> list[str]:
        return [it.text for it in self._findings]

    @property
    def headlines(self) -> list[str]:
        """The few that answer the question, in order of importance."""
        return [it.text for it in sorted(self._findings, key=lambda it: it.place) if it.place is not Place.DETAIL]

    @property
    def details(self) -> list[str]:
        return [it.text for it in self._findings if it.place is Place.DETAIL]
