"""What happens to a car and its belief in a step, as functions of rows that can be compiled."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from racing_env import estimator
from racing_env.codegen.functions import Component, Vector, normals, wrap_signed
from racing_env.codegen.linalg import Matrix, diagonal, square
from racing_env.noise import NoiseModel
from racing_env.referee import Tally, judge
from racing_env.scenario import Scenario
from racing_env.state import ACTION_SIZE, STATE_SIZE, State
from racing_env.vehicle import dynamics

Rows = dict[str, Vector]

#: A point is a state followed by the action that moves it.
POINT_SIZE = STATE_SIZE + ACTION_SIZE
_PROCESS_STREAM, _SENSOR_STREAM = 0, 1


@dataclass(frozen=True)
class Transition:
    """A step is `spread`, `advance` on each point, and `settle`; an episode opens with `begin`.

    The true state and the filter's sigma points are moved by the same compiled function.
    Draws depend on the episode's `key` and the step's number alone, never on what the agent did.
    """

    scenario: Scenario

    @property
    def num_points(self) -> int:
        return 1 if self.scenario.sensor_noise is None else 1 + 2 * STATE_SIZE

    def spread(
        self, state: Vector, belief: Vector, command: Vector, action: Vector, points: Vector
    ) -> Rows:
        held = dynamics.steer(self.scenario.vehicle, action[0], command[0], self.scenario.dt)
        action = [held, command[1]]
        states = [state, *estimator.sigma_points(*_unpack(belief))][: self.num_points]
        return {"action": action, "points": [x for point in states for x in (*point, *action)]}

    def advance(self, points: Vector) -> Rows:
        car, dt = self.scenario.vehicle, self.scenario.dt
        state, action = points[:STATE_SIZE], points[STATE_SIZE:]
        substeps = dynamics.count_substeps(car, dt, dynamics.SIMULATION_SUBSTEP)
        moved = dynamics.advance(car, state, action, self.scenario.road.curvature, dt, substeps)
        return {"points": [*moved, *action]}

    def settle(
        self,
        state: Vector,
        belief: Vector,
        tally: Vector,
        pose: Vector,
        key: Vector,
        points: Vector,
    ) -> Rows:
        scenario, road = self.scenario, self.scenario.road
        moved, *sigma = (points[i : i + STATE_SIZE] for i in range(0, len(points), POINT_SIZE))
        before, so_far = State(*state), Tally(*tally)
        after = road.wrapped(
            _disturb(moved, scenario.process_noise, before, key, _PROCESS_STREAM, so_far.steps)
        )
        now = judge(so_far, before, after, road, scenario.margin, scenario.distance)
        posterior: estimator.Moments = after, diagonal([0] * STATE_SIZE)
        if sensor := scenario.sensor_noise:
            prior = estimator.predict(sigma, scenario.process_noise.moments(belief[:STATE_SIZE]))
            bias, covariance = sensor.moments(road.wrapped(prior[0]))
            reading = _disturb(after, sensor, after, key, _SENSOR_STREAM, now.steps)
            gap = State(*(y - x - b for y, x, b in zip(reading, prior[0], bias, strict=True)))
            gap = gap._replace(e_psi=wrap_signed(gap.e_psi), s=wrap_signed(gap.s, road.length))
            posterior = estimator.update(prior, gap, covariance)
        return self._rows(after, posterior, now)

    def begin(
        self, state: Vector, belief: Vector, tally: Vector, pose: Vector, key: Vector, fresh: Vector
    ) -> Rows:
        """Start the cars that are marked `fresh` from their `state`, believing a first reading."""
        road = self.scenario.road
        start = road.wrapped(state)
        first: estimator.Moments = start, diagonal([0] * STATE_SIZE)
        if sensor := self.scenario.sensor_noise:
            reading = _disturb(start, sensor, start, key, _SENSOR_STREAM, 0)
            bias, covariance = sensor.moments(road.wrapped(reading))
            first = [y - b for y, b in zip(reading, bias, strict=True)], covariance
        old = {"state": state, "belief": belief, "tally": tally, "pose": pose}
        return {
            name: [np.where(fresh[0] > 0, *pair) for pair in zip(new, old[name], strict=True)]
            for name, new in self._rows(start, first, Tally()).items()
        }

    def _rows(self, state: State, belief: estimator.Moments, tally: Tally) -> Rows:
        road = self.scenario.road
        mean = road.wrapped(belief[0])
        # The observation is float32, in which an s just short of the length would round up to it.
        mean = mean._replace(s=np.minimum(mean.s, road.length * (1 - 2**-22)))
        observation = [*mean, *chain.from_iterable(belief[1])]
        return {"state": state, "belief": observation, "tally": tally, "pose": road.pose(state)}


def _unpack(belief: Vector) -> tuple[Vector, Matrix]:
    return belief[:STATE_SIZE], square(belief[STATE_SIZE:], STATE_SIZE)


def _disturb(
    x: Vector, noise: NoiseModel, state: Vector, key: Vector, stream: int, step: Component
) -> Vector:
    draws = normals(key, stream, step, noise.num_draws)
    return [a + b for a, b in zip(x, noise.sample(state, draws), strict=True)]
