"""Any number of cars, stepped together. The single env and the vector env both stand on this."""

import functools
import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from racing_env import checks
from racing_env.codegen.jit import Call, Kernel, aligned
from racing_env.codegen.rows import Buffer, RowProgram
from racing_env.noise import GaussianNoise
from racing_env.referee import Tally
from racing_env.scenario import Scenario
from racing_env.state import ACTION_SIZE, OBSERVATION_SIZE, STATE_SIZE, State
from racing_env.transition import POINT_SIZE, Rows, Transition

LANES = 16
START_SPEED = 2.0  # m/s
#: The start's lateral standard deviation, as a share of the track's half-width.
START_SPREAD = 0.1
#: No state component that a user gives may be larger, and no observed one is.
STATE_LIMIT = 1e6

_STAGES = {
    "spread": ("state", "belief", "command", "action", "points"),
    "advance": ("points",),
    "settle": ("state", "belief", "tally", "pose", "key", "points"),
    "begin": ("state", "belief", "tally", "pose", "key", "fresh"),
}


class Simulation:
    """`num_cars` independent cars in one scenario.

    Car i lives in lane i % LANES of block i // LANES of arrays (blocks, rows, LANES), the layout
    that the compiled functions want. `read` and `read_car` copy out of them.
    """

    def __init__(self, scenario: Scenario, num_cars: int) -> None:
        self.scenario, self.num_cars = scenario, num_cars
        transition = Transition(scenario)
        blocks = -(-num_cars // LANES)
        self._arrays = {
            name: aligned((blocks, rows, LANES), np.float64)
            for name, rows in _rows(transition).items()
        }
        self._pending = deque(
            np.zeros((num_cars, ACTION_SIZE)) for _ in range(scenario.action_delay)
        )
        self._blocks, self._lanes = np.divmod(np.arange(num_cars), LANES)
        # A user's noise model may change between envs, so only the built-in kind is remembered.
        noises = (scenario.process_noise, scenario.sensor_noise or GaussianNoise())
        plain = all(type(noise) is GaussianNoise for noise in noises)
        self._calls: dict[str, Call | _ArrayCall] = {}
        for stage, kernel in (_compile if plain else _compile.__wrapped__)(transition).items():
            arrays = {name: self._arrays[name] for name in _STAGES[stage]}
            count = blocks * (transition.num_points if stage == "advance" else 1)
            self._calls[stage] = (
                Call(kernel, count, arrays)
                if kernel
                else _ArrayCall(getattr(transition, stage), arrays)
            )

    def reset(
        self,
        cars: Sequence[int] | np.ndarray,
        generators: Sequence[np.random.Generator],
        state: np.ndarray | None = None,
    ) -> None:
        """Start a new episode for each of `cars`, drawn from its generator or from `state`."""
        draws = np.array([generator.random(5) for generator in generators])
        at = self._blocks[cars], slice(None), self._lanes[cars]
        self._arrays["key"][at] = np.floor(draws[:, :2] * 2**24)
        self._arrays["state"][at] = self._draw_start(*draws[:, 2:].T) if state is None else state
        self._arrays["action"][at] = 0
        self._arrays["fresh"][:] = 0
        self._arrays["fresh"][at] = 1
        for actions in self._pending:
            actions[cars] = 0
        self._calls["begin"].run()

    def step(self, actions: np.ndarray) -> None:
        """Move every car by one step. `actions` (num_cars, 2) must be finite, and are clipped."""
        self._pending.append(np.minimum(np.maximum(actions, -1.0), 1.0))
        self._arrays["command"][self._blocks, :, self._lanes] = self._pending.popleft()
        self._calls["spread"].run()
        self._calls["advance"].run()
        self._calls["settle"].run()

    def read(self, name: str, dtype: Any = np.float64) -> np.ndarray:
        """Copy "state", "belief", "pose", "tally" or the applied "action": (num_cars, rows)."""
        by_car = self._arrays[name].swapaxes(1, 2).astype(dtype, order="C")
        return by_car.reshape(-1, by_car.shape[-1])[: self.num_cars]

    def read_car(self, name: str, car: int = 0, dtype: Any = np.float64) -> np.ndarray:
        """Copy one car's row of `read(name)`."""
        return self._arrays[name][car // LANES, :, car % LANES].astype(dtype)

    def _draw_start(self, place: np.ndarray, radius: np.ndarray, turn: np.ndarray) -> np.ndarray:
        """Turn uniform draws into states (cars, 8) that roll along the middle of the track."""
        road, car = self.scenario.road, self.scenario.vehicle
        s = place * road.length * self.scenario.random_start
        left, right = road.width_left(s), road.width_right(s)
        normal = np.sqrt(-2 * np.log1p(-radius)) * np.cos(2 * np.pi * turn)
        room = (left + right) / 2 - self.scenario.margin
        offset = np.clip(START_SPREAD * (left + right) / 2 * normal, -room / 2, room / 2)
        wheels = START_SPEED / car.front_wheel_radius, START_SPEED / car.rear_wheel_radius
        start = State(START_SPEED, 0, 0, *wheels, 0, (left - right) / 2 + offset, s)
        return np.stack(np.broadcast_arrays(*start), axis=1)


def start_state(options: Mapping[str, Any] | None) -> np.ndarray | None:
    """Check the options of `reset`, and return the true state that they ask for, if any."""
    for name in options or {}:
        checks.one_of("reset option", name, ["state"])
    if not options or options["state"] is None:
        return None
    state = checks.array("state", options["state"], (STATE_SIZE,))
    for name, value in zip(State._fields, state.tolist(), strict=True):
        checks.number(f"the state's {name}", value, -STATE_LIMIT, STATE_LIMIT)
    return state


def _rows(transition: Transition) -> dict[str, int]:
    return {
        "state": STATE_SIZE,
        "belief": OBSERVATION_SIZE,
        "command": ACTION_SIZE,
        "action": ACTION_SIZE,
        "points": transition.num_points * POINT_SIZE,
        "tally": len(Tally._fields),
        "pose": 3,
        "key": 2,
        "fresh": 1,
    }


@functools.lru_cache(maxsize=8)
def _compile(transition: Transition) -> dict[str, Kernel | None]:
    """Return each stage's kernel, or None where a user's noise model cannot be recorded."""
    kernels: dict[str, Kernel | None] = {}
    for stage, names in _STAGES.items():
        rows = {"points": POINT_SIZE} if stage == "advance" else _rows(transition)
        buffers = {name: Buffer(rows[name], stepping=True) for name in names}
        try:
            kernels[stage] = Kernel(RowProgram(getattr(transition, stage), **buffers), float, LANES)
        except TypeError as error:
            kernels[stage] = None
            if stage == "settle":
                message = f"the env runs slowly, as a noise model cannot be compiled: {error}"
                warnings.warn(message, stacklevel=5)
    return kernels


class _ArrayCall:
    """Runs a stage on NumPy arrays, in place of a compiled `Call`."""

    def __init__(self, stage: Callable[..., Rows], arrays: dict[str, np.ndarray]) -> None:
        self._stage, self._arrays = stage, arrays

    def run(self) -> None:
        rows = {name: list(array.swapaxes(0, 1).copy()) for name, array in self._arrays.items()}
        for name, values in self._stage(**rows).items():
            for row, value in enumerate(values):
                self._arrays[name][:, row] = value
