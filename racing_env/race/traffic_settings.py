"""The keywords `obstacles` and `opponents`: as objects, as plain data and as text."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from numbers import Number
from typing import Any, TypeVar

import numpy as np

from racing_env.support import checks

STYLES = ("line", "wander", "block")
MAX_OBSTACLES, MAX_OPPONENTS, MAX_NEAREST = 500, 50, 32
DEFAULT_PACE, DEFAULT_NEAREST = 0.8, 4


@dataclass(frozen=True)
class Obstacle:
    """A rectangle that stands on the track.

    Attributes:
        s: of its centre, along the centreline, m. A negative one lies before the start line.
        e_y: of its centre, to the left of the centreline, m.
        length, width: m; by default the car's.
        e_psi: the direction of its length against the centreline's, rad.
    """

    s: float
    e_y: float = 0.0
    length: float | None = None
    width: float | None = None
    e_psi: float = 0.0

    def __post_init__(self) -> None:
        checks.fields(self, checks.number, "s", "e_y", "e_psi")
        checks.fields(self, checks.positive, *_given(self, "length", "width"), high=1000)


@dataclass(frozen=True)
class Opponent:
    """Another car of the same kind, and who drives it.

    Attributes:
        pace: the share of the track's speed profile at which it drives, from 0 to 1.
        style: "line" holds its place across the track, "wander" drifts from side to side, and
            "block" moves in front of a car that is behind it.
        start: how far ahead of your car it starts, m; behind it if negative. By default the
            opponents are spread out ahead.
        line: its place across the track, from −1 (right) to 1 (left). By default the seed picks
            one within ±0.6.
        agent: drives in place of the built-in driver. It is an object with `predict`, or a
            function that builds one for the env that it is given.
    """

    pace: float = DEFAULT_PACE
    style: str = "line"
    start: float | None = None
    line: float | None = None
    agent: Any = None

    def __post_init__(self) -> None:
        checks.fields(self, checks.non_negative, "pace", high=1)
        checks.one_of("style", self.style, STYLES)
        checks.fields(self, checks.number, *_given(self, "start"))
        checks.fields(self, checks.number, *_given(self, "line"), low=-1, high=1)
        if self.agent is None:
            return
        if not (hasattr(self.agent, "predict") or callable(self.agent)):
            raise ValueError(
                "agent must have a predict method, or be a function that builds an agent for an "
                f'env, such as lambda env: make_agent("mppi", env); got {self.agent!r}'
            )
        if (self.pace, self.style) != (DEFAULT_PACE, "line"):
            raise ValueError("pace and style are the built-in driver's, so an agent takes neither")


Entry = TypeVar("Entry", Obstacle, Opponent)


def read_traffic(
    obstacles: object, opponents: object, nearest: int | None, sensor_range: float | None
) -> tuple[int | tuple[Obstacle, ...], tuple[Opponent, ...], int, float | None]:
    """Return these four keywords in the form in which a `Scenario` holds them."""
    obstacles = _read("obstacles", obstacles, Obstacle, MAX_OBSTACLES) or 0
    opponents = _read("opponents", opponents, Opponent, MAX_OPPONENTS)
    opponents = (Opponent(),) * opponents if isinstance(opponents, int) else opponents
    if nearest is None:
        nearest = DEFAULT_NEAREST if obstacles or opponents else 0
    nearest = checks.integer("nearest", nearest, 1 if obstacles or opponents else 0, MAX_NEAREST)
    if sensor_range is not None:
        sensor_range = checks.positive("sensor_range", sensor_range)
        if not nearest:
            raise ValueError("sensor_range has no effect without obstacles or opponents")
    return obstacles, opponents, nearest, sensor_range


def as_data(setting: int | Sequence[Obstacle | Opponent]) -> int | list[dict[str, Any]]:
    """Return a scenario's `obstacles` or `opponents` as data for JSON, which the env accepts."""
    if isinstance(setting, int):
        return setting
    entries = [{f.name: getattr(entry, f.name) for f in fields(entry)} for entry in setting]
    if any(entry.get("agent") is not None for entry in entries):
        raise ValueError("an opponent that an agent drives cannot be written as plain data or text")
    return [{name: x for name, x in entry.items() if x is not None} for entry in entries]


def as_text(setting: int | Sequence[Obstacle | Opponent]) -> str:
    """Return a scenario's `obstacles` or `opponents` as text, which the env accepts."""
    as_data(setting)  # which refuses an agent
    if isinstance(setting, int):
        return str(setting)
    if all(entry == Opponent() for entry in setting):
        return str(len(setting))

    def words(entry: Obstacle | Opponent) -> list[str]:
        first, second, *rest = ((f, getattr(entry, f.name)) for f in fields(entry))
        named = [f"{field.name}={value}" for field, value in rest if value != field.default]
        return [str(first[1]), str(second[1]), *named]

    return ",".join(":".join(words(entry)) for entry in setting)


def _read(name: str, setting: object, kind: type[Entry], most: int) -> int | tuple[Entry, ...]:
    if setting is None:
        return 0
    if isinstance(setting, str):
        setting = _parse(name, setting, most)
    if isinstance(setting, Number):
        return checks.integer(name, setting, 0, most)
    if isinstance(setting, np.ndarray):
        setting = setting.tolist()
    if not isinstance(setting, list | tuple):
        raise ValueError(f"{name} must be a count or a list, got {setting!r}")
    checks.integer(f"the number of {name}", len(setting), 0, most)
    entries = []
    for number, entry in enumerate(setting):
        try:
            entries.append(_build(kind, entry))
        except ValueError as error:
            raise ValueError(f"{name}[{number}]: {error}") from None
    return tuple(entries)


def _build(kind: type[Entry], entry: Any) -> Entry:
    names = [field.name for field in fields(kind)]
    if isinstance(entry, kind):
        return entry
    if isinstance(entry, str):
        entry = _parse_entry(entry, names)
    elif isinstance(entry, np.ndarray):
        entry = entry.tolist()
    elif kind is Opponent and (hasattr(entry, "predict") or callable(entry)):
        entry = {"agent": entry}
    elif kind is Opponent and isinstance(entry, Number):
        entry = {"pace": entry}
    if isinstance(entry, list | tuple) and 0 < len(entry) <= len(names):
        entry = dict(zip(names, entry, strict=False))
    if not isinstance(entry, Mapping):
        raise ValueError(
            f"give an {kind.__name__}, or a tuple or dict of its {', '.join(names)}; got {entry!r}"
        )
    for key in entry:
        checks.one_of("field", key, names)
    for field in fields(kind):
        if field.default is MISSING and field.name not in entry:
            raise ValueError(f"{field.name} is missing")
    return kind(**entry)


def _parse(name: str, text: str, most: int) -> int | list[str]:
    """Return the count in text such as "3", or the entries of "2*0.8:wander,block"."""
    if isinstance(count := _value(text), int):
        return count
    entries = []
    for part in text.split(","):
        times, star, entry = part.rpartition("*")
        count = checks.integer(f"a multiple in {name}", _value(times), 1, most) if star else 1
        entries += [entry] * count
    return entries


def _parse_entry(text: str, names: Sequence[str]) -> dict[str, Any]:
    """Return the fields in text such as "0.8:block:start=20". A style may stand anywhere."""
    entry: dict[str, Any] = {}
    for word in text.split(":"):
        name, _, value = (part.strip() for part in word.rpartition("="))
        if not name and "style" in names and value.isalpha():
            name = "style"
        name = name or next((free for free in names if free not in entry), "")
        if not name or name in entry:
            raise ValueError(f"{text!r} gives {name + ' twice' if name else 'too many fields'}")
        entry[name] = _value(value)
    return entry


def _value(word: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def _given(entry: Obstacle | Opponent, *names: str) -> list[str]:
    return [name for name in names if getattr(entry, name) is not None]
