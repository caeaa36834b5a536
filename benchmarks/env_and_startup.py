"""The env's step and reset, the time to the first action, and a lap's memory.

Run: python benchmarks/env_and_startup.py
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from timing import machine

from racing_env import Vehicle

ROOT = Path(__file__).resolve().parents[1]
FIRST_ACTION = """
import gymnasium, agents
env = gymnasium.make("RaceTrack-v0")
agents.BSSMPPI(env).predict(env.reset(seed=0)[0])
"""


def step_time(env):
    env.reset(seed=0)
    action, started = np.zeros(env.action_space.shape, np.float32), time.perf_counter()
    for _ in range(50):
        env.step(action)
    return (time.perf_counter() - started) / 50


def reset_times(env):
    """Return the median seconds of a plain reset, of one with a new vehicle, and with a track."""
    times = []
    for number in range(400):
        # A tyre shape that has not been seen takes the most work.
        car = Vehicle(tyre_shape=1 + number / 1000)
        times.append([])
        for options in (None, {"vehicle": car}, {"track": ("oval", "autorally")[number % 2]}):
            started = time.perf_counter()
            env.reset(options=options)
            times[-1].append(time.perf_counter() - started)
    return np.median(times, axis=0)


def seconds(cache, *arguments, root=ROOT):
    started = time.perf_counter()
    variables = os.environ | {"RACING_CACHE_DIR": cache, "PYTHONPATH": str(root)}
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=root, env=variables, check=True, capture_output=True)
    return time.perf_counter() - started


def time_first_action(root=ROOT):
    """Return the median seconds of three fresh processes with an empty cache, and with a full."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            times.append([seconds(cache, "-c", FIRST_ACTION, root=root) for _ in range(2)])
    return np.median(times, axis=0)


def main():
    print(machine())
    envs = gym.make("racing_env:RaceTrack-v0"), gym.make("Pendulum-v1")
    ours, pendulum = np.median([[step_time(env) for env in envs] for _ in range(400)], axis=0)
    print(f"env.step: {1e6 * ours:.0f} µs, {ours / pendulum:.1f}× Pendulum-v1's")
    plain, vehicle, track = 1e6 * reset_times(envs[0])
    print(f"env.reset: {plain:.0f} µs; {vehicle:.0f} with a new vehicle, {track:.0f} with a track")
    cold, warm = time_first_action()
    print(f"to the first action: {cold:.1f} s at first, then {warm:.1f} s")
    with tempfile.TemporaryDirectory() as cache:
        seconds(cache, "-m", "agents.cli", "drive")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    peak /= 1e6 if sys.platform == "darwin" else 1e3
    print(f"peak memory, of compiling or of `racing drive`: {peak:.0f} MB")


if __name__ == "__main__":
    main()
