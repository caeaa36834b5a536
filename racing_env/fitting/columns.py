"""Reading a log file: which column means what, and in which unit."""

import math
import os
import reprlib
import warnings
from datetime import UTC, datetime

import numpy as np

from racing_env.tabular import Table, parse_name, read_table
from racing_env.tabular.numbers import parse_number

_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_METRES = {"m": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_SPEED = {"m/s": 1, "mps": 1, "km/h": 1 / 3.6, "kph": 1 / 3.6, "kmh": 1 / 3.6, "mph": 0.44704}
_ANGLE = {"rad": 1, "deg": math.pi / 180, "°": math.pi / 180}
_SPIN = {f"{unit}/s": size for unit, size in _ANGLE.items()} | {"radps": 1, "rpm": math.tau / 60}
_SHARE = {"1": 1, "%": 0.01, "pct": 0.01, "percent": 0.01, "-1,1": 1, "-1..1": 1}

#: Each channel's units and other spellings, in the order of a file that has no header.
_CHANNELS: dict[str, tuple[dict[str, float], str]] = {
    "t": (_SECONDS, "time timestamp stamp datetime"),
    "vx": (_SPEED, "velx velocityx xvelocity vlong longitudinalvelocity forwardspeed"),
    "vy": (_SPEED, "vely velocityy yvelocity vlat lateralvelocity lateralspeed"),
    "yaw_rate": (_SPIN, "wz omegaz psidot yawdot gyroz angularz"),
    "omega_front": (_SPIN, "omegaf wf frontomega frontwheel frontwheelspeed wheelspeedfront"),
    "omega_rear": (_SPIN, "omegar wr rearomega rearwheel rearwheelspeed wheelspeedrear"),
    "yaw": (_ANGLE, "psi theta heading yawangle"),
    "x": (_METRES, "east easting"),
    "y": (_METRES, "north northing"),
    "steering": (_SHARE, "steer"),
    "throttle": (_SHARE, "gas"),
}
CHANNELS = tuple(_CHANNELS)
WHEELS, POSE, COMMANDS = CHANNELS[4:6], CHANNELS[6:9], CHANNELS[9:]
REQUIRED = (*CHANNELS[:4], *COMMANDS)

_MOST_UNREAD = 0.05
_FILLER = {"pos", "pose", "position", "cmd", "command", "input", "body", "in"}
_BY_SPELLING = {
    spelling: channel
    for channel, (_, spellings) in _CHANNELS.items()
    for spelling in (channel.replace("_", ""), *spellings.split())
}


def read_channels(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Return the channels that a file holds, in SI units, with NaN where a cell has no number."""
    table = read_table(path)
    columns = _named_columns(table) if table.names else _columns_by_position(table)
    if missing := [channel for channel in REQUIRED if channel not in columns]:
        raise ValueError(
            f"{table.path}: found no column for {', '.join(missing)} among "
            f"{', '.join(table.names)}. A log needs {', '.join(REQUIRED)}"
        )
    with np.errstate(over="ignore"):
        channels = {name: table.values[:, at] * size for name, (at, size) in columns.items()}
    if np.isnan(channels["t"]).all():
        channels["t"] = _clock_times(table, columns["t"][0])
    for name, values in channels.items():
        _check_text(table, columns[name][0], np.flatnonzero(np.isnan(values)).tolist())
    for name in REQUIRED:
        if not np.isfinite(channels[name]).any():
            raise ValueError(f"{table.place(0)}: {table.label(columns[name][0])} holds no numbers")
    return channels


def _check_text(table: Table, column: int, rows: list[int]) -> None:
    """Report the cells, among `rows`, that hold text other than a word such as NA."""
    cells = {row: _cell(table, row, column) for row in rows}
    if unread := [row for row, cell in cells.items() if cell and parse_number(cell) is None]:
        message = (
            f"{table.place(unread[0])}: {table.label(column)} holds "
            f"{reprlib.repr(cells[unread[0]])}; {len(unread)} of its cells cannot be read"
        )
        # So many are a way of writing numbers, and leaving them out would bias the fit.
        if len(unread) > _MOST_UNREAD * len(table.values):
            raise ValueError(message)
        warnings.warn(f"{message}, and count as missing", stacklevel=4)


def _cell(table: Table, row: int, column: int) -> str:
    return "".join(table.cells[row][column : column + 1])


def _identify(table: Table, column: int) -> tuple[str, float] | None:
    """Return the channel that a column's name stands for, and the size of its unit."""
    words, unit = parse_name(table.names[column])
    words = tuple(word for word in words if word not in _FILLER)
    unit = "" if unit == "-" else unit.replace(" ", "")
    # The unit may also end the name, as in yaw_rate_deg_s.
    for cut in range(len(words), 0, -1):
        channel = _BY_SPELLING.get("".join(words[:cut]))
        if channel is None:
            continue
        units, suffix = _CHANNELS[channel][0], "/".join(words[cut:])
        if suffix and suffix not in units:
            continue
        if unit and unit not in units:
            raise ValueError(
                f"{table.path}: {table.label(column)} has the unit {unit!r}; {channel} may be in "
                f"{', '.join(units)}" + (", with 1 at full scale" if channel in COMMANDS else "")
            )
        return channel, units.get(unit or suffix, 1)
    return None


def _named_columns(table: Table) -> dict[str, tuple[int, float]]:
    columns: dict[str, tuple[int, float]] = {}
    # A column without numbers, such as a date beside the seconds, serves only as a last resort.
    empty = [bool(np.isnan(values).all()) for values in table.values.T]
    for column in sorted(range(len(empty)), key=empty.__getitem__):
        if found := _identify(table, column):
            first = columns.setdefault(found[0], (column, found[1]))[0]
            pair = table.values[:, first], table.values[:, column]
            if not empty[column] and not np.array_equal(*pair, equal_nan=True):
                raise ValueError(
                    f"{table.path}: {table.label(first)} and {table.label(column)} could both be "
                    f"{found[0]}; rename or remove one"
                )
    return columns


def _columns_by_position(table: Table) -> dict[str, tuple[int, float]]:
    order = ", ".join(CHANNELS)
    if table.values.shape[1] != len(CHANNELS):
        raise ValueError(
            f"{table.place(0)}: a log without a header needs the {len(CHANNELS)} columns {order}, "
            f"and this has {table.values.shape[1]}"
        )
    warnings.warn(f"{table.path} has no header, so its columns are taken as {order}", stacklevel=4)
    return {channel: (column, 1) for column, channel in enumerate(CHANNELS)}


def _clock_times(table: Table, column: int) -> np.ndarray:
    """Read ISO 8601 times, with or without a date, as seconds."""

    def seconds(cell: str) -> float:
        try:
            moment = datetime.fromisoformat(f"2000-01-01T{cell}" if cell[2:3] == ":" else cell)
        except ValueError:
            return math.nan
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    return np.array([seconds(_cell(table, row, column)) for row in range(len(table.values))])
