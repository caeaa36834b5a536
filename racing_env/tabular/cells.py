"""Cutting lines into cells, at a separator found from the lines themselves."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from racing_env.tabular.numbers import parse_number

# In order of preference. A space stands for any run of white space.
SEPARATORS = ("\t", ";", ",", "|", " ", ":")
COMMENT = re.compile(r"""\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)+""")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_MAX_CELL_LINES = 10


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without quotes, padding or trailing blanks."""
    if separator == " ":
        return _trim([quoted or bare for quoted, bare in _WORD.findall(line)])
    if '"' in line and len(line) < csv.field_size_limit():
        return _trim(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    return _trim(line.split(separator))


def find_separator(lines: list[str]) -> str:
    """Return the separator that yields the most numbers, and then the least other text."""
    filled = [line for line in lines if line.strip() and not COMMENT.match(line)]
    sample = [_without_remark(line[:2000]) for line in filled[:: len(filled) // 50 + 1]]

    def merit(separator: str) -> tuple[int, int]:
        cells = [cell for line in sample for cell in split(line, separator) if cell]
        numbers = sum(parse_number(cell) is not None for cell in cells)
        return numbers, numbers - len(cells)

    best = max(SEPARATORS[:-1], key=merit)
    # Colons are the last resort, since a time of day is full of them.
    return best if merit(best)[0] else max(SEPARATORS, key=merit)


def split_rows(path: Path, lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row that is neither blank nor a comment."""
    opens_quote = re.compile(rf'(^|{re.escape(separator)}) *"([^"]|"")*$')
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        if COMMENT.match(line):
            continue
        if line.count('"') % 2 and opens_quote.search(line):
            for _ in range(_MAX_CELL_LINES):
                line += " " + next(numbered, (0, ""))[1]
                if line.count('"') % 2 == 0:
                    break
            else:
                raise ValueError(f"{path}, line {number}: a quotation mark is never closed")
        if cells := split(_without_remark(line), separator):
            yield number, cells


def _without_remark(line: str) -> str:
    return line if '"' in line else line.partition(" # ")[0].partition("\t# ")[0]


def _trim(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
