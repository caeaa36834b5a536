"""What GeoJSON, GPX and KML have in common: named lines and single points on a map."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from racing_env.track.columns import Columns
from racing_env.track.formats.layout import interpret
from racing_env.track.formats.projection import check_span, project
from racing_env.track.options import FileOptions
from racing_env.track.sources import polyline
from racing_env.track.sources.choice import choose
from racing_env.track.sources.pieces import from_pieces
from racing_env.track.sources.routes import Piece
from racing_env.track.sources.source import Source
from racing_env.track.survey import MAX_COORDINATE

MAX_LINES = 2000
_AXES = (["lon", "lat"], ["lat", "lon"], ["x", "y"])
_SAME_SITE = 0.2  # degrees


def from_shapes(path: Path, shapes: list[Piece], options: FileOptions) -> Source:
    """Return the track among shapes whose points are longitude + i·latitude."""
    axes = options.column_entries or _AXES[0]
    if axes not in _AXES:
        raise ValueError("for a map's coordinates, columns must be lon,lat or lat,lon or x,y")
    shapes = [shape for shape in shapes if shape.points.size]
    if not shapes:
        raise ValueError("found no lines or points in the file")
    if not np.all(np.abs(np.concatenate([shape.points for shape in shapes])) < MAX_COORDINATE):
        raise ValueError("a coordinate is not a finite number below 1e9")
    lines = [shape for shape in shapes if len(shape.points) > 1]
    if len(lines) <= 1 or options.format == "cones":
        if lines and options.format != "cones" and len(lines[0].points) > 3:
            shapes = [Piece("", lines[0].points)]  # The single points only label the map.
        return interpret(_columns(path, shapes, axes), replace(options, columns=None))
    if len(lines) > MAX_LINES:
        raise ValueError(f"more than the limit of {MAX_LINES:,} lines")
    circuit = options.circuit
    if axes == ["lat", "lon"]:
        lines = [Piece(name, 1j * points.conj()) for name, points in lines]
    if axes != ["x", "y"]:
        sites = _sites(lines)
        if len(sites) > 1:
            lines, circuit = (
                sites[choose([site[0].name or "a line" for site in sites], circuit)],
                None,
            )
        origin = lines[0].points[0]
        lines = [Piece(name, project(points, origin)) for name, points in lines]
        check_span(np.concatenate([line.points for line in lines]), str(path))
    lines = [Piece(name, points * options.scale) for name, points in lines]
    source = from_pieces(lines, options.scale, circuit, edges=options.format != "centreline")
    if options.format == "edges" and source.kind != "edges":
        raise ValueError("found no two closed lines that run side by side, as edges do")
    return source


def _sites(lines: list[Piece]) -> list[list[Piece]]:
    """Group lines that are near each other, since a file may hold a whole season's circuits."""
    sites: dict[complex, list[Piece]] = {}
    for line in lines:
        start = complex(line.points[0])
        reach = _SAME_SITE + 2 * polyline.extent(line.points)
        near = (site for site in sites if abs((site - start + 180).real % 360 - 180) < reach)
        site = next((site for site in near if abs((site - start).imag) < reach), start)
        sites.setdefault(site, []).append(line)
    return list(sites.values())


def _columns(path: Path, shapes: list[Piece], axes: list[str]) -> Columns:
    """Return the points as a table, with their names as labels."""
    points = np.concatenate([shape.points for shape in shapes])
    names = [shape.name for shape in shapes for _ in range(len(shape.points))]
    values = np.column_stack([points.real, points.imag, np.full(len(points), np.nan)])

    def text(row: int, column: int) -> str:
        return names[row] if column == 2 else f"{values[row, column]:g}"

    return Columns(path, (*axes, "tag"), values, text)
