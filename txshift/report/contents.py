"""What the page, the figures, the terminal and the Prefect UI all draw on, gathered once."""

from functools import cached_property
from typing import NamedTuple

from txshift.estimands.catalog import ESTIMANDS
from txshift.estimands.estimand import Finding, Prominence
from txshift.estimands.tables import MarkerRows
from txshift.figures.plot import Plot
from txshift.report.findings import findings
from txshift.report.incidence import incidence_plot
from txshift.results.by_marker import by_marker
from txshift.results.record import Record
from txshift.words import figure_name

MOST_FEATURED = 12  # a larger panel has sections for this many, and a table that can be sorted and searched
FIGURES_OF_THE_STUDY = {kind: plot for estimand in ESTIMANDS for kind, plot in estimand.figures.items()}
FIGURES_OF_THE_STUDY |= {"incidence": incidence_plot}
FIGURES_OF_A_MARKER = {kind: plot for estimand in ESTIMANDS for kind, plot in estimand.marker_figures.items()}
MAIN_FIGURE = "marker"  # which every marker with a curve has. The other kinds are for the featured ones.


class Shown(NamedTuple):
    """A plot, with its kind and whose it is."""

    plot: Plot
    kind: str
    marker: str | None = None


class Contents:
    """A record, with its rows by marker, its findings and its plots."""

    def __init__(self, record: Record) -> None:
        self.record, self.markers = record, by_marker(record)

    @property
    def with_curves(self) -> list[MarkerRows]:
        """The markers that have a curve, strongest first."""
        return [marker for marker in self.markers.values() if marker.has_curve]

    @property
    def featured(self) -> list[MarkerRows]:
        return self.with_curves[:MOST_FEATURED]

    @cached_property
    def _findings(self) -> list[Finding]:
        return findings(self.record, self.markers)

    @property
    def findings(self) -> list[str]:
        return [finding.text for finding in self._findings]

    @property
    def headlines(self) -> list[str]:
        """The few findings that answer the question, in order of importance."""
        in_order = sorted(self._findings, key=lambda finding: finding.prominence)
        return [finding.text for finding in in_order if finding.prominence < Prominence.DETAIL]

    @property
    def details(self) -> list[str]:
        return [finding.text for finding in self._findings if finding.prominence >= Prominence.DETAIL]

    @cached_property
    def plots(self) -> dict[str, Shown]:
        """Every figure's values, by the name of its files."""
        plots = {kind: Shown(plot, kind) for kind, make in FIGURES_OF_THE_STUDY.items() if (plot := make(self.record))}
        for kind, make_for in FIGURES_OF_A_MARKER.items():
            for marker in self.with_curves if kind == MAIN_FIGURE else self.featured:
                if plot := make_for(marker, self.record.manifest):
                    plots[figure_name(kind, marker.name)] = Shown(plot, kind, marker.name)
        return plots

    @property
    def opening_figure(self) -> str | None:
        """The name of the figure under the headlines. A later estimand's offer, being the more particular, wins."""
        offers = [estimand.opening_figure(self.record, self.markers) for estimand in reversed(ESTIMANDS)]
        return next((name for name in offers if name in self.plots), None)
