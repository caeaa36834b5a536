"""Which of a recording's columns is which channel, and in which unit."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from racing_env.fitting import gps, names
from racing_env.fitting.channels import (
    AXLES,
    CHANNELS,
    COMMANDS,
    PEDALS,
    POSE,
    WHEELS,
    find_unit,
    missing_channels,
    read_unit,
)
from racing_env.fitting.formats.bags import ROLES
from racing_env.fitting.formats.recording import Recording
from racing_env.fitting.mapping import UNUSED, Term, find_term, listing
from racing_env.support import checks
from racing_env.tabular.names import readings
from racing_env.tabular.units import find_unit as any_unit

#: Channels that serve only in the absence of all of certain others.
_STANDS_IN_FOR = {"speed": {"vx"}, "slip_angle": {"vy"}}
_STANDS_IN_FOR |= {wheel: {axle} for axle, wheels in AXLES.items() for wheel in wheels}


def read_channels(
    recording: Recording, given: Mapping[str, str]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Return a recording's channels as `Log` takes them, and the column that each came from."""
    terms = _find_terms(recording, given)
    if pose := gps.find_columns(recording, terms, given):
        terms = {key: term for key, term in terms.items() if key not in POSE}
        if "yaw" not in given and not missing_channels(set(terms)):
            pose = {}  # Measured velocities are better alone than beside a doubtful heading.
    if missing := missing_channels({*terms, *pose}):
        raise ValueError(
            f"{recording.name}: found no column for {', '.join(missing)} among "
            f'{listing(recording)}. Name them with columns such as "{missing[0]}=COLUMN"'
        )
    channels, length = {}, len(recording.columns[terms["t"].column])
    for channel, term in terms.items():
        label, unit = recording.label(term.column), term.unit
        if unit is None:
            unit = names.unit_of(recording.names[term.column], channel) if recording.names else ""
            if channel in PEDALS and abs(term.factor) != 1:
                unit = ""  # A pedal is scaled to make it a share.
        try:
            read_unit(channel, unit)
        except ValueError as error:
            raise ValueError(f"{recording.name}: {label} {error}") from None
        values = recording.read(term.column, is_time=channel == "t")
        if channel not in (*WHEELS, *POSE) and not np.isfinite(values).any():
            raise ValueError(f"{recording.top()}: {label} holds no numbers")
        if channel in COMMANDS and len(values) == length - 1:
            values = np.append(
                values, values[-1]
            )  # Simulators log no command after the last state.
        if len(values) != length:
            raise ValueError(
                f"{recording.name}: {label} has {len(values)} rows, and the time has {length}"
            )
        if channel in COMMANDS and recording.holds_commands:
            values = _held(values)
        with np.errstate(over="ignore"):
            channels[f"{channel} [{unit}]"] = values * term.factor + term.offset
    if pose:
        channels |= gps.read_pose(recording, pose)
    labels = recording.names or range(1, len(recording.columns) + 1)
    found = {key: str(labels[term.column]) for key, term in (terms | pose).items()}
    return channels, {key: given.get(key, label) for key, label in found.items()}


def _find_terms(recording: Recording, given: Mapping[str, str]) -> dict[str, Term]:
    if not recording.meanings and (roles := [key for key in given if key in ROLES]):
        raise ValueError(f"{recording.name}: {roles[0]} chooses a topic, and this is no ROS bag")
    texts = recording.meanings | dict(given)
    terms = {
        channel: find_term(recording, channel, text)
        for channel, text in texts.items()
        if text != UNUSED and channel not in ROLES
    }
    # A row of units may stand alone.
    has_names = any(readings(name)[0].words for name in recording.names)
    if recording.meanings or (terms and not has_names):
        return terms
    if not has_names:
        return _by_position(recording)
    settled = set(texts).union(*(_STANDS_IN_FOR.get(channel, ()) for channel in terms))
    return _by_name(recording, settled, {term.column for term in terms.values()}) | terms


def _by_name(recording: Recording, settled: set[str], taken: set[int]) -> dict[str, Term]:
    """Return the best column for each channel that is not settled."""
    found = defaultdict(list)
    for column, name in enumerate(recording.names):
        meaning = names.identify(name)
        if meaning is None or meaning.channel in settled:
            continue
        channel, unit, rank = meaning
        # A name that only might mean the channel does not, if the user or its unit says otherwise.
        is_misfit = channel not in PEDALS and not find_unit(channel, unit)
        if rank[1] and (column in taken or is_misfit):
            continue
        if is_misfit and channel in POSE and any_unit(unit):
            continue  # Lap timers call the accelerations X and Y.
        # A column without numbers, such as a date beside the seconds, is a last resort.
        is_empty = bool(np.isnan(recording.columns[column]).all())
        if is_empty and channel not in CHANNELS:
            checks.warn(f"{recording.name}: {recording.label(column)} holds no numbers")
        else:
            found[channel].append((is_empty, is_misfit, rank, column))
    terms = {}
    for channel, candidates in found.items():
        if not _STANDS_IN_FOR.get(channel, set()).isdisjoint({*found, *settled}):
            continue
        best = min(candidates)[:-1]
        terms[channel] = Term(
            _choose(recording, channel, [x[-1] for x in candidates if x[:-1] == best])
        )
    return terms


def _choose(recording: Recording, channel: str, columns: list[int]) -> int:
    """Return the first of equally likely columns, if the others agree or only repeat its name."""
    first, *others = columns
    for column in others:
        if np.array_equal(recording.columns[first], recording.columns[column], equal_nan=True):
            continue
        if len({readings(recording.names[x])[-1].words for x in (first, column)}) > 1:
            raise ValueError(
                f"{recording.name}: {recording.label(first)} and {recording.label(column)} "
                f"could both be {channel}; choose one with columns such as "
                f'"{channel}={recording.names[first]}"'
            )
        # Loggers repeat a name for each source, such as the GPS and the engine's computer.
        checks.warn(
            f"{recording.name}: took the first {recording.label(first)} as {channel}. Columns "
            f'such as "{channel}={column + 1}" choose another'
        )
    return first


def _by_position(recording: Recording) -> dict[str, Term]:
    order = ", ".join(CHANNELS)
    if len(recording.columns) != len(CHANNELS):
        raise ValueError(
            f"{recording.name}: a log without a header needs the {len(CHANNELS)} columns {order}, "
            f"and this has {len(recording.columns)}. Name them with columns such as "
            '"t,vx,vy,yaw_rate,_,steering,throttle"'
        )
    checks.warn(f"{recording.name} has no header, so its columns are taken as {order}")
    return {channel: Term(column) for column, channel in enumerate(CHANNELS)}


def _held(values: np.ndarray) -> np.ndarray:
    """Repeat each reading until the next."""
    rows = np.where(np.isnan(values), -1, np.arange(len(values)))
    return np.append(values, math.nan)[np.maximum.accumulate(rows)]
