"""Removing the scatter of a recording whose fixes are too rough to give a direction."""

import numpy as np
from scipy.fft import dct, idct

from racing_env.track.arcs import Points
from racing_env.track.curve import scatter, spaced

_MIN_POINTS = 30
_ZIGZAG = 0.06  # scatter over step; less than this leaves the directions sound
_REACHES = np.geomspace(0.5, 300, 30)  # of the filter, in points
_MIN_REACH = 0.8


def roughness(points: Points, tolerated: float) -> float:
    """Return the scatter of points that zigzag by more than `tolerated`, and otherwise zero."""
    strides = points[spaced(points, 4 * tolerated)]
    if len(strides) < _MIN_POINTS:
        return 0.0
    noise = scatter(strides)
    if noise <= max(tolerated, _ZIGZAG * np.median(np.abs(np.diff(strides)))):
        return 0.0
    # Among points far apart, corners look like scatter, but filtering does not improve them.
    return noise if _filtered(strides)[1] > _MIN_REACH else 0.0


def denoised(points: Points, spacing: float) -> Points:
    """Return a smooth line through the means of the points over about `spacing`."""
    starts = spaced(points, spacing)
    means = np.add.reduceat(points, starts) / np.diff(starts, append=len(points))
    return _filtered(means.astype(complex))[0]


def without_stops(points: Points, radius: float) -> Points:
    """Return the line without the points at which it mills about within `radius`."""
    starts = spaced(points, radius)
    ways = np.add.reduceat(np.abs(np.diff(points, append=points[-1])), starts)
    sizes = np.diff(starts, append=len(points))
    kept = np.repeat((ways < 2 * radius) | (sizes < 3), sizes)
    kept[starts] = True
    return points[kept]


def _filtered(points: Points) -> tuple[Points, float]:
    """Return Whittaker's smoothing at the reach that cross-validation prefers, and that reach."""
    # The cosine transform takes the line to stand still at both ends, so it is continued first.
    margin = len(points) // 4
    spectrum = dct(np.pad(points, margin, "reflect", reflect_type="odd"), norm="ortho")
    power = np.abs(spectrum) ** 2
    penalty = (2 * np.sin(np.pi / 2 * np.arange(len(power)) / len(power))) ** 6

    def error(reach: float) -> float:
        removed = 1 - 1 / (1 + reach**6 * penalty)
        return power @ removed**2 / removed.mean() ** 2

    reach = min(_REACHES, key=error)
    return idct(spectrum / (1 + reach**6 * penalty), norm="ortho")[margin:-margin], reach
