"""A closed chain of circular arcs, the form in which every centreline is held.

On arcs, distance, curvature, heading and position follow from each other in closed form, so the
road frame that the car is integrated in is exactly the one that is drawn. Points in the plane are
complex numbers, x + iy.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Points = NDArray[np.complex128]

MAX_TIGHTNESS = 0.8  # the largest κ·e_y between the edges of any track
EDGE_TOLERANCE = 0.025  # how far an edge may move without a warning, in typical widths


def wrap_angle(angle: Any) -> Any:
    """Return the same direction in [-π, π), rad."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def chord(heading: Any, length: Any, turn: Any) -> Any:
    """Return the step from start to end of an arc that sets out along `heading`."""
    return length * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (heading + turn / 2))


def chords(heading: float, lengths: Floats, turns: Floats) -> Points:
    """Return the step along each of a chain of arcs that sets out along `heading`."""
    return chord(heading + np.cumsum(turns) - turns, lengths, turns)


def inward_curvature(curvatures: Floats) -> Floats:
    """Return the most that the two arcs at each knot bend to the right and to the left, (n, 2)."""
    towards = np.outer(curvatures, [-1, 1])
    return np.maximum(towards, np.roll(towards, 1, axis=0))


class Arcs:
    """Arcs joined end to end without a kink, the last leading into the first.

    The turns must add up to whole revolutions. A small gap between the end and the start is
    spread over all arcs, by stretching those that point across it.

    Attributes:
        knots: distance at the start of each arc, then the whole length; m, shape (n + 1,).
        curvatures: of each arc, left positive; 1/m, shape (n,).
    """

    def __init__(self, start: complex, heading: float, lengths: Floats, turns: Floats) -> None:
        steps = chords(heading, lengths, turns)
        stretch = _closing_stretch(steps, lengths)
        self.knots = np.append(0.0, np.cumsum(lengths * stretch))
        self.curvatures = turns / (lengths * stretch)
        self.length = float(self.knots[-1])
        self._headings = heading + np.cumsum(turns) - turns
        self._points = start + np.cumsum(steps * stretch) - steps * stretch

    def wrap(self, s: ArrayLike) -> Any:
        """Return the same place in [0, length), m."""
        # The remainder of a tiny negative number rounds up to the length itself.
        return np.asarray(s, dtype=np.float64) % self.length % self.length

    def curvature(self, s: ArrayLike) -> Any:
        """Return the curvature at distance `s`, 1/m."""
        index, along = self._locate(s)
        return self.curvatures[index] + 0.0 * along  # a NaN stays a NaN

    def pose(self, s: ArrayLike) -> tuple[Any, Any]:
        """Return the point and the heading at distance `s`."""
        index, along = self._locate(s)
        heading, turn = self._headings[index], self.curvatures[index] * along
        return self._points[index] + chord(heading, along, turn), heading + turn

    def project(self, points: Any, near: Any = None) -> tuple[Any, Any]:
        """Return the distance s and the offset to the left of each point's foot on the chain.

        The foot is the nearest of all, or else the one reached by sliding downhill from `near`.
        """
        if near is None:
            found = self._tree.query(np.stack([points.real, points.imag], axis=-1))[1]
            near = self._probes[found]
        s = np.array(near, dtype=np.float64).ravel()
        targets = np.ravel(points)
        moving = np.arange(s.size)
        # A longer stride could jump a hairpin and land on another stretch.
        stride = np.full(s.size, 1 / np.abs(self.curvatures).max())
        previous = np.zeros(s.size)
        for _ in range(500):
            step = self._step_towards(targets[moving], s[moving])
            stride = np.where(step * previous < 0, np.abs(previous) / 2, stride)
            step = np.clip(step, -stride, stride)
            s[moving] += step
            unsettled = np.abs(step) > 1e-11 * self.length
            moving, stride, previous = moving[unsettled], stride[unsettled], step[unsettled]
            if not moving.size:
                break
        s = self.wrap(s.reshape(np.shape(points)))
        foot, heading = self.pose(s)
        return s, ((points - foot) * np.exp(-1j * heading)).imag

    def _step_towards(self, points: Points, s: Floats) -> Floats:
        """Return the way to the foot on the circle of the arc at `s`, m."""
        foot, heading = self.pose(s)
        local = (points - foot) * np.exp(-1j * heading)
        curvature = self.curvature(s)
        curvature = np.where(np.abs(curvature) < 1e-12, 1e-12, curvature)
        return np.arctan2(curvature * local.real, 1 - curvature * local.imag) / curvature

    def _locate(self, s: ArrayLike) -> tuple[Any, Any]:
        wrapped = self.wrap(s)
        index = np.searchsorted(self.knots[1:-1], wrapped, side="right")
        return index, wrapped - self.knots[index]

    @cached_property
    def _probes(self) -> Floats:
        count = np.clip(20 * self.length * np.abs(self.curvatures).max(), 4096, 500_000)
        return np.linspace(0, self.length, int(count), endpoint=False)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        points = self.pose(self._probes)[0]
        return KDTree(np.column_stack([points.real, points.imag]))


def _closing_stretch(steps: Points, lengths: Floats) -> Floats:
    """Return the factors nearest to 1 by which the steps add up to zero."""
    vectors = np.column_stack([steps.real, steps.imag])
    directions = vectors / lengths[:, None]
    pull = np.linalg.lstsq(vectors.T @ directions, -vectors.sum(axis=0), rcond=1e-9)[0]
    return 1 + directions @ pull
