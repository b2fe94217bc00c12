"""Labels in characters that matplotlib's own font lacks."""

import io
import warnings

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image

from satcache_env import SatCacheWarning
from satcache_env.core import fonts
from satcache_eval.figures.for_papers import saved

LABEL = "卫星"


@pytest.fixture
def system_fonts(monkeypatch):
    """The machine's fonts, of which there are none at first."""
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if "mpl-data" in font.fname])
    monkeypatch.setattr(fonts, "FALLBACKS", ("Squares", *fonts.FALLBACKS))
    return manager


def font_of_black_squares(path, characters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in (0, 1000), (1000, 1000), (1000, 0):
        pen.lineTo(corner)
    pen.closePath()
    glyphs = {".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()}
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(character): "square" for character in characters})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=1000, descent=0)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular", "psName": "Squares"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


def square_inches_of_ink(label):
    figure = Figure(figsize=(3, 2))
    figure.text(0.1, 0.3, label, size=72)
    image = np.asarray(Image.open(io.BytesIO(saved(figure, ".png"))).convert("L"))
    return 6 * (image < 128).mean()


def test_a_font_that_has_the_characters_draws_them(system_fonts, tmp_path):
    system_fonts.addfont(font_of_black_squares(tmp_path / "squares.ttf", LABEL))
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert square_inches_of_ink(LABEL) == pytest.approx(2, rel=0.03)


def test_without_such_a_font_one_warning_says_which_to_install(system_fonts):
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        square_inches_of_ink(LABEL)
    [warning] = [warning for warning in caught if issubclass(warning.category, UserWarning)]
    assert (
        warning.category is SatCacheWarning
        and LABEL in str(warning.message)
        and "Noto Sans CJK" in str(warning.message)
    )


def test_accents_and_greek_need_no_other_font(system_fonts):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert square_inches_of_ink("Ré α") > 0.1
