"""The env's settings, checked and resolved."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from racing_env.race.driver_tables import default_range
from racing_env.race.forecast import Motion, Swing
from racing_env.race.grip import Grip, at_most_grip
from racing_env.race.observation import Layout
from racing_env.race.traffic_settings import Obstacle, Opponent, read_traffic
from racing_env.support import checks
from racing_env.track import Track, load_track
from racing_env.track.road import Road, road_of
from racing_env.uncertainty.noise import GaussianNoise, NoiseModel, ScaledNoise
from racing_env.vehicle import Vehicle, load_vehicle
from racing_env.vehicle.disturbance import named_std
from racing_env.vehicle.noise import PROCESS_STD, REFERENCE_STEP, SENSOR_STD, standard_deviations
from racing_env.vehicle.state import STATE_SIZE, State

#: The time limit allows this many seconds, plus the whole distance at this many m/s.
GRACE_TIME, SLOWEST_PACE = 10.0, 1.5
MAX_ACTION_DELAY = 100


class _WithRoad:
    """Keeps a road in use out of `vars`, and so out of copies and pickles."""

    __slots__ = ("_road",)
    _road: Road

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


@dataclass(frozen=True)
class Scenario(_WithRoad):
    """All that defines a race, and so all that an agent may know before it starts."""

    track: Track
    vehicle: Vehicle
    process_noise: NoiseModel  # for one step of `dt`
    sensor_noise: NoiseModel | None  # None if the state is seen exactly
    laps: int
    dt: float
    action_delay: int
    random_start: bool
    named_noise: str | None = None  # such as "physical", if the process noise follows the vehicle
    grip: Grip | None = None  # how the grip may vary, but not the episode's draw
    obstacles: int | tuple[Obstacle, ...] = 0  # how many the seed places, or the list
    opponents: tuple[Opponent, ...] = ()
    nearest: int = 0  # slots in the observation; 0 in a race without traffic
    sensor_range: float | None = None  # as it was given; see `sight`

    @classmethod
    def from_settings(
        cls,
        track: str | os.PathLike[str] | Track = "autorally",
        vehicle: str | os.PathLike[str] | Vehicle = "autorally",
        process_noise: float | str | NoiseModel = 1.0,
        sensor_noise: float | NoiseModel = 1.0,
        laps: int = 1,
        dt: float = 0.05,
        action_delay: int | None = None,
        random_start: bool = False,
        grip: float | tuple[float, float] | str | Grip | None = None,
        obstacles: int | str | Sequence[Any] | None = None,
        opponents: int | str | Sequence[Any] | None = None,
        nearest: int | None = None,
        sensor_range: float | None = None,
    ) -> "Scenario":
        """Resolve the keywords of `RaceTrack-v0`, which `RaceTrackEnv` describes."""
        dt = checks.number("dt", dt, 0.001, 0.5)
        exact = isinstance(sensor_noise, Real) and sensor_noise == 0
        track, car = load_track(track), load_vehicle(vehicle)
        action_delay = delay_of(car, dt) if action_delay is None else action_delay
        return cls(
            track,
            car,
            _process_noise(process_noise, car, dt),
            None if exact else _noise("sensor_noise", sensor_noise, SENSOR_STD, 1),
            checks.integer("laps", laps),
            dt,
            checks.integer("action_delay", action_delay, 0, MAX_ACTION_DELAY),
            checks.instance("random_start", random_start, bool),
            process_noise if isinstance(process_noise, str) else None,
            grip_of(car, grip),
            *read_traffic(obstacles, opponents, nearest, sensor_range),
        )

    def __post_init__(self) -> None:
        at_most_grip(self.vehicle, self.grip)
        narrowest = self.road.narrowest
        if narrowest <= self.vehicle.width:
            raise ValueError(
                f"vehicle {self.vehicle.name!r} is {self.vehicle.width} m wide, but track "
                f"{self.track.name!r} narrows to {narrowest:.2f} m"
            )

    def changed(self, track: Track, vehicle: Vehicle) -> "Scenario":
        """Return the same race on `track` with `vehicle`, which a named noise follows."""
        if track is self.track and vehicle == self.vehicle:
            return self
        noise = self.process_noise
        if self.named_noise is not None:
            noise = _process_noise(self.named_noise, vehicle, self.dt)
        return replace(self, track=track, vehicle=vehicle, process_noise=noise)

    @property
    def road(self) -> Road:
        if not hasattr(self, "_road"):
            object.__setattr__(self, "_road", road_of(self.track))
        return self._road

    @property
    def layout(self) -> Layout:
        """Which blocks the observation has."""
        return Layout(grip=self.grip is not None, slots=self.nearest)

    @property
    def has_traffic(self) -> bool:
        """Whether the observation has slots, and `info` has `contact` and `overtakes`."""
        return self.nearest > 0

    @property
    def num_obstacles(self) -> int:
        return self.obstacles if isinstance(self.obstacles, int) else len(self.obstacles)

    @property
    def sight(self) -> float:
        """How far along the track the sensors see obstacles and cars, m."""
        lowest = self.grip.lowest if self.grip else 1.0
        return self.sensor_range or default_range(self.track, self.vehicle, lowest)

    @property
    def motion(self) -> Motion:
        """How other cars are expected to move, for `racing_env.traffic.forecast`."""
        return Motion.of(self)

    @property
    def swing(self) -> Swing:
        """How other cars are expected to ease the corners, for the same."""
        return Swing.of(self)

    @property
    def margin(self) -> float:
        """How near the car's centre may come to an edge without a collision, m."""
        return self.vehicle.width / 2

    @property
    def distance(self) -> float:
        """Metres to the finish."""
        return self.laps * self.track.length

    @property
    def max_steps(self) -> int:
        return math.ceil((GRACE_TIME + self.distance / SLOWEST_PACE) / self.dt)


def delay_of(car: Vehicle, dt: float) -> int:
    """Return the vehicle's delay in whole steps. Half a step is rounded up."""
    steps = math.floor(car.delay / dt + 0.5 + 1e-9)
    if steps > MAX_ACTION_DELAY:
        raise ValueError(
            f"the delay of vehicle {car.name!r}, {car.delay:g} s, is more than {MAX_ACTION_DELAY} "
            f"steps of dt={dt:g}; give a longer dt, or an action_delay"
        )
    return steps


def noise_of(scenario: Scenario) -> State:
    """Return the standard deviations of a step's process noise, for a car that rolls at 5 m/s."""
    car = scenario.vehicle
    rolling = 5, 0, 0, 5 / car.front_wheel_radius, 5 / car.rear_wheel_radius, 0, 0, 0
    return standard_deviations(scenario.process_noise, rolling)


def grip_of(car: Vehicle, setting: object) -> Grip | None:
    """Return the model that the keyword `grip` names. "fitted" is the vehicle's `grip_range`."""
    if isinstance(setting, str) and setting.partition(",")[0].strip() == "fitted":
        if car.grip_range is None:
            raise ValueError(
                f'grip="fitted" needs a grip_range, and vehicle {car.name!r} has none. '
                "`racing fit` stores one only if the logs leave the grip open; leave out grip, or "
                "give a range"
            )
        setting = setting.replace("fitted", "{!r}..{!r}".format(*car.grip_range), 1)
    return None if setting is None else Grip.of(setting)


def _process_noise(setting: float | str | NoiseModel, car: Vehicle, dt: float) -> NoiseModel:
    scale = math.sqrt(dt / REFERENCE_STEP)
    if isinstance(setting, str):
        return GaussianNoise(tuple(scale * std for std in named_std(setting, car)))
    return _noise("process_noise", setting, PROCESS_STD, scale)


def _noise(name: str, setting: float | NoiseModel, default: State, scale: float) -> NoiseModel:
    if not isinstance(setting, NoiseModel):
        if not isinstance(setting, Real):
            raise ValueError(f"{name} must be a number or a NoiseModel, got {setting!r}")
        scale *= checks.non_negative(name, setting, high=100)
        return GaussianNoise([scale * std for std in default])
    draws = [np.ones(1)] * checks.integer(f"{name}.num_draws", setting.num_draws)
    sample = setting.sample([np.ones(1)] * STATE_SIZE, draws)
    if len(sample) != STATE_SIZE:
        raise ValueError(f"{name} must have {STATE_SIZE} components, got {len(sample)}")
    return setting if scale == 1 else ScaledNoise(scale, base=setting)
