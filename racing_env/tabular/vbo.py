"""Racelogic's .vbo files: sections of text, and then a table in units of their own."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from racing_env.tabular.header import Header
from racing_env.tabular.names import is_blank_unit, readings
from racing_env.tabular.units import find_unit

_SECTION = re.compile(r"\s*\[([\w ]+)\]\s*")
_MAX_PREAMBLE = 5000  # lines
#: The receiver's own channels. Any others follow them, and have a line in [channel units].
_STANDARD = re.compile(
    r"sats|time|lat|long|velocity|heading|height|vert.?vel|tsample|solution.?type|avi\w+|event.?\d"
)
_UNITS = {"time": "s", "lat": "deg", "long": "deg", "heading": "deg", "height": "m"}
_DAY = 86_400  # s

Sections = dict[str, list[str]]


def find_sections(lines: list[str]) -> tuple[Sections, int] | None:
    """Return a .vbo file's sections and how many lines stand above its data; None for others."""
    sections: Sections = {}
    section: list[str] = []
    for number, line in enumerate(lines[:_MAX_PREAMBLE], start=1):
        if not (title := _SECTION.fullmatch(line)):
            section.append(line.strip())
        elif title[1].lower() == "data":
            return (sections, number) if "column names" in sections else None
        else:
            section = sections[title[1].lower()] = []
    return None


def read_header(path: Path, sections: Sections) -> Header:
    """Return the names, and the units that the columns have after `convert`."""
    names = " ".join(sections["column names"]).split()
    if not names:
        raise ValueError(f"{path}: the section [column names] is empty")
    titles = [title for title in sections.get("header", []) if title]
    velocity = next((x for x in titles if x.lower().startswith("velocity ")), "velocity kmh")
    fixed = _UNITS | {"velocity": velocity.partition(" ")[2].strip()}
    # The titles in [header] may end in a unit, as "yaw rate deg/s" does.
    titles = titles if len(titles) == len(names) else [""] * len(names)
    listed = _listed_units(names, sections.get("channel units", []))
    units = [
        fixed.get(name.lower()) or ("" if is_blank_unit(unit) else unit) or _ending(title)
        for name, title, unit in zip(names, titles, listed, strict=True)
    ]
    return Header(names, units)


def convert(names: list[str], values: NDArray[np.float64]) -> None:
    """Turn times of day into seconds, and minutes north and west into degrees north and east."""
    columns = {name.lower(): values[:, i] for i, name in reversed(list(enumerate(names)))}
    # 64 and 128 are added to the number of satellites as flags.
    satellites = np.nan_to_num(columns.get("sats", np.zeros(len(values)))) % 64
    for name, per_degree in (("lat", 60), ("long", -60)):
        if name in columns:
            columns[name] /= per_degree
            columns[name][(satellites == 0) & satellites.any()] = np.nan
    if "time" in columns:
        known = np.isfinite(columns["time"])
        clock = columns["time"][known]  # HHMMSS.SS
        seconds = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
        columns["time"][known] = np.unwrap(seconds, period=_DAY)


def _listed_units(names: list[str], lines: list[str]) -> list[str]:
    """Return each column's line in [channel units], which lists only those of the last columns."""
    standard = [i for i, name in enumerate(names, start=1) if _STANDARD.fullmatch(name.lower())]
    added = len(names) - max(standard, default=0)
    filled = max((i for i, line in enumerate(lines, start=1) if line), default=0)
    # A blank line may stand for no unit, and another ends the section.
    units = lines[: max(filled, len(lines) - 1)]
    if filled and len(units) < added:
        units = ["unclear"] * added
    elif filled <= added:
        units = units[:added]
    return ([""] * len(names) + units)[-len(names) :]


def _ending(title: str) -> str:
    last = title.rpartition(" ")[2]
    return last if " " in title and last != "1" and find_unit(last) else readings(title)[0].unit
