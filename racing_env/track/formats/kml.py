"""KML, plain or zipped as KMZ: paths, polygons, recorded tracks and pins."""

import posixpath
import re
import reprlib
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np

from racing_env.support.documents import MAX_XML_BYTES, parse_xml, read_text
from racing_env.track.formats.detect import Content
from racing_env.track.formats.shapes import from_shapes
from racing_env.track.options import FileOptions
from racing_env.track.sources.routes import Piece
from racing_env.track.sources.source import Source


def matches(content: Content) -> bool:
    """Tell whether a file is KML, or an archive that holds some."""
    return ".kml" in content.archived or content.xml_root == "kml"


def read(path: Path, options: FileOptions) -> Source:
    """Return the track among a file's placemarks."""
    if zipfile.is_zipfile(path):
        documents, outside = _unzipped(path)
    else:
        documents = [parse_xml(read_text(path, MAX_XML_BYTES))]
        outside = _links(documents[0])
    shapes = [shape for document in documents for shape in _shapes(document)]
    if not outside:
        return from_shapes(path, shapes, options)
    link = f"to {outside[0][:200]!r}, which is outside the file"
    if not shapes:
        raise ValueError(f"found only a link {link}. Links are not fetched; give that file instead")
    return from_shapes(path, shapes, options).noting(f"did not follow the link {link}")


def _shapes(root: Element) -> Iterator[Piece]:
    name = ""
    for element in root.iter():
        match element.tag:
            case "Placemark":
                name = (element.findtext("name") or "").strip()
            case "LineString" | "LinearRing" | "Point" if len(element):
                text = " ".join((element.findtext("coordinates") or "").split())
                positions = re.sub(" ?, ?", ",", text).split()
                yield _piece(name, [position.split(",") for position in positions])
            case "Track" if len(element):
                yield _piece(name, [(c.text or "").split() for c in element.findall("coord")])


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


def _links(root: Element) -> list[str]:
    """Return the addresses of the documents that this one includes."""
    addresses = (child.findtext("href") for link in root.iter("NetworkLink") for child in link)
    return [address.strip() for address in addresses if address]


def _unzipped(path: Path) -> tuple[list[Element], list[str]]:
    """Return an archive's main document and those it links to, and the links that lead outside."""
    documents, outside, allowance = [], [], MAX_XML_BYTES
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            queue = ["doc.kml" if "doc.kml" in names or not names else names[0]]
            members, seen = set(names), set(queue)
            for name in queue:
                with archive.open(name) as member:
                    data = member.read(allowance + 1)
                if (allowance := allowance - len(data)) < 0:
                    raise ValueError(
                        f"the KML is larger than the limit of {MAX_XML_BYTES / 1e6:g} MB"
                    )
                documents.append(parse_xml(data.decode("utf-8-sig", errors="replace")))
                for link in _links(documents[-1]):
                    target = _member(link, name, members)
                    if target is None:
                        outside.append(link)
                    elif target not in seen:
                        seen.add(target)
                        queue.append(target)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError) as error:
        raise ValueError(f"cannot unpack the KML in this archive: {error}") from error
    return documents, outside


def _member(link: str, within: str, members: set[str]) -> str | None:
    """Return the archive's member that a link in the member `within` leads to, if any."""
    path = posixpath.normpath(posixpath.join(posixpath.dirname(within), link.replace("\\", "/")))
    return next((name for name in (path, unquote(path)) if name in members), None)
