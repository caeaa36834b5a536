"""Colours, as (red, green, blue) from 0 to 255."""

import numpy as np
from numpy.typing import ArrayLike

Colour = tuple[int, int, int]

GROUND = (15, 21, 30)
ASPHALT = (47, 55, 68)
CENTRELINE = (76, 86, 102)
EDGE = (226, 232, 240)
MARGIN = (158, 58, 66)
PANEL = (24, 32, 45)
TROUGH = (58, 68, 85)
INK = (8, 11, 16)
WHITE = (255, 255, 255)
MUTED = (156, 169, 189)
SAMPLE = (214, 228, 255)
WARNING = (255, 224, 70)
DANGER = (255, 84, 84)
GOOD = (96, 220, 140)
OPPONENT = (255, 122, 89)
OBSTACLE = (205, 180, 135)
SLIPPERY = (90, 150, 255)

CARS = (
    (56, 208, 245),
    (255, 170, 51),
    (240, 110, 210),
    (150, 230, 110),
    (165, 150, 255),
    (235, 235, 235),
)

_SLOW_TO_FAST = np.array([(110, 70, 200), (60, 130, 230), (50, 200, 160), (235, 240, 100)])


def speed_colours(shares: ArrayLike) -> np.ndarray:
    """Return colours (n, 3) for speeds (n,) given as shares of the scale's top."""
    stops = np.linspace(0, 1, len(_SLOW_TO_FAST))
    return np.column_stack([np.interp(np.asarray(shares), stops, row) for row in _SLOW_TO_FAST.T])
