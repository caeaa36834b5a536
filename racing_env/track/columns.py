"""Columns of numbers and labels: the form that tables, arrays and lists of records share."""

import reprlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from racing_env.track.arcs import Floats

MAX_BYTES = 100_000_000


@dataclass(frozen=True, eq=False)
class Columns:
    """The values in a file.

    Attributes:
        path: the file.
        names: one for each column, or none at all.
        values: shape (rows, columns); NaN where a cell is blank or holds no number.
        text: gives the cell at a row and a column as it was written; empty if it is blank.
        lines: the line of each row, if the file has a line for each.
    """

    path: Path
    names: tuple[str, ...]
    values: Floats = field(repr=False)
    text: Callable[[int, int], str] = field(repr=False)
    lines: Sequence[int] | np.ndarray | None = field(default=None, repr=False)

    def place(self, row: int) -> str:
        """Return the file and the position of a row, to begin a message with."""
        if self.lines is None:
            return f"{self.path}, point {row % len(self.values) + 1}"
        return f"{self.path}, line {self.lines[row]}"

    def label(self, column: int) -> str:
        """Return a column's name, or else its position, for use in a message."""
        name = self.names[column] if self.names else ""
        return f"column {reprlib.repr(name) if name else column + 1}"

    def filled(self, columns: Iterable[int], count: int | None = None) -> Floats:
        """Return `count` rows of some columns, or all that are filled; each must hold a number."""
        columns = list(columns)
        values = self.values[:, columns]
        if count is None:
            count = len(values)
            while count and not any(self.text(count - 1, column) for column in columns):
                count -= 1
        for row, index in np.argwhere(~np.isfinite(values[:count]))[:1]:
            cell = self.text(row, columns[index])
            found = f"holds {reprlib.repr(cell)}" if cell else "is blank"
            raise ValueError(
                f"{self.place(row)}: {self.label(columns[index])} {found}, where a finite number "
                "is needed"
            )
        return values[:count]
