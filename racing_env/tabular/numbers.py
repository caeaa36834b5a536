"""Numbers as different countries and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"na", "n/a", "#n/a", "null", "none"}
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"
}
_OTHER = {".": ",", ",": "."}


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """Return the number in a cell, NaN for a word such as `NA`, or None for any other text.

    `decimal` is the file's decimal mark. It settles cells like 1,234, which have two readings.
    """
    if _OTHER[decimal] not in cell and "_" not in cell and not cell.endswith(","):
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    if cell.lower() in _MISSING:
        return math.nan
    if "_" in cell or cell.endswith(","):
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


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark shown by the first number that has only one reading, if any does."""
    for cell in cells:
        mark = _evident_mark(_plain(cell))
        if mark and parse_number(cell) is not None:
            return mark
    return None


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
