"""The circuit among the lines of a map, which may come in pieces, with pit lanes and side roads."""

import re
from dataclasses import replace

import numpy as np

from racing_env.track.sources import polyline
from racing_env.track.sources.choice import choose
from racing_env.track.sources.edges import from_edges
from racing_env.track.sources.gps import from_gps
from racing_env.track.sources.routes import Piece, Route, find_routes
from racing_env.track.sources.source import Mark, Source

_TOUCHING = 0.5  # m on the ground
_PIT = re.compile(r"(?<![a-z])(pits?|pit.?lane|boxengasse|box|stands)(?![a-z])", re.IGNORECASE)


def from_pieces(
    pieces: list[Piece], scale: float, circuit: int | str | None, *, edges: bool
) -> Source:
    """Return the circuit that the lines form. They have been multiplied by `scale`.

    With `edges`, two loops that run side by side are taken as the edges of one circuit.
    """
    roads = [piece for piece in pieces if not _PIT.search(piece.name)]
    routes = find_routes(roads, _TOUCHING * scale) or find_routes(pieces, _TOUCHING * scale)
    longest = max(pieces, key=lambda piece: polyline.open_length(piece.points))
    if not routes or routes[0].length < 0.25 * polyline.open_length(longest.points):
        # A recording goes past its start, so its ends do not meet.
        routes = [Route(longest.name, longest.points, 0.0, 0.0)]
        if polyline.open_length(longest.points) < 0.5 * sum(
            polyline.open_length(p.points) for p in pieces
        ):
            routes = [Route(p.name, p.points, 0.0, 0.0) for p in pieces if _laps(p, scale)]
        if not routes:
            raise ValueError(f"not a closed track: the {len(pieces)} lines do not join into a loop")
    if edges and circuit is None and (between := _as_edges(routes)):
        return between
    circuits = _distinct(routes)
    rivals = [route for route in circuits if route.length > 0.3 * circuits[0].length]
    route = circuits[0]
    if circuit is not None or len(rivals) > 1:
        route = circuits[choose([f"{r.name} {r.length:.0f} m".strip() for r in circuits], circuit)]

    source = from_gps(route.points, scale)
    if route.gap > 10 * _TOUCHING * scale:
        source = source.noting(f"joined lines across gaps of up to {route.gap:.3g} m")
    unused = np.concatenate([piece.points for piece in pieces])
    unused = unused[~np.isin(unused, route.points)]
    if unused.size and circuit is None:
        names = {repr(p.name[:40]) for p in pieces if p.name and np.isin(p.points, unused).any()}
        such_as = f", such as {', '.join(sorted(names)[:3])}" if names else ""
        source = source.noting(f"left out lines that are not part of the lap{such_as}")
    near = np.abs(unused - route.points.mean()) < 2 * polyline.extent(route.points)
    return replace(source, marks=(*source.marks, Mark("unused", unused[near])))


def _laps(piece: Piece, scale: float) -> bool:
    try:
        from_gps(piece.points, scale)
    except ValueError:
        return False
    return True


def _as_edges(routes: list[Route]) -> Source | None:
    """Return the track between two loops that run side by side, with or without one between."""
    loops = [route.points for route in routes if route.length > 0.3 * routes[0].length]
    if len(loops) not in (2, 3):
        return None
    inner, *between, outer = sorted(loops, key=lambda loop: abs(polyline.area(loop)))
    if not polyline.are_alongside(inner, outer):
        return None
    return from_edges(outer, inner, *between)


def _distinct(routes: list[Route]) -> list[Route]:
    """Of routes that differ only by a pit lane or by drift, keep the straightest at the forks."""
    kept: list[Route] = []
    for route in sorted(routes, key=lambda route: route.flaws):
        samples = polyline.evenly(route.points, route.length / 200)
        for other in kept:
            if abs(route.length / other.length - 1) < 0.03:
                apart = polyline.nearest(samples, polyline.evenly(other.points, other.length / 500))
                if np.mean(apart[0] < 0.01 * route.length) > 0.8:
                    break
        else:
            kept.append(route)
    return sorted(kept, key=lambda route: -route.length)
