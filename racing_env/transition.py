"""What happens to a car and its belief in a step, as functions of rows that can be compiled."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from racing_env import estimator
from racing_env.codegen.functions import Component, Vector, normals, wrap_signed
from racing_env.codegen.linalg import Matrix, diagonal, square
from racing_env.codegen.loops import repeat
from racing_env.codegen.memory import Array, local
from racing_env.noise import GaussianNoise, NoiseModel
from racing_env.race_rows import unpack
from racing_env.referee import Tally, judge
from racing_env.road import Road
from racing_env.scenario import Scenario
from racing_env.state import STATE_SIZE, State
from racing_env.vehicle import dynamics

Rows = dict[str, Vector]

_PROCESS_STREAM, _SENSOR_STREAM = 0, 1


@dataclass(frozen=True)
class Transition:
    """A step is `move` and then `settle`; an episode opens with `begin`.

    Each reads the car's track and vehicle from the rows `race` and the road's `tables`, so one
    compiled form serves them all. Draws depend on the episode's `key` and the step's number alone,
    never on what the agent did.
    """

    dt: float
    process_noise: NoiseModel | None  # None for a plain `GaussianNoise`, which `race` then holds
    sensor_noise: NoiseModel | None

    @classmethod
    def of(cls, scenario: Scenario) -> "Transition":
        noise = scenario.process_noise
        return cls(
            scenario.dt, None if type(noise) is GaussianNoise else noise, scenario.sensor_noise
        )

    @property
    def num_points(self) -> int:
        return 1 if self.sensor_noise is None else 1 + 2 * STATE_SIZE

    def move(
        self,
        state: Vector,
        belief: Vector,
        command: Vector,
        action: Vector,
        points: Vector,
        counts: Vector,
        race: Vector,
        tables: Array,
    ) -> Rows:
        """Move the true state and the filter's sigma points by the same equations, to `points`.

        `counts` holds the most pairs of substeps that any car takes in each form of the equations,
        and then the number of points.
        """
        own = unpack(race, tables)
        steering, throttle = (np.minimum(np.maximum(part, -1), 1) for part in command)
        action = [dynamics.steer(own.car, action[0], steering, self.dt), throttle]
        starts = [state, *estimator.sigma_points(*_moments(belief))][: self.num_points]
        moving = replace(local([*chain.from_iterable(starts)]), trailing=(STATE_SIZE,))
        span = self.dt / sum(own.pairs)

        def move_all(car: dynamics.Figures, pairs: Component, most: Component) -> None:
            # With the points innermost, no trip waits for the one before.
            def pair(count: Component, _: None) -> None:
                def point(number: Component, _: None) -> None:
                    x = moving.row(number)
                    moved = dynamics.advance(car, x, action, own.road.curvature, span, 2)
                    both = zip(moved, x, strict=True)
                    moving.set_row(number, [np.where(count < pairs, *each) for each in both])

                repeat(counts[-1], point, None)

            repeat(most, pair, None)

        for form in zip(own.forms, own.pairs, counts[:-1], strict=True):
            move_all(*form)
        ends = (moving.row(number) for number in range(self.num_points))
        return {"action": action, "points": [*chain.from_iterable(ends)]}

    def settle(
        self,
        state: Vector,
        belief: Vector,
        tally: Vector,
        pose: Vector,
        key: Vector,
        points: Vector,
        race: Vector,
        tables: Array,
    ) -> Rows:
        """Disturb the moved state, judge the step, and let the filter take a reading."""
        _, distance, std, road, car = unpack(race, tables)
        noise = self.process_noise or _OwnGaussian(std)
        moved, *sigma = (points[i : i + STATE_SIZE] for i in range(0, len(points), STATE_SIZE))
        before, so_far = State(*state), Tally(*tally)
        after = road.wrapped(_disturb(moved, noise, before, key, _PROCESS_STREAM, so_far.steps))
        now = judge(so_far, before, after, road, car.width / 2, distance)
        posterior: estimator.Moments = after, diagonal([0] * STATE_SIZE)
        if sensor := self.sensor_noise:
            prior = estimator.predict(sigma, noise.moments(belief[:STATE_SIZE]))
            bias, covariance = sensor.moments(road.wrapped(prior[0]))
            reading = _disturb(after, sensor, after, key, _SENSOR_STREAM, now.steps)
            gap = State(*(y - x - b for y, x, b in zip(reading, prior[0], bias, strict=True)))
            gap = gap._replace(e_psi=wrap_signed(gap.e_psi), s=wrap_signed(gap.s, road.length))
            posterior = estimator.update(prior, gap, covariance)
        return _rows(road, after, posterior, now)

    def begin(
        self,
        state: Vector,
        belief: Vector,
        tally: Vector,
        pose: Vector,
        key: Vector,
        fresh: Vector,
        race: Vector,
        tables: Array,
    ) -> Rows:
        """Start the cars that are marked `fresh` from their `state`, believing a first reading."""
        road = unpack(race, tables).road
        start = road.wrapped(state)
        first: estimator.Moments = start, diagonal([0] * STATE_SIZE)
        if sensor := self.sensor_noise:
            reading = _disturb(start, sensor, start, key, _SENSOR_STREAM, 0)
            bias, covariance = sensor.moments(road.wrapped(reading))
            first = [y - b for y, b in zip(reading, bias, strict=True)], covariance
        old = {"state": state, "belief": belief, "tally": tally, "pose": pose}
        return {
            name: [np.where(fresh[0] > 0, *pair) for pair in zip(new, old[name], strict=True)]
            for name, new in _rows(road, start, first, Tally()).items()
        }


class _OwnGaussian(GaussianNoise):
    """Gaussian noise whose standard deviations are components, which cannot be checked."""

    def __post_init__(self) -> None:
        pass


def _rows(road: Road, state: State, belief: estimator.Moments, tally: Tally) -> Rows:
    mean = road.wrapped(belief[0])
    # The observation is float32, in which an s just short of the length would round up to it.
    mean = mean._replace(s=np.minimum(mean.s, road.length * (1 - 2**-22)))
    observation = [*mean, *chain.from_iterable(belief[1])]
    return {"state": state, "belief": observation, "tally": tally, "pose": road.pose(state)}


def _moments(belief: Vector) -> tuple[Vector, Matrix]:
    return belief[:STATE_SIZE], square(belief[STATE_SIZE:], STATE_SIZE)


def _disturb(
    x: Vector, noise: NoiseModel, state: Vector, key: Vector, stream: int, step: Component
) -> Vector:
    draws = normals(key, stream, step, noise.num_draws)
    return [a + b for a, b in zip(x, noise.sample(state, draws), strict=True)]
