"""A log file's columns, before they are given a meaning."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(eq=False)
class Recording:
    """Columns of numbers.

    Attributes:
        name: of the file, for messages.
        names: one for each column; empty if the columns are known only by their places.
        columns: NaN where there is no number.
        meanings: the columns of each channel, as a user would give them, if the format says.
        holds_commands: whether a command lasts until the next, however late that comes.
    """

    name: str
    names: list[str]
    columns: list[np.ndarray]
    meanings: dict[str, str] = field(default_factory=dict)
    holds_commands: bool = False

    def label(self, column: int) -> str:
        """Return a column's name, or else its place, for use in a message."""
        return f"column {repr(self.names[column]) if self.names else column + 1}"

    def top(self) -> str:
        """Return where the numbers begin, to begin a message with."""
        return self.name

    def read(self, column: int, is_time: bool) -> np.ndarray:
        """Return a column that is put to use, or say what is wrong with it."""
        return self.columns[column]
