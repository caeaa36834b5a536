"""Finding one lap in a recording that holds more."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from racing_env.track.arcs import Points
from racing_env.track.curve import interpolate, spaced
from racing_env.track.sources import polyline
from racing_env.track.surface import Indices

_MAX_SAMPLES = 60_000  # the lap must close within this many half tolerances
_MIN_LAP = 24  # samples


class Lap(NamedTuple):
    """One lap of a recording.

    Attributes:
        rows: its points' indices.
        points: those points, with the sideways miss at the end spread over the last tenth.
        laps: the length of the whole recording, in laps.
        retraced: the share of what follows the lap that runs along it.
    """

    rows: Indices
    points: Points
    laps: float
    retraced: float

    @property
    def notes(self) -> tuple[str, ...]:
        """A warning, if much was left out."""
        note = f"the points cover {self.laps:.1f} laps; kept the first whole one"
        return (note,) if self.laps >= 1.05 else ()


def first_lap(points: Points, tolerance: float) -> Lap | None:
    """Return the first stretch after which the line runs along itself again, within `tolerance`."""
    kept = spaced(points, tolerance / 2)
    distance = np.append(0.0, np.cumsum(np.abs(np.diff(points[kept]))))
    count = int(min(2 * distance[-1] / tolerance, _MAX_SAMPLES))
    if count <= _MIN_LAP:
        return None
    at = np.interp(np.arange(count + 1) * tolerance / 2, distance, np.arange(len(kept)))
    samples, rows = interpolate(points[kept], at), np.interp(at, np.arange(len(kept)), kept)
    returns, misses = _returns(samples, tolerance)

    for first in np.flatnonzero(returns).tolist():
        size = returns[first] - first
        following = slice(first, min(first + size // 4, len(samples) - size - 1) + 1)
        again = np.abs(returns[following] - np.arange(len(samples))[following] - size) < size / 10
        if not again.size or again.mean() > 0.8:
            break
    else:
        return None
    if again.size:
        # A lap that begins at the pit exit should begin once the car has joined the circuit.
        miss = np.where(again, misses[following], np.inf)
        first += int(np.argmax(miss <= max(tolerance / 4, 2 * np.median(miss[again]))))
    last = returns[first]
    start = int(np.ceil(rows[first]))
    # The samples are coarse, so the lap ends at the last point short of its first.
    heading = np.exp(1j * np.angle(samples[first + 2] - samples[first]))
    end = max(start + 1, int(rows[last - 4]))
    limit = min(int(rows[min(last + 4, count)]) + 2, len(points))
    ahead = ((points[end:limit] - points[start]) / heading).real > -tolerance / 20
    end += int(np.argmax(np.append(ahead, True)))
    lap = points[start:end]
    if len(lap) < 4:
        return None
    along = np.cumsum(np.abs(np.diff(lap, prepend=lap[0])))
    blend = np.clip(10 * along / along[-1] - 9, 0, 1) ** 2
    lap = lap + 1j * heading * ((samples[first] - samples[last]) / heading).imag * blend
    retraced = polyline.nearest(samples[last:], samples[first:last])[0] < tolerance
    laps = 2 * distance[-1] / tolerance / (last - first)
    return Lap(np.arange(start, end), lap, float(laps), float(retraced.mean()))


def _returns(samples: Points, tolerance: float) -> tuple[Indices, np.ndarray]:
    """Return where the line next passes each sample the same way (0: never), and how far aside."""
    heading = np.exp(1j * np.angle(np.gradient(samples)))
    tree = KDTree(polyline.pairs(samples))
    distance, other = tree.query(tree.data, k=64, distance_upper_bound=tolerance)
    own, found = np.arange(len(samples))[:, None], np.isfinite(distance)
    other = np.where(found, other, 0)
    found &= (other > own + _MIN_LAP) & ((heading[other] / heading[own]).real > 0.8)
    soonest = np.where(found, other, len(samples)).min(axis=1, keepdims=True)
    # Neighbours come nearest first, so this is the nearest sample of the next pass.
    best = np.argmax(found & (other < soonest + 6), axis=1)
    returns = np.where(found.any(axis=1), other[own[:, 0], best], 0)
    return returns, np.abs(((samples[returns] - samples) / heading).imag)
