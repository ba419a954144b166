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


@dataclass(frozen=True)
class Sheet:
    size: tuple[float, float]  # in inches
    title: str
    key: str
    charts: list[tuple[tuple[float, float, float, float], Chart]]  # with left, bottom, width and height, in inches


TITLE_SIZE, CHART_TITLE_SIZE, NAME_SIZE, KEY_SIZE = 12, 9.5, 8.5, 7


def as_figure(sheet: Sheet) -> Figure:
    figure = Figure(figsize=sheet.size)
    figure.suptitle(sheet.title, x=0.01, y=0.99, ha="left", size=TITLE_SIZE, weight="bold", parse_math=False)
    figure.text(0.01, 0.015, sheet.key, size=KEY_SIZE)
    for box, chart in sheet.charts:
        axes = figure.add_axes(tuple(np.divide(box, 2 * sheet.size)))
        axes.set_title(chart.title, loc="left", size=CHART_TITLE_SIZE, weight="bold", color=INK)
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
