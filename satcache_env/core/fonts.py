"""Fonts for characters, such as Chinese ones, that matplotlib's own font lacks and would draw as boxes."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from satcache_env.errors import SatCacheWarning


@contextmanager
def legible(figure: Figure) -> Iterator[None]:
    """Draw or save the figure within this. Its texts fall back on installed fonts, or a warning names one."""
    texts = figure.findobj(Text)
    unusual = {character for text in texts for character in text.get_text() if not character.isascii()}
    fallbacks, missing = _fallbacks(frozenset(unusual))
    for text in texts if fallbacks else ():
        text.set_fontfamily([*text.get_fontfamily(), *(font.name for font in fallbacks)])
    if missing:
        warnings.warn(
            f"no installed font has the characters {missing[:12]}, which are drawn as boxes; install a Noto font that "
            "has them, such as Noto Sans CJK for Chinese, Japanese and Korean (fonts-noto-cjk on Debian and Ubuntu)",
            SatCacheWarning,
            stacklevel=3,
        )
    # Older releases of matplotlib would embed PostScript outlines as if they were TrueType.
    as_outlines = not all(_is_truetype(font.fname) for font in fallbacks)
    with matplotlib.rc_context({"pdf.fonttype": 3} if as_outlines else {}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


@cache
def _fallbacks(characters: frozenset[str]) -> tuple[list[font_manager.FontEntry], str]:
    """Fonts that together have the characters that the usual one lacks, and the characters that none has."""
    missing = {character for character in characters if character.isprintable()}
    missing -= _held(font_manager.findfont(font_manager.FontProperties()), missing)
    chosen = []
    for font in _installed() if missing else ():
        if held := _held(font.fname, missing):
            chosen.append(font)
            missing -= held
        if not missing:
            break
    return chosen, "".join(sorted(missing))


def _installed() -> list[font_manager.FontEntry]:
    """Upright fonts, the sans-serif ones first. matplotlib's own list lacks any that were installed lately."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):  # such as a bitmap font, which is a NotImplementedError
            manager.addfont(path)
    fonts = [font for font in manager.ttflist if font.style == "normal" and not re.search("Last ?Resort", font.name)]
    return sorted(
        fonts, key=lambda font: (not re.search("Sans|Hei|Gothic|PingFang", font.name), font.weight != 400, font.name)
    )


def _held(path: str, characters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}


def _is_truetype(path: str) -> bool:
    with Path(path).open("rb") as file:
        return file.read(4) in (b"\0\1\0\0", b"true")
