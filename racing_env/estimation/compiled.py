"""The stages compiled for one car, behind methods that take and return arrays."""

import functools
import math
from typing import NamedTuple

import numpy as np

from racing_env.compiler.ir.functions import Vector
from racing_env.compiler.ir.graph import Space, Storage
from racing_env.compiler.ir.memory import Array
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.compiler.runtime.jit import Call, Kernel, aligned
from racing_env.estimation.readings import NUM_CHANNELS, Reading
from racing_env.estimation.stages import FilterStages
from racing_env.race.observation import Layout
from racing_env.race.packing import NUM_FORMS, RoadTables, pack
from racing_env.race.scenario import Scenario
from racing_env.vehicle.state import ACTION_SIZE, STATE_SIZE

_STAGES = {
    "predict": ("moments", "extra", "noise", "drive", "counts", "race"),
    "update": ("moments", "extra", "noise", "reading", "innovation", "race"),
    "observe": ("moments", "observation", "race"),
}


class Estimate(NamedTuple):
    """The filter's numbers. They are never changed in place."""

    mean: np.ndarray  # of the state, and then of any grip
    covariance: np.ndarray
    extra: np.ndarray  # the variance that each state component gains per second, beyond the env's


class Innovation(NamedTuple):
    """How a reading compares with the belief before it, for each channel."""

    expected: list[float]
    variance: list[float]  # of the expected value
    gap: list[float]  # the reading less that value
    rejected: list[float]  # 1 or 0


class CompiledFilter:
    """The stages for one scenario, tied to their arrays."""

    def __init__(self, scenario: Scenario, gate: float) -> None:
        self._scenario, self._gate, stages = scenario, gate, FilterStages(scenario.grip)
        self._size, race = stages.size, pack(scenario, 0)
        self._pairs = race[:NUM_FORMS]
        rows = _rows(stages, len(race))
        self._arrays = {name: aligned((count,), np.float64) for name, count in rows.items()}
        self._arrays["race"][:] = race
        arrays = self._arrays | {"tables": RoadTables.of([scenario], spare=False).values}
        kernels = _compile(stages, len(race))
        self._calls = {stage: Call(kernel, 1, arrays) for stage, kernel in kernels.items()}
        try:
            self._set_noise(())
            self._noise_varies = False
        except (TypeError, ValueError, IndexError):  # The noise reads the state.
            self._noise_varies = True

    def predict(self, estimate: Estimate, action: Vector, span: float) -> Estimate:
        """Return the estimate after `span` seconds, at most a step, under the applied `action`."""
        if self._noise_varies:
            self._set_noise(self._scenario.road.wrapped(estimate.mean[:STATE_SIZE].tolist()))
        share = span / self._scenario.dt
        pairs = [count and max(math.ceil(count * share - 0.01), 1) for count in self._pairs]
        self._arrays["counts"][:] = *pairs, 2 * self._size
        self._arrays["drive"][:] = *action, span
        return self._run("predict", estimate)

    def update(self, estimate: Estimate, reading: Reading) -> tuple[Estimate, Innovation]:
        """Return the estimate after the channels of `reading` that pass the gate."""
        self._arrays["reading"][:] = (
            *reading.values,
            *reading.variances,
            self._gate,
            self._scenario.dt,
        )
        after = self._run("update", estimate)
        return after, Innovation(*self._arrays["innovation"].reshape(-1, NUM_CHANNELS).tolist())

    def observation(self, estimate: Estimate) -> np.ndarray:
        """Return the estimate as the env's observation."""
        self._run("observe", estimate)
        return self._arrays["observation"].astype(np.float32)

    def _run(self, stage: str, estimate: Estimate) -> Estimate:
        moments, extra, size = self._arrays["moments"], self._arrays["extra"], self._size
        moments[:size], moments[size:] = estimate.mean, estimate.covariance.ravel()
        extra[:] = estimate.extra
        self._calls[stage].run()
        new = moments.copy()
        return Estimate(new[:size], new[size:].reshape(size, size), extra.copy())

    def _set_noise(self, state: Vector) -> None:
        bias, covariance = self._scenario.process_noise.moments(state)
        self._arrays["noise"][:] = (
            np.append(np.array(bias), np.array(covariance)) / self._scenario.dt
        )


def _rows(stages: FilterStages, race_size: int) -> dict[str, int]:
    return {
        "moments": stages.size + stages.size**2,
        "extra": STATE_SIZE,
        "noise": STATE_SIZE + STATE_SIZE**2,
        "drive": ACTION_SIZE + 1,
        "counts": NUM_FORMS + 1,
        "reading": 2 * NUM_CHANNELS + 2,
        "innovation": len(Innovation._fields) * NUM_CHANNELS,
        "observation": Layout(stages.grip is not None).size,
        "race": race_size,
    }


@functools.lru_cache(maxsize=8)
def _compile(stages: FilterStages, race_size: int) -> dict[str, Kernel]:
    rows, tables = _rows(stages, race_size), Array(Storage(Space.INPUT, "tables"))
    kernels = {}
    for stage, names in _STAGES.items():
        buffers = {name: Buffer(rows[name], shared=name == "counts") for name in names}
        program = RowProgram(functools.partial(getattr(stages, stage), tables=tables), **buffers)
        kernels[stage] = Kernel(program, float, lanes=1, block_length=100)
    return kernels
