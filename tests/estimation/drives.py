"""Drives in the env, with the noisy readings that a real car would give of them."""

import functools
from typing import NamedTuple

import numpy as np

from racing_env import Belief, Estimator
from racing_env.compiler.ir.functions import wrap_signed
from tests.env.driving import follow, make

EPOCH = 1.8e9
ALL = ("pose", "velocity", "speed", "yaw_rate", "wheel_speeds")


class Row(NamedTuple):
    time: float
    info: dict
    readings: dict
    action: np.ndarray


def read(info, generator):
    """Return every sensor's reading, with the env's default noise."""
    x, normal = info["state"], generator.normal
    return {
        "pose": normal(info["pose"], [0.03, 0.03, 0.02]),
        "velocity": normal(x[:2], 0.1),
        "speed": normal(np.hypot(*x[:2]), 0.1),
        "yaw_rate": normal(x[2], 0.02),
        "wheel_speeds": normal(np.repeat(x[3:5], 2), 0.5),
    }


def record(env, steps, seed=0, start=None, policy=follow):
    generator, rows = np.random.default_rng(seed), []
    observation, info = env.reset(seed=seed, options=None if start is None else {"state": start})
    for _ in range(steps):
        action = policy(env, observation)
        rows.append(Row(EPOCH + info["time"], info, read(info, generator), action))
        observation, _, terminated, _, info = env.step(action)
        assert not terminated
    return rows


@functools.cache
def usual():
    """Return an env and 15 s in it, across the start line."""
    env = make(process_noise="physical")
    return env, record(env, 300, start=[4, 0, 0, 42, 44, 0, 0, env.track.length - 10])


def replay(env, rows, sensors=ALL, alter=lambda step, readings: readings, **settings):
    """Return the estimator and its beliefs, with each step's readings passed through `alter`."""
    estimator, observations = Estimator(env, **settings), []
    for step, row in enumerate(rows):
        estimator.observe(row.time, **alter(step, {name: row.readings[name] for name in sensors}))
        observations.append(estimator.observation(row.time))
        estimator.command(row.time, row.action)
    return estimator, Belief.from_observation(observations)


def errors(env, rows, belief):
    error = belief.mean - [row.info["state"] for row in rows]
    error[:, 5], error[:, 7] = wrap_signed(error[:, 5]), wrap_signed(error[:, 7], env.track.length)
    return error


def misses(env, rows, belief):
    """Return each step's error in position, m."""
    return np.hypot(*errors(env, rows, belief)[:, 6:].T)


def nees(env, rows, belief):
    """Return each step's squared error over the belief's covariance; 8 on average if calibrated."""
    error = errors(env, rows, belief)
    return np.einsum("ni,nij,nj->n", error, np.linalg.inv(belief.covariance), error)
