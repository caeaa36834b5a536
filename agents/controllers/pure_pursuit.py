"""Pure pursuit with a speed profile: the classical baseline."""

import functools
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields
from typing import Any

import numpy as np

from agents.following.reactive import ReactiveAgent
from agents.following.watch import ByRace
from racing_env.compiler.ir.functions import Component, Table
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.track.road import Road
from racing_env.vehicle import Vehicle
from racing_env.vehicle.dynamics import GRAVITY
from racing_env.vehicle.speed_profile import speed_profile
from racing_env.vehicle.state import STATE_SIZE, State


@dataclass(frozen=True, eq=False)
class PurePursuit(ReactiveAgent):
    """Steer along the arc that meets the middle of the track some way ahead.

    It acts on the belief's mean alone, and slows in time for each corner. The defaults come from
    `benchmarks/tune_pure_pursuit.py`, on the default env.
    """

    env: InitVar[Any]
    _: KW_ONLY
    lookahead: float = 1.21  # m to the goal point, at rest
    lookahead_time: float = 0.69  # s: further metres for each m/s
    steering_gain: float = 3.78  # times the geometric steering angle
    slip_share: float = 0.72  # aim from the heading (0) or from the direction of travel (1)
    yaw_damping: float = 0.3  # rad of steering for each rad/s that the yaw rate falls short
    cornering: float = 0.74  # lateral acceleration, as a share of the tyres' grip
    braking: float = 0.45  # deceleration, likewise
    top_speed: float = 11.42  # m/s
    speed_gain: float = 0.47  # throttle for each m/s below the profile
    _by_race: ByRace[tuple[Scenario, Table]] = field(init=False, repr=False)

    def __post_init__(self, env: Any) -> None:
        checks.fields(self, checks.positive, "lookahead", "steering_gain", "speed_gain")
        checks.fields(self, checks.positive, "cornering", "braking", "top_speed", high=1000)
        checks.fields(self, checks.non_negative, "lookahead_time", "slip_share", "yaw_damping")
        prepare = functools.partial(_prepare, self.top_speed, self.cornering, self.braking)
        vars(self).update(_by_race=ByRace(env, prepare))
        self._attach(env)

    @property
    def settings(self) -> dict[str, float]:
        """Each keyword's value, for a study to record."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.init}

    def _act(self, observations: np.ndarray, deterministic: bool) -> np.ndarray:
        return self._by_race.apply(self._drive, observations)

    def _drive(self, race: tuple[Scenario, Table], observations: np.ndarray) -> np.ndarray:
        scenario, speed = race
        mean = State(*observations[:, :STATE_SIZE].T.astype(np.float64))
        return np.column_stack(
            [self._steering(scenario, mean), self._throttle(scenario.vehicle, speed(mean.s), mean)]
        )

    def _steering(self, scenario: Scenario, mean: State) -> np.ndarray:
        road, car = scenario.road, scenario.vehicle
        speed = np.hypot(mean.v_x, mean.v_y)
        ahead = mean.s + self.lookahead + self.lookahead_time * speed
        middle = (road.width_left(ahead) - road.width_right(ahead)) / 2
        goal_x, goal_y, _ = road.pose(mean._replace(s=ahead, e_y=middle))
        x, y, yaw = road.pose(mean)
        # The floor keeps the sideslip from swinging with the sensor noise near rest.
        course = yaw + self.slip_share * np.arctan2(mean.v_y, np.maximum(mean.v_x, 1))
        bearing = np.arctan2(goal_y - y, goal_x - x) - course
        curvature = 2 * np.sin(bearing) / np.maximum(np.hypot(goal_x - x, goal_y - y), 1e-3)
        angle = self.steering_gain * np.arctan(car.wheelbase * curvature)
        angle += self.yaw_damping * (curvature * speed - mean.yaw_rate)
        return (angle - car.steering_offset) / car.steering_lock

    def _throttle(self, car: Vehicle, target: Component, mean: State) -> Component:
        radius = car.rear_wheel_radius
        holding_torque = target * (car.drive_damping / radius + car.drag * car.mass * radius)
        holding_torque += car.aerodynamic_drag * target**2 * radius
        return holding_torque / car.drive_torque + self.speed_gain * (target - mean.v_x)


def _prepare(
    top_speed: float, cornering: float, braking: float, scenario: Scenario
) -> tuple[Scenario, Table]:
    car = scenario.vehicle
    limits = cornering * car.lateral_grip * GRAVITY, braking * car.longitudinal_grip * GRAVITY
    return scenario, target_speed(scenario.road, top_speed, *limits)


def target_speed(road: Road, top_speed: float, lateral: float, braking: float) -> Table:
    """Return the highest speed at each s from which every later corner can be taken.

    `lateral` and `braking` are the largest accelerations, m/s².
    """
    bends = np.maximum(np.abs(road.curvature.values), lateral / top_speed**2)
    lengths = np.full(len(bends), road.length / len(bends))
    return Table(speed_profile(np.sqrt(lateral / bends), lengths, braking=braking), road.length)
