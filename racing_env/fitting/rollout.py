"""The env's own equations on open ground, compiled for many cars at once."""

import functools

import numpy as np

from racing_env.compiler.ir.functions import Vector
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.compiler.runtime.jit import Call, Kernel, aligned, vector_width
from racing_env.vehicle import Vehicle, dynamics
from racing_env.vehicle.noise import REFERENCE_STEP
from racing_env.vehicle.state import ACTION_SIZE, STATE_SIZE

#: Commands may change this often, s.
TICK = 0.01
#: In a reference step.
TICKS = round(REFERENCE_STEP / TICK)


def actuate(car: Vehicle, commands: np.ndarray, count: int) -> np.ndarray:
    """Return what acts on the car during the last `count` ticks of `commands` (ticks, 2, W).

    The steering moves as in the env, once for each reference step, so that the fitted lag suits
    the env. Each tick follows on from the tick one step before it.
    """
    whole, part = divmod(round(car.delay / TICK, 9), 1)
    end = len(commands) - int(whole)
    late = (1 - part) * commands[1:end] + part * commands[: end - 1]
    late = late[len(late) % TICKS :]
    steps = late.reshape(-1, TICKS, *late.shape[1:])
    for step in range(1, len(steps) if car.steering_lag or car.steering_time else 0):
        steps[step, :, 0] = dynamics.steer(
            car, steps[step - 1, :, 0], steps[step, :, 0], REFERENCE_STEP
        )
    return late[-count:]


class Rollout:
    """Moves `count` copies of `car` with zero curvature, so that (s, e_y, e_psi) is a pose."""

    def __init__(self, car: Vehicle, count: int) -> None:
        self._count, self._lanes = count, vector_width()
        blocks = -(-count // self._lanes)
        pairs = dynamics.count_substeps(car, TICK, dynamics.SIMULATION_SUBSTEP) // 2
        self._state, self._action = (
            aligned((blocks, rows, self._lanes), np.float64) for rows in (STATE_SIZE, ACTION_SIZE)
        )
        figures = np.hstack([pairs, *dynamics.model_parameters(car).values()])
        arrays = {"state": self._state, "action": self._action, "figures": figures}
        self._call = Call(_kernel(self._lanes), blocks, arrays)

    def __call__(self, state: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Return the states (8, count) after `actions` (ticks, 2, count), as `actuate` gives."""
        self._state[:] = self._in_blocks(state)
        for action in self._in_blocks(actions):
            self._action[:] = action
            self._call.run()
        return self._state.swapaxes(0, 1).copy().reshape(STATE_SIZE, -1)[:, : self._count]

    def _in_blocks(self, rows: np.ndarray) -> np.ndarray:
        padded = np.zeros((*rows.shape[:-1], len(self._state) * self._lanes))
        padded[..., : self._count] = rows
        return padded.reshape(*rows.shape[:-1], -1, self._lanes).swapaxes(-2, -3)


@functools.cache
def _kernel(lanes: int) -> Kernel:
    """Compile one tick. The car's figures are an input, so it serves every car that a fit tries."""
    layout = dynamics.model_parameters(Vehicle())

    def tick(state: Vector, action: Vector, figures: Vector) -> dict[str, Vector]:
        numbers = iter(figures)
        pairs = next(numbers)
        car = {
            key: [next(numbers) for _ in like] if isinstance(like, tuple) else next(numbers)
            for key, like in layout.items()
        }
        moved = dynamics.advance(
            dynamics.ModelParameters(**car), state, action, lambda s: 0, TICK, 2 * pairs
        )
        return {"state": moved}

    program = RowProgram(
        tick,
        state=Buffer(STATE_SIZE, stepping=True),
        action=Buffer(ACTION_SIZE, stepping=True),
        figures=Buffer(1 + len(np.hstack(list(layout.values()))), shared=True),
    )
    return Kernel(program, float, lanes)
