"""The loops that lines form when they are joined at their ends."""

import itertools
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from racing_env.support.extras import require
from racing_env.track.arcs import Points
from racing_env.track.sources import polyline

_MAX_ROUTES = 2000
_MAX_PARTS, _MAX_POINTS = 40_000, 20_000_000  # in all the routes together
_TOO_MANY = (
    f"the lines form too many loops (the limit is {_MAX_ROUTES:,}, or fewer if they are long); "
    "remove the roads that are not track"
)
_MAX_GAP = 0.02  # between two loose ends, as a share of all the lines' length


class Piece(NamedTuple):
    """A line of a map, m."""

    name: str
    points: Points


class Route(NamedTuple):
    """A way round, m."""

    name: str
    points: Points
    flaws: float  # the turning at forks, and the share that is driven against its line's order
    gap: float  # the widest between two pieces, m

    @property
    def length(self) -> float:
        return polyline.length(self.points)


def find_routes(pieces: list[Piece], touching: float) -> list[Route]:
    """Return every way round that does not double back, the longest first."""
    if not pieces:
        return []
    networkx = require("networkx", "formats")
    parts = _split(pieces, touching)
    graph = networkx.Graph()
    # Each part is a path from its first end through its middle to its last end.
    junctions = _junctions(parts, touching).reshape(-1, 2)
    forks = np.bincount(junctions.ravel())[junctions] > 2
    for part, (first, last) in enumerate(junctions.tolist()):
        networkx.add_path(graph, [first, (part, "first"), (part, "last"), last])
    cycles, used, points = [], 0, 0
    for cycle in networkx.simple_cycles(graph):
        cycles.append(cycle)
        used += len(cycle) // 3
        points += sum(len(parts[node[0]].points) for node in cycle if isinstance(node, tuple)) // 2
        if len(cycles) > _MAX_ROUTES or used > _MAX_PARTS or points > _MAX_POINTS:
            raise ValueError(_TOO_MANY)
    routes = [route for cycle in cycles if (route := _route(cycle, parts, forks))]
    return sorted(routes, key=lambda route: -route.length)


def _split(pieces: list[Piece], touching: float) -> list[Piece]:
    """Cut each line where another one ends on it, and drop repeats of a part."""
    ends = np.array([piece.points[[0, -1]] for piece in pieces]).ravel()
    parts: dict[frozenset[bytes], Piece] = {}
    count, tree = 0, KDTree(polyline.pairs(ends))
    for number, (name, points) in enumerate(pieces):
        # Lines that were drawn to meet share a point. Two recordings only pass close by.
        apart = tree.query(polyline.pairs(points), distance_upper_bound=touching / 50)[0]
        met = tree.query_ball_point(
            polyline.pairs(np.unique(points[np.isfinite(apart)])), touching / 50
        )
        others = {end for found in met for end in found if end // 2 != number}
        index = polyline.nearest(ends[list(others)], points)[1]
        cuts = sorted({0, len(points) - 1, *index.tolist()})
        if (count := count + len(cuts)) > _MAX_PARTS:
            raise ValueError(_TOO_MANY)
        for first, last in itertools.pairwise(cuts):
            part = points[first : last + 1]
            if polyline.open_length(part) > touching:
                parts.setdefault(
                    frozenset([part.tobytes(), part[::-1].tobytes()]), Piece(name, part)
                )
    return list(parts.values())


def _junctions(parts: list[Piece], touching: float) -> np.ndarray:
    """Return for the first and the last end of each part the number of the junction it is at."""
    ends = np.array([part.points[[0, -1]] for part in parts], dtype=complex).ravel()
    if not ends.size:
        return np.empty(0, dtype=int)
    places, place = np.unique(ends, return_inverse=True)
    tree = KDTree(polyline.pairs(places))
    touches = tree.query_pairs(touching, output_type="ndarray")
    links = coo_array((np.ones(len(touches)), touches.T), shape=(len(places),) * 2)
    junction = connected_components(links, directed=False)[1][place]
    loose = np.flatnonzero(np.bincount(junction)[junction] == 1)
    reach = _MAX_GAP * sum(polyline.open_length(part.points) for part in parts)
    tree = KDTree(polyline.pairs(ends[loose]))
    apart, others = tree.query(tree.data, k=16, distance_upper_bound=reach)
    one, rank = np.nonzero(np.isfinite(apart) & (others > np.arange(len(loose))[:, None]))
    close = loose[np.column_stack([one, others[one, rank]])]
    taken: set[int] = set()
    for a, b in close[np.argsort(apart[one, rank])].tolist():
        is_stub = a // 2 == b // 2 and polyline.open_length(parts[a // 2].points) < 3 * reach
        if not (is_stub or {a, b} & taken):
            junction[b] = junction[a]
            taken |= {a, b}
    return junction


def _route(cycle: list[Any], parts: list[Piece], forks: np.ndarray) -> Route | None:
    """Join the parts of a cycle, in the direction that most of them have, from the file's first."""
    order = [
        (node[0], node[1] == "first")
        for node, following in zip(cycle, cycle[1:] + cycle[:1], strict=True)
        if isinstance(node, tuple) and isinstance(following, tuple)
    ]
    sizes = np.array([polyline.open_length(parts[part].points) for part, _ in order])
    against = sizes[[not forwards for _, forwards in order]].sum() / sizes.sum()
    if against > 0.5:
        order = [(part, not forwards) for part, forwards in reversed(order)]
    first = order.index(min(order))
    order = order[first:] + order[:first]
    lines = [parts[part].points[:: 1 if forwards else -1] for part, forwards in order]
    joints = list(zip(lines, lines[1:] + lines[:1], strict=True))
    turning = np.abs([np.angle(_heading(b) / -_heading(a[::-1])) for a, b in joints])
    points = np.concatenate([*lines, lines[0][:1]])
    if (len(lines) > 1 and turning.max() > np.radians(135)) or len(polyline.distinct(points)) < 4:
        return None
    # Where two recordings overlap, the second begins behind the end of the first.
    lines = [b[np.argmax(((b - a[-1]) / _heading(b)).real >= 0) :] for a, b in joints]
    if len(lines) > 1:
        points = np.concatenate([lines[-1], *lines[:-1], lines[-1][:1]])
    elif joints[0][0][0] != joints[0][0][-1]:
        points = joints[0][0]
    names: Counter[str] = Counter()
    for part, _ in order:
        names[parts[part].name] += len(parts[part].points)
    at_fork = [forks[part, int(forwards)] for part, forwards in order]
    flaws = turning[at_fork].sum() + 10 * min(against, 1 - against)
    gap = max(abs(b[0] - a[-1]) for a, b in joints) if len(lines) > 1 else 0.0
    return Route(names.most_common(1)[0][0], points, float(flaws), float(gap))


def _heading(line: Points) -> complex:
    """Return the direction in which a line sets out."""
    way = line[np.argmax(line != line[0])] - line[0]
    return way / abs(way)
