"""A table of numbers, and the line of the file that each row came from."""

import math
import os
import re
import reprlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from racing_env.tabular.cells import find_separator, split_rows
from racing_env.tabular.header import find_names
from racing_env.tabular.numbers import decimal_mark, parse_number
from racing_env.tabular.text import read_lines

#: A cell takes some 70 bytes of memory, so the size of the file alone bounds too little.
MAX_LINE_LENGTH, MAX_CELLS = 200_000, 40_000_000

Row = tuple[int, list[str]]
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|min|max|count):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file.

    Attributes:
        path: the file.
        names: one for each column, as written; empty if the file has no header.
        values: shape (rows, columns); NaN where a cell is blank or holds no number.
        lines: the line of each row, counted from 1; shape (rows,).
        cells: the text of each row, without trailing blank cells.
    """

    path: Path
    names: tuple[str, ...]
    values: NDArray[np.float64] = field(repr=False)
    lines: NDArray[np.int64] = field(repr=False)
    cells: list[list[str]] = field(repr=False)

    def place(self, row: int) -> str:
        """Return the file and the line of a row, to begin a message with."""
        return f"{self.path}, line {self.lines[row]}"

    def label(self, column: int) -> str:
        """Return a column's name, or else its position, for use in a message."""
        name = self.names[column] if self.names else ""
        return f"column {reprlib.repr(name) if name else column + 1}"

    def require_finite(self, columns: Iterable[int]) -> None:
        """Raise a ValueError that names the first cell of these columns without a finite number."""
        columns = list(columns)
        faults = np.argwhere(~np.isfinite(self.values[:, columns]))
        if faults.size:
            row, column = faults[0, 0], columns[faults[0, 1]]
            cell = "".join(self.cells[row][column : column + 1])
            found = f"holds {reprlib.repr(cell)}" if cell else "is blank"
            raise ValueError(
                f"{self.place(row)}: {self.label(column)} {found}, where a finite number is needed"
            )


def read_table(
    path: str | os.PathLike[str], *, max_bytes: int = 200_000_000, max_lines: int = 2_000_000
) -> Table:
    """Read a text file of numbers in columns.

    The encoding, the separator, the decimal mark and the header are found from the content.
    Titles, comments, blank rows, repeats of the header and closing totals are skipped. What to do
    about a cell without a number is left to the caller.
    """
    path = Path(path)
    lines = read_lines(path, max_bytes, max_lines)
    _check_widths(path, lines)
    separator = find_separator(lines)
    mark = None if separator == " " else separator
    _check_cells(path, sum(len(line.rstrip(mark).split(mark)) for line in lines))
    rows = _data_rows(list(split_rows(path, lines, separator)))
    if not rows:
        raise ValueError(f"{path}: found no rows of numbers")
    count = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    names = find_names(lines[: rows[0][0] - 1], separator, count)
    if len(names) == count - 1 and _is_row_count(rows):
        names.insert(0, "")  # R writes no name above its row labels
    if separator == "," and names and count > len(names) and _lacks_points(rows):
        raise ValueError(
            f"{path}, line {rows[0][0]}: {count} cells stand under {len(names)} names. If commas "
            "mark the decimals, separate the columns with semicolons"
        )
    count = max(count, len(names))
    _check_cells(path, len(rows) * count)
    values = _values(path, rows, count, _find_decimal(path, rows))
    padded = (*names, *[""] * (count - len(names))) if names else ()
    return Table(path, padded, values, np.array([n for n, _ in rows]), [c for _, c in rows])


def _check_widths(path: Path, lines: list[str]) -> None:
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise ValueError(
                f"{path}, line {number}: the line is longer than the limit of "
                f"{MAX_LINE_LENGTH:,} characters; put each row on a line of its own"
            )


def _check_cells(path: Path, count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"{path}: the table has more than the limit of {MAX_CELLS:,} cells")


def _data_rows(rows: list[Row]) -> list[Row]:
    """Drop the titles and headers above the numbers, among them and below them."""
    shapes = Counter(
        (len(cells), numeric)
        for _, cells in rows[:: len(rows) // 200 + 1]
        if (numeric := _numeric_columns(cells))
    )
    if not shapes:
        return []
    count, usual = max(shapes, key=lambda shape: shapes[shape] * len(shape[1]))

    def is_data(cells: list[str]) -> bool:
        numeric = _numeric_columns(cells) & usual
        if not numeric:
            return False
        # A row with a blank or a mistyped number is data still, for the caller to report.
        words = [cell for i, cell in enumerate(cells) if i in usual - numeric and cell]
        if any(cell[0].isalpha() for cell in words):
            return len(cells) == count and (len(numeric) > len(usual) / 2 or min(usual) in numeric)
        return len(cells) > 1 or count == 1

    first = next(i for i, (_, cells) in enumerate(rows) if is_data(cells))
    if _is_numbered_header(rows[first][1]):
        first += 1
    above = {tuple(cells) for _, cells in rows[:first]}
    body = [
        (line, cells)
        for line, cells in rows[first:]
        if tuple(cells) not in above and not _is_title(cells, count, usual)
    ]

    def is_footer(cells: list[str]) -> bool:
        return bool(_SUMMARY.fullmatch(cells[0])) or (cells[0][:1].isalpha() and not is_data(cells))

    while body and is_footer(body[-1][1]):
        body.pop()
    return body


def _numeric_columns(cells: list[str]) -> frozenset[int]:
    return frozenset(i for i, cell in enumerate(cells) if parse_number(cell) is not None)


def _is_title(cells: list[str], count: int, numeric: frozenset[int]) -> bool:
    if len(cells) > 1 or count == 1 or parse_number(cells[0]) is not None:
        return False
    return not re.search(r"\d", cells[0]) or (0 in numeric and cells[0][0].isalpha())


def _is_numbered_header(cells: list[str]) -> bool:
    """Tell whether this is the 0, 1, 2, … that pandas writes above unnamed columns."""
    labels = cells if cells[0] else cells[1:]
    return len(cells) > 2 and labels == [str(i) for i in range(len(labels))]


def _is_row_count(rows: list[Row]) -> bool:
    return all(cells[0] == str(i) for i, (_, cells) in enumerate(rows[:3], start=1))


def _lacks_points(rows: list[Row]) -> bool:
    return not any("." in cell or "," in cell for _, cells in rows for cell in cells)


def _find_decimal(path: Path, rows: list[Row]) -> str:
    """Return the file's decimal mark, or refuse a file that can be read in two ways."""
    if mark := decimal_mark(cell for _, cells in rows for cell in cells):
        return mark
    commas = {
        column: (line, cell)
        for line, cells in reversed(rows)
        for column, cell in enumerate(cells)
        if "," in cell and parse_number(cell) is not None
    }
    # Every comma has three digits after it. Beside numbers like 850, it may group thousands.
    for column, (line, cell) in commas.items():
        if any(re.fullmatch(r"-?\d{3}", "".join(cells[column : column + 1])) for _, cells in rows):
            raise ValueError(
                f"{path}, line {line}: the comma in {cell} may mark decimals or thousands; "
                "save the file with decimal points and without grouping"
            )
    return "," if commas else "."


def _values(path: Path, rows: list[Row], count: int, decimal: str) -> NDArray[np.float64]:
    values = np.full((len(rows), count), math.nan)
    for row, (line, cells) in enumerate(rows):
        # A remark may follow a row, but a number there means that the columns have slipped.
        if len(cells) > count and parse_number(cells[count]) is not None:
            raise ValueError(
                f"{path}, line {line}: this row has {len(cells)} cells, and the others have {count}"
            )
        # NumPy stores None as NaN.
        values[row, : len(cells)] = [parse_number(cell, decimal) for cell in cells[:count]]
    return values
