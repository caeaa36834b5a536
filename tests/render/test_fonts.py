"""Letters that the default fonts lack, in the picture and in plots."""

import io

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, image
from matplotlib.figure import Figure

from racing_env.render import toolkit
from racing_env.support import fonts
from racing_env.support.plots import save_figure

LETTER = "赛"


def write_font(path):
    """Write a font whose one letter is a solid block, as no box for a missing letter is."""
    pen = TTGlyphPen(None)
    pen.moveTo((100, 0))
    for corner in [(100, 700), (900, 700), (900, 0)]:
        pen.lineTo(corner)
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "block"])
    builder.setupCharacterMap({ord(LETTER): "block"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "block": (1000, 100)})
    builder.setupHorizontalHeader(ascent=1200, descent=-200)
    builder.setupNameTable({"familyName": "Block", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The machine's only folder of fonts."""

    def forget():
        for cached in (fonts.installed_fonts, fonts._log_missing_font):
            cached.cache_clear()
        for cached in (toolkit.lettering, toolkit._letter, toolkit._fallback_font):
            cached.cache_clear()

    monkeypatch.setattr(fonts, "_folders", lambda: [tmp_path])
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    (tmp_path / "a damaged sans.ttf").write_text("no font")
    forget()
    yield tmp_path
    forget()


def plotted(text, path):
    figure = Figure((1, 1))
    figure.text(0.1, 0.3, text, size=30)
    save_figure(figure, path, dpi=72)
    return 1 - image.imread(io.BytesIO(path.read_bytes()))[..., 0]


def in_the_picture(text, _):
    return toolkit.lettering(text, 30) / 255


@pytest.mark.parametrize("draw", [plotted, in_the_picture])
def test_a_letter_is_drawn_in_the_font_that_has_it(folder, caplog, draw):
    write_font(folder / "block.ttf")
    assert draw(LETTER, folder / "plot.png").sum() == pytest.approx(0.8 * 0.7 * 30**2, rel=0.1)
    assert not caplog.records


def test_in_the_picture_it_stands_on_the_same_line_as_the_others(folder):
    write_font(folder / "block.ttf")
    bottoms = [
        np.flatnonzero(toolkit.lettering(x, 30).max(axis=1) > 128)[-1] for x in (LETTER, "H")
    ]
    assert bottoms[0] == pytest.approx(bottoms[1], abs=1)


@pytest.mark.parametrize("draw", [plotted, in_the_picture])
def test_without_such_a_font_one_line_says_what_to_install(folder, caplog, draw):
    assert draw("赛车", folder / "plot.png").any()
    assert len(caplog.records) == 1
    assert "Noto Sans CJK" in caplog.text


@pytest.mark.parametrize("draw", [plotted, in_the_picture])
def test_a_byte_of_a_files_name_that_is_no_letter_is_a_question_mark(tmp_path, draw):
    assert np.array_equal(draw("a\udce9", tmp_path / "a.png"), draw("a?", tmp_path / "b.png"))
