"""A racing line for any circuit, and the speed at which a car can follow it."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from racing_env.track import Track
from racing_env.vehicle import Vehicle
from racing_env.vehicle.dynamics import GRAVITY
from racing_env.vehicle.performance import cornering_share, full_throttle, inertia, traction
from racing_env.vehicle.speed_profile import speed_profile

#: The line has a point for each half of the track's half-width, and at most this many.
MAX_POINTS = 6_000
#: Even without brakes, sliding tyres are taken to slow a car by this much, m/s².
COASTING = 0.3
#: A long corner is taken with at most this share of what the tyres give. Running wide adds this
#: share of the grip, times the room over the corner's radius.
SUSTAINED, WIDENING = 0.7, 2.2


class Line(NamedTuple):
    """A closed path, as points at equal steps of the centreline's s, each an array (n,).

    Attributes:
        offset: e_y, m.
        heading: of the path relative to the centreline, rad.
        curvature: of the path itself, 1/m.
        length: of the path from each point to the next, m.
        room: between the car and either edge when it is in the track's middle, m.
    """

    s: np.ndarray
    offset: np.ndarray
    heading: np.ndarray
    curvature: np.ndarray
    length: np.ndarray
    room: np.ndarray


@functools.lru_cache(maxsize=64)
def half_width(track: Track) -> float:
    """Return the track's typical half-width, m."""
    s = np.linspace(0, track.length, 500, endpoint=False)
    return float(np.median(track.width_left(s) + track.width_right(s))) / 2


@functools.lru_cache(maxsize=64)
def racing_line(track: Track, car_width: float, room: float) -> Line:
    """Return the path of least squared curvature, within the share `room` of the track's width."""
    count = min(max(math.ceil(2 * track.length / half_width(track)), 16), MAX_POINTS)
    s = np.arange(count) * (track.length / count)
    x, y, direction = track.to_world(s)
    centre, normal = x + 1j * y, 1j * np.exp(1j * direction)
    left, right = track.width_left(s), track.width_right(s)
    middle, whole = (left - right) / 2, np.maximum(left + right - car_width, 0) / 2
    base, across, share = centre + middle * normal, room * whole * normal, np.zeros(count)
    for _ in range(2 if room else 0):  # The second round knows the path's own spacing.
        bend = _second_difference(base + share * across)
        share = _least_squares_in_box(bend.multiply(across).tocsr(), -(bend @ base))
    points = base + share * across
    ahead = np.roll(points, -1) - points
    behind = np.roll(ahead, 1)
    turn = np.angle(ahead / behind)
    heading = np.angle(behind * np.exp(0.5j * turn) * 1j / normal)
    curvature = 2 * turn / (np.abs(ahead) + np.abs(behind))
    return Line(s, middle + share * room * whole, heading, curvature, np.abs(ahead), whole)


def speed_limits(line: Line, car: Vehicle, cornering: float, braking: float) -> np.ndarray:
    """Return the highest speed at each point from which the car can take every later corner.

    `cornering` and `braking` are the shares that it may use of its grip, and of the braking that
    the cornering leaves it. The first may be more than the tyres give where a corner is tight for
    the track's width, since the car can run wider than the line there. In a long corner it cannot.
    """
    bends = np.maximum(np.abs(line.curvature), 1e-9)
    possible = SUSTAINED * cornering_share(car) + WIDENING * line.room * bends
    limits = np.minimum(cornering, possible) * car.lateral_grip * GRAVITY / bends
    slowing = braking * np.maximum(deceleration(car, np.linspace(0, 1, 101)), COASTING)
    table, squares = slowing.tolist(), limits.tolist()

    def left_over(point: int, square: float) -> float:
        return table[round(100 * min(square / squares[point], 1))]

    return speed_profile(np.sqrt(limits), line.length, braking=left_over)


def lap_speeds(line: Line, car: Vehicle, limits: np.ndarray) -> np.ndarray:
    """Return the speed at each point of a flying lap, at full throttle up to `limits`."""
    motor, grip = full_throttle(car), float(traction(car, braking=False)) * car.mass / inertia(car)
    return speed_profile(limits, line.length, driving=lambda _, square: min(motor(square), grip))


def deceleration(car: Vehicle, cornering: Any = 0.0) -> Any:
    """Return the hardest braking, m/s², while the share `cornering` of the grip turns the car."""
    brakes = car.brake_torque / (car.rear_wheel_radius * car.mass)
    return np.minimum(brakes, traction(car, braking=True, cornering=cornering))


def _second_difference(points: np.ndarray) -> Any:
    """Return the sparse matrix D for which |D·p|² is ∫κ² ds, for a closed path p near `points`."""
    from scipy import sparse  # It is slow to import, and the paper's cost does without it.

    count, ahead = len(points), np.abs(np.roll(points, -1) - points)
    behind, rows = np.roll(ahead, 1), np.arange(count)
    entries = np.array([1 / behind, -1 / behind - 1 / ahead, 1 / ahead]) / np.sqrt(ahead + behind)
    columns = (rows + np.array([[-1], [0], [1]])) % count
    return sparse.csr_array((entries.ravel(), (np.tile(rows, 3), columns.ravel())))


def _least_squares_in_box(matrix: Any, target: np.ndarray) -> np.ndarray:
    """Return the real z within ±1 that minimises |matrix·z − target|², by a logarithmic barrier."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    adjoint = matrix.conj().T
    hessian, pull = (adjoint @ matrix).real, (adjoint @ target).real
    z = np.zeros(len(pull))
    for softness in np.abs(pull).max() * np.geomspace(0.1, 1e-7, 24):
        above, below = 1 / (1 - z), 1 / (1 + z)
        stiffness = hessian + sparse.diags_array(softness * (above**2 + below**2))
        change = spsolve(stiffness.tocsc(), pull - hessian @ z - softness * (above - below))
        z += change * min(0.9 / np.maximum(change * above, -change * below).max(initial=0.1), 1)
    return z
