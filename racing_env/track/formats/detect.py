"""Telling from a file's content how it is stored."""

import re
import zipfile
from functools import cached_property
from pathlib import Path

from racing_env.support.text import read_lines
from racing_env.tabular import vbo
from racing_env.track.columns import MAX_BYTES

_MAX_LINES = 2_000_000  # in any format; a table's own limit is lower
_IMAGE = re.compile(rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|P[1-6]\r?\n|P5 \d+ \d+ 255\s")
_SIGNATURES = {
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


class Content:
    """What the formats may ask of a file, to tell whether it is theirs.

    Attributes:
        head: its first 64 KiB.
        archived: the suffixes of its members, if it is a zip archive.
        is_image: whether it begins as an image does.
        signature: what its first bytes show it to be, as in "a PDF document"; or empty.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self.head = file.read(65_536)
        self.archived = _suffixes(path) if self.head.startswith(b"PK\x03\x04") else set()
        self.is_image = bool(_IMAGE.match(self.head))
        kinds = (kind for start, kind in _SIGNATURES.items() if re.match(start, self.head[:4096]))
        self.signature = "a NumPy .npz archive" if ".npy" in self.archived else next(kinds, "")

    @cached_property
    def lines(self) -> list[str]:
        """Its text; none if it is an image or has a signature. Other binary files are refused."""
        is_text = not (self.is_image or self.signature)
        return read_lines(self._path, MAX_BYTES, _MAX_LINES) if is_text else []

    @cached_property
    def syntax(self) -> str:
        """One of "json", "xml", "yaml" and "table"."""
        return "table" if vbo.find_sections(self.lines) else _syntax(self._sample)

    @cached_property
    def xml_root(self) -> str | None:
        """The tag of its root in lower case, if it is XML."""
        if self.syntax != "xml":
            return None
        head = "\n".join(self._sample[:200]).lstrip()[:20_000]
        found = _XML_ROOT.search(re.sub(r"(?s)<!--.*?-->", "", head))
        return found[1].lower() if found else ""

    @property
    def xml_kind(self) -> str:
        """What its root shows it to be, as in "an SVG drawing"; empty unless it is XML."""
        root = self.xml_root
        return "" if root is None else _XML_KINDS.get(root, f"XML with the root <{root[:40]}>")

    @cached_property
    def _sample(self) -> list[str]:
        sample = self.lines[:200] + self.lines[200 :: len(self.lines) // 200 + 1]
        return [line[:4000] for line in sample if not _NO_CONTENT.match(line)]


def _suffixes(path: Path) -> set[str]:
    if not zipfile.is_zipfile(path):
        return set()
    try:
        with zipfile.ZipFile(path) as archive:
            return {Path(name).suffix.lower() for name in archive.namelist()}
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise ValueError(f"this is a damaged zip archive: {error}") from error


def _syntax(filled: list[str]) -> str:
    head = "\n".join(filled[:200]).lstrip()
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', head):
        return "json"
    if head.startswith("<") and re.search(r"<\?xml|</|/>|xmlns", head):
        return "xml"
    # A table may have titles such as "Track: Monza", but most of its lines are rows of numbers.
    keyed = [line for line in filled if _YAML_LINE.match(line) or re.match(r"\{\w+: ", line)]
    rows = [line for line in filled if len(_NUMBER.findall(line)) > 1 and not {*"[]{}"} & {*line}]
    wrapped = any(line.count("[") > line.count("]") for line in keyed)
    return "yaml" if keyed and (wrapped or len(rows) < max(4, len(filled) / 4)) else "table"
