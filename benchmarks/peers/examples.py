"""The quadrotor and the robot of `examples/`, written out by components for the peers."""

import contextlib
import io
import runpy
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from agents import MPPI
from peers.system import System


class Example(System):
    """MPPI on an example's problem. An observation is a state and the parameters to go with it."""

    def __init__(self, example, num_samples):
        self.example, own = example, example.agent
        settings = {"horizon": own.horizon, "sampling": own.sampling, "seed": own.seed}
        super().__init__(MPPI(example.problem, num_samples=num_samples, device="cpu", **settings))

    def ours(self, observation):
        state, parameters = observation
        self.agent.update(**parameters)
        return self.agent.predict(state)[0]

    def begin(self, observation, shared):
        return observation[0].astype(np.float32), np.float32(0)


class Quadrotor(Example):
    file, shared_size = "quadrotor.py", 3

    def observations(self):
        states, reference = self.example.states[:-1], self.example.reference
        return [(x, {"reference": reference[i : i + self.horizon]}) for i, x in enumerate(states)]

    def shared(self, observation, generator):
        reference = observation[1]["reference"]
        return np.concatenate([reference[:1], reference], dtype=np.float32)[..., None]

    def advance(self, library, state, barrier, control, shared):
        dt, gravity, drag = self.example.DT, self.example.GRAVITY, self.example.DRAG
        position, velocity, (w, x, y, z), rates = state[:3], state[3:6], state[6:10], state[10:]
        cost = 20 * _squares(p - aim for p, aim in zip(position, shared, strict=True))
        cost = cost + 2 * z * z + 0.02 * _squares(rates)
        axis = 2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)
        rows = zip(velocity, axis, strict=True)
        velocity = [v + dt * ((gravity + control[0]) * up - drag * v) for v, up in rows]
        velocity[2] = velocity[2] - dt * gravity
        rows = zip(rates, control[1:], strict=True)
        a, b, c = (rate + dt * self.example.RATE_GAIN * (u - rate) for rate, u in rows)
        q = [
            w - dt / 2 * (x * a + y * b + z * c),
            x + dt / 2 * (w * a + y * c - z * b),
            y + dt / 2 * (w * b + z * a - x * c),
            z + dt / 2 * (w * c + x * b - y * a),
        ]
        position = [p + dt * v for p, v in zip(position, velocity, strict=True)]
        inverse = library.rsqrt(_squares(q))
        return [*position, *velocity, *(part * inverse for part in q), a, b, c], barrier, cost


class Robot(Example):
    file, shared_size = "robot_among_people.py", 10

    def observations(self):
        own = self.example
        return [
            (
                np.array([*here, np.arctan2(*(there - here)[::-1])]),
                {
                    "goal": own.GOALS[int(i >= own.arrivals[0])],
                    "people": own.routes[i : i + self.horizon + 1],
                },
            )
            for i, (here, there) in enumerate(zip(own.path, own.path[1:], strict=False))
        ]

    def shared(self, observation, generator):
        people, goal = observation[1]["people"], observation[1]["goal"]
        rows = np.tile(goal, (len(people), 1)), people.reshape(len(people), -1)
        return np.hstack(rows, dtype=np.float32)[..., None]

    def advance(self, library, state, barrier, control, shared):
        own, (x, y, heading), (speed, turn) = self.example, state, control
        cost = library.sqrt(_squares([x - shared[0], y - shared[1]])) + 0.05 * turn * turn
        x, y = x + own.DT * speed * library.cos(heading), y + own.DT * speed * library.sin(heading)
        safe = self._clearance(library, x, y) > own.RADIUS
        for a, b in zip(shared[2::2], shared[3::2], strict=True):
            safe = safe & (library.sqrt(_squares([x - a, y - b])) > 2 * own.RADIUS)
        cost = cost + library.where(safe, 0.0, own.problem.violation_cost)
        return [x, y, heading + own.DT * turn], barrier, cost

    def _clearance(self, library, x, y):
        """Interpolate in the map. It is padded, so that each cell has a next one."""
        grid = np.pad(self.example.clearance, (0, 1), "edge").astype(np.float32)
        values, width = grid.ravel(), grid.shape[1]
        x, y = (
            library.minimum(library.maximum(at / self.example.CELL - 0.5, 0), size - 2)
            for at, size in zip((x, y), grid.shape, strict=True)
        )
        i, j = library.floor(x), library.floor(y)
        a, b, c, d = (library.look_up(values, i * width + j + n) for n in (0, 1, width, width + 1))
        low, high = a + (y - j) * (b - a), c + (y - j) * (d - c)
        return low + (x - i) * (high - low)


def run(file):
    """Run an example, without its picture and its print, and return its variables."""
    path = Path(__file__).resolve().parents[2] / "examples" / file
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        return SimpleNamespace(**runpy.run_path(str(path)))


def _squares(parts):
    first, *rest = (part * part for part in parts)
    return sum(rest, first)
