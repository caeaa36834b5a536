"""Numbers as different countries and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_MISSING = {"na", "n/a", "#n/a", "null", "none"}
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"
}
#: Quickly tells most words, dates and times from numbers.
_NO_NUMBER = re.compile(r"[_:/b-dghj-mo-su-xzB-DGHJ-MO-SU-XZ]|\d-|,$")
_MANY_WORDS = 100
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
    """Return `parse_number` of many cells, with NaN for None, and which cells hold text."""
    # `float` does nearly all the work, once it is kept from the cells that it would misread.
    plain, text = cells, "\n".join(cells)
    if decimal == "," or "_" in text:
        text = text.replace(".", "\0").replace(",", ".") if decimal == "," else text
        plain = text.replace("_", "\1").split("\n")
    known, words = {"": math.nan}, set()
    numbers: list[float] = []
    rest = map(float, map(known.get, plain, plain))
    while len(numbers) < len(cells):
        try:
            numbers.extend(rest)
        except ValueError:  # The numbers before the cell are kept, and `rest` goes on after it.
            cell, key = cells[len(numbers)].strip(), plain[len(numbers)]
            number = parse_number(cell, decimal)
            if number is None and cell:
                words.add(key)
                if len(words) == _MANY_WORDS:  # Find the others at once, as errors are slow.
                    found = filter(_NO_NUMBER.search, set(plain))
                    words.update(word for word in found if word.strip().lower() not in _MISSING)
                    known.update(dict.fromkeys(words, math.nan))
            known[key] = math.nan if number is None else number
            numbers.append(known[key])
    is_text = map(words.__contains__, plain)
    marks = np.fromiter(is_text, bool, len(cells)) if words else np.zeros(len(cells), bool)
    return np.fromiter(numbers, np.float64, len(cells)), marks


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
