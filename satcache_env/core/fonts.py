"""Matplotlib's list of fallback fonts, for characters such as Chinese ones, which its own font lacks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from satcache_env.errors import SatCacheWarning

FALLBACKS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC", "WenQuanYi Zen Hei", "WenQuanYi Micro Hei"),
    *("Microsoft YaHei", "Malgun Gothic", "PingFang SC", "Hiragino Sans GB", "Arial Unicode MS"),
    *("Droid Sans Fallback", "Noto Sans", "Noto Sans Devanagari", "Noto Sans Thai"),
)


@contextmanager
def legible(figure: Figure) -> Iterator[None]:
    """Draw or save the figure within this. With no such font installed, one warning says which to install."""
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    unusual = [
        text
        for text in figure.findobj(Text)
        if not all(usual.get_char_index(ord(one)) for one in text.get_text() if one.isprintable())
    ]
    installed = [name for name in FALLBACKS if name in font_manager.get_font_names()] if unusual else []
    for text in unusual:
        text.set_fontfamily([*text.get_fontfamily(), *installed])
    if unusual and not installed:
        warnings.warn(
            f"no installed font can draw {unusual[0].get_text()!r}; install Noto Sans CJK (fonts-noto-cjk on "
            f"Debian), and delete Matplotlib's list of fonts in {matplotlib.get_cachedir()}",
            SatCacheWarning,
            stacklevel=3,
        )
    # Older releases of Matplotlib would embed PostScript outlines as if they were TrueType.
    with matplotlib.rc_context({"pdf.fonttype": 3} if unusual else {}), warnings.catch_warnings():
        if not installed:
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
