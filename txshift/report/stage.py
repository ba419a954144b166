"""A figure as a stage. Equal values give an equal key, so figures are cached like any fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from txshift.arrays import Array
from txshift.report.figure_data import CurvePlot, RankingPlot, curve_plot, ranking_plot
from txshift.results.record import Record
from txshift.stages.base import Output, Place, Read, Stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    plot: CurvePlot | RankingPlot

    @property
    def place(self) -> Place:
        return Place(self.name, self.marker)

    def run(self, read: Read) -> Picture:
        from matplotlib import style

        from txshift.report.figures import DRAWING, as_files

        with DRAWING, style.context("default"):  # the user's matplotlibrc is in no key
            files = as_files(draw(self.plot))
        return Picture(png=np.array([files["png"]], object), pdf=np.array([files["pdf"]], object))


def draw(plot: CurvePlot | RankingPlot) -> "Figure":
    from txshift.report.figures import draw_curves, draw_ranking

    figure = draw_curves(plot) if isinstance(plot, CurvePlot) else draw_ranking(plot)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def figure_steps(record: Record) -> dict[str | None, Drawing]:
    """One step for each marker's figure, and under None one for the ranking."""
    steps: dict[str | None, Drawing] = {
        name: Drawing(name, curve_plot(record, name)) for name in record.manifest["distributions"]
    }
    if ranking := ranking_plot(record):
        steps[None] = Drawing(None, ranking)
    return steps
