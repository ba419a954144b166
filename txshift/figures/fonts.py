"""Matplotlib's own font lacks Chinese, Japanese and other scripts, so the machine's fonts fill in for it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager, rc_context, rcParams

OWN = "DejaVu Sans"


@cache
def _characters(path: str) -> frozenset[str]:
    with suppress(RuntimeError, OSError):  # a damaged font, or one of pictures
        font = font_manager.get_font(path)
        return frozenset(map(chr, font.get_charmap() if font.scalable else ()))
    return frozenset()


def _beyond_our_own(text: str) -> frozenset[str]:
    return frozenset(char for char in set(text) if not char.isascii()) - _characters(font_manager.findfont(OWN))


@cache
def _covering(wanted: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """The files of fonts that have these characters, plain ones first, and the characters that none has."""
    files: list[str] = []
    for path in sorted(
        font_manager.findSystemFonts() if wanted else [], key=lambda file: ("Regular" not in file, file)
    ):
        if wanted & _characters(path):
            files, wanted = [*files, path], wanted - _characters(path)
        if not wanted:
            break
    return tuple(files), wanted


def font_files(text: str) -> tuple[str, ...]:
    """The files of the fonts that `text` needs besides our own."""
    return _covering(_beyond_our_own(text))[0]


def lacking(text: str) -> frozenset[str]:
    return _covering(_beyond_our_own(text))[1]


def drawable(text: str) -> str:
    """`text`, with the code of each character that no font here has. Unlike a box, a code tells names apart."""
    unknown = lacking(text)
    return "".join(f"U+{ord(char):04X} " if char in unknown else char for char in text).strip()


@contextmanager
def with_fonts(files: tuple[str, ...]) -> Iterator[None]:
    for path in files:
        font_manager.fontManager.addfont(path)
    families = [font_manager.get_font(path).family_name for path in files]
    with rc_context({"font.family": [*rcParams["font.family"], *families]}):
        yield
