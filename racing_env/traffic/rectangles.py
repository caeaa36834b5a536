"""The true places of the cars and the obstacles, for pictures and for analysis."""

from typing import NamedTuple

import numpy as np


class Rectangles(NamedTuple):
    """A copy of the truth about some bodies. In a vector env, each array has a row for each race.

    Attributes:
        pose: x, y and yaw of each centre in the world, (n, 3).
        length, width: m, (n,).
        moving: True for a car, and False for an obstacle.
        present: False for a car that has left the track, whose other entries then mean nothing.
        state: as `info["state"]`, (n, 8). An obstacle's speeds are zero.
    """

    pose: np.ndarray
    length: np.ndarray
    width: np.ndarray
    moving: np.ndarray
    present: np.ndarray
    state: np.ndarray

    @property
    def corners(self) -> np.ndarray:
        """The x and y of each corner, anticlockwise from the front left, (n, 4, 2)."""
        x, y, yaw = np.moveaxis(self.pose[..., np.newaxis], -2, 0)
        forward = self.length[..., np.newaxis] * [0.5, -0.5, -0.5, 0.5]
        left = self.width[..., np.newaxis] * [0.5, 0.5, -0.5, -0.5]
        corners = x + 1j * y + np.exp(1j * yaw) * (forward + 1j * left)
        return np.stack([corners.real, corners.imag], axis=-1)
