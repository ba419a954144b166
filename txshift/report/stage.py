"""A figure as a stage. Equal values give an equal key, so figures are cached like any fit."""

import numpy as np

from txshift.arrays import Array
from txshift.figures.plot import Plot, as_published
from txshift.figures.style import as_files
from txshift.report.contents import MAIN_FIGURE, Contents
from txshift.stages.base import Output, Place, Read, Stage


class Picture(Output):
    """A figure's files, each as an array of one."""

    png: Array
    pdf: Array

    @property
    def files(self) -> dict[str, bytes]:
        return {"png": self.png[0], "pdf": self.pdf[0]}


class Drawing(Stage[Picture]):
    """Draw one of the report's figures, as PNG and PDF."""

    name = "report"

    marker: str | None
    plot: Plot
    fonts: tuple[str, ...] = ()  # the files of those that its names need, so that installing one draws it again

    @property
    def place(self) -> Place:
        return Place(self.name, self.marker, group=self.group)

    def run(self, read: Read) -> Picture:
        from txshift.figures.painting import painted  # imports Matplotlib

        with as_published(self.fonts):
            files = as_files(painted(sheet) if (sheet := self.plot.sheet()) else self.plot.figure())
        return Picture(png=np.array([files["png"]], object), pdf=np.array([files["pdf"]], object))


def figure_steps(contents: Contents) -> dict[str, Drawing]:
    """The step that draws each figure, by the name of its files."""
    return {
        name: Drawing(marker=marker, plot=plot, fonts=plot.font_files(), group=None if kind == MAIN_FIGURE else kind)
        for name, (plot, kind, marker) in contents.plots.items()
    }
