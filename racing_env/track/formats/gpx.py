"""GPX: recorded tracks, planned routes, or else waypoints."""

import reprlib
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from racing_env.support.documents import MAX_XML_BYTES, parse_xml, read_text
from racing_env.track.arcs import Points
from racing_env.track.formats.detect import Content
from racing_env.track.formats.shapes import from_shapes
from racing_env.track.options import FileOptions
from racing_env.track.sources.routes import Piece
from racing_env.track.sources.source import Source


def matches(content: Content) -> bool:
    """Tell whether a file is GPX."""
    return content.xml_root == "gpx"


def read(path: Path, options: FileOptions) -> Source:
    """Return the track in a GPX file."""
    root = parse_xml(read_text(path, MAX_XML_BYTES))
    shapes = [line for track in root.findall("trk") for line in _lines(track)]
    shapes += [Piece(_name(rte), _points(rte.findall("rtept"))) for rte in root.findall("rte")]
    shapes += [Piece(_name(point), _points([point])) for point in root.findall("wpt")]
    return from_shapes(path, shapes, options)


def _lines(track: Element) -> list[Piece]:
    """Return a track's segments, joining those that carry on from each other."""
    runs: list[list[Points]] = []
    for segment in filter(len, track.findall("trkseg")):
        points = _points(segment.findall("trkpt"))
        if not points.size:
            continue
        step = np.abs(np.diff(points)).max(initial=0)
        if runs and abs(points[0] - runs[-1][-1][-1]) <= 3 * step:
            runs[-1].append(points)
        else:
            runs.append([points])
    name = _name(track)
    return [Piece(name, np.concatenate(run)) for run in runs]


def _name(element: Element) -> str:
    return element.findtext("name") or element.findtext("type") or ""


def _points(elements: Iterable[Element]) -> Points:
    points = []
    for element in elements:
        try:
            points.append(complex(float(element.attrib["lon"]), float(element.attrib["lat"])))
        except (KeyError, ValueError) as error:
            raise ValueError(
                f"not valid GPX: a <{element.tag}> needs numbers as lat and lon, and one has "
                f"{reprlib.repr(element.attrib)}"
            ) from error
    return np.array(points)
