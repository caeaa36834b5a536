"""A table of numbers, and the line of the file that each row came from."""

import os
import re
import reprlib
import statistics
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from racing_env.support.text import read_lines
from racing_env.tabular import vbo
from racing_env.tabular.body import data_rows, is_channel_numbers
from racing_env.tabular.cells import (
    Cells,
    Row,
    cut,
    filled_rows,
    find_separator,
    sample,
    split,
    whole_rows,
)
from racing_env.tabular.header import find_header, has_stray_units
from racing_env.tabular.numbers import decimal_mark, factorise, parse_number, parse_numbers

#: Blank cells take memory too, so the size of the file alone bounds too little.
MAX_LINE_LENGTH, MAX_CELLS = 200_000, 40_000_000
_BATCH = 50_000  # cells


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file.

    Attributes:
        path: the file.
        names: one for each column, as written, with its cell in a row of units added in brackets;
            empty if the file has no header.
        values: shape (rows, columns); NaN where a cell is blank or holds no number.
        lines: the line of each row, counted from 1; shape (rows,).
        cells: the text of each row, without trailing blank cells.
        is_text: which cells hold neither a number, nor a blank, nor a word such as NA.
    """

    path: Path
    names: tuple[str, ...]
    values: NDArray[np.float64] = field(repr=False)
    lines: NDArray[np.int64] = field(repr=False)
    cells: Sequence[list[str]] = field(repr=False)
    is_text: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((0, 0), bool), repr=False)

    def text(self, row: int, column: int) -> str:
        """Return a cell as it was written."""
        return "".join(self.cells[row][column : column + 1])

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
            cell = self.text(row, column)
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
    about a cell without a number is left to the caller. A Racelogic .vbo file gives its time in
    seconds, and its position in degrees north and east.
    """
    path = Path(path)
    lines = read_lines(path, max_bytes, max_lines)
    _check_widths(path, lines)
    if found := vbo.find_sections(lines):
        return _read_vbo(path, lines, *found)
    separator = find_separator(lines)
    if separator != " ":
        _check_cells(path, sum(line.rstrip(separator).count(separator) + 1 for line in lines))
    rows = data_rows(list(filled_rows(whole_rows(path, lines, separator), separator)), separator)
    if not rows:
        raise ValueError(f"{path}: found no rows of numbers")
    chosen = sample(rows)
    count = statistics.mode(len(split(text, separator)) for _, text in chosen)
    width = max(count, statistics.mode(len(cut(text, separator)) for _, text in chosen))
    preamble = [text for _, text in whole_rows(path, lines[: rows[0][0] - 1], separator)]
    header = find_header(preamble, separator, count, width)
    if separator == " " and has_stray_units(header):
        raise ValueError(
            f"{path}: {len(header.units)} units stand under {len(header.names)} names. Write - "
            "for each column that has none"
        )
    names = header.joined()
    if names and is_channel_numbers(rows, separator, bool(header.units)):
        del rows[0]
    if len(names) == count - 1 and _is_row_count(rows, separator):
        names.insert(0, "")  # R writes no name above its row labels
    if separator == "," and names and count > len(names) and _lacks_points(chosen):
        raise ValueError(
            f"{path}, line {rows[0][0]}: {count} cells stand under {len(names)} names. If commas "
            "mark the decimals, separate the columns with semicolons"
        )
    return _table(path, rows, separator, names, max(count, len(names)))


def _read_vbo(path: Path, lines: list[str], sections: vbo.Sections, above: int) -> Table:
    header = vbo.read_header(path, sections)
    rows = list(filled_rows(whole_rows(path, lines, " ", above), " "))
    # A logger that loses its power stops in the middle of a row.
    if len(rows) > 1 and len(cut(rows[-1][1], " ")) < len(cut(rows[-2][1], " ")):
        rows.pop()
    if not rows:
        raise ValueError(f"{path}: found no rows of numbers")
    table = _table(path, rows, " ", header.joined(), len(header.names))
    vbo.convert(header.names, table.values)
    return table


def _table(path: Path, rows: list[Row], separator: str, names: list[str], count: int) -> Table:
    _check_cells(path, len(rows) * count)
    decimal = _find_decimal(path, rows, separator)
    values, is_text = np.empty((len(rows), count)), np.empty((len(rows), count), bool)
    step = _BATCH // count + 1
    for start in range(0, len(rows), step):
        batch = slice(start, start + step)
        values[batch], is_text[batch] = _parse(path, rows[batch], separator, count, decimal)
    padded = (*names, *[""] * (count - len(names))) if names else ()
    lines = np.array([line for line, _ in rows])
    return Table(path, padded, values, lines, Cells(rows, separator), is_text)


def _parse(
    path: Path, rows: list[Row], separator: str, count: int, decimal: str
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the numbers in some rows, and which cells hold text."""
    texts, shape = [text for _, text in rows], (len(rows), count)
    if sum(map(len, texts)) < 4.5 * len(rows) * count:
        # Cells this short repeat, and looking one up is faster than converting it.
        cells, index = factorise(_even_cells(path, rows, separator, count))
        values, is_text = parse_numbers(cells, decimal)
        return values[index].reshape(shape), is_text[index].reshape(shape)
    if decimal != separator:
        if decimal == ",":  # A point may group digits then, so NumPy must not accept it.
            texts = [text.replace(".", "x").replace(",", ".") for text in texts]
        # NumPy is twice as fast, where every cell is a plain number.
        with suppress(ValueError):
            mark = separator.strip(" ") or None
            values = np.loadtxt(texts, delimiter=mark, comments=None, quotechar='"', ndmin=2)
            if values.shape == shape:
                return values, np.zeros(shape, bool)
    values, is_text = parse_numbers(_even_cells(path, rows, separator, count), decimal)
    return values.reshape(shape), is_text.reshape(shape)


def _even_cells(path: Path, rows: list[Row], separator: str, count: int) -> list[str]:
    """Return `count` cells of each row, one row after the other."""
    every: list[str] = []
    for line, text in rows:
        cells = cut(text, separator)
        if len(cells) != count:
            # A remark may follow a row, but a number there means that the columns have slipped.
            extra = "".join(cells[count : count + 1]).strip()
            if extra and parse_number(extra) is not None:
                raise ValueError(
                    f"{path}, line {line}: this row has {len(split(text, separator))} cells, and "
                    f"the others have {count}"
                )
            cells = cells[:count] + [""] * (count - len(cells))
        every += cells
    return every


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


def _is_row_count(rows: list[Row], separator: str) -> bool:
    return all(split(text, separator)[0] == str(i) for i, (_, text) in enumerate(rows[:3], start=1))


def _lacks_points(rows: list[Row]) -> bool:
    return not any("." in cell or "," in cell for _, text in rows for cell in cut(text, ","))


def _find_decimal(path: Path, rows: list[Row], separator: str) -> str:
    """Return the file's decimal mark, or refuse a file that can be read in two ways."""
    comma = '"' if separator == "," else ","  # Between commas, only a quoted cell can hold one.
    marked = [row for row in rows if "." in row[1] or comma in row[1]]
    chosen = [(n, split(text, separator)) for n, text in sorted({*sample(marked), *sample(rows)})]
    if mark := decimal_mark(cell for _, cells in chosen for cell in cells):
        return mark
    commas = {
        column: (line, cell)
        for line, cells in reversed(chosen)
        for column, cell in enumerate(cells)
        if "," in cell and parse_number(cell) is not None
    }
    # Every comma has three digits after it. Beside numbers like 850, it may group thousands.
    for column, (line, cell) in commas.items():
        if any(re.fullmatch(r"-?\d{3}", "".join(row[column : column + 1])) for _, row in chosen):
            raise ValueError(
                f"{path}, line {line}: the comma in {cell} may mark decimals or thousands; "
                "save the file with decimal points and without grouping"
            )
    return "," if commas else "."
