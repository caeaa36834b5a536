"""What happens to a car and its belief in a step, as functions of rows that can be compiled."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, normals, wrap_signed
from racing_env.compiler.ir.linalg import diagonal, square
from racing_env.compiler.ir.loops import repeat
from racing_env.compiler.ir.memory import Array, local
from racing_env.race import grip_filter
from racing_env.race.grip import Grip, true_factor
from racing_env.race.observation import Layout
from racing_env.race.packing import RaceParameters, unpack
from racing_env.race.referee import NEW_EPISODE, Tally, judge
from racing_env.race.scenario import Scenario
from racing_env.track.road import Road
from racing_env.uncertainty import unscented
from racing_env.uncertainty.noise import GaussianNoise, NoiseModel
from racing_env.vehicle import dynamics
from racing_env.vehicle.state import STATE_SIZE, State

Rows = dict[str, Vector]

_PROCESS_STREAM, _SENSOR_STREAM = 0, 1
_VELOCITIES = State._fields.index("e_psi")


@dataclass(frozen=True)
class Transition:
    """A step is `move` and then `settle`; an episode opens with `begin`.

    Each reads the car's track and vehicle from the rows `race` and the road's `tables`, so one
    compiled form serves them all. Draws depend on the episode's `key` and the step's number alone,
    never on what the agent did. The true `grip` at the start of a step holds throughout that step.
    """

    dt: float
    process_noise: NoiseModel | None  # None for a plain `GaussianNoise`, which `race` then holds
    sensor_noise: NoiseModel | None
    grip: Grip | None

    @classmethod
    def of(cls, scenario: Scenario) -> "Transition":
        noise = scenario.process_noise
        own = None if type(noise) is GaussianNoise else noise
        return cls(scenario.dt, own, scenario.sensor_noise, scenario.grip)

    @property
    def point_size(self) -> int:
        """The components that the filter carries: the state's, and then any grip."""
        return STATE_SIZE + (self.grip is not None)

    @property
    def num_points(self) -> int:
        """The true state, and the filter's sigma points if it has anything to estimate."""
        return 1 + 2 * self.point_size if self.sensor_noise or self.grip else 1

    def move(
        self,
        state: Vector,
        belief: Vector,
        command: Vector,
        action: Vector,
        points: Vector,
        counts: Vector,
        race: Vector,
        grip: Vector,
        grip_key: Vector,
        grip_cross: Vector,
        tables: Array,
    ) -> Rows:
        """Move the true state and the filter's sigma points by the same equations, to `points`.

        `counts` holds the most pairs of substeps that any car takes in each form of the equations,
        and then the number of points.
        """
        own = unpack(race, tables)
        steering, throttle = (np.minimum(np.maximum(part, -1), 1) for part in command)
        action = [dynamics.steer(own.car, action[0], steering, self.dt), throttle]
        starts: list[Vector] = [[*state, *grip][: self.point_size]]
        if self.num_points > 1:
            starts += unscented.sigma_points(*self._moments(belief, grip_cross))
        ends = move_points(own, self.grip, starts, action, self.dt, counts)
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
        grip: Vector,
        grip_key: Vector,
        grip_cross: Vector,
        tables: Array,
    ) -> Rows:
        """Disturb the moved state, judge the step, and let the filter take a reading."""
        own, size, model = unpack(race, tables), self.point_size, self.grip
        road, noise = own.road, self.process_noise or _OwnGaussian(own.process_std)
        moved, *sigma = (points[i : i + size] for i in range(0, len(points), size))
        before, so_far = State(*state), Tally(*tally)
        disturbed = _disturb(moved[:STATE_SIZE], noise, before, key, _PROCESS_STREAM, so_far.steps)
        after = road.wrapped(disturbed)
        now = judge(so_far, before, after, road, own.car.width / 2, own.distance)
        posterior = _exact(after)
        if sigma:
            added = noise.moments(belief[:STATE_SIZE])
            if model:
                metres = np.hypot(belief[0], belief[1]) * self.dt
                gained = model.drift(road.length, own.distance) * metres
                added = grip_filter.with_drift(added, model, belief[-1], gained)
            prior = unscented.predict(sigma, added)
            posterior = self._corrected(prior, after, road, key, now.steps)
            if model:
                posterior = grip_filter.bounded(posterior, prior, model)
        return self._rows(own, after, posterior, now, grip_key)

    def begin(
        self,
        state: Vector,
        belief: Vector,
        tally: Vector,
        pose: Vector,
        key: Vector,
        fresh: Vector,
        race: Vector,
        grip: Vector,
        grip_key: Vector,
        grip_cross: Vector,
        tables: Array,
    ) -> Rows:
        """Start the cars that are marked `fresh` from their `state`, believing a first reading."""
        own = unpack(race, tables)
        start = own.road.wrapped(state)
        first = _exact(start)
        if sensor := self.sensor_noise:
            reading = _disturb(start, sensor, start, key, _SENSOR_STREAM, 0)
            bias, covariance = sensor.moments(own.road.wrapped(reading))
            first = [y - b for y, b in zip(reading, bias, strict=True)], covariance
        if model := self.grip:
            # No patch lies on the start line.
            priors = zip(model.prior(anywhere=True), model.prior(), strict=True)
            mean, variance = (np.where(start.s > 0, *pair) for pair in priors)
            first = grip_filter.with_grip(first, mean, variance)
        old = dict(
            state=state, belief=belief, tally=tally, pose=pose, grip=grip, grip_cross=grip_cross
        )
        return {
            name: [np.where(fresh[0] > 0, *pair) for pair in zip(new, old[name], strict=True)]
            for name, new in self._rows(own, start, first, NEW_EPISODE, grip_key).items()
        }

    def _corrected(
        self, prior: unscented.Moments, truth: State, road: Road, key: Vector, step: Component
    ) -> unscented.Moments:
        """Return the belief after the sensors have read the true state."""
        expected = prior[0][:STATE_SIZE]
        if not (sensor := self.sensor_noise):
            # Only the grip is left to estimate. The pose tells nothing of it but through the
            # velocities, and the steps in the road's tables would be taken for evidence.
            change = [y - x for y, x in zip(truth[:_VELOCITIES], expected, strict=False)]
            mean, covariance = unscented.update(prior, change, diagonal([0] * _VELOCITIES))
            return grip_filter.with_grip(_exact(truth), mean[-1], covariance[-1][-1])
        bias, covariance = sensor.moments(road.wrapped(expected))
        reading = _disturb(truth, sensor, truth, key, _SENSOR_STREAM, step)
        gap = State(*(y - x - b for y, x, b in zip(reading, expected, bias, strict=True)))
        gap = gap._replace(e_psi=wrap_signed(gap.e_psi), s=wrap_signed(gap.s, road.length))
        return unscented.update(prior, gap, covariance)

    def _moments(self, belief: Vector, grip_cross: Vector) -> unscented.Moments:
        own = belief[:STATE_SIZE], square(belief[STATE_SIZE:], STATE_SIZE)
        known = Layout(self.grip is not None).grip(belief)
        return own if known is None else grip_filter.with_grip(own, *known, grip_cross)

    def _rows(
        self,
        own: RaceParameters,
        state: State,
        belief: unscented.Moments,
        tally: Tally[Component],
        grip_key: Vector,
    ) -> Rows:
        road = own.road
        observation = observation_of(belief, road)
        rows: Rows = dict(state=state, belief=observation, tally=tally, pose=road.pose(state))
        if self.grip:
            shares = state.s / road.length, tally.progress / own.distance
            rows["grip"] = [true_factor(self.grip, grip_key, *shares)]
            rows["grip_cross"] = belief[1][-1][:STATE_SIZE]
        return rows


def move_points(
    own: RaceParameters,
    grip: Grip | None,
    starts: list[Vector],
    action: Vector,
    duration: Component,
    counts: Vector,
) -> list[Vector]:
    """Return `starts` after `duration` seconds. With `grip`, each ends in its own factor."""
    moving = replace(local([*chain.from_iterable(starts)]), trailing=(len(starts[0]),))
    span = duration / sum(own.pairs)

    def move_all(car: dynamics.ModelParameters, pairs: Component, most: Component) -> None:
        # With the points innermost, no trip waits for the one before.
        def pair(count: Component, _: None) -> None:
            def point(number: Component, _: None) -> None:
                row = moving.row(number)
                x, here = row[:STATE_SIZE], car
                if grip:
                    here = grip_filter.on_surface(car, grip, row[-1])
                moved = dynamics.advance(here, x, action, own.road.curvature, span, 2)
                kept = [np.where(count < pairs, *each) for each in zip(moved, x, strict=True)]
                for column, value in enumerate(kept):
                    moving[number, column] = value

            repeat(counts[-1], point, None)

        repeat(most, pair, None)

    for form in zip(own.forms, own.pairs, counts[:-1], strict=True):
        move_all(*form)
    return [moving.row(number) for number in range(len(starts))]


def observation_of(belief: unscented.Moments, road: Road) -> list[Component]:
    """Return the observation, up to its slots, for the filter's moments."""
    mean = road.wrapped(belief[0][:STATE_SIZE])
    # The observation is float32, in which an s just short of the length would round up to it.
    mean = mean._replace(s=np.minimum(mean.s, road.length * (1 - 2**-22)))
    covariance = chain.from_iterable(row[:STATE_SIZE] for row in belief[1][:STATE_SIZE])
    grip = [belief[0][-1], belief[1][-1][-1]] if len(belief[0]) > STATE_SIZE else []
    return [*mean, *covariance, *grip]


class _OwnGaussian(GaussianNoise):
    """Gaussian noise whose standard deviations are components, which cannot be checked."""

    def __init__(self, std: Vector) -> None:
        object.__setattr__(self, "std", std)


def _exact(state: State) -> unscented.Moments:
    return state, diagonal([0] * STATE_SIZE)


def _disturb(
    x: Vector, noise: NoiseModel, state: Vector, key: Vector, stream: int, step: Component
) -> Vector:
    draws = normals(key, stream, step, noise.num_draws)
    return [a + b for a, b in zip(x, noise.sample(state, draws), strict=True)]
