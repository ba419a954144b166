"""A figure as a stage. Equal values give an equal key, so figures are cached like any fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from txshift.arrays import Array
from txshift.report import figure_data
from txshift.report.contents import Contents
from txshift.report.figure_data import Plot
from txshift.results.record import Record
from txshift.stages.base import Output, Place, Read, Stage
from txshift.words import file_name, slug

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OF_THE_STUDY: dict[str, Callable[[Record], Plot | None]] = {
    "ranking": figure_data.ranking_plot,
    "strongest": figure_data.strongest_plot,
    "volcano": figure_data.volcano_plot,
    "correlations": figure_data.correlation_plot,
    "looks": figure_data.looks_plot,
    "prediction": figure_data.prediction_plot,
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
    fonts: tuple[str, ...] = ()  # the files of those that its names need, so that installing one draws it again

    @property
    def place(self) -> Place:
        return Place(self.name, self.marker, group=self.group)

    def run(self, read: Read) -> Picture:
        from txshift.report.drawing import as_published, drawn, sheet_of
        from txshift.report.painting import painted
        from txshift.report.style import as_files

        with as_published(self.fonts):
            files = as_files(painted(sheet) if (sheet := sheet_of(self.plot)) else drawn(self.plot))
        return Picture(png=np.array([files["png"]], object), pdf=np.array([files["pdf"]], object))


def fonts_for(plot: Plot) -> tuple[str, ...]:
    if (names := figure_data.names_in(plot)).isascii():
        return ()
    from txshift.report.fonts import font_files  # imports Matplotlib, which a cached run has no other need of

    return font_files(names)


def draw(plot: Plot) -> "Figure":
    """For the user, in their own style."""
    from txshift.report.drawing import drawn
    from txshift.report.fonts import with_fonts

    with with_fonts(fonts_for(plot)):
        return drawn(plot)


def figure_steps(contents: Contents) -> dict[str, Drawing]:
    """By the name of each figure's files."""
    record, manifest, steps = contents.record, contents.record.manifest, {}

    def add(name: str, plot: Plot | None, marker: str | None, group: str | None) -> None:
        if plot:
            steps[name] = Drawing(marker=marker, plot=plot, fonts=fonts_for(plot), group=group)

    for name, make in OF_THE_STUDY.items():
        add(name, make(record), None, name)
    for it in contents.featured:
        add(f"drops-{slug(it.name)}", figure_data.drop_plot(manifest, it), it.name, "drops")
        add(f"tertiles-{slug(it.name)}", figure_data.tertile_plot(manifest, it.name), it.name, "tertiles")
    for it in contents.with_curves:
        add(file_name(it.name), figure_data.curve_plot(manifest, it), it.name, None)
    return steps
