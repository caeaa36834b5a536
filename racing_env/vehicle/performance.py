"""A car as a point mass: how hard it can corner, brake and speed up."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.vehicle.dynamics import GRAVITY
from racing_env.vehicle.parameters import Vehicle

#: A corner takes the force that the tyres give at this slip, but no more than this share of grip.
CORNERING_SLIP, MAX_CORNERING = 0.46, 0.94


def cornering_share(car: Vehicle) -> float:
    """Return the lateral acceleration in a steady corner, as a share of the tyres' grip."""
    stiffness = min(car.front_tyre_stiffness, car.rear_tyre_stiffness)
    angle = min(car.tyre_shape * math.atan(stiffness * CORNERING_SLIP), math.pi / 2)
    return min(math.sin(angle), MAX_CORNERING)


def inertia(car: Vehicle) -> float:
    """Return the mass that a torque has to speed up, with that of the turning wheels, kg."""
    front = car.front_wheel_inertia / car.front_wheel_radius**2
    return car.mass + front + car.rear_wheel_inertia / car.rear_wheel_radius**2


def traction(car: Vehicle, *, braking: bool, cornering: Any = 0.0) -> Any:
    """Return the acceleration, or the deceleration, at which an axle's tyres give out, m/s².

    The share `cornering` of the grip turns the car meanwhile. Braking takes load off the rear
    axle, so there is little of it to be had in a corner.
    """
    hardest = grip = car.longitudinal_grip
    to_front = car.height if braking else -car.height
    front_share = car.front_brake_share if braking else car.front_drive_share
    for load, shift, share in [
        (car.front_distance, -to_front, 1 - front_share),
        (car.rear_distance, to_front, front_share),
    ]:
        # Its friction ellipse, for a in g: (load·cornering)² + (pull·a)² = (load + shift·a)².
        pull, spare = share * car.wheelbase / grip, 1 - np.square(cornering)
        root = np.sqrt(np.maximum(shift**2 + (pull**2 - shift**2) * spare, 0))
        if shift < 0:
            hardest = np.minimum(hardest, load * spare / (root - shift))
        elif pull > shift:
            hardest = np.minimum(hardest, load * (root + shift) / (pull**2 - shift**2))
    return GRAVITY * hardest


def full_throttle(car: Vehicle) -> Callable[[float], float]:
    """Return the motor's acceleration less the drag's, m/s², as a function of the speed squared."""
    radius, mass = car.rear_wheel_radius, inertia(car)

    def acceleration(square: float) -> float:
        speed = math.sqrt(square)
        force = (car.drive_torque - car.drive_damping * speed / radius) / radius
        return (force - (car.mass * car.drag * speed + car.aerodynamic_drag * square)) / mass

    return acceleration
