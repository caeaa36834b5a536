"""The env's own equations on open ground, compiled for many cars at once."""

import numpy as np

from racing_env.codegen.functions import Vector
from racing_env.codegen.jit import Call, Kernel, aligned, vector_width
from racing_env.codegen.rows import Buffer, RowProgram
from racing_env.state import ACTION_SIZE, STATE_SIZE
from racing_env.vehicle import Vehicle, dynamics

#: Commands may change this often, s.
TICK = 0.01


class Rollout:
    """Moves `count` copies of `car` with zero curvature, so that (s, e_y, e_psi) is a pose."""

    def __init__(self, car: Vehicle, count: int) -> None:
        self._car, self._count = car, count
        # Substeps come in pairs. Compiling one pair serves cars of any stiffness.
        self._pairs = dynamics.count_substeps(car, TICK, dynamics.SIMULATION_SUBSTEP) // 2

        def pair(state: Vector, action: Vector) -> dict[str, Vector]:
            dt = TICK / self._pairs
            return {"state": dynamics.advance(car, state, action, lambda s: 0, dt, 2)}

        self._lanes = lanes = vector_width()
        blocks, rows = -(-count // lanes), {"state": STATE_SIZE, "action": ACTION_SIZE}
        self._arrays = {name: aligned((blocks, n, lanes), np.float64) for name, n in rows.items()}
        program = RowProgram(pair, **{name: Buffer(n, stepping=True) for name, n in rows.items()})
        self._call = Call(Kernel(program, float, lanes), blocks, self._arrays)

    def __call__(self, state: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Return the states (8, count) after `actions` (ticks, 2, count)."""
        self._arrays["state"][:] = self._in_blocks(state)
        actions = self._in_blocks(actions)
        # A log does not show the wheels' angle, so it is taken to have reached the first command.
        held = actions[0, :, 0]
        for action in actions:
            held = action[:, 0] = dynamics.steer(self._car, held, action[:, 0], TICK)
            self._arrays["action"][:] = action
            for _ in range(self._pairs):
                self._call.run()
        return self._arrays["state"].swapaxes(0, 1).copy().reshape(STATE_SIZE, -1)[:, : self._count]

    def _in_blocks(self, rows: np.ndarray) -> np.ndarray:
        padded = np.zeros((*rows.shape[:-1], len(self._arrays["state"]) * self._lanes))
        padded[..., : self._count] = rows
        return padded.reshape(*rows.shape[:-1], -1, self._lanes).swapaxes(-2, -3)
