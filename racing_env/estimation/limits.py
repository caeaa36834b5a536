"""What no car can do: a reading beyond it is rejected, and a belief beyond it has diverged."""

import math

import numpy as np

from racing_env.estimation.compiled import Estimate
from racing_env.estimation.readings import CHANNEL, POSITION, Channels, Reading
from racing_env.race.scenario import Scenario
from racing_env.vehicle.dynamics import GRAVITY

#: Rad/s. It is five turns a second, and just under what a saturated gyro of 2000°/s reads.
GREATEST_YAW_RATE = 30.0
#: Of a position or an unwrapped angle, in m or rad.
_FURTHEST = 1e9
#: Of e_y, in m, which an observation holds as it is.
_FURTHEST_ASIDE = 1e5


class PhysicalLimits:
    """The greatest sizes of the channels and of the filter's moments, in one race."""

    def __init__(self, scenario: Scenario) -> None:
        car, length = scenario.vehicle, scenario.track.length
        speed = math.sqrt(2 * GRAVITY * length)  # after a whole lap at 1 g
        wheels = speed / car.front_wheel_radius, speed / car.rear_wheel_radius
        self._channels: Channels[float] = Channels._make(
            [*[_FURTHEST] * 3, *[speed] * 3, GREATEST_YAW_RATE, *wheels]
        )
        # The model may overshoot what can be read.
        rates = 2 * np.array([speed, speed, GREATEST_YAW_RATE, *wheels])
        grip = [_FURTHEST] if scenario.grip else []
        self._mean = np.array([*rates, _FURTHEST, _FURTHEST_ASIDE, _FURTHEST, *grip])
        std = np.array([*rates / 2, math.tau, length, length, *grip])
        self._covariance = np.outer(std, std)

    def impossible(self, reading: Reading) -> list[int]:
        """Return the channels that cannot be right. The coordinates of a position go together."""
        found = [i for i in CHANNEL if abs(reading.values[i]) > self._channels[i]]
        if found and found[0] in POSITION:
            found = [i for i in CHANNEL if i in found or (i in POSITION and reading.variances[i])]
        return found

    def admit(self, estimate: Estimate) -> bool:
        """Tell whether `estimate` is within the limits, which no NaN is."""
        mean = np.abs(estimate.mean) <= self._mean
        covariance = np.abs(estimate.covariance) <= self._covariance
        return 0 not in mean.tobytes() + covariance.tobytes()  # quicker than `all` for so few
