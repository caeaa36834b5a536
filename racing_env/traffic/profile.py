"""The speeds at which a built-in driver laps at a pace of 1."""

import math

import numpy as np

from racing_env.vehicle import Vehicle
from racing_env.vehicle.dynamics import GRAVITY
from racing_env.vehicle.performance import (
    brake_in_time,
    cornering_share,
    inertia,
    speed_up,
    traction,
)

#: The share of the tyres' spare grip that goes into slowing down.
BRAKING = 0.85
#: Even without brakes, a car is taken to slow down by this much, m/s².
COASTING = 0.1


def deceleration(car: Vehicle) -> float:
    """Return the braking that a driver counts on when going straight, m/s²."""
    brakes = car.brake_torque / (car.rear_wheel_radius * inertia(car))
    return max(min(brakes, BRAKING * float(traction(car, braking=True))), COASTING)


def speed_profile(car: Vehicle, curvature: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the speed at each point of a flying lap along a closed path, m/s.

    The path has its `curvature` at each point, and `lengths` from each to the next. What a corner
    takes of the friction ellipse is not there for driving or braking.
    """
    bends = np.maximum(np.abs(curvature), 1e-9) / (car.lateral_grip * GRAVITY)
    share, braking = cornering_share(car), deceleration(car)
    driving = float(traction(car, braking=False))

    def spare(point: int, square: float) -> float:
        return math.sqrt(1 - min(square * bends[point], share) ** 2)

    limits = brake_in_time(np.sqrt(share / bends), lengths, lambda *at: braking * spare(*at))
    return speed_up(car, limits, lengths, lambda *at: driving * spare(*at))
