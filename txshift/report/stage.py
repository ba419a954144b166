"""A figure as a stage. Equal values give an equal key, so figures are cached like any fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from txshift.arrays import Array
from txshift.report import figure_data
from txshift.report.contents import Contents
from txshift.report.figure_data import (
    CorrelationPlot,
    CurvePlot,
    DropPlot,
    IncidencePlot,
    LooksPlot,
    RankingPlot,
    VolcanoPlot,
)
from txshift.results.record import Record
from txshift.stages.base import Output, Place, Read, Stage
from txshift.words import file_name, slug

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = CurvePlot | DropPlot | RankingPlot | IncidencePlot | VolcanoPlot | CorrelationPlot | LooksPlot
OF_THE_STUDY: dict[str, Callable[[Record], Plot | None]] = {
    "ranking": figure_data.ranking_plot,
    "strongest": figure_data.strongest_plot,
    "volcano": figure_data.volcano_plot,
    "correlations": figure_data.correlation_plot,
    "looks": figure_data.looks_plot,
    "incidence": figure_data.incidence_plot,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture(Output):
    """Each array holds one file."""

    png: Array
    pdf: Array

    @property
    def files(self) -> dict[str, bytes]:
        return {"png": self.png[0], "pdf": self.pdf[0]}


@dataclass(frozen=True, eq=False, kw_only=True)
class Drawing(Stage[Picture]):
    name = "report"

    marker: str | None
    plot: Plot

    @property
    def place(self) -> Place:
        return Place(self.name, self.marker, group=self.group)

    def run(self, read: Read) -> Picture:
        from matplotlib import style

        from txshift.report.marker_figure import marker_sheet
        from txshift.report.painting import painted
        from txshift.report.style import DRAWING, as_files

        with DRAWING, style.context("default"):  # the user's matplotlibrc is in no key
            files = as_files(painted(marker_sheet(self.plot)) if isinstance(self.plot, CurvePlot) else draw(self.plot))
        return Picture(png=np.array([files["png"]], object), pdf=np.array([files["pdf"]], object))


def draw(plot: Plot) -> "Figure":
    from txshift.report import figures
    from txshift.report.charts import as_figure
    from txshift.report.drop_figure import drop_sheet
    from txshift.report.marker_figure import marker_sheet

    match plot:
        case DropPlot():
            figure = as_figure(drop_sheet(plot))
        case CurvePlot():
            figure = as_figure(marker_sheet(plot))
        case RankingPlot():
            figure = figures.draw_ranking(plot)
        case VolcanoPlot():
            figure = figures.draw_volcano(plot)
        case CorrelationPlot():
            figure = figures.draw_correlations(plot)
        case LooksPlot():
            figure = figures.draw_looks(plot)
        case IncidencePlot():
            figure = figures.draw_incidence(plot)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def figure_steps(contents: Contents) -> dict[str, Drawing]:
    """By the name of each figure's files."""
    record, curves = contents.record, contents.with_curves
    steps = {
        name: Drawing(marker=None, plot=plot, group=name)
        for name, make in OF_THE_STUDY.items()
        if (plot := make(record))
    }
    steps |= {
        f"drops-{slug(it.name)}": Drawing(marker=it.name, plot=drops, group="drops")
        for it in contents.featured
        if (drops := figure_data.drop_plot(record.manifest, it))
    }
    return steps | {
        file_name(it.name): Drawing(marker=it.name, plot=figure_data.curve_plot(record.manifest, it)) for it in curves
    }
