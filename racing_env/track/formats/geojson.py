"""GeoJSON: lines, polygons and points, alone or in collections."""

import re
import reprlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from racing_env.support.documents import MAX_DEPTH
from racing_env.support.extras import require
from racing_env.track.formats.shapes import from_shapes
from racing_env.track.options import FileOptions
from racing_env.track.sources.routes import Piece
from racing_env.track.sources.source import Source
from racing_env.track.survey import MAX_POINTS

# How many lists enclose each line of a geometry.
_NESTING = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
_TYPES = (*_NESTING, "Point", "MultiPoint", "Feature", "FeatureCollection", "GeometryCollection")
_NAMING = ("name", "title", "raceway", "service", "color", "colour", "tag", "side", "class", "type")


def matches(document: Any) -> bool:
    """Tell whether a document is GeoJSON."""
    return isinstance(document, dict) and document.get("type") in _TYPES


def read(path: Path, document: Any, options: FileOptions) -> Source:
    """Return the track among a document's geometries."""
    try:
        shapes = list(islice(_shapes(document, "", 0), MAX_POINTS + 1))
        system = str(((document.get("crs") or {}).get("properties") or {}).get("name", ""))
    except (AttributeError, KeyError, TypeError, ValueError, IndexError) as error:
        raise ValueError("not valid GeoJSON: a geometry lacks its lists of coordinates") from error
    if len(shapes) > MAX_POINTS:
        raise ValueError(f"more than the limit of {MAX_POINTS:,} points")
    if system and not system.endswith(("CRS84", "4326")) and options.columns is None:
        shapes = _in_degrees(shapes, system)
    return from_shapes(path, shapes, options)


def _shapes(node: Any, name: str, depth: int) -> Iterator[Piece]:
    if not node or depth > MAX_DEPTH:
        return
    kind = node["type"]
    if kind == "Feature":
        properties = {key.lower(): value for key, value in (node.get("properties") or {}).items()}
        words = [properties[key] for key in _NAMING if isinstance(properties.get(key), str)]
        yield from _shapes(node.get("geometry"), " ".join(words), depth + 1)
    elif kind in ("FeatureCollection", "GeometryCollection"):
        for member in node["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _shapes(member, name, depth + 1)
    else:
        # An empty geometry has an empty list or null for its coordinates, at any level.
        lines = [node["coordinates"] or []]
        if kind in ("Point", "MultiPoint"):
            lines = [[point] for point in (lines if kind == "Point" else lines[0])]
        else:
            for _ in range(_NESTING[kind]):
                lines = [line for group in lines for line in group or ()]
        for line in filter(None, lines):
            if points := [complex(float(p[0]), float(p[1])) for p in line if not _is_empty(p)]:
                yield Piece(name, np.array(points))


def _is_empty(position: Any) -> bool:
    """Tell whether a position holds no number. Some writers give an empty one nulls or NaNs."""
    return all(value is None or value != value for value in position or ())


def _in_degrees(shapes: list[Piece], system: str) -> list[Piece]:
    """Convert from the coordinate system that the file names, as older GeoJSON may."""
    pyproj = require("pyproj", "formats")
    code = re.search(r"EPSG\D.*?(\d+)$", system[:200], re.IGNORECASE)
    try:
        convert = pyproj.Transformer.from_crs(int(code[1]) if code else 0, 4326, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(
            f"unknown coordinate system {reprlib.repr(system)}. If it is in metres, set the "
            "`columns` option to x,y"
        ) from error
    converted = (convert.transform(p.real.tolist(), p.imag.tolist()) for _, p in shapes)
    return [
        Piece(shape.name, np.array(lon) + 1j * np.array(lat))
        for shape, (lon, lat) in zip(shapes, converted, strict=True)
    ]
