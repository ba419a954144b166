"""What every figure shares: its colours, its text and its files."""

import io
import textwrap
import threading
from typing import Any

from matplotlib.figure import Figure

from txshift.words import printable

# Blue and orange differ for every kind of colour vision, and shape or dash repeats what colour says.
INK, SECOND, GREY, BAND, PALE = "#17456b", "#b36b00", "#66727f", "#dbe7f1", "#e6e8ea"
FLAG_STYLES: dict[str, dict[str, Any]] = {
    "ok": {"marker": "o", "color": INK, "markerfacecolor": INK},
    "weak": {"marker": "s", "color": SECOND, "markerfacecolor": "white"},
    "extrapolated": {"marker": "X", "color": "#b3261e", "markerfacecolor": "white"},
}
# Matplotlib's font cache is not thread-safe.
DRAWING = threading.Lock()


def as_files(figure: Figure) -> dict[str, bytes]:
    files = {}
    for ending in ("png", "pdf"):
        figure.savefig(buffer := io.BytesIO(), format=ending, dpi=130)
        figure.set_layout_engine("none")  # the first format's layout serves the second
        files[ending] = buffer.getvalue()
    return files


def shortened(text: str, width: int) -> str:
    text = textwrap.shorten(printable(text), 1000)
    return text if len(text) <= width else text[: width - 1] + "…"
