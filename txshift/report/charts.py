"""A sheet of small charts as plain shapes, and the same as Matplotlib axes for those who want to restyle it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from txshift.arrays import Array
from txshift.report.scales import Axis
from txshift.report.style import INK


class Area(NamedTuple):
    x: Array
    y: Array
    colour: str


class Stroke(NamedTuple):
    """A line, which a NaN breaks."""

    x: Array
    y: Array
    colour: str
    width: float
    dashes: tuple[float, ...] = ()


class Marks(NamedTuple):
    x: Array
    y: Array
    shape: str
    colour: str
    fill: str
    size: float


class Label(NamedTuple):
    """`across` and `up` are the shares of the text's own box that lie left of and below the point."""

    x: float
    y: float
    text: str
    size: float
    colour: str = "black"
    across: float = 0.0
    up: float = 0.0
    on_end: bool = False
    bold: bool = False


@dataclass(frozen=True)
class Chart:
    """Shapes are in the axes' own units, and are drawn in order."""

    title: str
    x: Axis
    y: Axis
    shapes: list[Area | Stroke | Marks | Label] = field(default_factory=list)


Box = tuple[float, float, float, float]  # left, bottom, width and height, in inches
PAGE_WIDTH = 9.6
LEFT, RIGHT, ABOVE, BELOW = 0.72, 0.2, 0.3, 0.52  # around each chart
KEY_LINE = 0.19


@dataclass(frozen=True)
class Sheet:
    size: tuple[float, float]  # in inches
    charts: list[tuple[Box, Chart]]
    key: tuple[str, ...] = ()  # lines beneath them

    @staticmethod
    def of_rows(
        rows: list[list[Chart]], height: float = 1.9, width: float = PAGE_WIDTH, key: tuple[str, ...] = ()
    ) -> "Sheet":
        """From the top. The longest row fills the width."""
        across, down = width / max(map(len, rows)), height + ABOVE + BELOW
        foot = KEY_LINE * len(key)
        boxes = [
            ((column * across + LEFT, foot + row * down + BELOW, across - LEFT - RIGHT, height), chart)
            for row, charts in enumerate(reversed(rows))
            for column, chart in enumerate(charts)
        ]
        return Sheet((width, foot + down * len(rows)), boxes, key)

    @property
    def key_labels(self) -> list[Label]:
        """In inches."""
        return [Label(0.1, 0.07 + KEY_LINE * at, it, NAME_SIZE) for at, it in enumerate(reversed(self.key))]


CHART_TITLE_SIZE, NAME_SIZE = 9.5, 8.5


def as_figure(sheet: Sheet, title: str = "") -> Figure:
    size = sheet.size[0], sheet.size[1] + 0.3 * bool(title)
    figure = Figure(figsize=size)
    if title:
        figure.suptitle(title, x=0.01, y=0.99, ha="left", size=12, weight="bold", parse_math=False)
    for line in sheet.key_labels:
        figure.text(line.x / size[0], line.y / size[1], line.text, size=line.size, parse_math=False)
    for box, chart in sheet.charts:
        axes = figure.add_axes(tuple(np.divide(box, 2 * size)))
        axes.set_title(chart.title, loc="left", size=CHART_TITLE_SIZE, weight="bold", color=INK, parse_math=False)
        for shape in chart.shapes:
            _add(axes, shape)
        for which, axis in (("x", chart.x), ("y", chart.y)):
            axis.apply(axes, which)
            getattr(axes, f"{which}axis").set_tick_params(labelsize=axis.tick_size, length=2.5)
            getattr(axes, f"set_{which}label")(axis.name, size=NAME_SIZE, parse_math=False)
    return figure


def _add(axes: Any, shape: Area | Stroke | Marks | Label) -> None:
    match shape:
        case Area(x, y, colour):
            axes.fill(x, y, color=colour, linewidth=0)
        case Stroke(x, y, colour, width, dashes):
            axes.plot(
                x, y, color=colour, linewidth=width, linestyle=(0, np.divide(dashes, width).tolist()) if dashes else "-"
            )
        case Marks(x, y, marker, colour, fill, size):
            axes.plot(x, y, marker, color=colour, markerfacecolor=fill, markersize=size, clip_on=False)
        case Label(x, y, text, size, colour, across, up, on_end):
            place = {
                "ha": ("left", "center", "right")[round(2 * across)],
                "va": ("bottom", "center", "top")[round(2 * up)],
            }
            axes.text(x, y, text, size=size, color=colour, rotation=90 * on_end, parse_math=False, **place)
