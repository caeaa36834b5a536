"""The env's prediction and update, for any span of time and any set of channels."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, wrap_signed
from racing_env.compiler.ir.linalg import Matrix, diagonal, square
from racing_env.compiler.ir.memory import Array
from racing_env.estimation.readings import CHANNEL, NUM_CHANNELS, WHEELS, exact_readings
from racing_env.race import grip_filter
from racing_env.race.grip import Grip
from racing_env.race.packing import unpack
from racing_env.race.transition import Rows, move_points, observation_of
from racing_env.uncertainty import unscented
from racing_env.vehicle.dynamics import ModelParameters
from racing_env.vehicle.noise import SENSOR_STD
from racing_env.vehicle.state import STATE_SIZE, State

#: The widest belief of the heading, rad. Its sigma points then still face forwards.
WIDEST_HEADING = 0.5
#: The widest belief of s, as a share of the lap.
WIDEST_SHARE = 1 / 8
#: Process noise is added while the squared corrections are over this multiple of those expected,
#: and taken back while they are under it, at a pace set by this many seconds.
TOLERATED_SURPRISE, ADAPTATION_TIME = 2.0, 0.2
#: The error of the model's wheel slip, as a share of that slip.
SLIP_ERROR = 0.5


@dataclass(frozen=True)
class FilterStages:
    """Functions of rows, like those of `Transition`. `noise` holds the moments for a second."""

    grip: Grip | None

    @property
    def size(self) -> int:
        return STATE_SIZE + (self.grip is not None)

    def predict(
        self,
        moments: Vector,
        extra: Vector,
        noise: Vector,
        drive: Vector,
        counts: Vector,
        race: Vector,
        tables: Array,
    ) -> Rows:
        own, (*action, span) = unpack(race, tables)._replace(pairs=counts[:-1]), drive
        mean, covariance = _unflattened(moments, self.size)
        starts = unscented.sigma_points(mean, covariance)
        points = move_points(own, self.grip, starts, action, span, counts)
        bias, rates = _unflattened(noise, STATE_SIZE)
        added: unscented.Moments = (
            [span * x for x in bias],
            [
                [span * (x + more) for x, more in zip(*rows, strict=True)]
                for rows in zip(rates, diagonal(extra), strict=True)
            ],
        )
        if self.grip:
            speed = np.hypot(mean[0], mean[1])
            gained = self.grip.drift(own.road.length, own.distance) * speed * span
            added = grip_filter.with_drift(added, self.grip, covariance[-1][-1], gained)
        prior = unscented.predict(points, added)
        # However long a dropout lasts, the sigma points must stay where the road's frame holds.
        s = State(*prior[0][:STATE_SIZE]).s
        across = own.road.width_left(s) + own.road.width_right(s)
        prior = _limited(prior, e_psi=WIDEST_HEADING, e_y=across, s=WIDEST_SHARE * own.road.length)
        return {"moments": self._flattened(prior, prior)}

    def update(
        self,
        moments: Vector,
        extra: Vector,
        noise: Vector,
        reading: Vector,
        innovation: Vector,
        race: Vector,
        tables: Array,
    ) -> Rows:
        *_, road, car = unpack(race, tables)
        values, variances, (gate, dt) = (
            reading[i * NUM_CHANNELS :][:NUM_CHANNELS] for i in range(3)
        )
        prior = _unflattened(moments, self.size)
        yaw = road.pose(State(*prior[0][:STATE_SIZE]))[2]

        def with_channels(point: Vector) -> Vector:
            read = exact_readings(State(*point[:STATE_SIZE]), road)
            return [*read._replace(yaw=yaw + wrap_signed(read.yaw - yaw)), *point]

        # With the channels in front of the state, a reading is one of the first components.
        nothing = [0] * (NUM_CHANNELS + self.size)
        points = [with_channels(point) for point in unscented.sigma_points(*prior)]
        mean, covariance = unscented.predict(points, (nothing, diagonal(nothing)))
        spread = [covariance[i][i] for i in CHANNEL]
        gap = [y - x for y, x in zip(values, mean, strict=False)]
        gap[CHANNEL.yaw] = wrap_signed(gap[CHANNEL.yaw])
        v_x = mean[CHANNEL.v_x]
        expected_noise, noise_read = (
            _with_slip_error(variances, x, v_x, car) for x in (mean, values)
        )
        far = [
            (variances[i] > 0) & (gap[i] * gap[i] > gate * gate * (spread[i] + expected_noise[i]))
            for i in CHANNEL
        ]
        far[CHANNEL.x] = far[CHANNEL.y] = far[CHANNEL.x] | far[CHANNEL.y]
        rejected = [np.where(far[i] & (variances[i] > 0), 1, 0) for i in CHANNEL]
        used = [np.where(variances[i] > 0, 1 - rejected[i], 0) for i in CHANNEL]
        weights: Vector = [*used, *[1] * self.size]
        mean_after, covariance_after = unscented.update(
            (mean, _scaled(covariance, weights)),
            [np.where(used[i] > 0, gap[i], 0) for i in CHANNEL],
            diagonal(
                [
                    np.where(used[i] > 0, np.maximum(expected_noise[i], noise_read[i]), 1)
                    for i in CHANNEL
                ]
            ),
        )
        posterior = (
            mean_after[NUM_CHANNELS:],
            [row[NUM_CHANNELS:] for row in covariance_after[NUM_CHANNELS:]],
        )
        return {
            "moments": self._flattened(posterior, prior),
            "extra": _adapted(extra, _unflattened(noise, STATE_SIZE), dt, prior, posterior),
            "innovation": [*mean[:NUM_CHANNELS], *spread, *gap, *rejected],
        }

    def observe(self, moments: Vector, observation: Vector, race: Vector, tables: Array) -> Rows:
        road = unpack(race, tables).road
        return {"observation": observation_of(_unflattened(moments, self.size), road)}

    def _flattened(self, after: unscented.Moments, before: unscented.Moments) -> Vector:
        mean, covariance = grip_filter.bounded(after, before, self.grip) if self.grip else after
        return [*mean, *chain.from_iterable(covariance)]


def _adapted(
    extra: Vector,
    noise: unscented.Moments,
    dt: Component,
    prior: unscented.Moments,
    posterior: unscented.Moments,
) -> Vector:
    """Return the extra process noise after an update, by covariance matching.

    If the car follows the model, a correction's square is on average the variance that it removes.
    The position gets none: it follows from the velocities, and noise on it would hide their errors.
    """
    adapted = list(extra)
    for i, rate in enumerate(extra[: State._fields.index("e_y")]):
        removed = np.maximum(prior[1][i][i] - posterior[1][i][i], 0)
        surprise = np.square(posterior[0][i] - prior[0][i]) / (removed + unscented.VARIANCE_FLOOR)
        # The large corrections of a start or after a dropout count no more than ordinary ones.
        weight = np.minimum(removed, dt * (noise[1][i][i] + rate) + SENSOR_STD[i] ** 2)
        change = (surprise - TOLERATED_SURPRISE) * weight / ADAPTATION_TIME
        adapted[i] = np.maximum(rate + change, 0)
    return adapted


def _with_slip_error(
    variances: Vector, read: Vector, v_x: Component, car: ModelParameters
) -> Vector:
    """Return the channels' `variances`, raised for wheels that slip at the speeds `read`.

    No fitted tyre gets the slip right. A wheel that begins to lock or spin would otherwise take the
    car's speed with it, and the gate would then reject the sensors that are right.
    """
    raised = list(variances)
    for i, radius in zip(WHEELS, (car.front_wheel_radius, car.rear_wheel_radius), strict=True):
        raised[i] = variances[i] + np.square(SLIP_ERROR * (read[i] - v_x / radius))
    return raised


def _limited(moments: unscented.Moments, **widest: Component) -> unscented.Moments:
    """Return `moments` with the named components' standard deviations held to `widest`."""
    mean, covariance = moments
    factors: list[Component] = [1] * len(mean)
    for name, std in widest.items():
        i = State._fields.index(name)
        factors[i] = np.minimum(std / np.sqrt(covariance[i][i]), 1)
    return mean, _scaled(covariance, factors)


def _scaled(covariance: Matrix, factors: Vector) -> Matrix:
    return [
        [x * (a * b) for x, b in zip(row, factors, strict=True)]
        for row, a in zip(covariance, factors, strict=True)
    ]


def _unflattened(flat: Vector, size: int) -> unscented.Moments:
    return flat[:size], square(flat[size:], size)
