"""GPX: recorded tracks, planned routes, or else waypoints."""

from pathlib import Path
from typing import Any

import numpy as np

from racing_env.extras import require
from racing_env.track.formats.documents import MAX_XML_BYTES, parse_xml, read_text
from racing_env.track.formats.shapes import from_shapes
from racing_env.track.options import FileOptions
from racing_env.track.sources.routes import Piece
from racing_env.track.sources.source import Source


def read(path: Path, options: FileOptions) -> Source:
    """Return the track in a GPX file."""
    library = require("gpxpy.gpx", "formats")
    text = read_text(path, MAX_XML_BYTES).lstrip()
    parse_xml(text)  # gpxpy's own parser would expand entities.
    try:
        content = require("gpxpy", "formats").parse(text)
    except (library.GPXException, ValueError) as error:
        raise ValueError(f"not valid GPX: {error}") from error
    shapes = [line for track in content.tracks for line in _lines(track)]
    shapes += [_piece(route.name, route.points) for route in content.routes]
    shapes += [_piece(point.name or point.type, [point]) for point in content.waypoints]
    return from_shapes(path, shapes, options)


def _lines(track: Any) -> list[Piece]:
    """Return a track's segments, joining those that carry on from each other."""
    runs: list[list[np.ndarray]] = []
    for segment in track.segments:
        points = _piece("", segment.points).points
        if not points.size:
            continue
        step = np.abs(np.diff(points)).max(initial=0)
        if runs and abs(points[0] - runs[-1][-1][-1]) <= 3 * step:
            runs[-1].append(points)
        else:
            runs.append([points])
    return [Piece(track.name or "", np.concatenate(run)) for run in runs]


def _piece(name: str | None, points: list[Any]) -> Piece:
    return Piece(name or "", np.array([complex(p.longitude, p.latitude) for p in points]))
