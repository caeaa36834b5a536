"""What every kind of track file is reduced to, before the fit."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from racing_env.track.arcs import Floats, Points

OUT_OF_ORDER = "the points follow no line. If they are cones, each needs a colour or a side"
NO_POINTS: Points = np.empty(0, dtype=complex)


class Mark(NamedTuple):
    """Points of the file, to draw under the track."""

    label: Literal["left", "right", "line", "start", "unused"]
    points: Points


class Grid(NamedTuple):
    """An occupancy grid.

    Attributes:
        free: shape (rows, columns), with row 0 at the bottom.
        origin: the lower left corner, m.
        step: from a cell to the next in its row, m. Its angle is the grid's rotation.
    """

    free: NDArray[np.bool_]
    origin: complex
    step: complex

    def to_world(self, cells: Points) -> Points:
        """Return the centres of cells given as column + i·row, m."""
        return self.origin + self.step * (cells + 0.5 + 0.5j)


@dataclass(frozen=True, eq=False)
class Source:
    """A centreline in driving order, and the evidence for it.

    Attributes:
        kind: what the file was taken for, in words.
        points: m, shape (n,).
        widths: to the right edge, then to the left one; m, shape (n, 2). None if the file has none.
        place: names where a point stands in the file, if the points are the file's own.
        boundary: points that the finished track's edges must pass through, m.
        marks, grid: what the file holds, to draw.
        files: any others that were read with the file.
        notes: what had to be assumed or left out.
    """

    kind: str
    points: Points
    widths: Floats | None = None
    place: Callable[[int], str] | None = None
    boundary: Points = field(default_factory=NO_POINTS.copy)
    marks: tuple[Mark, ...] = ()
    grid: Grid | None = None
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()

    def noting(self, *notes: str) -> "Source":
        """Return the source with notes from an earlier step of reading."""
        return replace(self, notes=(*notes, *self.notes))


def position(point: complex) -> str:
    """Return a point as messages give it."""
    return f"x = {point.real:.1f}, y = {point.imag:.1f}"


def positions(points: Points, most: int = 3) -> str:
    """Return the first few of some points as messages give them."""
    rest = f"; and {len(points) - most} more" if len(points) > most else ""
    return "; ".join(map(position, points[:most])) + rest
