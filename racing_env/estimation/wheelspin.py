"""Wheelspin that the model does not predict: kept out of the filter, but shown to the controller.

One wheel of an axle can spin where a single-track model sees grip to spare. The filter must not
take that for speed. But a controller that is not told keeps the throttle open, and enters the next
corner on one tyre of two.
"""

import math
from typing import NamedTuple

from racing_env.estimation.compiled import Estimate
from racing_env.estimation.readings import WHEELS, Reading
from racing_env.estimation.restart import replaced
from racing_env.vehicle import Vehicle
from racing_env.vehicle.state import State

#: An axle spins if it is this share faster than believed, which no error of its radius explains.
LEAST_EXCESS = 0.1
#: Readings that are too fast for less than this many seconds are outliers.
LEAST_DURATION = 0.14
#: A reading of wheelspin stands for this many seconds, unless another follows.
LIFETIME = 0.25
_COMPONENTS = State._fields.index("omega_front"), State._fields.index("omega_rear")


class Spin(NamedTuple):
    """An axle's latest reading, if it was too fast."""

    component: int  # of the state
    time: float
    speed: float
    variance: float
    since: float  # the time of the first such reading in a row


def noted(
    spins: tuple[Spin, ...],
    car: Vehicle,
    time: float,
    reading: Reading,
    estimate: Estimate,
    gate: float,
) -> tuple[Spin, ...]:
    """Return the spins after `reading`, which `estimate` has already taken."""
    found = {spin.component: spin for spin in spins if time - spin.time <= LIFETIME}
    shares = car.front_drive_share, 1 - car.front_drive_share
    for channel, i, share in zip(WHEELS, _COMPONENTS, shares, strict=True):
        speed, variance = reading.values[channel], reading.variances[channel]
        if not (share and variance):
            continue
        before, believed = found.pop(i, None), estimate.mean[i]
        noise = gate * math.sqrt(variance + estimate.covariance[i, i])
        if believed + max(noise, LEAST_EXCESS * believed) < speed:
            found[i] = Spin(i, time, speed, variance, before.since if before else time)
    return tuple(found.values())


def shown(spins: tuple[Spin, ...], time: float, estimate: Estimate) -> Estimate:
    """Return `estimate` with the speeds of the axles that spin at `time`."""
    for spin in spins:
        if spin.time - spin.since >= LEAST_DURATION and time - spin.time <= LIFETIME:
            estimate = replaced(estimate, [spin.component], spin.speed, spin.variance)
    return estimate
