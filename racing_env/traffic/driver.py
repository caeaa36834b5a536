"""The built-in driver's choice of a lane and a speed, from the true places of the other bodies.

A lane is an e_y less the course's swing, so a driver that holds one still eases the corners.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, cos_sin, wrap_signed
from racing_env.compiler.ir.loops import repeat
from racing_env.compiler.ir.memory import Array
from racing_env.race.driver_tables import LANE_GRIP, SWING, lane_speed, pace_share
from racing_env.race.grip import Grip, true_factor
from racing_env.race.traffic_settings import STYLES
from racing_env.traffic import steering
from racing_env.traffic.bodies import Body
from racing_env.traffic.course import Course
from racing_env.vehicle.dynamics import GRAVITY

#: The memory is the action, the lane and its rate.
MEMORY_SIZE = 4
#: A change of lane takes this many seconds to start.
LANE_TIME = 0.25
#: The steepest that a lane moves across the track.
LANE_SLOPE = 0.35
#: A wanderer goes this share of the way to each side, and back, in this many seconds.
WANDER, WANDER_PERIOD = 0.6, 10.0
#: A blocker looks back over this many seconds of driving.
BLOCK_TIME = 1.5
#: A car counts as alongside if it would be so within this many seconds.
ALONGSIDE_TIME = 1.0
#: The seconds kept to a car ahead, on top of the distance to brake.
HEADWAY = 0.35
#: A driver makes for the gap at an obstacle this many seconds before it has to.
SPARE_TIME = 0.8
#: It slows for an obstacle if it is further outside the gap than this share of the clearance.
TOLERANCE = 0.3
#: The share of the clearance that it wants beside another body.
SIDE_ROOM = 0.85
#: It looks for slippery patches at these times ahead, s.
PATCH_PREVIEW = (0, 0.25, 0.5, 0.8, 1.1, 1.5)
_FAR = 1e9


class _CarLimits(NamedTuple):
    """How the other cars limit a driver's speed and lane."""

    speed: Component = _FAR  # the highest that keeps its distance
    low: Component = -_FAR  # the lanes between which it keeps clear of cars alongside
    high: Component = _FAR
    waits: Component = 0  # 1 if it has to wait for such a car, which does not wait for it
    behind: Component = _FAR  # the distance to the nearest car behind
    behind_lane: Component = 0


class _ObstacleLimits(NamedTuple):
    """How the obstacles limit a driver's speed and lane."""

    speed: Component = _FAR  # the highest that leaves the time to get into each gap
    ahead: Component = _FAR  # the distance to the next one that it has to allow for
    low: Component = -_FAR  # the lanes of the gap there
    high: Component = _FAR


@dataclass(frozen=True)
class Driver:
    """The built-in driver, for a `BodyKernel`, in races with this model of the grip."""

    grip: Grip | None

    def __call__(
        self,
        numbers: Vector,
        memory: Vector,
        bodies: Array,
        courses: Array,
        dt: Component,
        num_cars: Component,
        num_obstacles: Component,
    ) -> Vector:
        """Return its new memory. `numbers` are its own in `bodies`, and its race's first."""
        own, first = numbers
        truth = Body.at(bodies, own)
        course = Course.at(courses, truth.course)
        me = truth._replace(grip=self._grip_ahead(truth, course))
        lane = np.where(me.steps > 0, memory[2], me.state.e_y - course.tables.swing(me.state.s))
        rate = np.where(me.steps > 0, memory[3], 0)

        def look_at_car(number: Component, so_far: _CarLimits) -> _CarLimits:
            other = Body.at(bodies, first + number)
            present = np.where(first + number == own, 0, other.present)
            return _mind_car(me, other._replace(present=present), course, lane, so_far)

        cars = repeat(num_cars, look_at_car, _CarLimits())

        def look_at_obstacle(number: Component, so_far: _ObstacleLimits) -> _ObstacleLimits:
            obstacle = Body.at(bodies, first + num_cars + number)
            return _mind_obstacle(me, obstacle, course, cars, so_far)

        obstacles = repeat(num_obstacles, look_at_obstacle, _ObstacleLimits())

        goal = _goal(me, course, cars, obstacles, lane, dt)
        fastest = np.minimum(_lane_speed(me, course), LANE_SLOPE * np.abs(me.state.v_x))
        wanted = np.clip((goal - lane) / (2 * LANE_TIME + dt), -fastest, fastest)
        most = LANE_GRIP * me.grip * course.car.lateral_grip * GRAVITY * dt
        rate = rate + np.clip((wanted - rate) * np.minimum(2 * dt / LANE_TIME, 1), -most, most)
        lane = lane + rate * dt
        speed = np.minimum(_pace(me, course, lane, dt), np.minimum(cars.speed, obstacles.speed))
        return [*steering.follow(truth, course, lane, rate, speed, dt), lane, rate]

    def _grip_ahead(self, me: Body, course: Course) -> Component:
        """Return the least factor on the grip that the car is about to meet."""
        if not (self.grip and self.grip.patches):
            return me.grip
        shares = ((me.state.s + me.state.v_x * t) / course.constants.lap for t in PATCH_PREVIEW)
        here, *ahead = (true_factor(self.grip, me.grip_key, share, 0) for share in shares)
        return me.grip * functools.reduce(np.minimum, ahead, here) / here


def place_across(low: Component, high: Component, line: Component) -> Component:
    """Return the lane of a `line` from −1 to 1, which leaves room for the swing."""
    return (low + high + (1 - SWING) * line * (high - low)) / 2


def _goal(
    me: Body,
    course: Course,
    cars: _CarLimits,
    obstacles: _ObstacleLimits,
    lane: Component,
    dt: Component,
) -> Component:
    """Return the lane to make for. Cars alongside outrank obstacles, and those the style."""
    x, swing = me.state, _swing_ahead(me, course)
    ahead = x.s + x.v_x * LANE_TIME
    low, high = course.tables.low(ahead) - swing, course.tables.high(ahead) - swing
    goal = np.clip(_preferred(me, course, cars, lane, dt), low, high)
    goal = np.clip(goal, obstacles.low, obstacles.high)
    # Only a gap that is close draws it beyond its limits.
    is_close = obstacles.ahead < x.v_x * SPARE_TIME + 3 * me.length
    goal = np.where(is_close, goal, np.clip(goal, low, high))
    # It makes room for a car alongside, but not by leaving the track or the gap.
    least = np.minimum(np.minimum(goal, lane), np.maximum(low, obstacles.low))
    most = np.maximum(np.maximum(goal, lane), np.minimum(high, obstacles.high))
    between = (np.maximum(cars.low, least) + np.minimum(cars.high, most)) / 2
    goal = np.where(cars.low > cars.high, between, np.clip(goal, cars.low, cars.high))
    return np.clip(goal, least, most)


def _preferred(
    me: Body, course: Course, cars: _CarLimits, lane: Component, dt: Component
) -> Component:
    """Return the lane that the driver's style asks for."""
    x, tables = me.state, course.tables
    turn = wrap_signed(me.phase + me.steps * dt * (math.tau / WANDER_PERIOD))
    line = me.line + WANDER * (cos_sin(turn)[1] - me.line * np.abs(cos_sin(turn)[1]))
    line = np.where(me.style == STYLES.index("wander"), line, me.line)
    ahead = x.s + x.v_x * LANE_TIME
    own = place_across(tables.low(ahead), tables.high(ahead), line)
    is_alongside = (cars.low > -_FAR) | (cars.high < _FAR)
    is_chased = cars.behind < BLOCK_TIME * x.v_x + 2 * me.length
    blocking = np.where(is_alongside, lane, np.where(is_chased, cars.behind_lane, own))
    return np.where(me.style == STYLES.index("block"), blocking, own)


def _pace(me: Body, course: Course, lane: Component, dt: Component) -> Component:
    """Return the speed to aim for on an empty track."""
    tables, s = course.tables, me.state.s + me.state.v_x * (steering.SPEED_TIME + dt)
    low, high, middle = tables.low(s), tables.high(s), tables.middle_speed(s)
    line = np.clip((2 * lane - low - high) / np.maximum(high - low, 1e-9), -1, 1)
    side = np.where(line > 0, tables.high_speed(s), tables.low_speed(s))
    return pace_share(course.car, me.pace, me.grip) * (middle + np.abs(line) * (side - middle))


def _swing_ahead(me: Body, course: Course) -> Component:
    """Return the swing at the place where a change of lane would take effect."""
    return course.tables.swing(me.state.s + me.state.v_x * 2 * LANE_TIME)


def _lane_speed(me: Body, course: Course) -> Component:
    return lane_speed(course.car, course.constants.clearance, me.grip)


def _safe_speed(me: Body, course: Course, room: Component, other: Component) -> Component:
    """Return the speed from which it can stop behind a car at the speed `other`, `room` ahead."""
    # In a corner, only a part of the braking is left.
    braking = 0.6 * course.constants.deceleration * np.minimum(me.grip, 1)
    lag = braking * HEADWAY
    return np.sqrt(np.maximum(lag**2 + other**2 + 2 * braking * room, 0)) - lag


def _mind_car(
    me: Body, other: Body, course: Course, lane: Component, so_far: _CarLimits
) -> _CarLimits:
    x, clearance = me.state, course.constants.clearance
    ahead = wrap_signed(other.state.s - x.s, course.constants.lap)
    ahead = np.where(other.present > 0, ahead, _FAR)
    stretch = np.clip(1 - course.tables.curvature(x.s + ahead / 2) * x.e_y, 0.2, 1)
    (own_speed, _), (speed, drift) = me.rates(course), other.rates(course)
    length, width = (a + b for a, b in zip(me.extents(), other.extents(), strict=True))
    gap, aside = np.abs(ahead) * stretch - length, other.state.e_y - x.e_y

    # It is in the way if it is near this car's place or its lane, or is moving there.
    swing = _swing_ahead(me, course)
    soon = other.state.e_y + drift * HEADWAY
    beyond = np.maximum(
        np.minimum(other.state.e_y, soon) - np.maximum(x.e_y, lane + swing),
        np.minimum(x.e_y, lane + swing) - np.maximum(other.state.e_y, soon),
    )
    is_in_way = (ahead > 0) & (
        beyond < width + clearance * np.where(gap > 0, SIDE_ROOM, SIDE_ROOM / 3)
    )
    forward = np.maximum(np.minimum(speed, other.state.v_x), 0)
    safe = _safe_speed(me, course, gap - me.length / 2, forward)

    closing = np.maximum(np.where(ahead > 0, own_speed - speed, speed - own_speed), 0)
    is_near = gap < me.length / 4 + ALONGSIDE_TIME * closing
    # For a car straight ahead or behind it holds its lane, and from one beside it it moves away.
    is_beside = np.abs(aside) > width / 2
    room = width + SIDE_ROOM * clearance
    low = np.where(is_beside, other.state.e_y + room - swing, lane)
    high = np.where(is_beside, other.state.e_y - room - swing, lane)
    is_next_behind = (ahead < 0) & (-ahead < so_far.behind)
    return _CarLimits(
        np.minimum(so_far.speed, np.where(is_in_way, safe, _FAR)),
        np.maximum(so_far.low, np.where(is_near & (aside <= 0), low, -_FAR)),
        np.minimum(so_far.high, np.where(is_near & (aside > 0), high, _FAR)),
        np.where(is_near & ((ahead > 0) | (speed > 3 * steering.CREEP)), 1, so_far.waits),
        np.where(is_next_behind, -ahead, so_far.behind),
        np.where(
            is_next_behind, other.state.e_y - course.tables.swing(other.state.s), so_far.behind_lane
        ),
    )


def _mind_obstacle(
    me: Body, obstacle: Body, course: Course, cars: _CarLimits, so_far: _ObstacleLimits
) -> _ObstacleLimits:
    x, lap, clearance = me.state, course.constants.lap, course.constants.clearance
    length = me.length / 2 + obstacle.extents()[0]
    stretch = np.clip(1 - course.tables.curvature(obstacle.state.s) * x.e_y, 0.2, 1)
    ahead = wrap_signed(obstacle.state.s - x.s, lap)
    ahead = np.where(ahead * stretch < -length, ahead + lap, ahead)
    gap = ahead * stretch - length

    swing = course.tables.swing(obstacle.state.s)
    low, high = obstacle.gap_low - swing, obstacle.gap_high - swing
    is_open, place = low <= high, x.e_y - course.tables.swing(x.s)
    shift = np.maximum(np.maximum(low - place, place - high), 0)
    # It slows down if it is outside the gap, and also too near this obstacle's side.
    side = np.sign(obstacle.gap_low - obstacle.state.e_y)
    room = side * (place + swing - obstacle.state.e_y) - obstacle.extents()[1] - me.width / 2
    needed = np.minimum(shift - TOLERANCE * clearance, SIDE_ROOM * clearance - room)
    needed = np.maximum(needed, 0) / _lane_speed(me, course)
    needed = needed + 2 * np.minimum(
        2 * needed, LANE_TIME
    )  # A change of lane starts and ends gently.
    in_time = np.maximum(gap + me.length / 2, me.length) / (needed + 1e-9)
    in_time = np.maximum(in_time, 1.5 * steering.CREEP)
    # If a car alongside keeps it out of the gap, it stops where it can still steer round.
    is_barred = np.where(place < low, low - cars.high, cars.low - high) > 0
    is_barred = is_barred & (needed > 0) & (cars.waits > 0)
    run = me.length + np.where(is_open, shift / LANE_SLOPE, 0)
    stopping = np.where(is_barred | ~is_open, _safe_speed(me, course, gap - run, 0), _FAR)

    width = course.tables.high(x.s) - course.tables.low(x.s)
    notice = x.v_x * (SPARE_TIME + width / _lane_speed(me, course)) + width / LANE_SLOPE
    is_next = is_open & (gap < notice + me.length) & (ahead < so_far.ahead)
    return _ObstacleLimits(
        np.minimum(so_far.speed, np.minimum(np.where(is_open, in_time, _FAR), stopping)),
        *(np.where(is_next, *pair) for pair in zip((ahead, low, high), so_far[1:], strict=True)),
    )
