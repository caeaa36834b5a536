"""From a file's bytes to its lines, whatever the encoding."""

import codecs
import math
from pathlib import Path

from racing_env.support.files import read_bytes

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
}
# Byte-order marks, zero-width spaces, and the end-of-file character of DOS.
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"


def read_lines(path: Path, max_bytes: int, max_lines: float = math.inf) -> list[str]:
    """Return the lines of a text file, counted as an editor counts them."""
    data = read_bytes(path, max_bytes)
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise ValueError(f"{path}: this is {kind}, not text; save the table as CSV")
    text = _decode(data).rstrip("\0")
    if "\0" in text:
        raise ValueError(f"{path}: this is a binary file, not text; save the table as CSV")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if "\r" in text:
        # Python's csv module ends lines with CR CR LF on Windows unless it is told otherwise.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") + (not text.endswith("\n")) > max_lines:
        raise ValueError(f"{path}: the file is longer than the limit of {max_lines:,} lines")
    return text.split("\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows in the zero byte that accompanies every digit.
    head = data[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and separators, so the choice cannot alter a number.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
