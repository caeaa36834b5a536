"""What traffic needs to know of a track and a car, as numbers that compiled code reads."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from racing_env.codegen.functions import Component, Lookup
from racing_env.codegen.memory import Array
from racing_env.track import Track
from racing_env.traffic import profile
from racing_env.traffic.motion import Motion, position_and_speed_std
from racing_env.vehicle import Vehicle, dynamics

if TYPE_CHECKING:
    from racing_env.scenario import Scenario

CELLS = 4096
#: The default range of the sensors is the distance to stop from the top speed, after this many
#: seconds at it.
REACTION_TIME = 1.0
#: A driver's limits close in by no more than this for each metre along the track.
TAPER = 0.1
#: The swing takes up to this share of the room to each side.
SWING = 0.5


class Tables(NamedTuple):
    """Functions of s, each on `CELLS` equal cells of a lap."""

    curvature: Component  # of the centreline, 1/m
    swing: Component  # what a driver adds to its lane's e_y to ease the corners, m
    slope: Component  # of the swing
    bend: Component  # the curvature of the centreline with the swing added, 1/m
    low: Component  # the e_y between which a driver keeps the car's centre, m
    high: Component
    low_speed: Component  # the speed profile along `low`, between the two, and along `high`, m/s
    middle_speed: Component
    high_speed: Component


class Numbers(NamedTuple):
    """What is the same all round the lap."""

    lap: Component  # m
    half_width: Component  # of the track at its widest, m
    clearance: Component  # that a driver keeps to each side, m
    sensor_range: Component  # m
    inertia: Component  # kg
    driving: Component  # the accelerations at which the tyres give out, m/s²
    braking: Component
    deceleration: Component  # that a driver counts on, m/s²


_FIGURES = tuple(name for name in dynamics.figures_of(Vehicle()) if name != "tyre_polynomial")
_SIZES = len(Numbers._fields), len(Motion._fields), 4, len(_FIGURES)
_SIZE = sum(_SIZES) + len(Tables._fields) * CELLS


class Course(NamedTuple):
    """One race's entry in `Courses`, as components."""

    numbers: Numbers
    motion: Motion
    sensor_std: Sequence[Component]  # of s, e_y and their rates, at no distance
    car: dynamics.Figures
    tables: Tables

    @classmethod
    def at(cls, values: Array, start: Component) -> "Course":
        """Return the course that begins at `start` in the `values` of `Courses`."""
        own, ends = values.after(start), np.cumsum(_SIZES).tolist()
        numbers, motion, sensor, figures = (
            [own[i] for i in range(end - size, end)] for size, end in zip(_SIZES, ends, strict=True)
        )
        lookups = (
            Lookup(own.after(ends[-1] + number * CELLS), CELLS, 1 / numbers[0])
            for number in range(len(Tables._fields))
        )
        car = dynamics.Figures(**dict(zip(_FIGURES, figures, strict=True)))
        return cls(Numbers(*numbers), Motion(*motion), sensor, car, Tables(*lookups))


class Courses:
    """The courses of several races, end to end in `values`. Races that are alike share one."""

    def __init__(self) -> None:
        self.values = np.zeros(0)
        self._starts: dict[tuple[Track, Vehicle], int] = {}

    def hold(self, scenarios: Sequence["Scenario"]) -> list[int]:
        """Return where each scenario's course starts. `values` is replaced if it has to grow."""
        distinct = {id(scenario): scenario for scenario in scenarios}
        wanted = {(x.track, x.vehicle): x for x in distinct.values()}
        self._starts = {key: start for key, start in self._starts.items() if key in wanted}
        if len(wanted) * _SIZE > len(self.values):
            more = max(len(wanted) * _SIZE - len(self.values), len(self.values))
            self.values = np.concatenate([self.values, np.zeros(more)])
        free = set(range(0, len(self.values), _SIZE)) - set(self._starts.values())
        for key, scenario in wanted.items():
            if key not in self._starts:
                start = self._starts[key] = free.pop()
                self.values[start : start + _SIZE] = _pack(scenario)
        starts = {key: self._starts[x.track, x.vehicle] for key, x in distinct.items()}
        return [starts[id(scenario)] for scenario in scenarios]


def cell_middles(track: Track) -> np.ndarray:
    return (np.arange(CELLS) + 0.5) * (track.length / CELLS)


def turning_radius(car: Vehicle) -> float:
    """Return the radius of the tightest circle that the car can drive either way, m."""
    lock = max(car.steering_lock - abs(car.steering_offset), car.steering_lock / 10)
    return car.wheelbase / math.tan(lock)


@functools.lru_cache(maxsize=64)
def clearance(track: Track, car: Vehicle) -> float:
    """Return the room that a driver leaves to each side of the car where it can, m."""
    s = cell_middles(track)
    return max(car.width / 2, 0.15 * float(np.median(track.width_left(s) + track.width_right(s))))


@functools.lru_cache(maxsize=64)
def tables_of(track: Track, car: Vehicle) -> Tables:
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
        speed = profile.speed_profile(car, path, (steps * stretch).reshape(-1, stride).sum(axis=1))
        speeds.append(np.interp(s, s.reshape(-1, stride).mean(axis=1), speed, period=track.length))
    return Tables(curvature, swing, slope, bend, low, high, *speeds)


def default_range(track: Track, car: Vehicle, grip: float = 1.0) -> float:
    """Return a range within which the car can stop from its top speed at this `grip`, m."""
    speed = float(tables_of(track, car).middle_speed.max())
    # Where the grip is low, so is the speed out of a corner.
    stopping = speed**2 / (2 * profile.deceleration(car) * math.sqrt(min(grip, 1)))
    return stopping + REACTION_TIME * speed + 2 * car.length


def nearby(values: np.ndarray, cells: float, reduce: Callable[..., np.ndarray]) -> np.ndarray:
    """Return `reduce`, such as `np.min`, of the values within so many cells round each."""
    reach = min(math.ceil(cells), len(values) // 2)
    padded = np.pad(values, reach, mode="wrap")
    return reduce(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1), axis=1)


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


def _pack(scenario: "Scenario") -> np.ndarray:
    track, car, road = scenario.track, scenario.vehicle, scenario.road
    numbers = Numbers(
        track.length,
        max(road.width_left.values.max(), road.width_right.values.max()),
        clearance(track, car),
        scenario.sight,
        profile.inertia(car),
        *profile.traction(car),
        profile.deceleration(car),
    )
    sensor, figures = position_and_speed_std(scenario.sensor_noise), dynamics.figures_of(car)
    head = [*numbers, *scenario.motion, *sensor, *(figures[name] for name in _FIGURES)]
    return np.concatenate([head, *tables_of(track, car)])
