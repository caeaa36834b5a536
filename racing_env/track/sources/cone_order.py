"""Putting the cones of the two sides in driving order.

In a Delaunay triangulation of all the cones, the triangles that have cones of both sides form
strips, and the track is the longest strip. A stray cone makes it zigzag, or breaks it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, QhullError

from racing_env.track.arcs import Floats, Points
from racing_env.track.sources import polyline
from racing_env.track.surface import Indices

# Costs are in radians of turning along the edges.
_UNUSED_COST = 1.8  # for each cone that is left out
_OPEN_COST = 20.0
_WIDTH_COST = 2.0  # for each gap's length of edge where the gap is off by a factor of e
_WIDTH_SLACK = 0.25  # the logarithm of how much a real track's gap varies
_SUSPECTS = 16  # cones whose removal is tried in each round
_MAX_EXACT = 500  # cones
_WORK = 100_000  # the most cones to triangulate in all, which bounds the time


class Strip(NamedTuple):
    """Cones in driving order, as indices.

    Attributes:
        left, right: the cones of each side. One that has track on both sides comes twice.
        closed: whether the strip comes back to its start.
        gap: the usual distance between the sides, m.
        cost: how unlike a track the strip is.
        suspicion: each cone's share in the cost.
    """

    left: Indices
    right: Indices
    closed: bool
    gap: float
    cost: float
    suspicion: Floats


def order_cones(cones: Points, is_left: NDArray[np.bool_]) -> Strip:
    """Return the strip that is most like a track, leaving out the cones that spoil it."""
    used = np.ones(len(cones), dtype=bool)
    best = _strip(cones, is_left, used)
    if best is None:
        raise ValueError("not a closed track: the cones lie along one straight line")
    for _ in range(min(len(cones) // 6, _WORK // (_SUSPECTS * len(cones)))):
        trials = []
        for suspect in np.argsort(-best.suspicion)[:_SUSPECTS]:
            without = used & (np.arange(len(cones)) != suspect)
            if best.suspicion[suspect] > 1 and (strip := _strip(cones, is_left, without)):
                trials.append((strip, without))
        better = min(trials, key=lambda trial: trial[0].cost, default=None)
        if better is None or better[0].cost >= best.cost:
            break
        best, used = better
    if not best.closed or min(len(best.left), len(best.right)) < 3:
        return best
    return best._replace(
        left=_with_corners(best.left, np.flatnonzero(used & is_left), cones),
        right=_with_corners(best.right, np.flatnonzero(used & ~is_left), cones),
    )


def _with_corners(edge: Indices, side: Indices, cones: Points) -> Indices:
    """Put back the cones deep in the outside of a corner, which no rung reaches."""
    for cone in np.setdiff1d(side, edge)[: _WORK // len(edge)]:
        to, onward = cones[cone] - cones[edge], cones[np.roll(edge, -1)] - cones[cone]
        turn = np.abs(np.angle(onward * to.conj()))
        if turn.min() < np.radians(60):
            edge = np.insert(edge, turn.argmin() + 1, cone)
    return edge


def _strip(cones: Points, is_left: NDArray[np.bool_], used: NDArray[np.bool_]) -> Strip | None:
    rungs, closed = _longest_strip(cones, is_left, np.flatnonzero(used))
    if len(rungs) < 3:
        return None
    # Each triangle has its base on one side of the track, and its apex on the other.
    following = np.roll(rungs, -1, axis=0)
    moves = (rungs != following) if closed else (rungs != following)[:-1]
    triangle, side = np.nonzero(moves)
    start, end, apex = rungs[triangle, side], following[triangle, side], rungs[triangle, 1 - side]
    base, offset = cones[end] - cones[start], cones[apex] - cones[start]
    heights = np.abs(offset - base * np.clip((offset / base).real, 0, 1))
    gap = float(np.median(heights))
    misfit = np.maximum(np.abs(np.log(heights / gap + 1e-3)) - _WIDTH_SLACK, 0)

    suspicion = np.zeros(len(cones))
    for corner in (start, end, apex):
        np.maximum.at(suspicion, corner, _WIDTH_COST * misfit)
    left, right = (rungs[np.append(True, np.diff(rungs[:, k]) != 0), k] for k in (0, 1))
    if closed:
        left, right = start[side == 0], start[side == 1]
    else:
        suspicion[rungs[[0, -1]]] += _OPEN_COST
    cost = _WIDTH_COST * misfit @ np.abs(base) / gap + _OPEN_COST * (not closed)
    for chain in (left, right):
        if len(chain) > 2:
            turning = np.abs(polyline.turns(cones[chain]))
            np.add.at(suspicion, chain, turning)
            cost += turning.sum()
    cost += _UNUSED_COST * (len(cones) - len(np.unique(rungs)))
    return Strip(left, right, closed, gap, float(cost), suspicion)


def _longest_strip(
    cones: Points, is_left: NDArray[np.bool_], used: Indices
) -> tuple[Indices, bool]:
    """Return the left and the right cone of each rung across the strip, and whether it closes."""
    # Qhull takes quadratic time over cones on one circle, unless it may joggle them.
    joggle = "QJ" if len(used) > _MAX_EXACT else None
    try:
        mesh = Delaunay(polyline.pairs(cones[used] - cones[0]), qhull_options=joggle)
    except QhullError:
        return np.empty((0, 2), dtype=np.int64), False
    triangles, sides = used[mesh.simplices], is_left.tolist()
    onward: dict[tuple[int, int], tuple[int, int]] = {}
    # The corners run anticlockwise, so a car enters a triangle by the side that leads from a left
    # cone to a right one, and leaves by the side that leads back.
    for a, b, c in triangles.tolist():
        for first, second, third in ((a, b, c), (b, c, a), (c, a, b)):
            if sides[first] and not sides[second]:
                onward[first, second] = (third, second) if sides[third] else (first, third)
    longest: list[tuple[int, int]] = []
    reached = set(onward.values())
    for rung in sorted(onward, key=reached.__contains__):  # open strips first, from their ends
        strip = [rung]
        while strip[-1] in onward:
            strip.append(onward.pop(strip[-1]))
        longest = max(longest, strip, key=len)
    closed = len(longest) > 1 and longest[0] == longest[-1]
    return np.array(longest[: len(longest) - closed], dtype=np.int64).reshape(-1, 2), closed
