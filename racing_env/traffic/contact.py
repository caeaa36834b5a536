"""Whether two rectangles touched during a step, and whether one car passed another."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, cos_sin, wrap_signed
from racing_env.compiler.ir.loops import repeat
from racing_env.compiler.ir.memory import Array
from racing_env.traffic.bodies import Body
from racing_env.traffic.course import Course
from racing_env.vehicle.state import State

#: A step is judged in pieces of at most this many seconds, in each of which no rectangle turns.
PIECE_TIME = 0.005


def count_pieces(dt: float) -> int:
    return math.ceil(dt / PIECE_TIME - 1e-9)


def judge_pair(
    numbers: Vector, _: Vector, bodies: Array, courses: Array, dt: Component, pieces: Component
) -> Vector:
    """Return 1 if a car touched another body in the last step, and its overtakes of that body."""
    car, other = (Body.at(bodies, number) for number in numbers)
    lap, half_width, *_ = Course.at(courses, car.course).constants
    both = np.where(numbers[0] == numbers[1], 0, car.present * other.present)
    before = wrap_signed(other.state_before.s - car.state_before.s, lap)
    after = wrap_signed(other.state.s - car.state.s, lap)
    # The sign also changes when they are half a lap apart.
    passed = np.where(before > 0, 1, 0) - np.where(after > 0, 1, 0)
    passed = np.where(np.abs(after - before) < lap / 2, passed, 0)

    # Bodies that overlap in the plane are on another level or stretch if their s is too far apart.
    # On the inside of a corner, s runs up to five times as fast as the ground.
    radii = sum(np.sqrt(body.length**2 + body.width**2) for body in (car, other)) / 2
    reach = radii + np.minimum(4 * radii, math.pi / 2 * half_width)
    is_level = (np.minimum(np.abs(before), np.abs(after)) <= reach) | (passed != 0)
    touched = np.where(is_level, _touched(car, other, dt, pieces), 0)
    return both * touched, both * other.moving * passed * (1 - touched)


def _touched(first: Body, second: Body, dt: Component, pieces: Component) -> Component:
    (x, y, yaw), (other_x, other_y, other_yaw) = _path(first, dt), _path(second, dt)

    def offset(share: Component) -> Vector:
        return other_x(share) - x(share), other_y(share) - y(share)

    def piece(number: Component, carry: Vector) -> Vector:
        touched, *start = carry
        end = offset(np.minimum((number + 0.5) / pieces, 1))
        angles = yaw(number / pieces), other_yaw(number / pieces)
        apart = _stay_apart((first, second), angles, start, end)
        return [np.where(apart, touched, 1), *end]

    # The first and the last are half pieces, so that the poses at both ends are judged exactly.
    return repeat(pieces + 1, piece, [0, *offset(0)])[0]


def _stay_apart(pair: tuple[Body, Body], angles: Vector, start: Vector, end: Vector) -> Component:
    """Tell whether two rectangles miss while their offset moves straight from `start` to `end`.

    By the separating axis theorem, they do if they are apart along the normal of a side of either,
    or along that of the motion.
    """
    middle = [(a + b) / 2 for a, b in zip(start, end, strict=True)]
    travel = [(b - a) / 2 for a, b in zip(start, end, strict=True)]
    sides = []
    for body, angle in zip(pair, angles, strict=True):
        cos, sin = cos_sin(angle)
        sides += [((cos, sin), body.length / 2), ((-sin, cos), body.width / 2)]

    def is_apart(axis: Vector) -> Any:
        def along(vector: Vector) -> Component:
            return np.abs(vector[0] * axis[0] + vector[1] * axis[1])

        return along(middle) > along(travel) + sum(along(side) * half for side, half in sides)

    apart = is_apart((-travel[1], travel[0]))
    for side, _ in sides:
        apart = apart | is_apart(side)
    return apart


def _path(body: Body, dt: Component) -> list[Callable[[Component], Component]]:
    """Return x, y and yaw as functions of the share of the step: cubics that meet both ends."""

    def travel(state: State, pose: Vector) -> Vector:
        cos, sin = cos_sin(pose[2])
        rates = state.v_x * cos - state.v_y * sin, state.v_x * sin + state.v_y * cos, state.yaw_rate
        return [rate * dt for rate in rates]

    def cubic(start: Component, change: Component, first: Component, last: Component) -> Callable:
        square, cube = 3 * change - 2 * first - last, first + last - 2 * change
        return lambda share: start + share * (first + share * (square + share * cube))

    first, last = travel(body.state_before, body.pose_before), travel(body.state, body.pose)
    change = [b - a for a, b in zip(body.pose_before, body.pose, strict=True)]
    turn = (first[2] + last[2]) / 2
    change[2] = turn + wrap_signed(change[2] - turn)
    return list(map(cubic, body.pose_before, change, first, last))
