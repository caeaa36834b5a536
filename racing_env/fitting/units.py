"""Bringing a log's channels into the units that the fit works in."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from racing_env.fitting.channels import AXLES, COMMANDS, UNNAMED, read_unit, split_unit
from racing_env.fitting.cleaning import COMMAND_LIMIT
from racing_env.fitting.motion import Channels
from racing_env.support import checks

#: More than this share of commands out of range is another scale, not glitches.
_MOST_GLITCHES = 0.1
#: Times since 1970 lie in this range from 1995 to 2100, s.
_EPOCH = (8e8, 4e9)


def in_standard_units(channels: Mapping[str, ArrayLike], name: str) -> tuple[Channels, dict]:
    """Return the channels with one speed for each axle, and the units that are not the usual."""
    data, units = {}, {}
    for key, values in channels.items():
        channel, unit = split_unit(key)
        if channel in data:
            raise ValueError(f"{channel} is given twice")
        try:
            units[channel], size = read_unit(channel, unit)
        except ValueError as error:
            raise ValueError(f"{channel} {error}") from None
        with np.errstate(over="ignore"):
            data[channel] = np.array(values, float) * size
        if channel == "t" and not unit:
            data["t"] = _epoch_in_seconds(data["t"])
    rows = data.get("t", next(iter(data.values()), np.zeros(0))).size
    for key, values in data.items():
        if values.shape != (rows,):
            raise ValueError(f"{key} must have shape ({rows},), got {values.shape}")
    _join_wheels(data, units)
    if "brake" in data:
        _settle_brake(data)
    for key in COMMANDS:
        if key in data and not units[key] and _is_out_of_range(key, data[key]):
            units[key] = _own_unit(key, data[key], name)
    return data, {key: unit for key, unit in units.items() if unit and key in data}


def _epoch_in_seconds(time: np.ndarray) -> np.ndarray:
    """Return times since 1970 in seconds, whether they count those or thousandths or less."""
    known = time[np.isfinite(time)]
    typical = np.median(known) if known.size else 0
    return time / next((x for x in (1e3, 1e6, 1e9) if _EPOCH[0] < typical / x < _EPOCH[1]), 1)


def _join_wheels(data: Channels, units: dict[str, str]) -> None:
    for axle, wheels in AXLES.items():
        if not (present := [wheel for wheel in wheels if wheel in data]):
            continue
        if axle in data:
            raise ValueError(f"{axle} and {present[0]} are both given; leave one out")
        if len({units[wheel] for wheel in present}) > 1:
            raise ValueError(f"one of {' and '.join(wheels)} is a speed and one an angular speed")
        speeds = [data.pop(wheel) for wheel in present]
        # A sensor that has failed logs zeros. Some count the wheels on one side backwards.
        working = [x * np.sign(np.nansum(np.sign(x))) for x in speeds if np.nan_to_num(x).any()]
        data[axle], units[axle] = np.mean(working or speeds, axis=0), units[present[0]]


def _settle_brake(data: Channels) -> None:
    """Make braking positive, and drop a brake that holds no readings."""
    brake = data["brake"][np.isfinite(data["brake"])]
    if not brake.any():
        del data["brake"]
    elif brake.sum() < 0:
        data["brake"] = -data["brake"]


def _is_out_of_range(key: str, values: np.ndarray) -> bool:
    size = np.abs(values[np.isfinite(values)])
    # A brake is mostly at rest.
    counted = np.count_nonzero(size > 0.05) if key == "brake" else len(size)
    return bool(np.sum(size > COMMAND_LIMIT) > _MOST_GLITCHES * counted)


def _own_unit(key: str, values: np.ndarray, name: str) -> str:
    """Accept a pedal that has no unit and is no share, if its rest is at zero."""
    size = np.abs(values[np.isfinite(values)])
    typical = np.median(size[size > COMMAND_LIMIT])
    if key == "steering" or size.min() > 0.2 * typical:
        raise ValueError(
            f"{key} must lie in [−1, 1], and is typically {typical:g} where it does not. Name its "
            f'unit, as in "{key} [{"deg" if key == "steering" else "%"}]", or scale it with '
            f'columns such as "{key}=({key}-1500)/500"'
        )
    checks.warn(
        f"{name}: {key} has no unit and goes beyond 1, so the most that the log shows counts as "
        f'full {key}. If it is in percent, name it "{key} [%]"'
    )
    return UNNAMED
