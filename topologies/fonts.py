"""Fonts for names that Matplotlib's own font cannot draw, such as Chinese and Japanese ones."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font


class Fonts(NamedTuple):
    """The families to try in turn, and the characters that none of them has."""

    families: tuple[str, ...]
    missing: str


def fonts_for(texts: Iterable[str]) -> Fonts:
    usual = tuple(rcParams["font.family"])
    wanted = {letter for text in texts for letter in text if not letter.isascii()}
    if wanted:
        own = FT2Font(font_manager.findfont(font_manager.FontProperties()))
        wanted = {letter for letter in wanted if not own.get_char_index(ord(letter))}
    fallback = _installed(frozenset(wanted)) if wanted else Fonts((), "")
    return Fonts(usual + fallback.families, fallback.missing)


@cache
def _installed(wanted: frozenset[str]) -> Fonts:
    """The system is searched, since Matplotlib's list lacks fonts that were installed after it."""
    families = []
    for path in sorted(font_manager.findSystemFonts(), key=lambda p: ("Regular" not in p, p)):
        with suppress(OSError, RuntimeError, NotImplementedError):  # Bitmap fonts cannot be used.
            font = FT2Font(path)
            if found := {letter for letter in wanted if font.get_char_index(ord(letter))}:
                font_manager.fontManager.addfont(path)
                families.append(font_manager.ttfFontProperty(font).name)
                wanted -= found
        if not wanted:
            break
    return Fonts(tuple(families), "".join(sorted(wanted)))
