"""Text files with a row for each point, and the clean one that this package writes."""

import re
from pathlib import Path

import numpy as np

from racing_env.support.files import atomic_path
from racing_env.tabular import read_table
from racing_env.track.arcs import Floats, Points
from racing_env.track.columns import MAX_BYTES, Columns
from racing_env.track.formats.layout import interpret
from racing_env.track.options import FileOptions
from racing_env.track.sources.source import Source
from racing_env.track.survey import MAX_POINTS

VERSION = 1
_TITLE = "racing-env centreline version"


def read(path: Path, options: FileOptions) -> Source:
    """Return the track in a table."""
    if path.is_file():
        with path.open("rb") as file:
            stated = re.search(rf"{_TITLE} (\d+)".encode(), file.readline(100))
        if stated and int(stated[1]) > VERSION:
            raise ValueError(
                f"the file has version {int(stated[1])}, and this racing-env reads up to "
                f"{VERSION}; upgrade it"
            )
    # The allowance beyond the points is for headers, comments and blank rows.
    table = read_table(path, max_bytes=MAX_BYTES, max_lines=MAX_POINTS + 1000)
    return interpret(Columns(path, table.names, table.values, table.text, table.lines), options)


def write(path: Path, points: Points, widths: Floats) -> None:
    """Write a centreline with its right and left widths, m."""
    rows = np.column_stack([points.real, points.imag, widths])
    header = f"{_TITLE} {VERSION}\nx_m,y_m,w_tr_right_m,w_tr_left_m"
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        np.savetxt(file, rows, fmt="%.7f", delimiter=",", header=header)
