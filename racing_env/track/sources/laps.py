"""Finding one lap in a recording that holds more.

A loop begins at a point and ends where the line next passes it in the same direction. It is a lap
for certain if the line then goes the same way round again. Laps may lie further apart than two
stretches of one lap do, so loops are sought at several tolerances: any of them can tell how long a
lap is, and the finest that has a loop of that length gives it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from racing_env.track.arcs import Floats, Points
from racing_env.track.curve import interpolate, spaced
from racing_env.track.sources import polyline
from racing_env.track.surface import Indices

_MAX_SAMPLES = 60_000  # the lap must close within this many half tolerances
_MIN_LAP = 24  # samples
_PROBES = np.linspace(0, 1, 41)  # where a stretch is compared with the next pass
_SLIP = 0.04  # how far one lap may gain on another, in laps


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


def first_lap(points: Points, tolerance: float, drift: float = 0.0) -> Lap | None:
    """Return the first stretch after which the line runs along itself again.

    Args:
        points: the line.
        tolerance: within this distance, two passes are on the same road.
        drift: how far apart two laps may be on the whole, if that is more.
    """
    views = [_Loops(points, tolerance, drift)]
    while views[-1].tolerance < 2 * drift:
        views.append(_Loops(points, min(2 * views[-1].tolerance, 2 * drift), drift))
    repeated = [view.repeated(max(tolerance, drift)) for view in views]
    retraced = [view.retraced() for view in views]
    if any(map(np.any, repeated)):
        # The loop that ends first cannot be two laps.
        length = min(
            ((view.ends[sure] * view.tolerance).min(), view.lengths[sure][view.ends[sure].argmin()])
            for view, sure in zip(views, repeated, strict=True)
            if sure.any()
        )[1]
    else:
        length = _likeliest_length(views, retraced, drift)
        # A line that merely ends near its start needs no trimming.
        for view, found in zip(views[1:], retraced[1:], strict=True):
            found &= view.ends < len(view.samples) - 1
    for view, *kinds in zip(views, retraced, repeated, strict=True):
        for found in kinds:
            for first in view.starts[found & (np.abs(view.lengths - length) < 0.2 * length)][:1]:
                return view.lap(int(first))
    return None


def _likeliest_length(views: list["_Loops"], loops: list[NDArray[np.bool_]], drift: float) -> float:
    """Return the length of a lap where no loop is repeated, by a vote among some loops; or 0."""
    # A line that closes is one lap, however close its stretches pass. In any other, a wide
    # tolerance may only trim an overlap.
    finest, wider = (0.8, 0.8) if views[-1].closes(3 * drift) else (0.0, 0.6)
    votes = []
    for rank, (view, found) in enumerate(zip(views, loops, strict=True)):
        lengths = view.lengths[found & (view.lengths > (wider if rank else finest) * view.length)]
        votes.append(lengths.repeat(2**rank))  # for samples that lie further apart
    cast = np.concatenate(votes)
    return float(np.quantile(cast, 0.6, method="higher")) if cast.size else 0.0


class _Loops:
    """The loops of a line at one tolerance, as indices of samples half a tolerance apart.

    Attributes:
        starts, ends, lengths: of each loop.
        length: of the whole line.
    """

    def __init__(self, points: Points, tolerance: float, drift: float) -> None:
        self.points, self.tolerance = points, tolerance
        kept = spaced(points, tolerance / 2)
        distance = np.append(0.0, np.cumsum(np.abs(np.diff(points[kept]))))
        count = int(min(2 * distance[-1] / tolerance, _MAX_SAMPLES))
        at = np.interp(np.arange(count + 1) * tolerance / 2, distance, np.arange(len(kept)))
        self.samples = interpolate(points[kept], at)
        self._rows = np.interp(at, np.arange(len(kept)), kept)
        self._returns, self._misses = _returns(self.samples, tolerance)
        starts = np.flatnonzero(self._returns)
        # The fixes of a car that stands make loops too, but those go nowhere.
        around = starts[:, None] + np.outer(self._returns[starts] - starts, _PROBES).astype(int)
        reach = np.abs(self.samples[around] - self.samples[starts, None]).max(axis=1)
        self.starts = starts[reach > 3 * drift]
        self.ends = self._returns[self.starts]
        self.lengths, self.length = (self.ends - self.starts) * tolerance / 2, distance[-1]

    def closes(self, gap: float) -> bool:
        """Tell whether the line ends within `gap` of its start, heading the same way."""
        first, last = self.samples[:3], self.samples[-3:]
        aligned = abs(np.angle((first[-1] - first[0]) * (last[-1] - last[0]).conjugate())) < 0.7
        return bool(aligned and abs(last[-1] - first[0]) < gap)

    def retraced(self) -> NDArray[np.bool_]:
        """Mark the loops after which the line keeps to its earlier course for a quarter lap."""
        probes, sizes = self._probes(1 / 4)
        return (np.abs(self._returns[probes] - probes - sizes) < sizes / 10).mean(axis=1) > 0.8

    def repeated(self, drift: float) -> NDArray[np.bool_]:
        """Mark the loops that the line goes round again, or at least half of before it ends."""
        probes, sizes = self._probes(1)
        apart = np.abs(self.samples[probes + sizes] - self.samples[probes])
        in_step = apart < self.tolerance + _SLIP * self.lengths[:, None]
        in_step |= np.abs(self._returns[probes] - probes - sizes) < sizes / 10
        close = (self._returns[probes] > 0) & (self._misses[probes] < drift)
        seen = (probes[:, -1] - self.starts) / sizes[:, 0]
        # The less of the next lap there is, the more of it must be close.
        return (
            (seen >= 0.5) & (in_step.mean(axis=1) > 0.95) & (close.mean(axis=1) > 1.3 - 0.7 * seen)
        )

    def lap(self, first: int) -> Lap | None:
        """Return the lap that begins at this sample, or soon after it."""
        samples, rows, returns = self.samples, self._rows, self._returns
        points, tolerance, size = self.points, self.tolerance, returns[first] - first
        following = np.arange(first, min(first + size // 4, len(samples) - size - 1) + 1)
        again = np.abs(returns[following] - following - size) < size / 10
        # A lap that begins at the pit exit should begin once the car has joined the circuit.
        miss = np.where(again, self._misses[following], np.inf)
        first += int(np.argmax(miss <= max(tolerance / 4, 2 * np.median(miss[again]))))
        last = returns[first]
        start = int(np.ceil(rows[first]))
        # The samples are coarse, so the lap ends at the last point short of its first.
        heading = np.exp(1j * np.angle(samples[first + 2] - samples[first]))
        end = max(start + 1, int(rows[last - 4]))
        limit = min(int(rows[min(last + 4, len(rows) - 1)]) + 2, len(points))
        ahead = ((points[end:limit] - points[start]) / heading).real > -tolerance / 20
        end += int(np.argmax(np.append(ahead, True)))
        lap = points[start:end]
        if len(lap) < 4:
            return None
        along = np.cumsum(np.abs(np.diff(lap, prepend=lap[0])))
        blend = np.clip(10 * along / along[-1] - 9, 0, 1) ** 2
        lap = lap + 1j * heading * ((samples[first] - samples[last]) / heading).imag * blend
        retraced = polyline.nearest(samples[last:], samples[first:last], tolerance)[0] < tolerance
        laps = 2 * self.length / tolerance / (last - first)
        return Lap(np.arange(start, end), lap, float(laps), float(retraced.mean()))

    def _probes(self, share: float) -> tuple[Indices, Indices]:
        """Return samples over a share of each loop, as far as the next pass goes, and its size."""
        sizes = self.ends - self.starts
        spans = np.minimum(share * sizes, len(self.samples) - 1 - self.ends)
        return self.starts[:, None] + np.outer(spans, _PROBES).astype(int), sizes[:, None]


def _returns(samples: Points, tolerance: float) -> tuple[Indices, Floats]:
    """Return where the line next passes each sample the same way (0: never), and how far aside."""
    if len(samples) <= _MIN_LAP + 1:
        return np.zeros(len(samples), dtype=int), np.zeros(len(samples))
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
