"""The equations of the race car's cost, and the run-time values that they read."""

import functools
import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from agents.planning.values import Group
from agents.racing.cost import RacingCost
from agents.racing.line import COASTING, deceleration, half_width, racing_line, speed_limits
from racing_env.compiler.ir.functions import Component, Table, cos_sin, rsqrt, wrap, wrap_signed
from racing_env.compiler.ir.graph import is_exactly
from racing_env.compiler.ir.linalg import dot
from racing_env.compiler.ir.loops import select
from racing_env.race.grip import Grip
from racing_env.race.scenario import Scenario, noise_of
from racing_env.track import Track
from racing_env.track.road import Road
from racing_env.vehicle import Vehicle
from racing_env.vehicle.dynamics import ModelParameters
from racing_env.vehicle.state import State

#: The weight on the square of any speed above `speed_limit`, as the paper's on v_x.
SPEED_LIMIT_WEIGHT = 10.0
#: The slip angle at which a tyre counts as saturated, in units of 1/(B·C).
SATURATED = 1.5
#: The slip ratio from which a wheel spins, in the same unit, and its price. It counts only above
#: this B·C, since soft tyres and those on dirt drive by spinning.
WHEELSPIN, WHEELSPIN_PRICE, STIFF_TYRE = 4, 20, 8
#: The share of the extra margin that is kept from traffic too. All of it would leave no way past.
MARGIN_FROM_TRAFFIC = 0.42
#: Beyond this heading a car counts as spun, rad.
SPUN = 1.0
#: A shield lets a plan end at this multiple of its own speed limit, and at this heading, rad.
VIABLE_SPEED, VIABLE_HEADING = 1.1, 0.7
#: A turn under power has about this share of the radius of a slow one. One that ends at the edge
#: costs a quarter of EDGE_PRICE, in radians still to turn, and one within half the room nothing.
TURN_RADIUS, EDGE_PRICE = 0.6, 30
#: Of the AutoRally on its track: the room to either side, m, and the step, s.
REFERENCE_ROOM, REFERENCE_STEP = 1.8, 0.05
_NO_LINE: Group = {"deceleration": 0.0} | dict.fromkeys(
    ["speed", "offset", "heading", "lead"], Table([0], 1)
)


class Scales(NamedTuple):
    """A race's typical length, speed and time, as multiples of the AutoRally's on its track.

    The length is the room to either side of the car. The others follow from that and the grip.
    """

    length: float = 1.0
    speed: float = 1.0
    time: float = 1.0

    @classmethod
    def of(cls, track: Track, car: Vehicle, surface: Grip | None = None) -> "Scales":
        grip = car.lateral_grip * (math.sqrt(surface.lowest * surface.high) if surface else 1)
        length = max(half_width(track) - car.width / 2, car.width / 10) / REFERENCE_ROOM
        return cls(length, math.sqrt(length * grip), math.sqrt(length / grip))


def weights_of(cost: RacingCost, scales: Scales, dt: float, caution: float) -> Group:
    """Return the cost's numbers in SI units, for one step of `dt`.

    `caution` is what the reserve adds to the divisor of the line's speed limit.
    """
    length, speed, time = scales
    each_step = dt / (REFERENCE_STEP * time) if cost.scaled else 1.0
    progress, limited = cost.progress_weight / length, cost.speed_limit > 0
    return {
        "target_speed": min(cost.target_speed, cost.speed_limit or math.inf),
        "speed_limit": cost.speed_limit,
        "speed": cost.speed_weight * each_step / speed**2,
        "lateral": cost.lateral_weight * each_step / length**2,
        "heading": cost.heading_weight * each_step,
        "slip": cost.slip_weight * each_step / speed**2,
        "spin": cost.spin_weight * each_step / speed**2,
        "stall": cost.stall_weight * each_step / speed**2,
        "scrub": cost.scrub_weight * each_step,
        "yaw_rate": cost.yaw_rate_weight * each_step * time**2,
        "excess": SPEED_LIMIT_WEIGHT * limited,
        "excess_price": progress * dt * limited,  # what speed above the limit earns in a step
        "recovery": cost.recovery_weight * each_step,
        "collision": cost.collision_cost * each_step,
        "barrier": 1 / length**2,
        "extra_margin": cost.extra_margin * length,
        "look_ahead": cost.look_ahead * time,
        "progress": progress,
        "line": cost.line_weight / length**2,
        "course": cost.course_weight / speed**2,
        "alignment": cost.alignment_weight,
        "slow": 3 * speed,
        "pace": cost.pace_weight * each_step / speed**2,
        "overspeed": cost.overspeed_weight / speed**2,
        "momentum": cost.momentum_weight / speed,
        "contact": cost.contact_cost,
        "detour": cost.detour_weight * each_step / length,
        "traffic_margin": (cost.traffic_margin + MARGIN_FROM_TRAFFIC * cost.extra_margin) * length,
        "traffic_back_off": cost.traffic_back_off,
        "reaction": cost.reaction_time * time,
        "room": length,
        "caution": caution,
        "on_line": float(cost.uses_line),
        "scaled": float(cost.scaled),
    }


def roughness(scenario: Scenario) -> float:
    """Return the change of velocity that the noise makes unanswered, m/s, for each 0.05 s."""
    noise = noise_of(scenario)
    return math.hypot(noise.v_x, noise.v_y) * math.sqrt(1 + scenario.action_delay) / REFERENCE_STEP


def line_of(track: Track | None, car: Any, room: float, cornering: float, braking: float) -> Group:
    """Return the racing line as tables, or zeros without a track. Its own distance is s + lead."""
    if track is None:
        return _NO_LINE
    line = racing_line(track, car.width, room)
    speeds = speed_limits(line, car, cornering, braking)
    slowing = braking * max(float(deceleration(car)), COASTING)
    limits = {"deceleration": slowing, "speed": _finer(speeds, track)}
    return limits | _shape_of(track, car.width, room)


def state_cost(weights: SimpleNamespace, line: SimpleNamespace, x: State) -> Component:
    excess = np.maximum(x.v_x - weights.speed_limit, 0)
    squared = [
        (weights.speed, x.v_x - weights.target_speed),
        (weights.lateral, x.e_y),
        (weights.heading, x.e_psi),
        (weights.slip, x.v_y),
        (weights.yaw_rate, x.yaw_rate),
        (weights.spin, np.maximum(np.abs(x.v_y) - x.v_x, 0)),
        (weights.stall, np.maximum(weights.slow - x.v_x, 0)),
        (weights.excess, excess),
        (weights.pace, np.maximum(x.v_x - line.speed(x.s), 0)),
    ]
    squares = dot([weight for weight, _ in squared], [error * error for _, error in squared])
    return squares + dot([weights.excess_price], [excess])


def scrub_cost(
    weights: SimpleNamespace, x: State, steering: Component, car: ModelParameters
) -> Component:
    """Return the price of steering or spinning the wheels past where the tyres are saturated."""
    if is_exactly(weights.scrub, 0):
        return 0
    course = (x.v_y + x.yaw_rate * car.front_distance) / np.maximum(x.v_x, car.slip_speed_floor)
    slip = np.abs(steering * car.steering_lock + car.steering_offset - course)
    beyond = np.maximum(slip * (car.front_tyre_stiffness * car.tyre_shape) - SATURATED, 0)
    # In the model a spinning axle still pushes. A real one, with a differential, does not.
    rim = np.maximum(x.omega_front * car.front_wheel_radius, x.omega_rear * car.rear_wheel_radius)
    stiffness = car.rear_tyre_stiffness * car.tyre_shape
    spin = rim / np.maximum(x.v_x, car.slip_speed_floor) - (1 + WHEELSPIN / stiffness)
    spinning = select(stiffness > STIFF_TYRE, WHEELSPIN_PRICE * np.clip(spin, 0, 3), 0)
    return weights.scrub * (np.square(np.minimum(beyond, 10)) + spinning)


def terminal_cost(weights: SimpleNamespace, line: SimpleNamespace, x: State) -> Component:
    """Return the reward for progress, and what stands in for the rest of the lap."""
    cos, sin = cos_sin(x.e_psi - line.heading(x.s))
    along, across = x.v_x * cos - x.v_y * sin, x.v_x * sin + x.v_y * cos
    limit, aside = line.speed(x.s), x.e_y - line.offset(x.s)
    # Progress is measured along the line. The centreline's would overpay for hugging a tight apex.
    progress = x.s + weights.on_line * (line.lead(x.s) + aside * line.heading(x.s))
    # The direction of travel, which for a slow car is the way that it faces.
    ahead, beside = along + weights.slow * cos, across + weights.slow * sin
    terms = [
        (weights.progress, -progress),
        (weights.line, aside * aside),
        (weights.course, across * across),
        (weights.alignment, 2 * (1 - ahead * rsqrt(ahead * ahead + beside * beside + 1e-9))),
        (weights.overspeed, np.square(np.maximum(along - limit, 0))),
        (weights.momentum, -np.minimum(along, limit)),
    ]
    return dot(*zip(*terms, strict=True))


def overrun(weights: SimpleNamespace, line: SimpleNamespace, x: State) -> Component:
    """Return a positive number for a car that points off the track, is too fast, or stalls."""
    excess = select(weights.on_line > 0, x.v_x - VIABLE_SPEED * line.speed(x.s), 0)
    stalling = select(weights.stall > 0, np.minimum(weights.slow, line.speed(x.s) / 2) - x.v_x, 0)
    return np.maximum(np.maximum(excess, stalling), np.abs(wrap_signed(x.e_psi)) - VIABLE_HEADING)


def recovery_cost(
    weights: SimpleNamespace, x: State, car: ModelParameters, road: Road
) -> Component:
    """Return the price of the turn that a car which has spun still has to make.

    It may turn either way, and pays more for a turn that would take it near an edge. So on a
    narrow track it first crosses to the far side.
    """
    if is_exactly(weights.recovery, 0):
        return 0
    heading, (left, right) = wrap_signed(x.e_psi), road.overshoot(x, car.width / 2)
    room = -(left + right) / 2
    radius = TURN_RADIUS * (car.front_distance + car.rear_distance) / car.steering_lock
    sweep = radius * (1 - cos_sin(heading)[0])
    # A turn is done half a radian short of the track's direction, or as far past it.
    turns = [
        np.maximum(wrap(angle + 0.5, math.tau) - 1, 0)
        + EDGE_PRICE * np.square(np.maximum((edge + sweep) / room + 0.5, 0))
        for angle, edge in [(heading, left), (-heading, right)]
    ]
    return weights.recovery * np.minimum(*turns)


@functools.lru_cache(maxsize=64)
def _shape_of(track: Track, car_width: float, room: float) -> dict[str, Table]:
    line = racing_line(track, car_width, room)
    lead = (np.cumsum(line.length) - line.length) * (track.length / line.length.sum()) - line.s
    shape = {"offset": line.offset, "heading": line.heading, "lead": lead}
    return {name: _finer(values, track) for name, values in shape.items()}


def _finer(values: np.ndarray, track: Track, cells: int = 8) -> Table:
    """A table is constant on each cell, so cut each of the line's steps into several."""
    shares = (np.arange(cells) + 0.5) / cells
    rises = np.roll(values, -1) - values
    return Table((values[:, None] + rises[:, None] * shares).ravel(), track.length)
