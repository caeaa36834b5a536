"""KML, plain or zipped as KMZ: paths, polygons, recorded tracks and pins."""

import re
import reprlib
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from racing_env.track.formats.documents import MAX_XML_BYTES, parse_xml, read_text
from racing_env.track.formats.shapes import from_shapes
from racing_env.track.options import FileOptions
from racing_env.track.sources.routes import Piece
from racing_env.track.sources.source import Source


def read(path: Path, options: FileOptions) -> Source:
    """Return the track among a file's placemarks."""
    text = _unzipped(path) if zipfile.is_zipfile(path) else read_text(path, MAX_XML_BYTES)
    return from_shapes(path, list(_shapes(parse_xml(text))), options)


def _shapes(root: Element) -> Iterator[Piece]:
    name = ""
    for element in root.iter():
        match element.tag.rpartition("}")[2]:
            case "Placemark":
                name = (element.findtext("{*}name") or "").strip()
            case "LineString" | "LinearRing" | "Point":
                text = " ".join((element.findtext("{*}coordinates") or "").split())
                positions = re.sub(" ?, ?", ",", text).split()
                yield _piece(name, [position.split(",") for position in positions])
            case "Track":
                yield _piece(name, [(c.text or "").split() for c in element.findall("{*}coord")])


def _piece(name: str, positions: list[list[str]]) -> Piece:
    points = []
    for position in filter(None, positions):
        try:
            longitude, latitude, _ = map(
                float, [*position, "0"] if len(position) == 2 else position
            )
        except ValueError as error:
            found = reprlib.repr(",".join(position))
            raise ValueError(f"not valid KML: {found} is not longitude,latitude,height") from error
        points.append(complex(longitude, latitude))
    return Piece(name, np.array(points))


def _unzipped(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            with archive.open(names[0] if names else "doc.kml") as member:
                data = member.read(MAX_XML_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError) as error:
        raise ValueError(f"cannot unpack the KML in this archive: {error}") from error
    if len(data) > MAX_XML_BYTES:
        raise ValueError(f"the KML is larger than the limit of {MAX_XML_BYTES / 1e6:g} MB")
    return data.decode("utf-8-sig", errors="replace")
