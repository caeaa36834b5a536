"""Columns that a user names by hand, as in "steering=-swa[deg]/15,throttle=inputs[0]"."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from racing_env.fitting.channels import ALL_CHANNELS
from racing_env.fitting.formats.bags import ROLES
from racing_env.fitting.formats.recording import Recording
from racing_env.support import checks
from racing_env.tabular.names import without_unit

Columns = str | Sequence[str] | Mapping[str, str | int] | None
#: In place of a column, this leaves a channel out; in place of a channel, a column.
UNUSED = "_"
_NUMBER = r"\s*(-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
_SUM, _PRODUCT = (re.compile(rf"(.+?)([{signs}]){_NUMBER}") for signs in ("+-", "*/"))
_UNIT = re.compile(r"(.+)\[([^\[\]]*[^\d\[\]][^\[\]]*)\]")
_COMMA = re.compile(r",(?![^\[(]*[\])])")
_LONGEST, _MOST_LISTED = 300, 60


class Term(NamedTuple):
    """A channel as factor × a column + offset, which is then in `unit` if that is not None."""

    column: int
    unit: str | None = None
    factor: float = 1
    offset: float = 0

    def times(self, factor: float) -> "Term":
        return self._replace(factor=self.factor * factor, offset=self.offset * factor)


def parse_columns(columns: Columns) -> dict[str, str]:
    """Return the text for each channel. A list gives the channel of each column in turn."""
    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        pairs = [(key, str(text)) for key, text in columns.items()]
    else:
        entries = _COMMA.split(columns) if isinstance(columns, str) else list(columns)
        pairs = [_pair(str(entry), place) for place, entry in enumerate(entries, start=1)]
    given: dict[str, str] = {}
    for key, text in pairs:
        if key == UNUSED:
            continue
        if checks.one_of("channel", key, (*ALL_CHANNELS, *ROLES)) in given:
            raise ValueError(f"the columns give {key} twice")
        if len(text) > _LONGEST:
            raise ValueError(f"the column for {key} has more than {_LONGEST} characters")
        given[key] = text.strip()
    return given


def _pair(entry: str, place: int) -> tuple[str, str]:
    key, equals, text = entry.partition("=")
    channel, bracket, unit = key.partition("[")
    return channel.strip(), f"{text if equals else place}{bracket}{unit}"


def find_term(recording: Recording, channel: str, text: str) -> Term:
    """Return what `text` stands for among a recording's columns."""
    if term := _parse(recording, text):
        return term
    raise ValueError(
        f"{recording.name}: found no column {text!r} for {channel} among {listing(recording)}"
    )


def listing(recording: Recording) -> str:
    """Return a recording's columns, for a message."""
    names = recording.names
    if not names:
        return f"the columns 1 to {len(recording.columns)}"
    return ", ".join(names[:_MOST_LISTED]) + (", …" if len(names) > _MOST_LISTED else "")


def _parse(recording: Recording, text: str) -> Term | None:
    # A name may hold any sign, so the whole text is tried as one first.
    text = text.strip()
    if (column := _find_column(recording, text)) is not None:
        return Term(column)
    if match := _UNIT.fullmatch(text):
        term = _parse(recording, match[1])
        return term and term._replace(unit=match[2])
    if (match := _SUM.fullmatch(text)) and (term := _parse(recording, match[1])):
        return term._replace(offset=term.offset + float(f"{match[2]}1") * float(match[3]))
    if (match := _PRODUCT.fullmatch(text)) and (number := float(match[3])):
        term = _parse(recording, match[1])
        return term and term.times(number if match[2] == "*" else 1 / number)
    if text.startswith("-"):
        term = _parse(recording, text[1:])
        return term and term.times(-1)
    return _parse(recording, text[1:-1]) if text[:1] + text[-1:] == "()" else None


def _find_column(recording: Recording, text: str) -> int | None:
    """Find a column by its name, by its name without unit or case, or by its place from 1."""
    bare = [without_unit(name).casefold() for name in recording.names]
    for names, wanted in ((recording.names, text), (bare, text.casefold())):
        if names.count(wanted) == 1:
            return names.index(wanted)
    if text.isdecimal() and 1 <= int(text) <= len(recording.columns):
        return int(text) - 1
    return None
