"""pygame, started one part at a time, so that audio never is."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from racing_env.support.extras import require
from racing_env.support.fonts import find_font, printable

#: Small letters are snapped to whole pixels and spaced unevenly, so large ones are shrunk.
OVERSAMPLING = 3


def load_pygame() -> Any:
    """Import pygame without its greeting, which would spoil JSON on standard output."""
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    return require("pygame", "render")


@functools.lru_cache(maxsize=256)
def lettering(text: str, height: int) -> np.ndarray:
    """Return the coverage of a line of text, uint8 (rows, columns), in a font of `height` px."""
    line = np.hstack([_letter(letter, max(height, 1)) for letter in printable(text) or " "])
    columns = np.add.reduceat(line, np.arange(0, line.shape[1], OVERSAMPLING), axis=1)
    return np.ascontiguousarray(columns // OVERSAMPLING**2, np.uint8)


@functools.lru_cache(maxsize=1024)
def _letter(letter: str, height: int) -> np.ndarray:
    """Return a letter's coverage, summed over the rows of each pixel but not yet its columns."""
    pygame = load_pygame()
    # A font is not kept, since it would die with anybody's call of pygame.quit().
    pygame.font.init()
    font = default = pygame.font.Font(pygame.font.get_default_font(), OVERSAMPLING * height)
    if fallback := _fallback_font(letter):
        font = pygame.font.Font(fallback, OVERSAMPLING * height)
    visible = letter.isprintable() and font.size(letter)[0]
    alpha = pygame.surfarray.array_alpha(font.render(letter if visible else " ", True, "white")).T
    rows = np.zeros((OVERSAMPLING * round(1.2 * height), alpha.shape[1]), np.uint16)
    # This puts the middle of a capital in the middle, and every font on the same baseline.
    top = OVERSAMPLING * height // 7 + default.get_ascent() - font.get_ascent()
    line, alpha = rows[max(top, 0) :], alpha[max(-top, 0) :]
    line[: len(alpha)] = alpha[: len(line)]
    return rows.reshape(-1, OVERSAMPLING, rows.shape[1]).sum(axis=1, dtype=np.uint16)


@functools.lru_cache(maxsize=4096)
def _fallback_font(letter: str) -> Path | None:
    """Return a font for a letter that pygame's own lacks."""
    if letter.isascii() or not letter.isprintable() or _has_letter(None, letter):
        return None
    return find_font(letter, _has_letter)


def _has_letter(path: Path | None, letter: str) -> bool:
    # `pygame.font` gives a missing letter the metrics of the box that stands in for it.
    freetype = require("pygame.freetype", "render")
    freetype.init()
    font = freetype.Font(path, 12)
    return font.scalable and font.get_metrics(letter)[0] is not None
