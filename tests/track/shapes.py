"""Curves whose geometry is known in closed form, and measurements made without the road frame."""

import numpy as np
from scipy.spatial import KDTree

from racing_env.track import Track


def angles(count):
    return np.linspace(0, 2 * np.pi, count, endpoint=False)


def ellipse(count=120, a=30.0, b=18.0):
    return a * np.cos(angles(count)) + 1j * b * np.sin(angles(count))


def figure_of_eight(count=300, size=25.0):
    """Gerono's lemniscate, which crosses itself at the origin, a quarter of the way round."""
    return size * (np.cos(angles(count)) + 0.5j * np.sin(2 * angles(count)))


def polygon(vertices, step=0.1):
    sides = zip(vertices, np.roll(vertices, -1), strict=True)
    return np.concatenate(
        [np.linspace(a, b, int(abs(b - a) / step), endpoint=False) for a, b in sides]
    )


def through(points, **widths):
    return Track.from_arrays(points.real, points.imag, **widths)


def stations(track, count=20_000):
    return np.linspace(0, track.length, count, endpoint=False)


def line(track, s, e_y=0.0):
    x, y, _ = track.to_world(s, e_y)
    return x + 1j * y


def edges(track, s):
    return line(track, s, -track.width_right(s)), line(track, s, track.width_left(s))


def distance(points, to):
    """Return the distance from each of `points` to the nearest of `to`."""
    return KDTree(np.c_[to.real, to.imag]).query(np.c_[points.real, points.imag])[0]


def frame_margin(track):
    """Return the least 1 − κ·e_y between the edges."""
    s = stations(track, 100_000)
    curvature = track.curvature(s)
    return 1 - np.maximum(curvature * track.width_left(s), -curvature * track.width_right(s)).max()
