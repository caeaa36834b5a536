"""The speeds at which a built-in driver laps at a pace of 1."""

import math

import numpy as np

from racing_env.vehicle import Vehicle
from racing_env.vehicle.dynamics import GRAVITY

#: A corner takes the force that the tyres give at this slip, but no more than this share of grip.
CORNERING_SLIP, MAX_CORNERING = 0.46, 0.94
#: The share of the tyres' spare grip that goes into speeding up and into slowing down.
DRIVING, BRAKING = 1.0, 0.85
#: Even without brakes, a car is taken to slow down by this much, m/s².
COASTING = 0.1


def cornering_share(car: Vehicle) -> float:
    """Return the lateral acceleration in a corner, as a share of the tyres' grip."""
    stiffness = min(car.front_tyre_stiffness, car.rear_tyre_stiffness)
    angle = min(car.tyre_shape * math.atan(stiffness * CORNERING_SLIP), math.pi / 2)
    return min(math.sin(angle), MAX_CORNERING)


def traction(car: Vehicle) -> tuple[float, float]:
    """Return the acceleration and the deceleration at which an axle's tyres give out, m/s²."""
    grip = car.longitudinal_grip

    def limit(front_share: float, shift: float) -> float:
        front = (front_share * car.wheelbase + shift) / car.rear_distance
        rear = ((1 - front_share) * car.wheelbase - shift) / car.front_distance
        return grip * GRAVITY / max(front, rear, 1)

    shift = grip * car.height
    return limit(car.front_drive_share, shift), limit(car.front_brake_share, -shift)


def inertia(car: Vehicle) -> float:
    """Return the mass that a torque has to speed up, with that of the turning wheels, kg."""
    front = car.front_wheel_inertia / car.front_wheel_radius**2
    return car.mass + front + car.rear_wheel_inertia / car.rear_wheel_radius**2


def deceleration(car: Vehicle) -> float:
    """Return the braking that a driver counts on when going straight, m/s²."""
    brakes = car.brake_torque / (car.rear_wheel_radius * inertia(car))
    return max(min(brakes, BRAKING * traction(car)[1]), COASTING)


def speed_profile(car: Vehicle, curvature: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the speed at each point of a flying lap along a closed path, m/s.

    The path has its `curvature` at each point, and `lengths` from each to the next. What a corner
    takes of the friction ellipse is not there for driving or braking.
    """
    grip, radius, mass = car.lateral_grip * GRAVITY, car.rear_wheel_radius, inertia(car)
    bends, steps = (np.maximum(np.abs(curvature), 1e-9) / grip).tolist(), lengths.tolist()
    squares = [cornering_share(car) / bend for bend in bends]
    driving, braking = DRIVING * traction(car)[0], deceleration(car)

    def spare(point: int) -> float:
        return math.sqrt(1 - (squares[point] * bends[point]) ** 2)

    slowest, count = int(np.argmin(squares)), len(squares)
    for point in range(slowest, slowest - count, -1):
        reached = squares[point] + 2 * braking * spare(point) * steps[point]
        before = (point - 1) % count
        squares[before] = min(squares[before], reached)
    # Twice round, since the motor may not reach the slowest corner's speed.
    for point in [*range(slowest - count, slowest)] * 2:
        speed = math.sqrt(squares[point])
        force = (car.drive_torque - car.drive_damping * speed / radius) / radius
        force -= car.mass * car.drag * speed + car.aerodynamic_drag * speed**2
        gain = 2 * min(force / mass, driving * spare(point)) * steps[point]
        squares[point + 1] = min(squares[point + 1], max(speed**2 + gain, speed**2 / 4))
    return np.sqrt(squares)
