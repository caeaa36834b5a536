"""Readers for track files. A new format takes a module here, and a line in `FORMATS`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from racing_env.support.documents import load_json, load_yaml
from racing_env.track.formats import geojson, gpx, kml, nmea, npy, records, ros_map, table
from racing_env.track.formats.detect import Content
from racing_env.track.options import FileOptions
from racing_env.track.sources.source import Source

Reader = Callable[[Path, FileOptions], Source]


class Format(NamedTuple):
    """A way of storing a track: its name in messages, its reader, and a test of a file."""

    title: str
    read: Reader
    matches: Callable[[Content], bool] = lambda content: False


def _read_document(path: Path, document: Any, options: FileOptions) -> Source:
    if options.format == "geojson" or geojson.matches(document):
        return geojson.read(path, document, options)
    if options.format == "map" or ros_map.matches(document):
        return ros_map.read(path, document, options)
    return records.read(path, document, options)


def _document_reader(load: Callable[[Path], Any]) -> Reader:
    return lambda path, options: _read_document(path, load(path), options)


#: By their names for the `format` option. The first that matches reads a file, or else "table".
#: Binary formats come first, since asking for the text of a binary file refuses it.
FORMATS = {
    "npy": Format(".npy", npy.read, npy.matches),
    "nmea": Format("NMEA", nmea.read, nmea.matches),
    "kml": Format("KML", kml.read, kml.matches),
    "gpx": Format("GPX", gpx.read, gpx.matches),
    "vbo": Format("VBO", table.read),
    "geojson": Format("GeoJSON", _document_reader(load_json)),
    "json": Format("JSON", _document_reader(load_json), lambda content: content.syntax == "json"),
    "map": Format("a ROS map", _document_reader(load_yaml)),
    "yaml": Format("YAML", _document_reader(load_yaml), lambda content: content.syntax == "yaml"),
    "table": Format("a table", table.read),
}


def read_source(path: Path, options: FileOptions) -> Source:
    """Read a file of any supported kind, which its content decides unless the options do."""
    return (FORMATS.get(options.format or "") or _detect(path)).read(path, options)


def _detect(path: Path) -> Format:
    if not path.is_file():
        return FORMATS["table"]  # A pipe can be read only once.
    content = Content(path)
    for candidate in FORMATS.values():
        if candidate.matches(content):
            return candidate
    if content.is_image:
        raise ValueError(
            "this is an image, which has no scale. Give the map's YAML file, which names the image "
            "and its resolution"
        )
    if kind := content.signature or content.xml_kind:
        *titles, last = (known.title for known in reversed(FORMATS.values()))
        raise ValueError(
            f"this is {kind}, which is not a supported format. "
            f"A track can be {', '.join(titles)} or {last}"
        )
    return FORMATS["table"]
