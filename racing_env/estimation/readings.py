"""What a car's sensors report, as channels of one number each."""

import math
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from racing_env.compiler.ir.functions import Component
from racing_env.support import checks
from racing_env.track.road import Road
from racing_env.vehicle.state import State

T = TypeVar("T")


class Channels(NamedTuple, Generic[T]):
    """Everything that can be read of a car."""

    x: T
    y: T
    yaw: T
    v_x: T
    v_y: T
    speed: T
    yaw_rate: T
    omega_front: T
    omega_rear: T


def exact_readings(state: State, road: Road) -> Channels[Component]:
    """Return what exact sensors read in `state`."""
    speed = np.hypot(state.v_x, state.v_y)
    signed = np.where(state.v_x < 0, -speed, speed)
    return Channels(*road.pose(state), *state[:2], signed, *state[2:5])


NUM_CHANNELS = len(Channels._fields)
#: Each channel's number.
CHANNEL = Channels(*range(NUM_CHANNELS))
POSITION, POSE, WHEELS = CHANNEL[:2], CHANNEL[:3], CHANNEL[-2:]


class Sensor(NamedTuple):
    """A keyword of `Estimator.observe`."""

    channels: range
    sizes: tuple[int, ...]  # how many numbers it may be given
    form: str


SENSORS = {
    "pose": Sensor(range(3), (2, 3), "(x, y, yaw) or (x, y)"),
    "velocity": Sensor(range(3, 5), (2,), "(v_x, v_y)"),
    "speed": Sensor(range(5, 6), (1,), "a number"),
    "yaw_rate": Sensor(range(6, 7), (1,), "a number"),
    "wheel_speeds": Sensor(
        range(7, 9), (2, 4), "(front, rear) or (front left, front right, rear left, rear right)"
    ),
}
#: The standard deviations of each sensor's numbers.
Noise = dict[str, list[float]]


class Reading(NamedTuple):
    """Numbers that were read at one time. A channel that was not read has the variance 0."""

    values: tuple[float, ...]
    variances: tuple[float, ...]

    @classmethod
    def of(cls, given: Mapping[str, Any], noise: Noise) -> "Reading":
        """Check the keywords of `Estimator.observe`, in which None or NaN is a missing number."""
        values, variances = [0.0] * NUM_CHANNELS, [0.0] * NUM_CHANNELS
        for name, entry in given.items():
            sensor, numbers = SENSORS[name], _numbers(name, entry)
            if len(numbers) not in sensor.sizes:
                raise ValueError(f"{name} must be {sensor.form}, got {entry!r}")
            squares = [std * std for std in noise[name]]
            if name == "wheel_speeds":
                numbers, squares = _by_axle(numbers, squares)
            for channel, number, square in zip(sensor.channels, numbers, squares, strict=False):
                if not math.isnan(number):
                    values[channel], variances[channel] = number, square
        return cls(tuple(values), tuple(variances))

    def get(self, channel: int) -> float | None:
        """Return a channel's value, or None if it was not read."""
        return self.values[channel] if self.variances[channel] else None

    def filled_from(self, other: "Reading", *channels: int) -> "Reading":
        """Return the reading with those of `channels` that it lacks taken from `other`."""
        sources = [other if i in channels and not self.variances[i] else self for i in CHANNEL]
        return Reading(*(tuple(x[part][i] for i, x in enumerate(sources)) for part in range(2)))

    def without(self, *channels: int) -> "Reading":
        """Return the reading as if `channels` had not been read."""
        if not channels:
            return self
        return Reading(
            *(tuple(0.0 if i in channels else part[i] for i in CHANNEL) for part in self)
        )


def noise_like(std: State) -> Noise:
    """Return each sensor's noise, given that of sensors which read the state itself."""
    v_x, v_y, yaw_rate, front, rear, e_psi, e_y, s = map(float, std)
    position = math.sqrt((e_y**2 + s**2) / 2)
    return {
        "pose": [position, position, e_psi],
        "velocity": [v_x, v_y],
        "speed": [v_x],
        "yaw_rate": [yaw_rate],
        "wheel_speeds": [front, front, rear, rear],
    }


def changed_noise(noise: Noise, changes: Mapping[str, Any] | None) -> Noise:
    """Return `noise` with the standard deviations that a user gives, checked."""
    if changes is None:
        return noise
    noise = dict(noise)
    for name, entry in checks.instance("noise", changes, Mapping).items():
        sensor = SENSORS[checks.one_of("sensor in noise", name, SENSORS)]
        label = f"the noise of {name}"
        std = [
            checks.number(label, checks.positive(label, x), 1e-9, 1e9)
            for x in _numbers(label, entry)
        ]
        # One number would stand for both metres and radians in a pose.
        if len(std) not in sensor.sizes and (len(std) != 1 or name == "pose"):
            raise ValueError(f"{label} must be given as {sensor.form}, got {entry!r}")
        if name == "pose":
            noise[name] = std + noise[name][len(std) :]
        else:
            noise[name] = [x for x in std for _ in range(len(noise[name]) // len(std))]
    return noise


def _numbers(name: str, entry: Any) -> list[float]:
    try:
        numbers = np.array(entry, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None or numbers.ndim != 1 or isinstance(entry, str | bool):
        raise ValueError(f"{name} must be a number or a row of numbers, got {entry!r}")
    row = numbers.tolist()
    if any(map(math.isinf, row)):
        raise ValueError(f"{name} must be finite, or None or NaN where missing, got {entry!r}")
    return row


def _by_axle(speeds: list[float], variances: list[float]) -> tuple[list[float], list[float]]:
    """Return each axle's speed and its variance, given the variances of four wheels."""
    sums = [variances[0] + variances[1], variances[2] + variances[3]]
    if len(speeds) == 2:
        return speeds, [x / 2 for x in sums]
    return [(speeds[0] + speeds[1]) / 2, (speeds[2] + speeds[3]) / 2], [x / 4 for x in sums]
