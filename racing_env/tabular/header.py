"""Finding the column names among the lines above the data."""

import re
import unicodedata

from racing_env.tabular.cells import COMMENT, SEPARATORS, split
from racing_env.tabular.numbers import parse_number

_BRACKETED = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_UNIT = re.compile(r"[\[(].*[\])]|([mck]?m|ft|m?s|rad|deg|°|1|-|%)(/\S+)?|met(er|re)s?|feet")
_MAX_PREAMBLE = 200


def parse_name(name: str) -> tuple[tuple[str, ...], str]:
    """Return a column name's lower-case words and its bracketed unit, if it has one.

    `"YawRate [rad/s]"` gives `(("yaw", "rate"), "rad/s")`.
    """
    name = unicodedata.normalize("NFKC", name)
    unit = _BRACKETED.search(name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETED.sub(" ", name))
    return tuple(re.findall(r"[^\W_]+", spaced.lower())), unit[1].strip().lower() if unit else ""


def find_names(preamble: list[str], separator: str, count: int) -> list[str]:
    """Return the cells of the line most like a header for `count` columns, or none.

    The header may be a comment, and may have another separator than the data. A row of units
    below it is added to the names, in brackets.
    """
    best: list[str] = []
    best_merit = (False, False, False)
    for line in preamble[-_MAX_PREAMBLE:]:
        comment = COMMENT.match(line)
        text = line[comment.end() :] if comment else line
        own = _names(text, separator)
        options = [own, re.split(r"\s{2,}", text.strip())]
        options += [_names(text, other) for other in SEPARATORS[:-1]]
        names = next((cells for cells in options if len(cells) == count), own)
        words = [name for name in names if name and parse_number(name) is None]
        if len(words) < min(2, count) or len(words) <= count / 3:
            continue
        if all(_UNIT.fullmatch(word) for word in words):
            units = [f" [{unit.strip('[]()')}]" if unit else "" for unit in names]
            best = [name + unit for name, unit in zip(best, units + [""] * len(best), strict=False)]
            continue
        fits = len(names) == count
        # A line that does not fit counts only if it cannot be mistaken for prose.
        if not fits and separator == " " and (comment or len(names) != count - 1):
            continue
        merit = (names is own and separator != " ", fits, not comment)
        if merit >= best_merit:
            best, best_merit = names, merit
    return best


def _names(text: str, separator: str) -> list[str]:
    if separator != " ":
        return split(text, separator)
    names: list[str] = []
    for word in split(text, " "):
        if names and _BRACKETED.fullmatch(word):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
