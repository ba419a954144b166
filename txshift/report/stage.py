"""A figure as a stage. Equal values give an equal key, so figures are cached like any fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from txshift.arrays import Array
from txshift.report.figure_data import CurvePlot, IncidencePlot, RankingPlot, curve_plot, incidence_plot, ranking_plot
from txshift.results.record import Record
from txshift.stages.base import Output, Place, Read, Stage
from txshift.words import file_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = CurvePlot | RankingPlot | IncidencePlot


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture(Output):
    """Each array holds one file."""

    png: Array
    pdf: Array

    @property
    def files(self) -> dict[str, bytes]:
        return {"png": self.png[0], "pdf": self.pdf[0]}


@dataclass(frozen=True, eq=False)
class Drawing(Stage[Picture]):
    name = "report"

    marker: str | None
    plot: Plot

    @property
    def place(self) -> Place:
        return Place(self.name, self.marker)

    def run(self, read: Read) -> Picture:
        from matplotlib import style

        from txshift.report.figures import DRAWING, as_files

        with DRAWING, style.context("default"):  # the user's matplotlibrc is in no key
            files = as_files(draw(self.plot))
        return Picture(png=np.array([files["png"]], object), pdf=np.array([files["pdf"]], object))


def draw(plot: Plot) -> "Figure":
    from txshift.report.figures import draw_curves, draw_incidence, draw_ranking

    if isinstance(plot, CurvePlot):
        figure = draw_curves(plot)
    else:
        figure = draw_ranking(plot) if isinstance(plot, RankingPlot) else draw_incidence(plot)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def figure_steps(record: Record) -> dict[str, Drawing]:
    """By the name of each figure's files."""
    steps = {file_name(name): Drawing(name, curve_plot(record, name)) for name in record.manifest["distributions"]}
    for name, plot in (("ranking", ranking_plot(record)), ("incidence", incidence_plot(record))):
        if plot:
            steps[name] = Drawing(None, plot)
    return steps
