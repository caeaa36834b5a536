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
    """Return the separator that best cuts a sample of the lines into numbers."""
    filled = [line for line in lines if line.strip() and not COMMENT.match(line)]
    sample = [_without_remark(line[:2000]) for line in filled[:: len(filled) // 50 + 1]]
    numbers, texts = {}, {}
    for separator in SEPARATORS:
        cells = [cell for line in sample for cell in split(line, separator) if cell]
        texts[separator] = [cell for cell in cells if parse_number(cell) is None]
        numbers[separator] = len(cells) - len(texts[separator])

    def merit(separator: str) -> tuple[int, int]:
        return numbers[separator], -len(texts[separator])

    # Labels hold spaces and times hold colons, so these separate only where nothing else does.
    best = max(SEPARATORS[:-2], key=merit)
    if numbers[best] <= len(sample) or any(map(_is_several_numbers, texts[best])):
        best = max(best, " ", key=merit)
    return best if numbers[best] else max(SEPARATORS, key=merit)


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


def _is_several_numbers(cell: str) -> bool:
    return all(parse_number(word) is not None for word in cell.split())


def _without_remark(line: str) -> str:
    return line if '"' in line else line.partition(" # ")[0].partition("\t# ")[0]


def _trim(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
