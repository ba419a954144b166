"""A sheet painted straight onto Matplotlib's renderers.

Axes spend most of their time on making and measuring ticks. A panel of markers has hundreds of charts, whose ticks
are known already, and this takes under half as long.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox

from txshift.figures.charts import CHART_TITLE_SIZE, NAME_SIZE, Area, Box, Chart, Label, Marks, Sheet, Stroke
from txshift.figures.style import INK

Shape = Area | Stroke | Marks | Label
POINT = 1 / 72  # inches
TICK, GAP, CAPITALS = 2.5 * POINT, 3.5 * POINT, 0.73  # a capital letter is this share of the font's size


def painted(sheet: Sheet) -> Figure:
    figure = Figure(figsize=sheet.size)
    figure.add_artist(_Painting(sheet))
    return figure


def _frame(chart: Chart, box: Box) -> list[Shape]:
    """The axes with their ticks and names, in inches."""
    left, bottom, width, height = box
    xs, ys = left + width * chart.x.share(chart.x.ticks), bottom + height * chart.y.share(chart.y.ticks)
    lines = [[(left, bottom + height), (left, bottom), (left + width, bottom)]]
    lines += [[(x, bottom), (x, bottom - TICK)] for x in xs] + [[(left, y), (left - TICK, y)] for y in ys]
    points = np.array([point for line in lines for point in [*line, (np.nan, np.nan)]])
    under, beside = bottom - TICK - GAP, left - TICK - GAP
    widest = max((_width(text, chart.y.tick_size, False) for text in chart.y.labels), default=0)
    return [
        Stroke(points[:, 0], points[:, 1], "black", 0.8),
        *(
            Label(x, under, text, chart.x.tick_size, across=0.5, up=1)
            for x, text in zip(xs, chart.x.labels, strict=True)
        ),
        *(
            Label(beside, y, text, chart.y.tick_size, across=1, up=0.5)
            for y, text in zip(ys, chart.y.labels, strict=True)
        ),
        Label(left + width / 2, under - 13 * POINT, chart.x.name, NAME_SIZE, across=0.5, up=1),
        Label(
            beside - widest - 1.5 * GAP,
            bottom + height / 2,
            chart.y.name,
            NAME_SIZE,
            across=1,
            up=0.5,
            on_end=True,
        ),
        Label(left, bottom + height + 2 * GAP, chart.title, CHART_TITLE_SIZE, INK, bold=True),
    ]


def _font(size: float, bold: bool) -> FontProperties:
    return _font_of(tuple(rcParams["font.family"]), size, bold)


@cache
def _font_of(families: tuple[str, ...], size: float, bold: bool) -> FontProperties:
    return FontProperties(family=list(families), weight="bold" if bold else "normal", size=size)


@lru_cache(maxsize=2000)
def _width(text: str, size: float, bold: bool) -> float:
    return text_to_path.get_text_width_height_descent(text, _font(size, bold), ismath=False)[0] * POINT


@lru_cache(maxsize=2000)
def _outline(text: str, size: float, bold: bool) -> Path:
    """The outline of `text`, in points."""
    vertices, codes = text_to_path.get_text_path(_font(size, bold), text)
    return Path(np.multiply(vertices, size / text_to_path.FONT_SCALE), codes)


class _Painting(Artist):
    """A whole sheet as one of Matplotlib's artists."""

    def __init__(self, sheet: Sheet) -> None:
        super().__init__()
        self.sheet = sheet

    def draw(self, renderer: Any) -> None:
        sheet, dpi = self.sheet, renderer.points_to_pixels(72)
        for line in sheet.key_labels:
            _paint(renderer, dpi, line)
        for box, chart in sheet.charts:
            left, bottom, width, height = box
            for shape in chart.shapes:
                x, y = left + width * chart.x.share(shape.x), bottom + height * chart.y.share(shape.y)
                _paint(renderer, dpi, shape._replace(x=x, y=y), within=box)
            for shape in _frame(chart, box):
                _paint(renderer, dpi, shape)


def _paint(renderer: Any, dpi: float, shape: Shape, within: Box | None = None) -> None:
    pen, to_pixels = renderer.new_gc(), Affine2D().scale(dpi)
    pen.set_foreground(shape.colour)
    if within and isinstance(shape, Area | Stroke):
        pen.set_clip_rectangle(Bbox.from_bounds(*np.multiply(within, dpi)))
    path = Path(np.column_stack([shape.x, shape.y]))
    match shape:
        case Area():
            pen.set_linewidth(0)
            renderer.draw_path(pen, path, to_pixels, to_rgba(shape.colour))
        case Stroke():
            pen.set_linewidth(shape.width)
            pen.set_dashes(0, shape.dashes or None)
            renderer.draw_path(pen, path, to_pixels)
        case Marks():
            marker = MarkerStyle(shape.shape)
            sized = marker.get_transform() + Affine2D().scale(shape.size * POINT * dpi)
            renderer.draw_markers(pen, marker.get_path(), sized, path, to_pixels, to_rgba(shape.fill))
        case Label():
            _write(renderer, pen, dpi, shape)
    pen.restore()


def _write(renderer: Any, pen: Any, dpi: float, label: Label) -> None:
    """Paint a label, from the start of its baseline, which is what the renderer wants."""
    length, tall = _width(label.text, label.size, label.bold), CAPITALS * label.size * POINT
    x, y = label.x - label.across * length, label.y - label.up * tall
    if label.on_end:
        x, y = label.x + (1 - label.across) * tall - label.across * GAP / 2, label.y - label.up * length
    if label.text and isinstance(renderer, RendererAgg):  # the outlines of tick labels recur, and fill quickly
        place = Affine2D().scale(POINT).rotate_deg(90 * label.on_end).translate(x, y).scale(dpi)
        pen.set_linewidth(0)
        pen.set_snap(False)
        renderer.draw_path(pen, _outline(label.text, label.size, label.bold), place, to_rgba(label.colour))
    elif label.text:
        renderer.draw_text(pen, dpi * x, dpi * y, label.text, _font(label.size, label.bold), 90 * label.on_end)
