"""Cutting lines into cells, at a separator found from the lines themselves."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from racing_env.tabular.numbers import parse_number

# In order of preference. A space stands for any run of white space.
SEPARATORS = ("\t", ";", ",", "|", " ", ":")
COMMENT = re.compile(r"""\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)+""")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
#: What a row without content may hold besides separators.
BLANKS = '"' + "".join(filter(str.isspace, map(chr, range(0x3001))))
_MAX_CELL_LINES = 10
_SAMPLE_SIZE = 300_000  # characters

#: A line's number, counted from 1, and its text.
Row = tuple[int, str]


class Cells(Sequence[list[str]]):
    """The cells of each row, cut when they are asked for, since most never are."""

    def __init__(self, rows: list[Row], separator: str) -> None:
        self._rows, self._separator = rows, separator

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [split(text, self._separator) for _, text in self._rows[index]]
        return split(self._rows[index][1], self._separator)

    def __eq__(self, other: object) -> bool:
        return self[:] == other


def cut(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without quotes."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if len(line) < csv.field_size_limit():
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without quotes, padding or trailing blanks."""
    cells = [cell.strip() for cell in cut(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def sample(rows: list[Row], most: float = math.inf) -> list[Row]:
    """Return evenly spread rows, few enough to be examined cell by cell."""
    rows = rows[:: int(len(rows) // most) + 1]
    return rows[:: sum(map(len, map(itemgetter(1), rows))) // _SAMPLE_SIZE + 1]


def find_separator(lines: list[str]) -> str:
    """Return the separator that best cuts a sample of the lines into numbers."""
    filled = [x for x in lines if x[:1].isdigit() or (x.strip() and not COMMENT.match(x))]
    chosen = [_without_remark(line[:2000]) for line in filled[:: len(filled) // 50 + 1]]
    numbers, texts = {}, {}
    for separator in SEPARATORS:
        cells = [cell for line in chosen for cell in split(line, separator) if cell]
        texts[separator] = [cell for cell in cells if parse_number(cell) is None]
        numbers[separator] = len(cells) - len(texts[separator])

    def merit(separator: str) -> tuple[int, int]:
        return numbers[separator], -len(texts[separator])

    # Labels hold spaces and times hold colons, so these separate only where nothing else does.
    best = max(SEPARATORS[:-2], key=merit)
    if numbers[best] <= len(chosen) or any(map(_is_several_numbers, texts[best])):
        best = max(best, " ", key=merit)
    return best if numbers[best] else max(SEPARATORS, key=merit)


def whole_rows(path: Path, lines: list[str], separator: str, skip: int = 0) -> Iterator[Row]:
    """Yield the lines after the first `skip`, joining those that a quoted cell runs over."""
    before = "(^| )" if separator == " " else rf"(^|{re.escape(separator)}) *"
    opens_quote = re.compile(before + '"([^"]|"")*+$')
    numbered = enumerate(lines[skip:], start=skip + 1)
    for number, line in numbered:
        if (
            '"' in line
            and line.count('"') % 2
            and not COMMENT.match(line)
            and opens_quote.search(line)
        ):
            for _ in range(_MAX_CELL_LINES):
                line += " " + next(numbered, (0, ""))[1]
                if line.count('"') % 2 == 0:
                    break
            else:
                raise ValueError(f"{path}, line {number}: a quotation mark is never closed")
        yield number, line


def filled_rows(rows: Iterable[Row], separator: str) -> Iterator[Row]:
    """Yield the rows that are neither blank nor comments, without their closing remarks."""
    padding = BLANKS + separator
    for row in rows:
        number, line = row
        if line[:2].lstrip('"-')[:1].isdigit() and "#" not in line:
            yield row  # Most rows need none of the checks below.
        elif not COMMENT.match(line) and (line := _without_remark(line)).strip(padding):
            yield number, line


def _is_several_numbers(cell: str) -> bool:
    return all(parse_number(word) is not None for word in cell.split())


def _without_remark(line: str) -> str:
    return line if '"' in line else line.partition(" # ")[0].partition("\t# ")[0]
