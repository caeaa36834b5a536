"""A picture to draw on."""

import numpy as np
from numpy.typing import ArrayLike

from racing_env.render import raster
from racing_env.render.theme import Colour
from racing_env.render.toolkit import lettering

#: Widths and text sizes are given for a picture of this size, and scale with the real one.
DESIGN_SIZE = (960, 540)
_FAR = 1e7  # px; nothing this far out is in sight, and the rasteriser's sums stay accurate
_QUARTERS = np.exp(0.5j * np.pi * (np.arange(4)[:, None] + np.linspace(0, 1, 6)))
_CORNERS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])[:, None]


def rounded_box(centre: complex, size: complex, radius: float) -> np.ndarray:
    """Return the outline of a box whose `size` is its width + i × its height."""
    inner = _CORNERS.real * (size.real / 2 - radius) + 1j * _CORNERS.imag * (size.imag / 2 - radius)
    return (centre + inner + radius * _QUARTERS).ravel()


def ribbon(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the outlines (…, 2n) of the bands between pairs of lines (…, n)."""
    return np.concatenate([left, right[..., ::-1]], axis=-1)


class Canvas:
    """Points are complex numbers of pixels, x + iy with y down.

    Attributes:
        image: uint8 (height, width, 3).
        unit: pixels for each pixel of the design size.
    """

    def __init__(self, size: tuple[int, int]) -> None:
        self.width, self.height = size
        self.unit = min(self.width / DESIGN_SIZE[0], self.height / DESIGN_SIZE[1])
        self.image = np.zeros((self.height, self.width, 3), np.uint8)
        self._scratch = np.zeros((self.height, self.width + 1), np.float32)

    def fill(self, polygons: ArrayLike, colour: Colour, opacity: float = 1.0) -> None:
        """Paint a polygon (n,), or the union of several (count, n) that wind the same way."""
        raster.fill(self.image, self._scratch, _points(polygons), colour, float(opacity))

    def stroke(
        self, lines: ArrayLike, colour: ArrayLike, width: float, opacity: ArrayLike = 1.0
    ) -> None:
        """Paint a line (n,) or several (count, n). Colour and opacity may vary point by point."""
        points = _points(lines)
        paints = np.empty((*points.shape, 4), np.float32)
        paints[..., :3], paints[..., 3] = colour, opacity
        raster.stroke(self.image, self._scratch, points, paints, width * self.unit / 2)

    def dot(self, centre: complex, colour: Colour, diameter: float, opacity: float = 1.0) -> None:
        self.stroke([centre, centre], colour, diameter, opacity)

    def box(self, centre: complex, size: complex, colour: Colour, opacity: float = 1.0) -> None:
        """Paint a box with rounded corners. Its size is in pixels."""
        radius = min(8 * self.unit, size.real / 2, size.imag / 2)
        self.fill(rounded_box(centre, size, radius), colour, opacity)

    def text(self, text: str, at: complex, colour: Colour, size: float, align: float = 0) -> None:
        """Write a line whose left end (`align` 0), middle (0.5) or right end (1) is `at`."""
        mask = lettering(text, round(size * self.unit))
        left, top = at.real - align * mask.shape[1], at.imag - mask.shape[0] / 2
        raster.stamp(self.image, mask, round(left), round(top), colour)

    def text_width(self, text: str, size: float) -> int:
        """Return the pixels that `text` takes."""
        return lettering(text, round(size * self.unit)).shape[1]

    def shows(self, point: complex) -> bool:
        return 0 <= point.real < self.width and 0 <= point.imag < self.height


def _points(shapes: ArrayLike) -> np.ndarray:
    """Return shapes as the rasteriser wants them. It checks no index, so NaN must not reach it."""
    points = np.array(shapes, np.complex128, order="C", ndmin=2)
    parts = points.view(np.float64)
    np.fmin(np.fmax(parts, -_FAR, out=parts), _FAR, out=parts)
    return points
