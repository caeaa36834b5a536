import functools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from racing_env import GaussianNoise, Track, Vehicle

TRUE_CAR = replace(
    Vehicle(),
    front_tyre_stiffness=2.5,
    rear_tyre_stiffness=3.2,
    tyre_shape=1.3,
    longitudinal_grip=0.85,
    lateral_grip=0.75,
    steering_lock=0.42,
    steering_offset=0.02,
    drive_torque=32.0,
    drive_damping=0.16,
    brake_torque=9.0,
    drag=0.1,
    yaw_inertia=1.5,
    front_wheel_radius=0.1,
    rear_wheel_radius=0.094,
    front_wheel_inertia=0.06,
    rear_wheel_inertia=0.05,
)


@functools.cache
def _record(seconds, car, noise, action_delay, dt, seed):
    """Weave about a vast ring in the env, as a driver who collects data would."""
    field = Track.from_sections([[0, 20_000, 180]] * 2, width=1000)
    env = gym.make(
        "RaceTrack-v0",
        track=field,
        vehicle=car,
        process_noise=GaussianNoise(noise) if noise else 0,
        sensor_noise=0,
        action_delay=action_delay,
        dt=dt,
    )
    count = round(seconds / dt)
    draws = np.random.default_rng(seed).standard_normal((2, count))
    wishes = gaussian_filter1d(draws, 0.2 / dt)
    wishes /= wishes.std()
    _, info = env.reset(seed=seed)
    rows = []
    for steering, throttle in wishes.T:
        (v_x, v_y, *spins, e_psi, _, _), (x, y, yaw) = info["state"], info["pose"]
        command = [0.5 * steering - 0.4 * e_psi, 0.3 + 0.3 * throttle + 0.15 * (5 - v_x)]
        action = np.clip(command, -1, 1)
        rows.append([info["time"], v_x, v_y, *spins, yaw, x, y, *action])
        info = env.step(action)[-1]
    return np.array(rows)


@pytest.fixture(scope="session")
def true_car():
    return TRUE_CAR


@pytest.fixture(scope="session")
def drive():
    """Return the channels of a log that the env recorded."""

    def channels(seconds=20, car=TRUE_CAR, noise=None, action_delay=0, dt=0.05, seed=0):
        names = "t vx vy yaw_rate omega_front omega_rear yaw x y steering throttle"
        rows = _record(seconds, car, noise, action_delay, dt, seed)
        return dict(zip(names.split(), rows.T.copy(), strict=True))

    return channels


@pytest.fixture
def write_log(tmp_path):
    """Write channels as a table, and return its path."""

    def write(channels, name="log.csv", separator=",", decimal=".", encoding="utf-8", header=True):
        rows = [channels] * header + [
            [str(cell).replace(".", decimal) for cell in row]
            for row in zip(*channels.values(), strict=True)
        ]
        (tmp_path / name).write_text("\n".join(map(separator.join, rows)), encoding=encoding)
        return tmp_path / name

    return write
