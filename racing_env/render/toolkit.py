"""pygame, started one part at a time, so that audio never is."""

import functools
import os
from typing import Any

import numpy as np

from racing_env.extras import require

#: Small letters are snapped to whole pixels and spaced unevenly, so large ones are shrunk.
OVERSAMPLING = 3


def load_pygame() -> Any:
    """Import pygame without its greeting, which would spoil JSON on standard output."""
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    return require("pygame", "render")


@functools.lru_cache(maxsize=256)
def lettering(text: str, height: int) -> np.ndarray:
    """Return the coverage of a line of text, uint8 (rows, columns), in a font of `height` px."""
    line = np.hstack([_letter(letter, max(height, 1)) for letter in text or " "])
    columns = np.add.reduceat(line, np.arange(0, line.shape[1], OVERSAMPLING), axis=1)
    return np.ascontiguousarray(columns // OVERSAMPLING**2, np.uint8)


@functools.lru_cache(maxsize=1024)
def _letter(letter: str, height: int) -> np.ndarray:
    """Return a letter's coverage, summed over the rows of each pixel but not yet its columns."""
    pygame = load_pygame()
    # A font is not kept, since it would die with anybody's call of pygame.quit().
    pygame.font.init()
    font = pygame.font.Font(pygame.font.get_default_font(), OVERSAMPLING * height)
    visible = letter.isprintable() and font.size(letter)[0]
    alpha = pygame.surfarray.array_alpha(font.render(letter if visible else " ", True, "white")).T
    rows = np.zeros((OVERSAMPLING * round(1.2 * height), alpha.shape[1]), np.uint16)
    line = rows[OVERSAMPLING * height // 7 :]  # This puts the middle of a capital in the middle.
    line[: len(alpha)] = alpha[: len(line)]
    return rows.reshape(-1, OVERSAMPLING, rows.shape[1]).sum(axis=1, dtype=np.uint16)
