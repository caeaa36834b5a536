"""Lap with each preset, with a wrong model and with a delay.

Run: python benchmarks/vehicles.py [--laps 20]
It prints the figures of docs/results.md. All but the planning times repeat exactly.
"""

import argparse
from typing import Any

from agents.study import Case, Pool, evaluate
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laps", type=int, default=20, help="for each case")
    parser.add_argument("--first-seed", type=int, default=100_000)
    options = parser.parse_args()
    race(range(options.first_seed, options.first_seed + options.laps))


if __name__ == "__main__":
    main()
