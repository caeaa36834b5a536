"""Steps a second and memory of the native vector env, beside Gymnasium's SyncVectorEnv.

Run: python benchmarks/vector_env.py
Actions are random, so cars crash and reset all the time, and that cost is included.
"""

import argparse
import statistics
import time
import tracemalloc

import gymnasium as gym
import numpy as np

from racing_env import Vehicle

ENV = "racing_env:RaceTrack-v0"


def steps_per_second(num_envs: int, mode: str, steps: int, repeats: int, **race) -> float:
    """Return the median rate of car steps over `repeats` runs of the same episodes."""
    env = gym.make_vec(ENV, num_envs, mode, **race)
    actions = np.random.default_rng(0).uniform([-1, 0], 1, (16, num_envs, 2)).astype(np.float32)
    rates = []
    for _ in range(repeats):
        env.reset(seed=0)
        start = time.perf_counter()
        for step in range(steps):
            env.step(actions[step % len(actions)])
        rates.append(num_envs * steps / (time.perf_counter() - start))
    return statistics.median(rates)


def peak_bytes(num_envs: int) -> int:
    """Return the most memory in use while a native env is built, reset and stepped."""
    tracemalloc.start()
    env = gym.make_vec(ENV, num_envs)
    env.reset(seed=0)
    env.step(np.zeros((num_envs, 2)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    options = vars(parser.parse_args())
    print("|   cars | native steps/s | µs a car | kB a car | sync steps/s | ratio |")
    print("|-------:|---------------:|---------:|---------:|-------------:|------:|")
    for cars in (16, 128, 1024, 8192):
        native = steps_per_second(cars, "vector_entry_point", **options)
        rival = f"{'':12} | {'':5}"
        if cars <= 1024:
            sync = steps_per_second(cars, "sync", **options)
            rival = f"{sync:12,.0f} | {native / sync:5.1f}"
        memory = peak_bytes(cars) / cars / 1e3
        print(f"| {cars:6,} | {native:14,.0f} | {1e6 / native:8.2f} | {memory:8.1f} | {rival} |")
    race = {
        "track": [f"random:{car % 16}" for car in range(1024)],
        "vehicle": [Vehicle(lateral_grip=0.5 + car / 2048) for car in range(1024)],
    }
    alike, own = (steps_per_second(1024, "vector_entry_point", **options, **x) for x in ({}, race))
    print(f"1,024 vehicles on 16 tracks: a step takes {alike / own:.1f} times as long as with one")


if __name__ == "__main__":
    main()
