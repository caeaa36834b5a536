"""Numbers as different countries and programs spell them."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import compress, count
from typing import AnyStr

import numpy as np
from numpy.typing import NDArray

_MISSING = {"na", "n/a", "#n/a", "null", "none"}
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"
}
#: Quickly tells most words, dates and times from numbers.
_NO_NUMBER = re.compile(r"[_:/b-dghj-mo-su-xzB-DGHJ-MO-SU-XZ]|\d-|,$")
_OTHER = {".": ",", ",": "."}
#: Makes each digit a 1, and an x of each letter that is in no number and no word for a missing one.
_MASK = bytes.maketrans(b"023456789bcdghjkmpqrsvwzBCDGHJKMPQRSVWXZ", b"1" * 9 + b"x" * 31)
_DECORATION = b" '\"=" + bytes(range(128, 256))


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """Return the number in a cell, NaN for a word such as `NA`, or None for any other text.

    `decimal` is the file's decimal mark. It settles cells like 1,234, which have two readings.
    """
    if _OTHER[decimal] not in cell and "_" not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    if cell.lower() in _MISSING:
        return math.nan
    if _NO_NUMBER.search(cell):
        return None
    plain = _plain(cell)
    mark = _evident_mark(plain) or decimal
    whole, _, fraction = plain.partition(mark)
    if _THOUSANDS[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    elif _OTHER[mark] in whole:
        return None
    try:
        return float(f"{whole}.{fraction}" if mark in plain else whole)
    except ValueError:
        return None


def parse_numbers(cells: list[str], decimal: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return `parse_number` of many cells, with NaN for None, and which cells hold text.

    Cells that differ only in their digits have the same pattern. Each pattern is examined once,
    and `float` converts the cells in bulk.
    """
    data = "\n".join(cells).replace("−", "-").replace("–", "-").encode()
    patterns, index = factorise(_masked(data).split(b"\n"))
    kinds = np.array([_kind(pattern, decimal) for pattern in patterns], "U1")[index[: len(cells)]]
    values = np.full(len(cells), np.nan)
    for mark in _OTHER:
        if (chosen := kinds == mark).any():
            plain = compress(_bare(data, mark).split(b"\n"), chosen.tolist())
            values[chosen] = np.fromiter(map(float, plain), np.float64)
    for row in np.flatnonzero(kinds == "?"):
        values[row] = parse_number(cells[row].strip(), decimal)
    return values, kinds == "x"


def factorise(items: list[AnyStr]) -> tuple[list[AnyStr], NDArray[np.intp]]:
    """Return the distinct items, and which of them each item is."""
    codes: dict[AnyStr, int] = defaultdict(count().__next__)
    index = np.fromiter(map(codes.__getitem__, items), np.intp, len(items))
    return list(codes), index


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark shown by the first number that has only one reading, if any does."""
    for cell in cells:
        mark = _evident_mark(_plain(cell))
        if mark and parse_number(cell) is not None:
            return mark
    return None


def _masked(data: bytes) -> bytes:
    """Return the patterns of cells. Leading zeros stay, since 0,123 cannot be a grouped number."""
    masked = np.frombuffer(data.translate(_MASK), np.uint8).copy()
    follows_digit = np.append(False, masked == ord("1"))[:-1]
    masked[(np.frombuffer(data, np.uint8) == ord("0")) & ~follows_digit] = ord("0")
    return masked.tobytes()


def _kind(pattern: bytes, decimal: str) -> str:
    """Return a pattern's decimal mark; x for text, "" for a blank, or ? if `float` misreads it."""
    if b"x" in pattern:
        return "x"
    cell = pattern.decode().strip()
    number = parse_number(cell, decimal) if cell else math.nan
    if number is None or math.isnan(number):
        return "x" if number is None else ""
    for mark in (decimal, _OTHER[decimal]):
        with suppress(ValueError):
            if float(_bare(pattern, mark)) == number:
                return mark
    return "?"


def _bare(data: bytes, mark: str) -> bytes:
    """Return numbers with this decimal mark as Python spells them."""
    return data.translate(bytes.maketrans(b",", b"."), _DECORATION + _OTHER[mark].encode())


def _plain(cell: str) -> str:
    """Undo typography, grouping by spaces, and the marks that force a spreadsheet cell to text."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return _GROUPING.sub("", text.strip("=\"'"))


def _evident_mark(number: str) -> str | None:
    last = max(".,", key=number.rfind)
    if last not in number:
        return None
    if number.count(last) > 1:
        return _OTHER[last]
    return None if _THOUSANDS[last].fullmatch(number) else last
