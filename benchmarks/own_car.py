"""From a log to a lap on the cars of commonroad-vehicle-models, as in examples/own_car.py.

Run: python benchmarks/own_car.py TRACK [--laps 10] [--other-laps 2] [--throttle 3] [--only drift]
It prints the figures of docs/results.md. Each lap has its own seed, log and fit.
"""

import argparse
import os
import runpy
import time
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
from scipy import stats

from agents import make_agent
from agents.base.episode import drive
from racing_env import Track, Vehicle
from racing_env.compiler.runtime.jit import target
from racing_env.track import load_track

example = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples/own_car.py")))
CARS = {"BMW 320i": 2, "Ford Escort": 1, "VW Vanagon": 3}
MODELS = {"drift": False, "multi-body": True}


class WatchedCar(example.Car):
    """Keeps its true path, and the CPU time from each reading to the command that follows."""

    def __init__(self, track: Track, **settings) -> None:
        super().__init__(*map(float, track.to_world(0)), **settings)
        self.path, self.cycles = [], []

    def read(self) -> dict:
        readings, self._read_at = super().read(), time.process_time()
        return readings

    def send(self, angle: float, acceleration: float) -> None:
        self.cycles.append(time.process_time() - self._read_at)
        super().send(angle, acceleration)
        self.path.append(self.x[:2])

    def clearance(self, track: Track) -> float:
        """Return the least gap between an edge and the car's side, m."""
        s, e_y, _ = track.to_road(*np.transpose(self.path))
        gaps = np.minimum(track.width_left(s) - e_y, track.width_right(s) + e_y)
        return float(gaps.min() - self.p.w / 2)


def own_lap(vehicle: Vehicle, track: Track, seed: int) -> float | None:
    """Return the fitted car's lap time in our env, from the outside car's start at 10 m/s."""
    env = gym.make("RaceTrack-v0", track=track, vehicle=vehicle, process_noise="fitted")
    wheels = 10 / vehicle.front_wheel_radius, 10 / vehicle.rear_wheel_radius
    first, _ = env.reset(seed=seed, options={"state": [10, 0, 0, *wheels, 0, 0, 0]})
    *_, last = drive(env, make_agent("bss-mppi-fast", env, seed=seed), first)
    return last.info["time"] if last.info["is_success"] else None


def lap(track: Track, seed: int, driver: dict[str, float], **settings) -> SimpleNamespace:
    vehicle = example.record_and_fit(example.Car(seed=seed, **settings), **driver)
    car = WatchedCar(track, seed=seed + 1_000_000, **settings)
    try:
        taken = example.race(car, vehicle, track, seed)
    except ZeroDivisionError:  # The multi-body equations end when a wheel moves backwards.
        taken = None
    own = own_lap(vehicle, track, seed)
    return SimpleNamespace(time=taken, own=own, clearance=car.clearance(track), cycles=car.cycles)


def mean_of(values: list[float | None]) -> str:
    """Return the mean of the laps that were finished, with a 95% interval if there are over two."""
    found = [value for value in values if value is not None]
    if len(found) <= 2:
        return ", ".join(f"{value:.1f}" for value in found) or "none"
    return f"{np.mean(found):.1f} ± {stats.t.ppf(0.975, len(found) - 1) * stats.sem(found):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("track", type=load_track)
    parser.add_argument("--laps", type=int, default=10, help="of each model of the BMW")
    parser.add_argument("--other-laps", type=int, default=2, help="of each model of the others")
    parser.add_argument("--cornering", type=float, default=7, help="the most in the log, m/s²")
    parser.add_argument("--throttle", type=float, default=3, help="likewise")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--seed", type=int, default=100_000)
    options = parser.parse_args()
    print(f"{target()[0]}, NUMBA_NUM_THREADS={os.environ.get('NUMBA_NUM_THREADS')}")
    print("| car | model | finished | lap, s | in our env, s | largest gap | clearance, m |")
    cycles, driver = [], {"cornering": options.cornering, "throttle": options.throttle}
    for name, number in CARS.items():
        count = options.laps if number == 2 else options.other_laps
        for model in options.only if count else ():
            laps = [
                lap(options.track, seed, driver, multi_body=MODELS[model], number=number)
                for seed in range(options.seed, options.seed + count)
            ]
            gaps = [x.time / x.own - 1 for x in laps if x.time and x.own]
            cycles += [cycle for x in laps for cycle in x.cycles[1:]]
            print(
                f"| {name} | {model} | {sum(x.time is not None for x in laps)} of {count}",
                mean_of([x.time for x in laps]),
                mean_of([x.own for x in laps]) + f" ({sum(x.own is not None for x in laps)} laps)",
                f"{max(gaps, key=abs, default=np.nan):+.1%}",
                f"{min(x.clearance for x in laps):.2f} |",
                sep=" | ",
                flush=True,
            )
    median, slow = 1e3 * np.quantile(cycles, [0.5, 0.99])
    print(f"CPU time to estimate and plan: median {median:.1f} ms, 99% {slow:.1f} ms")


if __name__ == "__main__":
    main()
