"""Each car's track and vehicle as numbers that the compiled env reads, so that they can change."""

from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

import numpy as np

from racing_env.compiler.ir.functions import Component, Lookup, Vector
from racing_env.compiler.ir.memory import Array
from racing_env.race.grip import at_most_grip
from racing_env.race.scenario import Scenario
from racing_env.track.road import TABLES, Road
from racing_env.uncertainty.noise import GaussianNoise
from racing_env.vehicle import Vehicle, dynamics
from racing_env.vehicle.state import STATE_SIZE

_LAYOUT = dynamics.model_parameters(Vehicle())
#: Values that spare much work, and that most cars have. The equations are compiled with and
#: without them. A car always takes the same form, so its path never depends on its neighbours.
_SIMPLE = {
    "tyre_polynomial": _LAYOUT["tyre_polynomial"],
    "slip_speed_floor": 1,
    "front_drive_share": 0,
    "front_brake_share": 0,
    "drag": 0,
    "aerodynamic_drag": 0,
}
NUM_FORMS = 2
#: Compiled code indexes with 32 bits.
MAX_ENTRIES = 2**30


class RaceParameters(NamedTuple):
    """One car's track, vehicle and noise, as compiled code reads them."""

    pairs: Vector  # of substeps in a step, for each of `forms`; 0 for all but the car's own
    distance: Component  # m to the finish
    process_std: Vector  # if the process noise is a plain `GaussianNoise`
    road: Road
    car: dynamics.ModelParameters

    @property
    def forms(self) -> list[dynamics.ModelParameters]:
        """The car as a simple one, and as it is."""
        return [dynamics.ModelParameters(**vars(self.car) | _SIMPLE), self.car]


def count_pairs(scenario: Scenario) -> int:
    """Return the pairs of substeps in a step, or refuse a vehicle that is too stiff."""
    car = at_most_grip(scenario.vehicle, scenario.grip)
    return dynamics.count_substeps(car, scenario.dt, dynamics.SIMULATION_SUBSTEP) // 2


def pack(scenario: Scenario, start: int) -> list[float]:
    """Return the rows for a scenario whose road lies at `start` in a `RoadTables`."""
    noise, road = scenario.process_noise, scenario.road
    std = noise.std if type(noise) is GaussianNoise else [0] * STATE_SIZE
    parameters, pairs = dynamics.model_parameters(scenario.vehicle), count_pairs(scenario)
    rows: list[float] = [pairs, 0] if _SIMPLE.items() <= parameters.items() else [0, pairs]
    rows += [scenario.distance, start, len(road.curvature.values)]
    rows += [road.length, 1 / road.length, *std]
    for value in parameters.values():
        rows += value if isinstance(value, tuple) else [value]
    return rows


def unpack(rows: Vector, tables: Array) -> RaceParameters:
    """Return the race for which `pack` gave `rows`."""
    numbers = iter(rows)
    *pairs, distance, start, cells, length, frequency = islice(numbers, NUM_FORMS + 5)
    std = list(islice(numbers, STATE_SIZE))
    lookups = {
        name: Lookup(tables.after(start + number * cells), cells, frequency)
        for number, name in enumerate(TABLES)
    }
    parameters = {
        name: tuple(islice(numbers, len(like))) if isinstance(like, tuple) else next(numbers)
        for name, like in _LAYOUT.items()
    }
    road = Road.of({"length": length, **lookups})
    return RaceParameters(pairs, distance, std, road, dynamics.ModelParameters(**parameters))


class RoadTables:
    """The tables of several roads, end to end in the array `values`.

    Attributes:
        starts: where each track's tables begin, by the track.
    """

    def __init__(self) -> None:
        self.values = np.zeros(0)
        self.starts: dict[object, int] = {}
        self._used = 0

    def add(self, scenarios: Collection[Scenario]) -> bool:
        """Add the roads that are missing, if there is room for all. Tell whether there was."""
        roads = {x.track: x.road for x in scenarios if x.track not in self.starts}
        if self._used + _size(roads.values()) > len(self.values):
            return False
        for track, road in roads.items():
            start, self._used = self._used, self._used + _size([road])
            tables = [getattr(road, name).values for name in TABLES]
            np.concatenate(tables, out=self.values[start : self._used])
            self.starts[track] = start
        return True

    @classmethod
    def of(cls, scenarios: Collection[Scenario], spare: bool) -> "RoadTables":
        """Return the scenarios' tables, perhaps with room for as many again."""
        size = _size({x.track: x.road for x in scenarios}.values())
        if size > MAX_ENTRIES:
            raise ValueError("the cars' tracks take more than 8 GB; let more cars share a track")
        tables = cls()
        tables.values = np.zeros(2 * size if spare else size)
        tables.add(scenarios)
        return tables


def _size(roads: Collection[Road]) -> int:
    return sum(len(TABLES) * len(road.curvature.values) for road in roads)
