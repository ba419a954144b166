"""A sheet of small charts, as plain shapes."""

from dataclasses import dataclass, field
from typing import NamedTuple

from txshift.arrays import Array
from txshift.figures.scales import Axis


class Area(NamedTuple):
    """A filled polygon."""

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
    """Points, all of one shape."""

    x: Array
    y: Array
    shape: str
    colour: str
    fill: str
    size: float


class Label(NamedTuple):
    """Text at a point. `across` and `up` are the shares of its own box that lie left of and below that point."""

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
    """A pair of axes and its shapes, which are in the axes' own units and are drawn in order."""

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
    """Charts, each in its box on a page."""

    size: tuple[float, float]  # in inches
    charts: list[tuple[Box, Chart]]
    key: tuple[str, ...] = ()  # lines beneath them

    @staticmethod
    def of_rows(
        rows: list[list[Chart]], height: float = 1.9, width: float = PAGE_WIDTH, key: tuple[str, ...] = ()
    ) -> "Sheet":
        """A sheet with these `rows` of charts from the top. The longest row fills the width."""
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
        """The lines of the key, placed in inches."""
        return [Label(0.1, 0.07 + KEY_LINE * at, line, NAME_SIZE) for at, line in enumerate(reversed(self.key))]


CHART_TITLE_SIZE, NAME_SIZE = 9.5, 8.5
