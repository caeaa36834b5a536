"""Logs as text tables."""

import math
import re
import reprlib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from racing_env.fitting.formats.recording import Recording
from racing_env.support import checks
from racing_env.tabular import read_table

_MOST_UNREAD = 0.05
_STOPWATCH = re.compile(r"(?:(\d):)?(\d{1,3}):(\d\d(?:[.,]\d+)?)")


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
        table, values = self._table, self.columns[column]
        unread = np.flatnonzero(table.is_text[:, column])
        if is_time and np.isnan(values).all():
            values = np.array([_clock_time(table.text(row, column)) for row in range(len(values))])
            unread = unread[np.isnan(values[unread])]
        if unread.size:
            message = (
                f"{table.place(unread[0])}: {self.label(column)} holds "
                f"{reprlib.repr(table.text(unread[0], column))}; {len(unread)} of its cells cannot "
                "be read"
            )
            # So many are a way of writing numbers, and leaving them out would bias the fit.
            if len(unread) > _MOST_UNREAD * len(values):
                raise ValueError(message)
            checks.warn(f"{message}, and count as missing")
        return values


def _clock_time(cell: str) -> float:
    """Read a stopwatch's time, such as 1:02.5, or an ISO 8601 time or date, as seconds."""
    if watch := _STOPWATCH.fullmatch(cell):
        return 3600 * int(watch[1] or 0) + 60 * int(watch[2]) + float(watch[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(f"2000-01-01T{cell}" if cell[2:3] == ":" else cell)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
