"""Readers for track files: one module for each way of storing a track."""

from pathlib import Path

from racing_env.support import documents
from racing_env.track.formats import (
    geojson,
    gpx,
    kml,
    nmea,
    npy,
    records,
    ros_map,
    table,
)
from racing_env.track.formats.detect import detect
from racing_env.track.formats.layout import interpret
from racing_env.track.options import ENCODINGS, FileOptions
from racing_env.track.sources.source import Source


def read_source(path: Path, options: FileOptions) -> Source:
    """Read a file of any supported kind, which its content decides unless the options do."""
    encoding = options.format if options.format in ENCODINGS else detect(path)
    match encoding:
        case "table" | "vbo":
            return interpret(table.read(path), options)
        case "npy":
            return interpret(npy.read(path), options)
        case "nmea":
            return nmea.read(path, options)
        case "gpx":
            return gpx.read(path, options)
        case "kml":
            return kml.read(path, options)
    load = documents.load_json if encoding in ("json", "geojson") else documents.load_yaml
    document = load(path)
    if encoding == "geojson" or geojson.matches(document):
        return geojson.read(path, document, options)
    if encoding == "map" or ros_map.matches(document):
        return ros_map.read(path, document, options)
    return records.read(path, document, options)
