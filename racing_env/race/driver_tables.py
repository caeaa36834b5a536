"""The line, the limits and the speeds of the built-in drivers, for a track and a car."""

import functools
import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from racing_env.compiler.ir.functions import Component
from racing_env.track import Track
from racing_env.vehicle import Vehicle, dynamics
from racing_env.vehicle.performance import cornering_share, full_throttle, inertia, traction
from racing_env.vehicle.speed_profile import speed_profile

CELLS = 4096
#: The default range of the sensors is the distance to stop from the top speed, after this many
#: seconds at it.
REACTION_TIME = 1.0
#: A driver's limits close in by no more than this for each metre along the track.
TAPER = 0.1
#: The swing takes up to this share of the room to each side.
SWING = 0.5
#: A change of lane takes up to this share of the tyres' grip.
LANE_GRIP = 0.2
#: A driver follows its lane about this many seconds late, whatever the size of the car.
SETTLING_TIME = 0.4
#: Disturbances do not shrink with the grip, so the speed falls by this power of it beyond the root.
LOW_GRIP_POWER = 0.12
#: The share of the tyres' spare grip that goes into slowing down.
BRAKING = 0.85
#: Even without brakes, a car is taken to slow down by this much, m/s².
COASTING = 0.1

T = TypeVar("T")


class DriverTables(NamedTuple, Generic[T]):
    """Functions of s on `CELLS` equal cells of a lap: arrays, or in compiled code look-ups."""

    curvature: T  # of the centreline, 1/m
    swing: T  # what a driver adds to its lane's e_y to ease the corners, m
    slope: T  # of the swing
    bend: T  # the curvature of the centreline with the swing added, 1/m
    low: T  # the e_y between which a driver keeps the car's centre, m
    high: T
    low_speed: T  # the speed profile along `low`, between the two, and along `high`, m/s
    middle_speed: T
    high_speed: T


def cell_middles(track: Track) -> np.ndarray:
    return (np.arange(CELLS) + 0.5) * (track.length / CELLS)


def turning_radius(car: Vehicle) -> float:
    """Return the radius of the tightest circle that the car can drive either way, m."""
    lock = max(car.steering_lock - abs(car.steering_offset), car.steering_lock / 10)
    return car.wheelbase / math.tan(lock)


def deceleration(car: Vehicle) -> float:
    """Return the braking that a driver counts on when going straight, m/s²."""
    brakes = car.brake_torque / (car.rear_wheel_radius * inertia(car))
    return max(min(brakes, BRAKING * float(traction(car, braking=True))), COASTING)


@functools.lru_cache(maxsize=64)
def clearance(track: Track, car: Vehicle) -> float:
    """Return the room that a driver leaves to each side of the car where it can, m."""
    s = cell_middles(track)
    return max(car.width / 2, 0.15 * float(np.median(track.width_left(s) + track.width_right(s))))


@functools.lru_cache(maxsize=64)
def tables_of(track: Track, car: Vehicle) -> DriverTables[np.ndarray]:
    """Return the tables as arrays."""
    s, cell = cell_middles(track), track.length / CELLS
    curvature, left, right = track.curvature(s), track.width_left(s), track.width_right(s)
    bend = nearby(curvature, car.length / 2 / cell, np.mean)
    middle = (left - right) / 2
    slack = np.maximum((left + right - car.width) / 2 - clearance(track, car), 0)
    # The inside of a corner may be tighter than the car can turn.
    inside = np.maximum(1 / np.maximum(np.abs(bend), 1e-9) - 1.5 * turning_radius(car), 0)
    high = _tapered(np.minimum(middle + slack, np.where(bend > 0, inside, np.inf)), cell)
    low = -_tapered(np.minimum(slack - middle, np.where(bend < 0, inside, np.inf)), cell)
    low, high = np.minimum(low, (low + high) / 2), np.maximum(high, (low + high) / 2)

    swing = _swing(curvature, cell, SWING * float(np.median(slack)))
    slope, stretch = _derivative(swing, cell), np.maximum(1 - bend * swing, dynamics.FRAME_FLOOR)
    angle = np.arctan(slope / stretch)
    bend = (curvature + _derivative(angle, cell)) * np.cos(angle) / stretch
    bend, steps = nearby(bend, car.length / 2 / cell, np.mean), cell * np.hypot(stretch, slope)

    stride = 2 ** int(np.clip(np.log2(car.length / cell), 0, 5))  # The profile is a Python loop.
    speeds = []
    for offset in (low, (low + high) / 2, high):
        stretch = np.maximum(1 - bend * offset, dynamics.FRAME_FLOOR)
        path = np.abs(bend / stretch).reshape(-1, stride).max(axis=1)
        speed = _lap_speeds(car, path, (steps * stretch).reshape(-1, stride).sum(axis=1))
        speeds.append(np.interp(s, s.reshape(-1, stride).mean(axis=1), speed, period=track.length))
    return DriverTables(curvature, swing, slope, bend, low, high, *speeds)


def default_range(track: Track, car: Vehicle, grip: float = 1.0) -> float:
    """Return a range within which the car can stop from its top speed at this `grip`, m."""
    speed = float(tables_of(track, car).middle_speed.max())
    # Where the grip is low, so is the speed out of a corner.
    stopping = speed**2 / (2 * deceleration(car) * math.sqrt(min(grip, 1)))
    return stopping + REACTION_TIME * speed + 2 * car.length


def pace_share(
    car: Vehicle | dynamics.ModelParameters, pace: Component, grip: Component
) -> Component:
    """Return the share of the speed profile at a `pace`, with a factor `grip` on the tyres."""
    care = np.minimum(grip * car.lateral_grip, 1) ** LOW_GRIP_POWER
    return pace * np.sqrt(np.minimum(grip, 1)) * care


def lane_speed(
    car: Vehicle | dynamics.ModelParameters, room: Component, grip: Component
) -> Component:
    """Return the fastest that a lane moves. It can then stop within half the clearance `room`."""
    by_grip = np.sqrt(LANE_GRIP * grip * car.lateral_grip * dynamics.GRAVITY * room)
    return np.minimum(by_grip, room / SETTLING_TIME)


def nearby(values: np.ndarray, cells: float, reduce: Callable[..., np.ndarray]) -> np.ndarray:
    """Return `reduce`, such as `np.min`, of the values within so many cells round each."""
    reach = min(math.ceil(cells), len(values) // 2)
    padded = np.pad(values, reach, mode="wrap")
    return reduce(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1), axis=1)


def _lap_speeds(car: Vehicle, curvature: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the speed profile of a path at a pace of 1, within the tyres' friction ellipse."""
    bends = np.maximum(np.abs(curvature), 1e-9) / (car.lateral_grip * dynamics.GRAVITY)
    share, brakes, motor = cornering_share(car), deceleration(car), full_throttle(car)
    grip = float(traction(car, braking=False))

    def spare(point: int, square: float) -> float:
        return math.sqrt(1 - min(square * bends[point], share) ** 2)

    return speed_profile(
        np.sqrt(share / bends),
        lengths,
        braking=lambda point, square: brakes * spare(point, square),
        driving=lambda point, square: min(motor(square), grip * spare(point, square)),
    )


def _swing(curvature: np.ndarray, cell: float, most: float) -> np.ndarray:
    """Return the offset e that minimises ∫ (κ + e″)² + e²/ℓ⁴ ds, with ℓ such that |e| ≤ `most`."""
    spectrum, square = np.fft.rfft(curvature), (math.tau * np.fft.rfftfreq(CELLS, cell)) ** 2
    swing = np.zeros(CELLS)
    for length in cell * np.geomspace(1, CELLS / 16, 64):
        wider = np.fft.irfft(spectrum * square / (square**2 + length**-4))
        if np.abs(wider).max() > most:
            break
        swing = wider
    return swing


def _derivative(values: np.ndarray, cell: float) -> np.ndarray:
    return (np.roll(values, -1) - np.roll(values, 1)) / (2 * cell)


def _tapered(limit: np.ndarray, cell: float) -> np.ndarray:
    """Return the greatest function below `limit` whose slope is within `TAPER`."""
    ramp = TAPER * cell * np.arange(2 * CELLS)
    for _ in range(2):
        limit = (np.minimum.accumulate(np.tile(limit, 2) - ramp) + ramp)[: CELLS - 1 : -1]
    return limit
