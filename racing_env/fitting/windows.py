"""One-second pieces of a log, and how well a vehicle predicts them from their first state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from racing_env.fitting.channels import POSE, VELOCITIES, WHEELS
from racing_env.fitting.commands import common_units, to_actions, with_scales
from racing_env.fitting.log import Log
from racing_env.fitting.motion import Channels
from racing_env.fitting.rollout import TICK, TICKS, Rollout, actuate
from racing_env.support import checks
from racing_env.vehicle import Vehicle
from racing_env.vehicle.noise import REFERENCE_STEP
from racing_env.vehicle.state import State

#: A window lasts HORIZON, and one starts every STRIDE. In seconds.
HORIZON, STRIDE = 1.0, 0.1
STEPS = round(HORIZON / REFERENCE_STEP)
#: Ticks of commands before a window: for the longest delay, and for the steering to find its angle.
LEAD = 301
SETTLING_TICKS = 20
#: A fit thins longer logs to this many windows.
MOST_WINDOWS = 800
#: Below this v_x, in m/s, slip says little about the tyres and much about the sensors. A car whose
#: `slip_speed_floor` is under 1 m/s gets that share of it.
MIN_SPEED = 1.5
#: How far a window's pose may stray from the integral of its velocities: radians, and metres
#: plus a share of the distance driven.
YAW_SLACK, POSITION_SLACK, DISTANCE_SLACK = 0.5, 0.5, 0.25

#: Where `State`'s components lie. Its road frame is the pose at the window's start.
V_X, V_Y, YAW_RATE, OMEGA_FRONT, OMEGA_REAR, YAW, LEFT, AHEAD = range(len(State._fields))


@dataclass(frozen=True, eq=False)
class Windows:
    """W windows. Wheel speeds are NaN in those from a log that has none."""

    times: np.ndarray  # (STEPS + 1, W), s
    states: np.ndarray  # (STEPS + 1, 8, W)
    commands: np.ndarray  # (LEAD + STEPS × TICKS, 2, W), as actions, at the times of the log
    unmeasured: np.ndarray  # (8, W): a v_y of only zeros, and a place integrated from that

    def __len__(self) -> int:
        return self.times.shape[-1]

    def __getitem__(self, which: np.ndarray | slice) -> "Windows":
        return Windows(*(array[..., which] for array in self._arrays()))

    def thinned(self) -> "Windows":
        return self[:: math.ceil(len(self) / MOST_WINDOWS)]

    def with_slip_of(self, car: Vehicle) -> "Windows":
        """Return the windows with `car`'s v_y where none was measured.

        Each window starts with the v_y that the one before predicts from its own readings.
        """
        if not (lacks := self.unmeasured[V_Y]).any():
            return self
        filled, steps = replace(self, states=self.states.copy()), round(STRIDE / REFERENCE_STEP)
        follows = lacks[1:] & (np.abs(self.times[0, 1:] - self.times[steps, :-1]) < STRIDE)
        actions = self.actions(car)
        for _ in range(round(HORIZON / STRIDE)):  # By then, the first guess is forgotten.
            reached = filled.predict(car, actions[:steps])[-1, V_Y, :-1]
            np.copyto(filled.states[0, V_Y, 1:], reached, where=follows)
        np.copyto(filled.states[:, V_Y], filled.predict(car, actions)[:, V_Y], where=lacks)
        return filled

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    @classmethod
    def join(cls, parts: Sequence["Windows"]) -> "Windows":
        columns = zip(*(part._arrays() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in columns))

    def actions(self, car: Vehicle) -> np.ndarray:
        """Return what acts on `car` (STEPS, TICKS, 2, W), after its delay and its steering."""
        return actuate(car, self.commands, STEPS * TICKS).reshape(STEPS, TICKS, -1, len(self))

    def predict(
        self, car: Vehicle, actions: np.ndarray | None = None, nudge: np.ndarray | float = 0
    ) -> np.ndarray:
        """Return the states (STEPS + 1, 8, W) that `car` reaches from each window's first.

        `actions` spares working them out again, and `nudge` is added to the first states.
        """
        actions = self.actions(car) if actions is None else actions
        rollout, first = Rollout(car, len(self)), self.states[0] + nudge
        missing = np.isnan(first)
        if missing.any():
            # Wheels that are not logged take the slip that the first command would give them.
            rolling = first[V_X] / car.rear_wheel_radius
            first = np.where(missing, rolling, first)
            first[OMEGA_FRONT, missing[OMEGA_FRONT]] *= (
                car.rear_wheel_radius / car.front_wheel_radius
            )
            for _ in range(SETTLING_TICKS):
                first = np.where(missing, rollout(first, actions[0, :1]), first)
        return np.array(list(accumulate(actions, rollout, initial=first)))


class PredictionError(NamedTuple):
    """Root-mean-square errors after 1 s of open-loop prediction, and the windows behind them."""

    position: float  # m
    v_x: float  # m/s
    v_y: float  # m/s
    yaw_rate: float  # rad/s
    num_windows: int


def prediction_error(car: Vehicle, logs: Sequence[Log], delay: float = 0.0) -> PredictionError:
    """Score `car` on `logs`. A `delay`, in s, replaces the car's own unless it is 0."""
    car = with_delay(car, delay)
    return score(car, cut_windows(logs, car))


def with_delay(car: Vehicle, delay: float) -> Vehicle:
    """Return `car` with this delay, or as it is if that is 0."""
    return replace(car, delay=checks.non_negative("delay", delay) or car.delay)


def score(car: Vehicle, windows: Windows) -> PredictionError:
    """Return the errors at the ends of `windows`."""
    error = np.sqrt(np.mean((windows.predict(car)[-1] - windows.states[-1]) ** 2, axis=1))
    v_x, v_y, yaw_rate = error[[V_X, V_Y, YAW_RATE]].tolist()
    return PredictionError(math.hypot(error[LEFT], error[AHEAD]), v_x, v_y, yaw_rate, len(windows))


def check_logs(logs: Sequence[Log]) -> list[Log]:
    """Return one log or several as a list."""
    logs = [logs] if isinstance(logs, Log) else list(logs)
    if not logs:
        raise ValueError("at least one log is needed")
    return [checks.instance("each log", log, Log) for log in logs]


def cut_windows(logs: Sequence[Log], car: Vehicle) -> Windows:
    """Return each window in which the car keeps moving and its sensors agree with each other.

    `car` says what the commands mean, and how fast a wheel turns for a speed in m/s.
    """
    logs = check_logs(logs)
    return Windows.join([_cut_log(log, with_scales(car, logs)) for log in logs])


def _cut_log(log: Log, car: Vehicle) -> Windows:
    units, least = log.units | common_units([log]), MIN_SPEED * min(car.slip_speed_floor, 1)
    parts = [_cut_stretch(stretch, units, car, least) for stretch in log.stretches]
    if not sum(len(windows) for windows, _ in parts):
        raise ValueError(
            f"{log.name}: the car never keeps above {least:.2g} m/s for {HORIZON:g} s without a gap"
        )
    windows = Windows.join([windows for windows, _ in parts])
    sound = np.concatenate([sound for _, sound in parts])
    if sound.mean() < 0.5:
        raise ValueError(
            f"{log.name}: x, y and yaw disagree with vx, vy and yaw_rate for most of the log. "
            "Velocities must be in the car's frame, with left and anticlockwise positive, and "
            'a unit other than SI must be named in the header, as in "yaw [deg]"'
        )
    return windows[sound]


def _cut_stretch(
    data: Channels, units: dict[str, str], car: Vehicle, least_speed: float
) -> tuple[Windows, np.ndarray]:
    """Return the windows at speed, and whether the pose of each agrees with its velocities."""
    time = data["t"] - data["t"][0]
    # Each window starts on a row, so that its first state is a reading. The margins absorb the
    # rounding of times that count from 1970.
    wanted = np.arange(car.delay, time[-1] - HORIZON + 1e-5, STRIDE)
    starts = time[np.unique(np.searchsorted(time, wanted - 1e-5))]
    starts = starts[starts + HORIZON < time[-1] + 1e-5]
    ticks = starts + TICK * np.arange(STEPS * TICKS + 1)[:, np.newaxis]
    ticks = ticks[:, np.interp(ticks, time, data["vx"]).min(axis=0) > least_speed]
    times = ticks[::TICKS]

    def sample(series: np.ndarray) -> np.ndarray:
        return np.interp(times, time, series)

    def path(yaw: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        yaw, place = sample(yaw), sample(place)
        return yaw - yaw[0], (place - place[0]) * np.exp(-1j * yaw[0])

    heading = cumulative_trapezoid(data["yaw_rate"], time, initial=0)
    velocity = (data["vx"] + 1j * data["vy"]) * np.exp(1j * heading)
    yaw, place = turned, driven = path(heading, cumulative_trapezoid(velocity, time, initial=0))
    if POSE[0] in data:
        yaw, place = path(data["yaw"], data["x"] + 1j * data["y"])
    slack = POSITION_SLACK + DISTANCE_SLACK * np.abs(driven[-1])
    sound = np.all((np.abs(yaw - turned) < YAW_SLACK) & (np.abs(place - driven) < slack), axis=0)

    absent = np.full_like(time, math.nan)
    readings = [sample(data[key]) for key in VELOCITIES]
    for key, radius in zip(WHEELS, (car.front_wheel_radius, car.rear_wheel_radius), strict=True):
        readings.append(sample(data.get(key, absent)) / (radius if key in units else 1))
    states = np.stack([*readings, yaw, place.imag, place.real], axis=1)
    ticks = np.vstack([ticks[0] - TICK * np.arange(LEAD, 0, -1)[:, np.newaxis], ticks])
    commands = np.stack([_mean_held(ticks, time, x) for x in to_actions(data, units, car)], axis=1)
    unmeasured = np.zeros(states.shape[1:], bool)
    unmeasured[[V_Y] if POSE[0] in data else [V_Y, LEFT, AHEAD]] = not data["vy"].any()
    return Windows(times + data["t"][0], states, commands, unmeasured), sound


def _mean_held(ticks: np.ndarray, time: np.ndarray, command: np.ndarray) -> np.ndarray:
    """Return the mean, from each tick to the next, of a command that holds between rows."""
    # What came before the stretch is not known, so its first command stands in.
    time, command = np.append(-LEAD * TICK, time), np.append(command[0], command)
    integral = np.append(0, np.cumsum(command[:-1] * np.diff(time)))
    return np.diff(np.interp(ticks, time, integral), axis=0) / TICK
