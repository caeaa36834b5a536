"""Anti-aliased, translucent shapes, which pygame can only draw slowly or one pixel wide.

An image is uint8 (height, width, 3). A point is a complex number of pixels, x + iy with y down.
`scratch` is float32 (height, width + 1), and is all zero before and after each call.
Shapes may lie partly or wholly off the image, but their points must be finite.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.render.numba_cache import keep_on_disk
from racing_env.support.extras import require

numba = require("numba", "render")

BLOCK = 16  # pixels of a row that a fill skips at once, if no edge touched them
#: For the helpers, which the inner loops cannot afford to call.
_inlined = numba.njit(error_model="numpy", forceinline=True)


def _compiled(function: Callable[..., Any]) -> Any:
    return keep_on_disk(numba.njit(error_model="numpy")(function))


@_inlined
def _blend(image: np.ndarray, y: int, x: int, colour: tuple, opacity: float) -> None:
    share = int(256 * opacity + 0.5)
    for channel in range(3):
        at = np.uint64(y), np.uint64(x), channel  # An unsigned index is not tested for its sign.
        image[at] = (image[at] * (256 - share) + colour[channel] * share + 128) >> 8


@_inlined
def _span(low: float, high: float, size: int) -> tuple[int, int]:
    """Return the range of the pixels in [0, size) that [low, high] touches."""
    return int(min(max(low, 0.0), size)), int(min(max(high + 1, 0.0), size))


@_inlined
def _cross_row(
    row: np.ndarray, touched: np.ndarray, left: float, right: float, rise: float
) -> None:
    """Add to `row` the changes in coverage that an edge makes, and flag their blocks."""
    right = max(right, left + 1e-6)
    slope = rise / (right - left)
    if left < 0:
        row[0] += slope * (min(right, 0.0) - left)
        touched[0] = True
    for x in range(*_span(left, right, len(row) - 1)):
        enters, leaves = max(left - x, 0.0), min(right - x, 1.0)
        piece = slope * max(leaves - enters, 0.0)
        row[x] += piece * (1 - (enters + leaves) / 2)
        row[x + 1] += piece * (enters + leaves) / 2
        touched[x // BLOCK] = touched[(x + 1) // BLOCK] = True


@_compiled
def fill(
    image: np.ndarray, scratch: np.ndarray, polygons: np.ndarray, colour: tuple, opacity: float
) -> None:
    """Paint the union of `polygons` (count, corners), which must all wind the same way.

    Each edge leaves its signed area in `scratch`, whose running sum along a row is the share of
    each pixel that is covered. Polygons that abut therefore show no seam.
    """
    height, width = image.shape[:2]
    touched = np.zeros((height, width // BLOCK + 1), np.bool_)
    highest, lowest = math.inf, -math.inf
    for polygon in polygons:
        for corner in range(len(polygon)):
            a, b = polygon[corner - 1], polygon[corner]
            top, bottom = min(a.imag, b.imag), max(a.imag, b.imag)
            if bottom - top < 1e-9:
                continue
            highest, lowest = min(highest, top), max(lowest, bottom)
            run, sign = (b.real - a.real) / (b.imag - a.imag), 1 if b.imag > a.imag else -1
            for y in range(*_span(top, bottom, height)):
                upper, lower = max(top, y), min(bottom, y + 1)
                p, q = a.real + run * (upper - a.imag), a.real + run * (lower - a.imag)
                rise = sign * max(lower - upper, 0.0)
                _cross_row(scratch[y], touched[y], min(p, q), max(p, q), rise)

    solid = np.empty(3 * width, np.uint8)
    for x in range(width):
        solid[3 * x], solid[3 * x + 1], solid[3 * x + 2] = colour
    for y in range(*_span(highest, lowest, height)):
        pixels, covered, x = image[y].reshape(3 * width), 0.0, 0
        while x < width:
            covered += scratch[y, x]
            scratch[y, x] = 0
            first, x = x, x + 1
            while x < width and scratch[y, x] == 0:
                x = x + 1 if touched[y, x // BLOCK] else min(x - x % BLOCK + BLOCK, width)
            share = int(256 * opacity * min(abs(covered), 1.0) + 0.5)
            # Over plain bytes and unsigned indices, this loop is vectorised.
            for byte in range(np.uint64(3 * first), np.uint64(3 * x if share else 0)):
                pixels[byte] = (pixels[byte] * (256 - share) + solid[byte] * share + 128) >> 8
        scratch[y, width] = 0


@_compiled
def stroke(
    image: np.ndarray, scratch: np.ndarray, lines: np.ndarray, paints: np.ndarray, radius: float
) -> None:
    """Paint `lines` (count, points) with round ends, in `paints` (count, points, RGB + opacity).

    A line's coverage is gathered before any is painted, so that its joints do not show.
    """
    height, width = image.shape[:2]
    reach = radius + 0.5
    for line in range(len(lines)):
        for painting in (False, True):
            for point in range(lines.shape[1] - 1, 0, -1):
                a, b, paint = lines[line, point - 1], lines[line, point], paints[line, point]
                colour = int(paint[0]), int(paint[1]), int(paint[2])
                dx, dy = b.real - a.real, b.imag - a.imag
                inverse = 1 / (dx * dx + dy * dy + 1e-12)
                columns = _span(min(a.real, b.real) - reach, max(a.real, b.real) + reach, width)
                rows = _span(min(a.imag, b.imag) - reach, max(a.imag, b.imag) + reach, height)
                for y in range(*rows):
                    for x in range(*columns):
                        if not painting:
                            px, py = x + 0.5 - a.real, y + 0.5 - a.imag
                            along = min(max((px * dx + py * dy) * inverse, 0.0), 1.0)
                            squared = (px - along * dx) ** 2 + (py - along * dy) ** 2
                            if squared < reach * reach:
                                scratch[y, x] = max(scratch[y, x], reach - math.sqrt(squared))
                        elif scratch[y, x] > 0:
                            _blend(image, y, x, colour, min(scratch[y, x], 1.0) * paint[3])
                            scratch[y, x] = 0


@_compiled
def stamp(image: np.ndarray, mask: np.ndarray, left: int, top: int, colour: tuple) -> None:
    """Paint through a uint8 `mask` (rows, columns) whose corner is at (left, top)."""
    for y in range(max(top, 0), min(top + mask.shape[0], image.shape[0])):
        for x in range(max(left, 0), min(left + mask.shape[1], image.shape[1])):
            if mask[y - top, x - left]:
                _blend(image, y, x, colour, mask[y - top, x - left] / 255)
