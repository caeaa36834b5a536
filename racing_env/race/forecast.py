"""How another car is expected to move. The tracking filter, the planner and the picture share it.

Along the track a car keeps its speed. Across it, the car follows the swing with which drivers ease
the corners, and any other speed decays. White noise disturbs both speeds, and the race's process
noise may move the car itself. An obstacle stays where it is.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from racing_env.compiler.ir.functions import Component, Table, Vector
from racing_env.compiler.ir.linalg import Matrix
from racing_env.race.driver_tables import (
    CELLS,
    DriverTables,
    clearance,
    lane_speed,
    pace_share,
    tables_of,
)
from racing_env.race.grip import Grip
from racing_env.race.observation import Other
from racing_env.race.traffic_settings import Opponent
from racing_env.track import Track
from racing_env.uncertainty.noise import NoiseModel
from racing_env.vehicle import Vehicle
from racing_env.vehicle.dynamics import GRAVITY
from racing_env.vehicle.noise import standard_deviations
from racing_env.vehicle.state import State

#: The time constant with which a speed across the track decays, s.
LATERAL_TIME = 0.25
#: A driver returns to its lane, so disturbances add up for no longer than this many seconds.
RETURN_TIME = 1.1
#: What a driver's corrections change of that speed in a second, as a share of the grip in use.
ACROSS = 0.085
#: The noise along the track accounts for the speed profile over this many seconds.
PROFILE_TIME = 1.75
#: The share of that noise, and of the process noise in v_x, that a driver does not even out.
ALONG = 0.7
#: Root mean square speeds at which lanes move, in clearances a second: a wanderer's, and that for
#: each obstacle passed in a second.
WANDER_SPEED, PASSING_SPEED = 0.22, 1.0
#: The same for a blocker and for an agent, as shares of the fastest that a lane moves.
BLOCK_SPEED, AGENT_SPEED = 0.42, 0.42
#: An agent is taken to drive at this pace.
AGENT_PACE = 1.1

#: The mean of a position and of its rate, and their 2×2 covariance.
Axis = tuple[Vector, Matrix]


class Conditions(Protocol):
    """What a forecast reads of a `Scenario`, which imports this module."""

    @property
    def track(self) -> Track: ...
    @property
    def vehicle(self) -> Vehicle: ...
    @property
    def process_noise(self) -> NoiseModel: ...
    @property
    def dt(self) -> float: ...
    @property
    def grip(self) -> Grip | None: ...
    @property
    def opponents(self) -> tuple[Opponent, ...]: ...
    @property
    def num_obstacles(self) -> int: ...


class Motion(NamedTuple):
    """How far the cars of a race stray from their forecast. `scenario.motion` gives it.

    It follows from the track, the vehicle's grip, the process noise and the kinds of opponent.

    Attributes:
        along_speed, across_speed: the variance that each speed gains in a second, (m/s)²/s.
        heading: likewise, rad²/s.
        along, across: likewise of the position itself, m²/s.
        lane_speed: the mean square of the speed at which a driver changes its lane, (m/s)².
        swing, slope: the variances of the swing, m², and of its slope.
    """

    along_speed: Component
    across_speed: Component
    heading: Component
    along: Component
    across: Component
    lane_speed: Component
    swing: Component
    slope: Component

    @classmethod
    def of(cls, scenario: Conditions) -> "Motion":
        """Return the model of a race."""
        track, car, opponents = scenario.track, scenario.vehicle, scenario.opponents
        tables, noise = tables_of(track, car), standard_deviations(scenario.process_noise)
        noise = State(*(std**2 / scenario.dt for std in noise))
        grip = scenario.grip.prior(anywhere=True).mean if scenario.grip else 1.0
        grip *= 1 - scenario.grip.fade / 2 if scenario.grip else 1.0
        # Without opponents, any other cars are the seats of a parallel env.
        paces = [x.pace if x.agent is None else AGENT_PACE for x in opponents] or [AGENT_PACE]
        room = clearance(track, car)
        fastest = float(lane_speed(car, room, grip))
        speeds = {"line": 0, "wander": WANDER_SPEED * room, "block": BLOCK_SPEED * fastest}
        lanes = [speeds[x.style] if x.agent is None else AGENT_SPEED * fastest for x in opponents]
        share = max(float(pace_share(car, max(paces), grip)), 0.01)
        passing = scenario.num_obstacles * share * float(tables.middle_speed.mean()) / track.length
        return cls(
            ALONG * (_profile_noise(tables, track.length, share) + noise.v_x),
            (ACROSS * share**2 * car.lateral_grip * GRAVITY) ** 2 + noise.v_y,
            noise.e_psi,
            noise.s,
            noise.e_y,
            max(lanes, default=AGENT_SPEED * fastest) ** 2 + (PASSING_SPEED * room) ** 2 * passing,
            float(tables.swing.var()),
            float(tables.slope.var()),
        )


class Swing(NamedTuple):
    """How drivers move across the track to ease its corners. `scenario.swing` gives it.

    Attributes:
        offset, slope: what is added to e_y, m, and its derivative, as functions of s.
    """

    offset: Callable[[Component], Component]
    slope: Callable[[Component], Component]

    @classmethod
    def of(cls, scenario: Conditions) -> "Swing":
        """Return the swing on a race's track, as two tables."""
        tables, lap = tables_of(scenario.track, scenario.vehicle), scenario.track.length
        return cls(Table(tables.swing, lap), Table(tables.slope, lap))


def forecast(
    other: Other, t: Component, motion: Motion, swing: Swing | None = None
) -> tuple[Vector, Vector]:
    """Return the mean of (s, e_y) and their variances, `t` seconds after a slot was observed.

    `motion` and `swing` are the scenario's. Without `swing`, the variance of e_y has to cover it,
    and is several times as large. The mean of s is not wrapped to the lap. This works on numbers,
    on arrays that broadcast, and in recorded code.
    """
    along, across = predict(other, t, motion, swing)
    return (along[0][0], across[0][0]), (along[1][0][0], across[1][0][0])


def predict(other: Other, t: Component, motion: Motion, swing: Swing | None) -> tuple[Axis, Axis]:
    """Return the moments along the track and across it, `t` seconds later. They are independent."""
    (s, e_y, speed, drift), covariance = _by_component(other)
    moving = other.moving
    q = moving * motion.along_speed
    added = q * t**3 / 3 + moving * motion.along * t, q * t**2 / 2, q * t
    along = _moved([s, speed], [row[::2] for row in covariance[::2]], t, 1, added)
    (later, _), ((s_variance, _), _) = along

    # An Ornstein-Uhlenbeck speed, whose integral spreads until the driver has had time to answer.
    q = moving * (motion.across_speed + motion.heading * speed**2)
    unanswered = t / np.sqrt(np.sqrt(1 + (t / RETURN_TIME) ** 4))
    lag = LATERAL_TIME * (1 - np.exp(-unanswered / LATERAL_TIME))
    spread = q * LATERAL_TIME * np.maximum(LATERAL_TIME * (unanswered - lag) - lag**2 / 2, 0)
    # What is not known of the swing is its change over the distance that is not known.
    unknown = motion.slope * (s_variance if swing else (speed * t) ** 2)
    unknown = 2 * motion.swing * (1 - np.exp(-unknown / (2 * motion.swing + 1e-12)))
    changes = motion.lane_speed * t**4 / (t**2 + LATERAL_TIME**2)  # A change of lane starts gently.
    spread = spread + moving * (motion.across * unanswered + changes + unknown)
    kept = np.exp(-t / LATERAL_TIME)
    reach = LATERAL_TIME * (1 - kept)
    added = spread, q * reach**2 / 2, q * reach * (1 + kept) / 2

    def swung(at: Component) -> Vector:
        return (moving * swing.offset(at), swing.slope(at) * speed) if swing else (0, 0)

    lane = [x - part for x, part in zip((e_y, drift), swung(s), strict=True)]
    lane, across = _moved(lane, [row[1::2] for row in covariance[1::2]], reach, kept, added)
    return along, ([x + part for x, part in zip(lane, swung(later), strict=True)], across)


def _by_component(other: Other) -> tuple[Any, Any]:
    """Return a slot's moments with the components first. A `Belief` has a batch's axes first."""
    if not isinstance(other.mean, np.ndarray):
        return other.mean, other.covariance
    return np.moveaxis(other.mean, -1, 0), np.moveaxis(
        np.asarray(other.covariance), (-2, -1), (0, 1)
    )


def _moved(
    mean: Vector, covariance: Matrix, reach: Component, kept: Component, added: Vector
) -> tuple[list[Component], Matrix]:
    """Apply the transition [[1, reach], [0, kept]], and add the noise's three entries."""
    (place, rate), ((place_place, place_rate), (_, rate_rate)) = mean, covariance
    shared = place_rate + reach * rate_rate
    variance = place_place + reach * (place_rate + shared) + added[0]
    shared = kept * shared + added[1]
    covariance = [[variance, shared], [shared, kept * kept * rate_rate + added[2]]]
    return [place + reach * rate, kept * rate], covariance


def _profile_noise(tables: DriverTables[np.ndarray], lap: float, share: float) -> float:
    """Return the white acceleration that spreads a car as far as this share of the profile does."""
    stretch = np.hypot(1 - tables.curvature * tables.swing, tables.slope)
    speed = share * tables.middle_speed / stretch
    durations = lap / CELLS / speed
    laps = 1 + math.ceil(PROFILE_TIME / durations.sum())
    times, s = np.cumsum(np.tile(durations, laps)), np.arange(laps * CELLS) * (lap / CELLS)
    error = np.interp(times[:CELLS] + PROFILE_TIME, times, s) - s[:CELLS] - speed * PROFILE_TIME
    return 3 * float(np.average(error**2, weights=durations)) / PROFILE_TIME**3
