"""What traffic needs to know of a track and a car, as numbers that compiled code reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from racing_env.compiler.ir.functions import Component, Lookup
from racing_env.compiler.ir.memory import Array
from racing_env.race.driver_tables import CELLS, DriverTables, clearance, deceleration, tables_of
from racing_env.race.forecast import Motion
from racing_env.race.scenario import Scenario
from racing_env.track import Track
from racing_env.vehicle import Vehicle, dynamics
from racing_env.vehicle.noise import standard_deviations
from racing_env.vehicle.performance import inertia, traction


class CourseConstants(NamedTuple):
    """What is the same all round the lap."""

    lap: Component  # m
    half_width: Component  # of the track at its widest, m
    clearance: Component  # that a driver keeps to each side, m
    sensor_range: Component  # m
    inertia: Component  # kg
    driving: Component  # the accelerations at which the tyres give out, m/s²
    braking: Component
    deceleration: Component  # that a driver counts on, m/s²


_PARAMETERS = tuple(
    name for name in dynamics.model_parameters(Vehicle()) if name != "tyre_polynomial"
)
_SIZES = len(CourseConstants._fields), len(Motion._fields), 4, len(_PARAMETERS)
_SIZE = sum(_SIZES) + len(DriverTables._fields) * CELLS
#: A track and the bytes of `_head`. Races on one track may differ in noise and in opponents too.
_Key = tuple[Track, bytes]


class Course(NamedTuple):
    """One race's entry in `CourseTable`, as components."""

    constants: CourseConstants
    motion: Motion
    sensor_std: Sequence[Component]  # of s, e_y and their rates, at no distance
    car: dynamics.ModelParameters
    tables: DriverTables[Lookup]

    @classmethod
    def at(cls, values: Array, start: Component) -> "Course":
        """Return the course that begins at `start` in the `values` of `CourseTable`."""
        own, ends = values.after(start), np.cumsum(_SIZES).tolist()
        constants, motion, sensor, parameters = (
            [own[i] for i in range(end - size, end)] for size, end in zip(_SIZES, ends, strict=True)
        )
        lookups = (
            Lookup(own.after(ends[-1] + number * CELLS), CELLS, 1 / constants[0])
            for number in range(len(DriverTables._fields))
        )
        car = dynamics.ModelParameters(**dict(zip(_PARAMETERS, parameters, strict=True)))
        return cls(
            CourseConstants(*constants), Motion(*motion), sensor, car, DriverTables(*lookups)
        )


class CourseTable:
    """The courses of several races, end to end in `values`. Races that are alike share one."""

    def __init__(self) -> None:
        self.values = np.zeros(0)
        self._starts: dict[_Key, int] = {}
        self._known: dict[int, tuple[Scenario, _Key]] = {}  # by the scenario's id

    def hold(self, scenarios: Sequence[Scenario]) -> list[int]:
        """Return where each scenario's course starts. `values` is replaced if it has to grow."""
        distinct = {id(scenario): scenario for scenario in scenarios}
        self._known = {number: (x, self._key(x)) for number, x in distinct.items()}
        wanted = {key: x for x, key in self._known.values()}
        self._starts = {key: start for key, start in self._starts.items() if key in wanted}
        if len(wanted) * _SIZE > len(self.values):
            more = max(len(wanted) * _SIZE - len(self.values), len(self.values))
            self.values = np.concatenate([self.values, np.zeros(more)])
        free = set(range(0, len(self.values), _SIZE)) - set(self._starts.values())
        for key, scenario in wanted.items():
            if key not in self._starts:
                start = free.pop()
                parts = np.frombuffer(key[1]), *tables_of(scenario.track, scenario.vehicle)
                np.concatenate(parts, out=self.values[start : start + _SIZE])
                self._starts[key] = start
        return [self._starts[self._known[id(scenario)][1]] for scenario in scenarios]

    def _key(self, scenario: Scenario) -> _Key:
        known = self._known.get(id(scenario))
        if known and known[0] is scenario:  # In a copy, an id may have passed to another.
            return known[1]
        return scenario.track, _head(scenario).tobytes()


def _head(scenario: Scenario) -> np.ndarray:
    """Return a course's numbers up to its tables."""
    track, car, road = scenario.track, scenario.vehicle, scenario.road
    constants = CourseConstants(
        track.length,
        max(road.width_left.values.max(), road.width_right.values.max()),
        clearance(track, car),
        scenario.sight,
        inertia(car),
        float(traction(car, braking=False)),
        float(traction(car, braking=True)),
        deceleration(car),
    )
    sensor, parameters = standard_deviations(scenario.sensor_noise), dynamics.model_parameters(car)
    head = [
        *constants,
        *scenario.motion,
        sensor.s,
        sensor.e_y,
        sensor.v_x,
        sensor.v_y,
        *(parameters[name] for name in _PARAMETERS),
    ]
    return np.array(head, np.float64)
