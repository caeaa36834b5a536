"""A closed track and its road frame."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from racing_env.track.arcs import Arcs, Floats, wrap_angle


@dataclass(frozen=True, eq=False)
class Track:
    """A closed track. Every method takes scalars or arrays, and any real distance `s`."""

    name: str
    _centreline: Arcs = field(repr=False)
    _left: Floats = field(repr=False)
    _right: Floats = field(repr=False)
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_sections(cls, sections: ArrayLike, *, width: float = 2.0, name: str = "") -> "Track":
        """Build a track from rows of straight (m), radius (m) and turn (degrees)."""
        straight, radius, turn = np.asarray(sections, dtype=float).T
        turn = np.radians(turn)
        lengths = np.column_stack([straight, radius * np.abs(turn)]).ravel()
        arcs = Arcs(0j, 0.0, lengths, np.column_stack([0 * turn, turn]).ravel())
        widths = np.full(len(arcs.knots), width)
        return cls(name, arcs, widths, widths)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        width: float | None = None,
        scale: float = 1.0,
        reverse: bool = False,
    ) -> "Track":
        """Read a centreline file with the columns x, y, right width and left width."""
        from scipy.ndimage import gaussian_filter1d

        rows = np.loadtxt(path, delimiter=",") * scale
        if reverse:
            rows = np.roll(rows[::-1], 1, axis=0)[:, [0, 1, 3, 2]]
        if width is not None:
            rows[:, 2:] = width
        for sigma in 1.2 ** np.arange(20):
            x, y, right, left = gaussian_filter1d(rows, sigma, axis=0, mode="wrap").T
            points = x + 1j * y
            tangent = np.roll(points, -1) - np.roll(points, 1)
            turns = np.angle(np.roll(tangent, -1) / tangent)
            lengths = np.abs(np.roll(points, -1) - points)
            if np.max(np.maximum(turns * left, -turns * right) / lengths) < 0.8:
                break
        arcs = Arcs(points[0], np.angle(tangent[0]), lengths, turns)
        return cls(Path(path).stem, arcs, np.append(left, left[0]), np.append(right, right[0]))

    @property
    def length(self) -> float:
        """Length of the centreline, m."""
        return self._centreline.length

    def curvature(self, s: ArrayLike) -> Any:
        """Return the centreline's curvature κ, left positive, 1/m."""
        return self._centreline.curvature(s)

    def width_left(self, s: ArrayLike) -> Any:
        """Return the distance from the centreline to the left edge, m."""
        return np.interp(self._centreline.wrap(s), self._centreline.knots, self._left)

    def width_right(self, s: ArrayLike) -> Any:
        """Return the distance from the centreline to the right edge, m."""
        return np.interp(self._centreline.wrap(s), self._centreline.knots, self._right)

    def to_world(
        self, s: ArrayLike, e_y: ArrayLike = 0.0, e_psi: ArrayLike = 0.0
    ) -> tuple[Any, Any, Any]:
        """Return x (m), y (m) and yaw (rad, in [-π, π)) of a pose in the road frame."""
        s, e_y, e_psi = np.broadcast_arrays(s, e_y, e_psi)
        foot, heading = self._centreline.pose(s)
        point = foot + 1j * np.exp(1j * heading) * e_y
        return point.real, point.imag, wrap_angle(heading + e_psi)

    def to_road(
        self, x: ArrayLike, y: ArrayLike, yaw: ArrayLike = 0.0, near: ArrayLike | None = None
    ) -> tuple[Any, Any, Any]:
        """Return s (m, in [0, length)), e_y (m) and e_psi (rad) of a pose in the world."""
        x, y, yaw, hint = np.broadcast_arrays(x, y, yaw, 0.0 if near is None else near)
        s, e_y = self._centreline.project(x + 1j * y, None if near is None else hint)
        return s, e_y, wrap_angle(yaw - self._centreline.pose(s)[1])
