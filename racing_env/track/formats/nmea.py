"""NMEA 0183, the sentences that a GPS receiver sends, as any logger stores them."""

import re
from pathlib import Path

import numpy as np

from racing_env.support.files import read_bytes
from racing_env.track.columns import Columns
from racing_env.track.formats.detect import Content
from racing_env.track.formats.layout import interpret
from racing_env.track.options import FileOptions
from racing_env.track.sources.source import Source

MAX_BYTES = 20_000_000
_ANY_SENTENCE = re.compile(rb"\$(G[A-Z]{4}|[A-Z]{2}(RMC|GGA|GLL|GNS)),")
_SENTENCE = re.compile(rb"\$((?!P)[A-Z]{2}(RMC|GGA|GLL|GNS),[\w,.+-]{0,200})(?:\*([\da-fA-F]{2}))?")
_TIME = rb"(?P<time>\d{6}(?:\.\d+)?)?"
_PLACE = (
    rb"(?P<lat>\d{0,2}[0-5]\d(?:\.\d+)?),(?P<north>[NS]),"
    rb"(?P<lon>\d{0,3}[0-5]\d(?:\.\d+)?),(?P<east>[EW])"
)
#: The fields of each kind of sentence when the receiver has a fix. A mode of N denies one.
_FIXES = {
    b"RMC": re.compile(rb"%s,A,%s(?!(,[^,]*){5},N)" % (_TIME, _PLACE)),
    b"GGA": re.compile(rb"%s,%s,[1-9]" % (_TIME, _PLACE)),
    b"GNS": re.compile(rb"%s,%s,N*[A-MO-Z]" % (_TIME, _PLACE)),
    b"GLL": re.compile(rb"%s(?:$|,%s(?:$|,A(?!,N)))" % (_PLACE, _TIME)),
}
_BODY = len("GPRMC,")


def matches(content: Content) -> bool:
    """Tell whether a file begins with sentences, and does not only quote one in a title."""
    if content.archived or content.is_image or content.signature:
        return False  # A ROS bag, for example, may hold sentences too.
    head = _narrow(content.head)
    return bool(_ANY_SENTENCE.match(head)) or len(_ANY_SENTENCE.findall(head)) > 3


def read(path: Path, options: FileOptions) -> Source:
    """Return the track that the valid fixes trace."""
    options.refuse("an NMEA log", "columns")
    sentences, damaged = _intact_sentences(_narrow(read_bytes(path, MAX_BYTES)))
    fixes = _one_for_each_time(
        [fix for kind, body in sentences if (fix := _FIXES[kind].match(body, _BODY))]
    )
    if not fixes:
        raise ValueError(
            f"found no positions: of the RMC, GGA, GLL and GNS sentences, {len(sentences)} report "
            f"no fix and {damaged} fail their checksums"
        )
    written = np.array([(float(fix["lat"]), float(fix["lon"])) for fix in fixes])  # dddmm.mmmm
    is_negative = [(fix["north"] == b"S", fix["east"] == b"W") for fix in fixes]
    values = (written // 100 + written % 100 / 60) * np.where(is_negative, -1, 1)
    columns = Columns(path, ("lat", "lon"), values, lambda row, column: f"{values[row, column]:g}")
    notes = [f"left out sentences that fail their checksums: {damaged}"] if damaged else []
    return interpret(columns, options).noting(*notes)


def _narrow(data: bytes) -> bytes:
    """Make UTF-16 readable. The file is not decoded, as binary messages may lie between lines."""
    return data.replace(b"\0", b"")


def _intact_sentences(data: bytes) -> tuple[list[tuple[bytes, bytes]], int]:
    """Return the kind and the text of each sound sentence, and how many others there are."""
    found = _SENTENCE.findall(data)
    # Where checksums are the rule, a sentence without one was cut short.
    is_optional = sum(bool(checksum) for *_, checksum in found) <= len(found) / 2
    bodies = [body for body, *_ in found]
    starts = np.cumsum([0, *map(len, bodies)])[:-1]
    sums = np.bitwise_xor.reduceat(np.frombuffer(b"".join(bodies), np.uint8), starts).tolist()
    intact = [
        (kind, body)
        for (body, kind, checksum), actual in zip(found, sums, strict=True)
        if (int(checksum, 16) == actual if checksum else is_optional)
    ]
    return intact, len(found) - len(intact)


def _one_for_each_time(fixes: list[re.Match[bytes]]) -> list[re.Match[bytes]]:
    """Keep, of the talkers and kinds that report a moment, the one that does so first."""
    timed = [fix for fix in fixes if fix["time"]]
    first: dict[float, bytes] = {}
    return [
        fix
        for fix in timed or fixes
        if first.setdefault(float(fix["time"] or 0), address := fix.string[:_BODY]) == address
    ]
