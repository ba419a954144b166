"""A plot: what a figure shows, as plain values, and how it is drawn from them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass
from typing import TYPE_CHECKING, Any

from txshift.figures.charts import PAGE_WIDTH, Sheet
from txshift.figures.style import DRAWING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Plot(ABC):
    """A figure's values. Equal ones give an equal key, so figures are cached like any fit.

    A subclass gives a `sheet` of small charts, or else draws its own `figure` on Matplotlib's axes.
    """

    @abstractmethod
    def caption(self) -> str:
        """How to read it."""

    def sheet(self) -> Sheet | None:
        return None

    def figure(self, width: float = PAGE_WIDTH) -> "Figure":
        """The plot on Matplotlib's axes. A sheet has a width of its own."""
        from txshift.figures.axes import as_figure

        sheet = self.sheet()
        assert sheet
        return as_figure(sheet)

    @property
    def text(self) -> str:
        """All the names among its values, run together."""
        return _text_in(self)

    def font_files(self) -> tuple[str, ...]:
        """The files of the fonts that its names need, besides Matplotlib's own."""
        if (names := self.text).isascii():
            return ()
        from txshift.figures.fonts import font_files

        return font_files(names)

    def drawn(self) -> "Figure":
        """Its figure in the user's own style."""
        from txshift.figures.fonts import with_fonts

        with with_fonts(self.font_files()):
            return self.figure()


def new_figure(width: float, height: float, **options: Any) -> "Figure":
    """An empty figure, of a size in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), **options)


def unframed(figure: "Figure") -> "Figure":
    """The `figure`, with no line above or to the right of its axes."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def room_for(names: list[str], size: float) -> float:
    """The inches that the longest of `names` takes. Measuring each, as a layout engine does, is slower than drawing."""
    return 0.3 + max(map(len, names)) * size * 0.66 / 72


@contextmanager
def as_published(fonts: tuple[str, ...]) -> Iterator[None]:
    """Draw in Matplotlib's default style, since the user's matplotlibrc is in no key."""
    from matplotlib import style

    from txshift.figures.fonts import with_fonts

    with DRAWING, style.context("default"), with_fonts(fonts):
        yield


def _text_in(value: object) -> str:
    if isinstance(value, dict):
        return _text_in([*value, *value.values()])
    if isinstance(value, list):
        return "" if value and isinstance(value[0], float) else "".join(map(_text_in, value))
    return _text_in(list(vars(value).values())) if is_dataclass(value) else value if isinstance(value, str) else ""
