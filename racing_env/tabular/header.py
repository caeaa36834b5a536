"""Finding the column names and their units among the lines above the data."""

import re
from itertools import accumulate, zip_longest
from typing import NamedTuple

from racing_env.tabular.cells import COMMENT, SEPARATORS, split
from racing_env.tabular.names import BRACKETED, is_blank_unit
from racing_env.tabular.names import parse_name as parse_name  # Releases have it here.
from racing_env.tabular.numbers import parse_number
from racing_env.tabular.units import find_unit, is_unit

_MAX_LINES, _MAX_CHARACTERS = 200, 1_000_000
#: What loggers write under the names besides units: each column's source, its type or a rule.
_SOURCE = re.compile(
    r"\d+: .*|gps|gnss|calc|obd|can|imu|ecu|(float|double|u?int|bool|str|string)\d*|[-=:]{3,}",
    re.IGNORECASE,
)
_UNITS_LABEL = re.compile(r"^\s*units?\s*[:=]\s*", re.IGNORECASE)


class Header(NamedTuple):
    """The cells of the row of names and of the row of units. Either may be empty."""

    names: list[str]
    units: list[str]

    def joined(self) -> list[str]:
        """Return the names, each with its unit in brackets."""
        units = [unit.strip("[]()") for unit in self.units[: len(self.names) or None]]
        pairs = zip_longest(self.names, units, fillvalue="")
        return [f"{name} [{unit}]".lstrip() if unit else name for name, unit in pairs]


def find_header(preamble: list[str], separator: str, count: int, width: int) -> Header:
    """Return the line most like a header for `count` columns, and the row of units beside it.

    Rows have `width` cells with their trailing blanks. The header may be a comment, and may have
    another separator than the data. Rows of sources or channel numbers below it are passed over.
    """
    best, best_merit = Header([], []), (False, False, False)
    loose_units: list[str] = []
    for line in _last_lines(preamble):
        cells, is_own, is_comment = _cells(line, separator, count)
        words = [cell for cell in cells if cell and parse_number(cell) is None]
        is_below = best_merit[1] and len(cells) <= len(best.names) and cells != best.names
        if words and (all(map(_is_annotation, words)) or (is_below and _describes(cells, best))):
            if sum(bool(_SOURCE.fullmatch(word)) for word in words) > len(words) / 2:
                continue
            if len(cells) <= len(best.names) and cells != best.names:
                best = best._replace(units=max(best.units or cells, cells, key=_count_units))
                continue
            if len(set(words)) < len(words):
                loose_units = cells
                continue
        if len(words) < min(2, count) or len(words) <= count / 3:
            continue
        fits = count <= len(cells) <= width
        # A line that does not fit counts only if it cannot be mistaken for prose.
        if not fits and separator == " " and (is_comment or len(cells) != count - 1):
            continue
        merit = (is_own and separator != " ", fits, not is_comment)
        if merit >= best_merit and cells != best.names:
            best, best_merit = Header(cells, []), merit
    return best._replace(units=best.units or loose_units)


def has_stray_units(header: Header) -> bool:
    """Tell whether there are fewer units than names, and it matters which column each is for."""
    units = [find_unit(cell.strip("[]()")) for cell in header.units if not is_blank_unit(cell)]
    return len(header.units) < len(header.names) and any(not x or x.size != 1 for x in units)


def _last_lines(preamble: list[str]) -> list[str]:
    lines = preamble[: -_MAX_LINES - 1 : -1]
    return lines[: sum(size <= _MAX_CHARACTERS for size in accumulate(map(len, lines)))][::-1]


def _cells(line: str, separator: str, count: int) -> tuple[list[str], bool, bool]:
    """Return a line's cells, whether the data's separator cut them, and whether it is a comment."""
    comment = COMMENT.match(line)
    if comment and separator != " " and split(line, separator)[0] == "%":
        comment = None  # It is the first column's unit.
    text = _UNITS_LABEL.sub("", line[comment.end() :] if comment else line)
    own = _names(text, separator)
    options = [own, re.split(r"\s{2,}", text.strip())]
    options += [_names(text, other) for other in SEPARATORS[:-1]]
    cells = next((cells for cells in options if len(cells) == count), own)
    return cells, cells is own, bool(comment)


def _describes(cells: list[str], header: Header) -> bool:
    """Tell whether a row under the names says more about them, though not all of it is known."""
    filled = [cell for cell in cells if cell]
    unknown = {cell for cell in filled if not _is_annotation(cell) and cell != "1"}
    # Names differ from each other and leave few gaps. Units repeat, and may be left out.
    repeats = len(set(filled)) < len(filled)
    has_gaps = not cells[0] and 2 * len(filled) <= len(header.names)
    return has_gaps or 2 * len(unknown) < len(filled) + repeats


def _is_annotation(cell: str) -> bool:
    return is_unit(cell) or is_blank_unit(cell) or bool(_SOURCE.fullmatch(cell))


def _count_units(cells: list[str]) -> int:
    return sum(map(is_unit, cells))


def _names(text: str, separator: str) -> list[str]:
    if separator != " ":
        return split(text, separator)
    names: list[str] = []
    for word in split(text, " "):
        if names and BRACKETED.fullmatch(word) and not BRACKETED.fullmatch(names[-1]):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
