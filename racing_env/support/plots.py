"""Saving a Matplotlib figure that holds users' text."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from racing_env.support.extras import require
from racing_env.support.files import atomic_path
from racing_env.support.fonts import find_font, printable


def save_figure(figure: Any, path: str | os.PathLike[str], dpi: float) -> None:
    """Write `figure` atomically, drawing each letter in a font that has it."""
    for text in figure.findobj(require("matplotlib.text", "plot").Text):
        if not text.get_text().isascii():
            text.set_text(printable(text.get_text()))
            text.set_fontfamily([*text.get_fontfamily(), *_fallback_families(text)])
    with atomic_path(path) as scratch, warnings.catch_warnings():
        # `find_font` has said so once, with the remedy.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(scratch, dpi=dpi)


def plain_legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **style: Any) -> None:
    """Give axes or a figure a legend in which `$` opens no formula and `_` hides no entry."""
    legend = owner.legend(handles, ["label"] * len(labels), **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def _fallback_families(text: Any) -> list[str]:
    fonts = require("matplotlib.font_manager", "plot")
    paths, families = [Path(fonts.findfont(text.get_fontproperties()))], []
    for letter in filter(str.isprintable, text.get_text()):
        if any(_has_letter(path, letter) for path in paths):
            continue
        if found := find_font(letter, _has_letter):
            # Matplotlib's own list dates from its first import on this machine.
            if not any(Path(font.fname) == found for font in fonts.fontManager.ttflist):
                fonts.fontManager.addfont(found)
            paths.append(found)
            families.append(fonts.get_font(found).family_name)
    return families


def _has_letter(path: Path, letter: str) -> bool:
    font = require("matplotlib.font_manager", "plot").get_font(path)
    return font.scalable and bool(font.get_char_index(ord(letter)))
