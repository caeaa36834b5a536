"""Simple ways to drive, for tests of the env that need no controller."""

import gymnasium as gym
import numpy as np

import racing_env  # noqa: F401


def make(**settings):
    return gym.make("RaceTrack-v0", **settings).unwrapped


def calm(**settings):
    return make(process_noise=0, sensor_noise=0, **settings)


def rolling(speed=2.0, e_psi=0.0, e_y=0.0, s=0.0):
    """Reset options for a car whose wheels do not slip."""
    return {"state": np.array([speed, 0, 0, speed / 0.095, speed / 0.09, e_psi, e_y, s])}


def follow(env, observation, speed=4.0):
    """Keep to the centreline."""
    v_x, _, _, _, _, e_psi, e_y, s = observation[:8]
    steering = 1.8 * env.track.curvature(s + 1) - 0.5 * e_y - 1.5 * e_psi
    return np.array([steering, 0.055 * speed + 0.3 * (speed - v_x)])


def episode(env, policy=follow, seed=0, options=None, steps=10_000):
    """Return what `step` gave, each time until the episode ends."""
    observation, _ = env.reset(seed=seed, options=options)
    results = []
    for _ in range(steps):
        results.append(env.step(policy(env, observation)))
        observation, _, terminated, truncated, _ = results[-1]
        if terminated or truncated:
            break
    return results
