"""Logs as text tables."""

import math
import reprlib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from racing_env import checks
from racing_env.fitting.formats.recording import Recording
from racing_env.tabular import read_table
from racing_env.tabular.numbers import parse_number

_MOST_UNREAD = 0.05


class TableRecording(Recording):
    """A table, whose faults are reported with their lines."""

    def __init__(self, path: Path) -> None:
        self._table = table = read_table(path)
        super().__init__(str(path), list(table.names), list(table.values.T))

    def label(self, column: int) -> str:
        return self._table.label(column)

    def top(self) -> str:
        return self._table.place(0)

    def read(self, column: int, is_time: bool) -> np.ndarray:
        values = self.columns[column]
        if is_time and np.isnan(values).all():
            values = np.array([_clock_time(self._cell(row, column)) for row in range(len(values))])
        self._check_text(column, np.flatnonzero(np.isnan(values)).tolist())
        return values

    def _check_text(self, column: int, rows: list[int]) -> None:
        """Report the cells, among `rows`, that hold text other than a word such as NA."""
        cells = {row: self._cell(row, column) for row in rows}
        if unread := [row for row, cell in cells.items() if cell and parse_number(cell) is None]:
            message = (
                f"{self._table.place(unread[0])}: {self.label(column)} holds "
                f"{reprlib.repr(cells[unread[0]])}; {len(unread)} of its cells cannot be read"
            )
            # So many are a way of writing numbers, and leaving them out would bias the fit.
            if len(unread) > _MOST_UNREAD * len(self._table.values):
                raise ValueError(message)
            checks.warn(f"{message}, and count as missing")

    def _cell(self, row: int, column: int) -> str:
        return "".join(self._table.cells[row][column : column + 1])


def _clock_time(cell: str) -> float:
    """Read an ISO 8601 time, with or without a date, as seconds."""
    try:
        moment = datetime.fromisoformat(f"2000-01-01T{cell}" if cell[2:3] == ":" else cell)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
