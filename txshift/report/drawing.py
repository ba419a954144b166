"""Which figure each kind of plot becomes."""

from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import style
from matplotlib.figure import Figure

from txshift.report import figure_data as plots
from txshift.report import figures
from txshift.report.charts import PAGE_WIDTH, Sheet, as_figure
from txshift.report.drop_figure import drop_sheet
from txshift.report.fonts import with_fonts
from txshift.report.incidence_figure import tertile_sheet
from txshift.report.marker_figure import marker_sheet
from txshift.report.prediction_figure import prediction_sheet
from txshift.report.style import DRAWING, shortened


@contextmanager
def as_published(fonts: tuple[str, ...]) -> Iterator[None]:
    """The user's matplotlibrc is in no key."""
    with DRAWING, style.context("default"), with_fonts(fonts):
        yield


def sheet_of(plot: plots.Plot) -> Sheet | None:
    """If it is made of small charts."""
    match plot:
        case plots.CurvePlot():
            return marker_sheet(plot)
        case plots.DropPlot():
            return drop_sheet(plot)
        case plots.TertilePlot():
            return tertile_sheet(plot)
        case plots.PredictionPlot():
            return prediction_sheet(plot)
    return None


def drawn(plot: plots.Plot, width: float = PAGE_WIDTH) -> Figure:
    """On Matplotlib's axes. A sheet has a width of its own."""
    match plot:
        case plots.RankingPlot():
            figure = figures.draw_ranking(plot, width)
        case plots.VolcanoPlot():
            figure = figures.draw_volcano(plot, width)
        case plots.CorrelationPlot():
            figure = figures.draw_correlations(plot, width)
        case plots.LooksPlot():
            figure = figures.draw_looks(plot, width)
        case plots.IncidencePlot():
            figure = figures.draw_incidence(plot, width)
        case _:
            sheet = sheet_of(plot)
            assert sheet
            figure = as_figure(sheet, shortened(plot.title, 80) if isinstance(plot, plots.CurvePlot) else "")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure
