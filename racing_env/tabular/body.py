"""Telling the rows of data from the titles, headers and totals around them."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from racing_env.tabular.cells import BLANKS, Row, sample, split
from racing_env.tabular.numbers import parse_number

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|min|max|count):?", re.IGNORECASE)
_MAX_METADATA, _MAX_FOOTER = 200, 10_000  # rows


class _Shape(NamedTuple):
    """The usual row: how many cells it has, and which of them hold numbers."""

    length: int
    numeric: frozenset[int]

    def is_data(self, cells: list[str]) -> bool:
        numeric = _numeric_columns(cells) & self.numeric
        if not numeric:
            return False
        # A row with a blank or a mistyped number is data still, for the caller to report.
        words = [cell for i, cell in enumerate(cells) if i in self.numeric and i not in numeric]
        if any(word[:1].isalpha() for word in words):
            mostly = len(numeric) > len(self.numeric) / 2 or min(self.numeric) in numeric
            return len(cells) == self.length and mostly
        return len(cells) > 1 or self.length == 1

    def is_header(self, cells: list[str]) -> bool:
        """Tell whether words stand where the numbers should. A 1 is the unit of a ratio."""
        filled = [cell for i, cell in enumerate(cells) if cell and i in self.numeric]
        words = [cell for cell in filled if cell != "1"]
        return (
            len(filled) > len(self.numeric) / 2 and len(words) > 1 and not _numeric_columns(words)
        )

    def is_title(self, cells: list[str]) -> bool:
        if len(cells) > 1 or self.length == 1 or parse_number(cells[0]) is not None:
            return False
        return not re.search(r"\d", cells[0]) or (0 in self.numeric and cells[0][0].isalpha())

    def is_footer(self, cells: list[str]) -> bool:
        is_remark = cells[0][:1].isalpha() and not self.is_data(cells)
        return is_remark or bool(_SUMMARY.fullmatch(cells[0]))


def data_rows(rows: list[Row], separator: str) -> list[Row]:
    """Drop the titles and headers above the numbers, among them and below them."""
    shapes = Counter(
        _Shape(len(cells), numeric)
        for cells in (split(text, separator) for _, text in sample(rows, 200))
        if (numeric := _numeric_columns(cells))
    )
    if not shapes:
        return []
    shape = max(shapes, key=lambda shape: shapes[shape] * len(shape.numeric))
    first = _first_row(rows, separator, shape)
    padding = BLANKS + separator
    above = {text.rstrip(padding) for _, text in rows[:first]}
    body = [
        row
        for row in rows[first:]
        if row[1].rstrip(padding) not in above
        and (row[1].lstrip('"+- ')[:1].isdigit() or not shape.is_title(split(row[1], separator)))
    ]
    fewest = max(len(body) - _MAX_FOOTER, 0)
    while len(body) > fewest and shape.is_footer(split(body[-1][1], separator)):
        body.pop()
    return body


def is_channel_numbers(rows: list[Row], separator: str, is_under_units: bool) -> bool:
    """Tell whether the first row under a header numbers the channels, as AiM's loggers do."""
    cells = [cell for cell in split(rows[0][1], separator) if cell]
    if len(rows) < 3 or len(cells) < 2 or not all(re.fullmatch(r"\d{1,5}", x) for x in cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    counts_up = steps == {1} and len(cells) > 2
    stands_apart = rows[1][0] - rows[0][0] > rows[2][0] - rows[1][0]
    # A row of data may show any one of these signs.
    return 0 not in steps and is_under_units + counts_up + stands_apart >= 2


def _first_row(rows: list[Row], separator: str, shape: _Shape) -> int:
    first = next(i for i, (_, text) in enumerate(rows) if shape.is_data(split(text, separator)))
    # Metadata such as lap times can pass for flawed data, until a header follows it.
    above = {text for _, text in rows[:first]}
    for index, (_, text) in enumerate(rows[first : first + _MAX_METADATA], start=first):
        cells = split(text, separator)
        if len(cells) == shape.length and _numeric_columns(cells) >= shape.numeric:
            break
        if text not in above and shape.is_header(cells) and index + 1 < len(rows):
            first = index + 1
    while first + 1 < len(rows) and not shape.is_data(split(rows[first][1], separator)):
        first += 1
    return first + _is_numbered_header(split(rows[first][1], separator))


def _numeric_columns(cells: list[str]) -> frozenset[int]:
    return frozenset(i for i, cell in enumerate(cells) if cell and parse_number(cell) is not None)


def _is_numbered_header(cells: list[str]) -> bool:
    """Tell whether this is the 0, 1, 2, … that pandas writes above unnamed columns."""
    labels = cells if cells[0] else cells[1:]
    return len(cells) > 2 and labels == [str(i) for i in range(len(labels))]
