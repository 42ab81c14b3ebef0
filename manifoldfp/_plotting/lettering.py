"""Drawing text whole, in whatever script it is."""

from functools import cache
from pathlib import Path

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from .._runtime.errors import warn
from .._runtime.types import Array

_USUAL = "DejaVu Sans"  # it comes with Matplotlib, and has Greek, Cyrillic and most symbols


@cache
def _glyphs(file: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(file).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _fonts_for(text: str) -> dict[str, str]:
    """Families and their files, which between them have all its characters."""
    fonts = {_USUAL: str(font_manager.findfont(_USUAL))}
    missing = {ord(c) for c in text if c.isprintable()} - _glyphs(fonts[_USUAL])
    for font in font_manager.fontManager.ttflist if missing else ():
        if missing & _glyphs(font.fname) and "LastResort" not in Path(font.fname).name:
            fonts[font.name] = font.fname
            missing -= _glyphs(font.fname)
    if missing:
        warn(
            f"no font on this machine has {''.join(map(chr, sorted(missing)))!r}, so it is drawn "
            "as boxes; install one, such as Noto Sans"
        )
    return fonts


def font_file(text: str) -> str:
    """For VTK, which takes one font, and whose own has little beyond Latin."""
    return max(_fonts_for(text).values(), key=lambda file: len(_glyphs(file) & {*map(ord, text)}))


def make_whole(artist: Artist) -> None:
    """Give each text under `artist` the fonts it needs. What is no formula is drawn as it is."""
    for text in artist.findobj(Text):
        words = text.get_text()
        if not words.isascii() and len(fonts := _fonts_for(words)) > 1:
            text.set_fontfamily(list(fonts))
        if words.count("$") > 1:
            try:
                MathTextParser("path").parse(words)
            except ValueError:
                text.set_parse_math(False)


def round_numbers(low: float, high: float, most_steps: int) -> Array:
    """Evenly spaced ticks that span this range."""
    return np.asarray(MaxNLocator(most_steps, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
