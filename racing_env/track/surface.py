"""The drivable area that a centreline and its widths describe, even where an edge folds over."""

import numpy as np
from numpy.typing import NDArray

from racing_env.track.arcs import Floats, Points
from racing_env.track.curve import tangents

Indices = NDArray[np.int64]
_BLOCK = 512  # points at a time, which keeps the work arrays in the cache
_MAX_REACH = 1000  # nodes


class Surface:
    """The union of a track's cross-sections.

    Each query names a node and sees only the track within a few widths of it, so the other road
    at a crossing does not count.
    """

    def __init__(self, nodes: Points, widths: Floats) -> None:
        self.nodes, self.widths = nodes, widths
        self._to_local = tangents(nodes).conj()
        spacing = np.abs(np.roll(nodes, -1) - nodes).mean()
        reach = int(min(5 * np.median(widths.max(axis=1)) / spacing, len(nodes) / 4, _MAX_REACH))
        self._window = np.arange(-reach, reach + 1)
        self.work = 0  # the cross-sections that queries have looked at so far

    def clearance(self, points: Points, anchors: Indices) -> Floats:
        """Return how far each point lies inside the area, m; it is negative outside."""
        result = np.empty(len(points))
        self.work += len(points) * len(self._window)
        for start in range(0, len(points), _BLOCK):
            block = slice(start, start + _BLOCK)
            result[block] = self._clearance(points[block], anchors[block])
        return result

    def distance_to_edge(
        self, origins: Points, directions: Points, anchors: Indices, limits: Floats
    ) -> tuple[Floats, Floats]:
        """Return how far each ray runs inside the area, and the clearance left at its end; m.

        The clearance is zero unless the ray stopped short of an edge, as it does at its limit.
        """
        inside, outside = np.zeros(len(origins)), np.full(len(origins), np.inf)
        distance, clearance = np.zeros(len(origins)), np.zeros(len(origins))
        rays = np.arange(len(origins))
        for _ in range(40):
            at = distance[rays]
            gap = self.clearance(origins[rays] + at * directions[rays], anchors[rays])
            clearance[rays] = gap
            inside[rays[gap >= 0]], outside[rays[gap < 0]] = at[gap >= 0], at[gap < 0]
            # Advancing by the clearance does not jump over a thin strip of infield. It can
            # overshoot where the width changes quickly, and then bisection takes over.
            low, high = inside[rays], outside[rays]
            distance[rays] = np.minimum(
                np.where(np.isinf(high), at + gap, (low + high) / 2), limits[rays]
            )
            rays = rays[np.abs(distance[rays] - at) > 5e-4 * limits[rays]]
            if not rays.size:
                break
        return distance, np.where(np.isinf(outside), clearance, 0.0)

    def _clearance(self, points: Points, anchors: Indices) -> Floats:
        sections = (anchors[:, None] + self._window) % len(self.nodes)
        local = (points[:, None] - self.nodes[sections]) * self._to_local[sections]
        # A point is level with the track wherever it passes from ahead of a section to behind.
        ahead = local.real >= 0
        point, step = np.nonzero(ahead[:, :-1] & ~ahead[:, 1:])
        before, after = local[point, step], local[point, step + 1]
        share = before.real / (before.real - after.real)
        left = (before.imag + after.imag > 0).astype(int)
        first, second = sections[point, step], sections[point, step + 1]
        offset, chord = points[point] - self.nodes[first], self.nodes[second] - self.nodes[first]
        distance = np.abs(offset - chord * np.clip((offset / chord).real, 0, 1))
        width = (1 - share) * self.widths[first, left] + share * self.widths[second, left]
        result = np.full(len(points), -np.inf)
        np.maximum.at(result, point, width - distance)
        return np.where(np.isfinite(result), result, 0.0)
