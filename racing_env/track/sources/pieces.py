"""The circuit among the lines of a map, which may come in pieces, with pit lanes and side roads."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from racing_env.track.arcs import Points
from racing_env.track.sources import polyline
from racing_env.track.sources.choice import choose
from racing_env.track.sources.edges import from_edges
from racing_env.track.sources.gps import PHONE_DRIFT, from_gps, one_lap
from racing_env.track.sources.routes import Piece, Route, find_routes
from racing_env.track.sources.source import NO_POINTS, Mark, Source

_TOUCHING = 0.5  # m on the ground
_NARROWEST = 2.5  # m across, at full size; loops that are closer together are laps
_MAX_RECORDINGS = 8  # the longest lines, in which laps are sought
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
            recordings = sorted(pieces, key=lambda piece: -polyline.open_length(piece.points))
            routes = [
                Route(name, points, 0.0, 0.0)
                for name, points in recordings[:_MAX_RECORDINGS]
                if _lap(points, scale).size
            ]
        if not routes:
            raise ValueError(f"not a closed track: the {len(pieces)} lines do not join into a loop")
    if edges and circuit is None and (between := _as_edges(routes, scale)):
        return between
    circuits = _distinct(routes)
    rivals = [route for route in circuits if route.length > 0.3 * circuits[0].length]
    route = circuits[0]
    if circuit is not None or not _are_one_circuit(rivals, scale):
        route = circuits[choose([f"{r.name} {r.length:.0f} m".strip() for r in circuits], circuit)]

    source = from_gps(route.points, scale)
    if route.gap > 10 * _TOUCHING * scale:
        source = source.noting(f"joined lines across gaps of up to {route.gap:.3g} m")
    unused = np.concatenate([piece.points for piece in pieces])
    owners = np.repeat(range(len(pieces)), [len(piece.points) for piece in pieces])
    left_out = ~np.isin(unused, route.points)
    unused, owners = unused[left_out], owners[left_out]
    if unused.size and circuit is None:
        names = {repr(pieces[number].name[:40]) for number in np.unique(owners)} - {"''"}
        such_as = f", such as {', '.join(sorted(names)[:3])}" if names else ""
        source = source.noting(f"left out lines that are not part of the lap{such_as}")
    near = np.abs(unused - route.points.mean()) < 2 * polyline.extent(route.points)
    return replace(source, marks=(*source.marks, Mark("unused", unused[near])))


def _lap(points: Points, scale: float) -> Points:
    """Return one lap of a line, or no points if it makes none."""
    with suppress(ValueError):
        return one_lap(points, scale)[0]
    return NO_POINTS


def _are_one_circuit(routes: list[Route], scale: float) -> bool:
    """Tell whether the routes are all laps of one circuit, as the lines of a session are."""
    if len(routes) == 1:
        return True
    first = _lap(routes[0].points, scale)
    for route in routes[1:_MAX_RECORDINGS]:
        lap = _lap(route.points, scale)
        if not (first.size and lap.size):
            return False
        drift = min(PHONE_DRIFT * scale, polyline.extent(first) / 8)
        apart = np.abs(np.append(polyline.offsets(lap, first), polyline.offsets(first, lap)))
        if apart.max() > 2 * drift or np.median(apart) < _TOUCHING * scale / 50:
            return False  # Drawn layouts share their roads exactly, and recordings never do.
    return True


def _as_edges(routes: list[Route], scale: float) -> Source | None:
    """Return the track between two loops that run side by side, with or without one between."""
    loops = [route.points for route in routes if route.length > 0.3 * routes[0].length]
    if len(loops) not in (2, 3):
        return None
    inner, *between, outer = sorted(loops, key=lambda loop: abs(polyline.area(loop)))
    if not polyline.are_alongside(inner, outer):
        return None
    gap = np.median(np.abs(polyline.offsets(inner, outer)))
    if gap < min(_NARROWEST * scale, polyline.extent(outer) / 80):
        return None
    return from_edges(outer, inner, *between)


def _distinct(routes: list[Route]) -> list[Route]:
    """Of routes that differ only by a pit lane or by drift, keep the straightest at the forks."""
    routes = sorted(routes, key=lambda route: route.flaws)
    lengths = np.array([route.length for route in routes])
    outlines = [polyline.evenly(route.points, route.length / 500) for route in routes]
    centres = np.array([outline.mean() for outline in outlines])
    kept = np.zeros(len(routes), dtype=bool)
    for i, (route, length) in enumerate(zip(routes, lengths, strict=True)):
        samples, apart = polyline.evenly(route.points, length / 200), np.abs(centres - centres[i])
        alike = np.flatnonzero(kept & (np.abs(length / lengths - 1) < 0.03) & (apart < length / 10))
        kept[i] = not any(
            np.mean(polyline.nearest(samples, outlines[other])[0] < 0.01 * length) > 0.8
            for other in alike[np.argsort(apart[alike])[:4]]
        )
    return [routes[i] for i in np.argsort(-lengths, kind="stable") if kept[i]]
