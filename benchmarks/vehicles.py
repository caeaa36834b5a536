"""Lap with each preset, with a wrong model and with a delay; and fit a car to a simulated log.

Run: python benchmarks/vehicles.py [--laps 20] [--plot docs/images/fit.png]
It prints the figures of docs/vehicles.md. All but the planning times repeat exactly.
"""

import argparse
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from agents import BSSMPPI
from agents.episode import drive
from agents.study import Case, Pool, evaluate
from racing_env.fitting import Log, fit_vehicle, plot_predictions
from racing_env.fitting.columns import CHANNELS
from racing_env.vehicle import load_vehicle

DIRT = load_vehicle("autorally-dirt")
REAL = {"vehicle": "autorally-dirt", "process_noise": DIRT.process_noise()}
SIZE = {"num_samples": 256, "num_particles": 16}
#: The env's keywords, then the agent's.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "autorally": ({}, {}),
    "f1tenth": ({"vehicle": "f1tenth"}, {}),
    "autorally-dirt": ({"vehicle": "autorally-dirt"}, {}),
    "autorally-dirt, its own noise": (REAL, {}),
    "autorally-dirt, planned as autorally": (
        {"vehicle": "autorally-dirt"},
        {"vehicle": "autorally"},
    ),
    "autorally, delay 3, compensated": ({"action_delay": 3}, {}),
    "autorally, delay 3, ignored": ({"action_delay": 3}, {"action_delay": 0}),
}


def race(seeds: range) -> None:
    cases = [
        Case("bss-mppi", SIZE | settings, env=env, label=label)
        for label, (env, settings) in CASES.items()
    ]
    with Pool(0) as pool:
        print(evaluate(cases, seeds, pool=pool, progress=False))


def record(seed: int, laps: int) -> Log:
    """Return a log of the dirt car under its own noise, as the env's filter saw it."""
    env = gym.make("RaceTrack-v0", laps=laps, **REAL)
    agent = BSSMPPI(env, seed=seed, **SIZE)
    steps = list(drive(env, agent, env.reset(seed=seed)[0]))
    # A row holds a state and the command that follows it.
    belief = np.array([step.observation[:8] for step in steps[:-1]], float).T
    actions = np.array([step.action for step in steps[1:]]).T
    x, y, yaw = env.unwrapped.track.to_world(belief[7], belief[6], belief[5])
    columns = [step.info["time"] for step in steps[:-1]], *belief[:5], yaw, x, y, *actions
    return Log(dict(zip(CHANNELS, columns, strict=True)), "simulated lap")


def recover(seed: int, plot: str | None) -> None:
    fit = fit_vehicle([record(seed, laps=3)])
    print("\n| figure | start | true | fitted |\n|---|---|---|---|")
    cars = load_vehicle("autorally"), DIRT, replace(fit.vehicle, name="fitted")
    for key in fit.fitted:
        print(f"| {key} |", *(f"{getattr(car, key):.3g} |" for car in cars))
    print("true noise  ", DIRT.process_std, "\nfitted noise", fit.vehicle.process_std)
    if plot:
        plot_predictions([cars[2], cars[0]], [record(seed + 1, laps=1)], plot)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laps", type=int, default=20, help="for each case; 0 skips them")
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--plot", help="where to save the fit's predictions of another lap")
    options = parser.parse_args()
    if seeds := range(options.first_seed, options.first_seed + options.laps):
        race(seeds)
    recover(options.first_seed, options.plot)


if __name__ == "__main__":
    main()
