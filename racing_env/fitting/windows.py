"""One-second pieces of a log, and how well a vehicle predicts them from their first state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from racing_env import checks
from racing_env.fitting.columns import COMMANDS, POSE, WHEELS
from racing_env.fitting.log import Channels, Log
from racing_env.fitting.rollout import TICK, Rollout
from racing_env.noise import REFERENCE_STEP
from racing_env.state import State
from racing_env.vehicle import Vehicle

#: A window lasts HORIZON, and one starts every STRIDE. In seconds.
HORIZON, STRIDE = 1.0, 0.1
STEPS, TICKS = round(HORIZON / REFERENCE_STEP), round(REFERENCE_STEP / TICK)
SETTLING_TICKS = 20
#: Below this v_x, in m/s, slip says little about the tyres and much about the sensors.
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
    actions: np.ndarray  # (STEPS, TICKS, 2, W)

    def __len__(self) -> int:
        return self.times.shape[-1]

    def __getitem__(self, which: np.ndarray | slice) -> "Windows":
        return Windows(*(array[..., which] for array in self._arrays()))

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    @classmethod
    def join(cls, parts: Sequence["Windows"]) -> "Windows":
        columns = zip(*(part._arrays() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in columns))

    def predict(self, car: Vehicle) -> np.ndarray:
        """Return the states (STEPS + 1, 8, W) that `car` reaches from each window's first."""
        rollout, first = Rollout(car, len(self)), self.states[0]
        missing = np.isnan(first)
        if missing.any():
            # Wheels that are not logged take the slip that the first command would give them.
            first = np.where(missing, first[V_X] / car.rear_wheel_radius, first)
            for _ in range(SETTLING_TICKS):
                first = np.where(missing, rollout(first, self.actions[0, :1]), first)
        return np.array(list(accumulate(self.actions, rollout, initial=first)))


class PredictionError(NamedTuple):
    """Root-mean-square errors after 1 s of open-loop prediction, and the windows behind them."""

    position: float  # m
    v_x: float  # m/s
    v_y: float  # m/s
    yaw_rate: float  # rad/s
    num_windows: int


def prediction_error(car: Vehicle, logs: Sequence[Log], delay: float = 0.0) -> PredictionError:
    """Score `car` on `logs`, whose commands act `delay` seconds after they were logged."""
    windows = cut_windows(logs, delay)
    error = np.sqrt(np.mean((windows.predict(car)[-1] - windows.states[-1]) ** 2, axis=1))
    v_x, v_y, yaw_rate = error[[V_X, V_Y, YAW_RATE]].tolist()
    return PredictionError(math.hypot(error[LEFT], error[AHEAD]), v_x, v_y, yaw_rate, len(windows))


def cut_windows(logs: Sequence[Log], delay: float = 0.0) -> Windows:
    """Return each window in which the car keeps moving and its sensors agree with each other."""
    delay = checks.non_negative("delay", delay, high=1)
    if not logs:
        raise ValueError("at least one log is needed")
    return Windows.join([_cut_log(checks.instance("each log", log, Log), delay) for log in logs])


def _cut_log(log: Log, delay: float) -> Windows:
    parts = [_cut_stretch(stretch, delay) for stretch in log.stretches]
    if not sum(len(windows) for windows, _ in parts):
        raise ValueError(
            f"{log.name}: the car never keeps above {MIN_SPEED} m/s for {HORIZON:g} s without a gap"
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


def _cut_stretch(data: Channels, delay: float) -> tuple[Windows, np.ndarray]:
    """Return the windows at speed, and whether the pose of each agrees with its velocities."""
    time = data["t"] - data["t"][0]
    # Each window starts on a row, so that its first state is a reading. The margins absorb the
    # rounding of times that count from 1970.
    wanted = np.arange(delay, time[-1] - HORIZON + 1e-5, STRIDE)
    starts = time[np.unique(np.searchsorted(time, wanted - 1e-5))]
    starts = starts[starts + HORIZON < time[-1] + 1e-5]
    ticks = starts + TICK * np.arange(STEPS * TICKS + 1)[:, np.newaxis]
    ticks = ticks[:, np.interp(ticks, time, data["vx"]).min(axis=0) > MIN_SPEED]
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
    readings = [sample(data.get(key, absent)) for key in ("vx", "vy", "yaw_rate", *WHEELS)]
    states = np.stack([*readings, yaw, place.imag, place.real], axis=1)
    actions = np.stack([_mean_held(ticks - delay, time, data[key]) for key in COMMANDS], axis=1)
    actions = actions.reshape(STEPS, TICKS, *actions.shape[1:])
    return Windows(times + data["t"][0], states, actions), sound


def _mean_held(ticks: np.ndarray, time: np.ndarray, command: np.ndarray) -> np.ndarray:
    """Return the mean, from each tick to the next, of a command that holds between rows."""
    integral = np.append(0, np.cumsum(np.clip(command[:-1], -1, 1) * np.diff(time)))
    return np.diff(np.interp(ticks, time, integral), axis=0) / TICK
