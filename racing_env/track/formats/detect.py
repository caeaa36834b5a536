"""Telling from a file's content how it is stored."""

import re
import zipfile
from pathlib import Path

from racing_env.support.text import read_lines
from racing_env.tabular import vbo
from racing_env.track.columns import MAX_BYTES
from racing_env.track.formats import nmea

_MAX_LINES = 2_000_000  # in any format; a table's own limit is lower
_SUPPORTED = "A track can be a table, JSON, YAML, .npy, a ROS map, GeoJSON, GPX, KML, NMEA or VBO"
_IMAGE = re.compile(rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|P[1-6]\r?\n|P5 \d+ \d+ 255\s")
_UNSUPPORTED = {
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"#ROSBAG V|\x89MCAP": "a ROS bag",
    rb"SQLite format 3": "an SQLite database",
    rb"%PDF-": "a PDF document",
    rb"PAR1\x15": "a Parquet file",
    rb"\0\0\x27\x0a": "a shapefile",
    rb"(?s).{8}\.FIT": "a FIT recording",
    rb"\s*0\s+SECTION\s|999\s.*\s+0\s+SECTION\s": "a DXF drawing",
}
_XML_KINDS = {
    "svg": "an SVG drawing",
    "opendrive": "an OpenDRIVE road network",
    "osm": "OpenStreetMap XML",
    "sdf": "a Gazebo model",
    "commonroad": "a CommonRoad scenario",
    "trainingcenterdatabase": "a TCX recording",
    "html": "a web page",
}
_XML_ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)[\s>/]")
_YAML_LINE = re.compile(r"""\s*+(-(\s|$)|["']?[\w .-]+["']?:(\s|$))""")
_NO_CONTENT = re.compile(r"\s*($|#|%|//|```)")
_NUMBER = re.compile(r"(?<![\w.])\d+(\.\d+)?")


def detect(path: Path) -> str:
    """Return one of `options.ENCODINGS`; refuse, by name, a format that is not supported."""
    if not path.is_file():
        return "table"  # A pipe can be read only once.
    with path.open("rb") as file:
        head = file.read(65_536)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        return _archive(path)
    if _IMAGE.match(head):
        raise ValueError(
            "this is an image, which has no scale. Give the map's YAML file, which names the image "
            "and its resolution"
        )
    for signature, kind in _UNSUPPORTED.items():
        if re.match(signature, head[:4096]):
            raise unsupported(kind)
    if nmea.matches(head):
        return "nmea"
    lines = read_lines(path, MAX_BYTES, _MAX_LINES)
    return "vbo" if vbo.find_sections(lines) else _text(lines)


def unsupported(kind: str) -> ValueError:
    """Return the error for a format that is known but not read."""
    return ValueError(f"this is {kind}, which is not a supported format. {_SUPPORTED}")


def _archive(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            suffixes = {Path(name).suffix.lower() for name in archive.namelist()}
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise ValueError(f"this is a damaged zip archive: {error}") from error
    if ".npy" in suffixes:
        raise unsupported("a NumPy .npz archive")
    return "kml" if ".kml" in suffixes else "table"


def _text(lines: list[str]) -> str:
    sample = lines[:200] + lines[200 :: len(lines) // 200 + 1]
    filled = [line[:4000] for line in sample if not _NO_CONTENT.match(line)]
    head = "\n".join(filled[:200]).lstrip()
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', head):
        return "json"
    if head.startswith("<") and re.search(r"<\?xml|</|/>|xmlns", head):
        found = _XML_ROOT.search(re.sub(r"(?s)<!--.*?-->", "", head[:20_000]))
        root = found[1].lower() if found else ""
        if root not in ("gpx", "kml"):
            raise unsupported(_XML_KINDS.get(root, f"XML with the root <{root[:40]}>"))
        return root
    # A table may have titles such as "Track: Monza", but most of its lines are rows of numbers.
    keyed = [line for line in filled if _YAML_LINE.match(line) or re.match(r"\{\w+: ", line)]
    rows = [line for line in filled if len(_NUMBER.findall(line)) > 1 and not {*"[]{}"} & {*line}]
    wrapped = any(line.count("[") > line.count("]") for line in keyed)
    return "yaml" if keyed and (wrapped or len(rows) < max(4, len(filled) / 4)) else "table"
