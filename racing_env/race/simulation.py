"""Any number of cars that never meet, stepped together by compiled code."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from racing_env.compiler.ir.graph import Space, Storage
from racing_env.compiler.ir.memory import Array
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.compiler.runtime.jit import Call, Kernel, aligned, vector_width
from racing_env.race.grip import true_factor
from racing_env.race.observation import Layout
from racing_env.race.packing import NUM_FORMS, RoadTables, pack
from racing_env.race.referee import Tally
from racing_env.race.scenario import Scenario
from racing_env.race.transition import Rows, Transition
from racing_env.support import checks
from racing_env.uncertainty.noise import GaussianNoise
from racing_env.vehicle.state import ACTION_SIZE, STATE_SIZE, State

START_SPEED = 2.0  # m/s
#: The start's lateral standard deviation, as a share of the track's half-width.
START_SPREAD = 0.1
#: No state component that a user gives may be larger, and no observed one is.
STATE_LIMIT = 1e6

_GRIP = "grip", "grip_key", "grip_cross"
_STAGES = {
    "move": ("state", "belief", "command", "action", "points", "counts", "race", *_GRIP),
    "settle": ("state", "belief", "tally", "pose", "key", "points", "race", *_GRIP),
    "begin": ("state", "belief", "tally", "pose", "key", "fresh", "race", *_GRIP),
}
#: Short blocks compile in two thirds of the time, and slow only the loop in "move".
_BLOCK_LENGTHS = {"move": 600, "settle": 100, "begin": 100}


class Simulation:
    """`num_cars` independent cars, in scenarios that differ in track and vehicle at most.

    Car i lives in lane i % lanes of block i // lanes of arrays (blocks, rows, lanes), the layout
    that the compiled functions want. `read` and `read_car` copy out of them.
    """

    def __init__(self, scenario: Scenario, num_cars: int) -> None:
        self.num_cars, self._transition = num_cars, Transition.of(scenario)
        # In double precision these lanes fill two registers, which cover each other's waits.
        self._width = vector_width()
        self._scenarios = [scenario] * num_cars
        self._all_alike, race = True, pack(scenario, 0)
        self._arrays = {
            name: aligned((-(-num_cars // self._width), rows, self._width), np.float64)
            for name, rows in _rows(self._transition, len(race)).items()
        }
        self._arrays["race"][:] = np.array(race)[:, np.newaxis]
        self._arrays["counts"] = np.full(NUM_FORMS + 1, self._transition.num_points, np.float64)
        self._commands = np.zeros((num_cars + -num_cars % self._width, ACTION_SIZE))
        self._pending = [np.zeros((num_cars, ACTION_SIZE)) for _ in range(scenario.action_delay)]
        self._blocks, self._lanes = np.divmod(np.arange(num_cars), self._width)
        # A user's noise model may change between envs, so only the built-in kind is remembered.
        noises = (scenario.process_noise, scenario.sensor_noise or GaussianNoise())
        plain = all(type(noise) is GaussianNoise for noise in noises)
        build = _compile if plain else _compile.__wrapped__
        self._kernels = build(self._transition, len(race), self._width)
        self._bind(RoadTables.of([scenario], spare=False))
        self._count()

    def assign(self, scenarios: Mapping[int, Scenario]) -> None:
        """Give cars, by their numbers, other tracks or vehicles. They must be reset next."""
        race = self._arrays["race"]
        everyone = list(self._scenarios)
        for car, scenario in scenarios.items():
            everyone[car] = scenario
        if not self._tables.add(scenarios.values()):
            self._bind(RoadTables.of(everyone, spare=True))
            scenarios = dict(enumerate(everyone))  # Every road has moved.
        self._scenarios, self._all_alike = everyone, len(set(map(id, everyone))) == 1
        for scenario, cars in _grouped(scenarios):
            race[self._blocks[cars], :, self._lanes[cars]] = self._pack(scenario)
        race[-1, :, self._lanes[-1] + 1 :] = race[-1, :, :1]  # Idle lanes read the tables too.
        self._count()

    def reset(
        self,
        cars: Sequence[int] | np.ndarray,
        generators: Sequence[np.random.Generator],
        state: np.ndarray | None = None,
        grip_from: Sequence[int] | np.ndarray | None = None,
    ) -> None:
        """Start a new episode for each of `cars`, drawn from its generator or from `state`.

        Each car draws its own grip, unless `grip_from` names, for each of `cars`, the car whose
        draw and patches it shares. That car is one of `cars`, or was reset before. A fade goes by
        each car's own progress.
        """
        draws = np.array([generator.random(5) for generator in generators])
        at = self._blocks[cars], slice(None), self._lanes[cars]
        self._arrays["key"][at] = np.floor(draws[:, :2] * 2**24)
        if self._transition.grip:
            keys = self._arrays["grip_key"]
            keys[at] = self._arrays["key"][at]
            if grip_from is not None:
                keys[at] = keys[self._blocks[grip_from], :, self._lanes[grip_from]]
        if state is None:
            state = np.empty((len(draws), STATE_SIZE))
            for scenario, rows in self._rows_by_scenario(cars):
                state[rows] = _draw_start(scenario, *draws[rows, 2:].T)
        self._arrays["state"][at] = state
        self._arrays["action"][at] = 0
        self._arrays["fresh"][:] = 0
        self._arrays["fresh"][at] = 1
        for actions in self._pending:
            actions[cars] = 0
        self._calls["begin"].run()

    def step(self, actions: np.ndarray) -> None:
        """Move every car by one step. `actions` (num_cars, 2) must be finite, and are clipped."""
        if self._pending:
            actions, *self._pending = *self._pending, np.array(actions, np.float64)
        self._commands[: self.num_cars] = actions
        self._arrays["command"].swapaxes(1, 2)[:] = self._commands.reshape(
            -1, self._width, ACTION_SIZE
        )
        self._calls["move"].run()
        self._calls["settle"].run()

    def redraw_noise(self, generator: np.random.Generator) -> None:
        """Give every car other disturbances and readings for the rest of its episode."""
        self._arrays["key"][self._blocks, :, self._lanes] = draw_keys(generator, self.num_cars)

    def read(self, name: str, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Copy "state", "belief", "pose", "tally", the applied "action" or the true "grip".

        The shape is (num_cars, rows). "belief" is the observation up to its slots.
        """
        by_car = self._arrays[name].swapaxes(1, 2).astype(dtype, order="C")
        return by_car.reshape(-1, by_car.shape[-1])[: self.num_cars]

    def read_car(self, name: str, car: int = 0, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Copy one car's row of `read(name)`."""
        return self._arrays[name][car // self._width, :, car % self._width].astype(dtype)

    def true_grip(self, s: np.ndarray, car: int = 0) -> np.ndarray:
        """Return the true factor on a car's grip at the distances `s`, at its present progress."""
        scenario, factor = self._scenarios[car], np.ones(s.size)
        if scenario.grip:
            key = list(self.read_car("grip_key", car)[:, np.newaxis])
            done = Tally(*self.read_car("tally", car)).progress / scenario.distance
            factor *= true_factor(scenario.grip, key, s.ravel() / scenario.track.length, done)
        return factor.reshape(s.shape)

    def _rows_by_scenario(
        self, cars: Iterable[int]
    ) -> Sequence[tuple[Scenario, slice | list[int]]]:
        if self._all_alike:
            return [(self._scenarios[0], slice(None))]
        return _grouped(dict(enumerate(self._scenarios[car] for car in cars)))

    def _pack(self, scenario: Scenario) -> list[float]:
        return pack(scenario, self._tables.starts[scenario.track])

    def _count(self) -> None:
        most = self._arrays["race"][self._blocks, :NUM_FORMS, self._lanes].max(axis=0)
        self._arrays["counts"][:NUM_FORMS] = most

    def _bind(self, tables: RoadTables) -> None:
        calls: dict[str, Call | _ArrayCall] = {}
        for stage, kernel in self._kernels.items():
            arrays = {name: self._arrays[name] for name in _STAGES[stage]}
            calls[stage] = (
                Call(kernel, len(arrays["state"]), arrays | {"tables": tables.values})
                if kernel
                else _ArrayCall(getattr(self._transition, stage), arrays, tables.values)
            )
        self._tables, self._calls = tables, calls


def draw_keys(generator: np.random.Generator, *shape: int) -> np.ndarray:
    """Return keys (*shape, 2) for the compiled random numbers."""
    return generator.integers(2**24, size=(*shape, 2))


def start_state(given: object) -> np.ndarray | None:
    """Check the true state that the options of `reset` ask for, if any."""
    if given is None:
        return None
    state = checks.array("state", given, (STATE_SIZE,))
    for name, value in zip(State._fields, state.tolist(), strict=True):
        checks.number(f"the state's {name}", value, -STATE_LIMIT, STATE_LIMIT)
    return state


def _grouped(scenarios: Mapping[int, Scenario]) -> list[tuple[Scenario, list[int]]]:
    """Return each of the scenarios once, with its keys."""
    keys = defaultdict(list)
    for key, scenario in scenarios.items():
        keys[id(scenario)].append(key)
    return [(scenarios[group[0]], group) for group in keys.values()]


def _draw_start(
    scenario: Scenario, place: np.ndarray, radius: np.ndarray, turn: np.ndarray
) -> np.ndarray:
    """Turn uniform draws into states (cars, 8) that roll along the middle of the track."""
    road, car = scenario.road, scenario.vehicle
    s = place * road.length * scenario.random_start
    left, right = road.width_left(s), road.width_right(s)
    normal = np.sqrt(-2 * np.log1p(-radius)) * np.cos(2 * np.pi * turn)
    room = (left + right) / 2 - scenario.margin
    offset = np.clip(START_SPREAD * (left + right) / 2 * normal, -room / 2, room / 2)
    wheels = START_SPEED / car.front_wheel_radius, START_SPEED / car.rear_wheel_radius
    start = State(START_SPEED, 0, 0, *wheels, 0, (left - right) / 2 + offset, s)
    states = np.empty((len(s), STATE_SIZE))
    for column, values in enumerate(start):
        states[:, column] = values
    return states


def _rows(transition: Transition, race_size: int) -> dict[str, int]:
    return {
        "state": STATE_SIZE,
        "belief": Layout(transition.grip is not None).size,
        "command": ACTION_SIZE,
        "action": ACTION_SIZE,
        "points": transition.num_points * transition.point_size,
        "tally": len(Tally._fields),
        "pose": 3,
        "key": 2,
        "fresh": 1,
        "race": race_size,
        "grip": 1,
        "grip_key": 2,
        "grip_cross": STATE_SIZE,  # the filter's covariance of the grip with the state
    }


@functools.lru_cache(maxsize=8)
def _compile(transition: Transition, race_size: int, lanes: int) -> dict[str, Kernel | None]:
    """Return each stage's kernel, or None where a user's noise model cannot be recorded."""
    buffers = {name: Buffer(n, stepping=True) for name, n in _rows(transition, race_size).items()}
    buffers["counts"] = Buffer(NUM_FORMS + 1, shared=True)
    tables = Array(Storage(Space.INPUT, "tables"))
    kernels: dict[str, Kernel | None] = {}
    for stage, names in _STAGES.items():
        function = functools.partial(getattr(transition, stage), tables=tables)
        try:
            program = RowProgram(function, **{name: buffers[name] for name in names})
            kernels[stage] = Kernel(program, float, lanes, block_length=_BLOCK_LENGTHS[stage])
        except TypeError as error:
            kernels[stage] = None
            if stage == "settle":
                checks.warn(f"the env runs slowly, as a noise model cannot be compiled: {error}")
    return kernels


class _ArrayCall:
    """Runs a stage on NumPy arrays, in place of a compiled `Call`."""

    def __init__(
        self, stage: Callable[..., Rows], arrays: dict[str, np.ndarray], tables: np.ndarray
    ) -> None:
        self._stage, self._arrays, self._tables = stage, arrays, Array(tables)

    def run(self) -> None:
        rows = {name: list(array.swapaxes(0, 1).copy()) for name, array in self._arrays.items()}
        for name, values in self._stage(**rows, tables=self._tables).items():
            for row, value in enumerate(values):
                self._arrays[name][:, row] = value
