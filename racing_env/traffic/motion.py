"""How another car is expected to move. The tracking filter, the planner and the picture share it.

Along the track a car keeps its speed, and across it that speed decays. White noise disturbs both
speeds, and the race's process noise may move the car itself. An obstacle stays where it is.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from racing_env.codegen.functions import Component, Vector
from racing_env.codegen.linalg import Matrix
from racing_env.noise import NoiseModel
from racing_env.observation import Other
from racing_env.state import STATE_SIZE, State
from racing_env.vehicle.dynamics import GRAVITY

if TYPE_CHECKING:
    from racing_env.scenario import Scenario

#: The time constant with which the speed across the track decays, s.
LATERAL_TIME = 0.3
#: The same for a driver's return to its line, after the noise has moved the car.
RETURN_TIME = 1.0
#: The change of each speed in a second, as a share of that which the tyres' grip could make.
ALONG, ACROSS = 0.25, 0.06

#: The mean of a position and of its rate, and their 2×2 covariance.
Axis = tuple[Vector, Matrix]


class Motion(NamedTuple):
    """How strongly a race's cars are disturbed, as variances for each second."""

    along_speed: Component  # (m/s)²/s
    across_speed: Component
    along: Component  # m²/s
    across: Component

    @classmethod
    def of(cls, scenario: "Scenario") -> "Motion":
        car = scenario.vehicle
        s, e_y, v_x, v_y = (
            std**2 / scenario.dt for std in position_and_speed_std(scenario.process_noise)
        )
        return cls(
            (ALONG * car.longitudinal_grip * GRAVITY) ** 2 + v_x,
            (ACROSS * car.lateral_grip * GRAVITY) ** 2 + v_y,
            s,
            e_y,
        )


def forecast(other: Other, t: Component, motion: Motion) -> tuple[Vector, Vector]:
    """Return the mean of (s, e_y) and their variances, `t` seconds after a slot was observed.

    `motion` is the race's `scenario.motion`. The mean of s is not wrapped to the lap.
    """
    along, across = predict(other, t, motion)
    return (along[0][0], across[0][0]), (along[1][0][0], across[1][0][0])


def predict(other: Other, t: Component, motion: Motion) -> tuple[Axis, Axis]:
    """Return the moments along the track and across it, `t` seconds later. They are independent."""
    mean, covariance, moving = other.mean, other.covariance, other.moving
    along, across = ((mean[i::2], [row[i::2] for row in covariance[i::2]]) for i in range(2))
    q = moving * motion.along_speed
    added = q * t**3 / 3 + moving * motion.along * t, q * t**2 / 2, q * t
    ahead = _moved(along, t, 1, added)

    # The integral of an Ornstein-Uhlenbeck process.
    q, kept = moving * motion.across_speed, np.exp(-t / LATERAL_TIME)
    reach = LATERAL_TIME * (1 - kept)
    spread = q * LATERAL_TIME * (LATERAL_TIME * (t - reach) - reach**2 / 2)
    jumps = moving * motion.across * RETURN_TIME * (1 - np.exp(-t / RETURN_TIME))
    added = np.maximum(spread, 0) + jumps, q * reach**2 / 2, q * reach * (1 + kept) / 2
    return ahead, _moved(across, reach, kept, added)


def position_and_speed_std(noise: NoiseModel | None) -> list[float]:
    """Return a noise's standard deviations in s, e_y, v_x and v_y, for a car at the start."""
    if noise is None:
        return [0.0] * 4
    covariance: Any = noise.moments([np.zeros(1)] * STATE_SIZE)[1]
    std = State(*(math.sqrt(np.sum(covariance[i][i])) for i in range(STATE_SIZE)))
    return [std.s, std.e_y, std.v_x, std.v_y]


def _moved(axis: Axis, reach: Component, kept: Component, added: Vector) -> Axis:
    """Apply the transition [[1, reach], [0, kept]], and add the noise's three entries."""
    (place, rate), ((place_place, place_rate), (_, rate_rate)) = axis
    shared = place_rate + reach * rate_rate
    variance = place_place + reach * (place_rate + shared) + added[0]
    shared = kept * shared + added[1]
    covariance = [[variance, shared], [shared, kept * kept * rate_rate + added[2]]]
    return [place + reach * rate, kept * rate], covariance
