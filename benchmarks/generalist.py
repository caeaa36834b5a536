"""Train the generalist from three seeds, choose one, and score all on tracks that none has seen.

Run: python benchmarks/generalist.py    (needs the `rl` extra; about an hour on one core)
Runs are kept in --out, so the same command resumes, or scores them again without training.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents.learned import TrainingSettings, load_policy, train
from agents.learned.curve import plot_curves
from agents.learned.laps import score
from agents.study import table
from agents.study.estimates import proportion
from racing_env.envs.vector import RaceTrackVectorEnv

SETTINGS = TrainingSettings(
    randomise="all", other_vehicles="autorally-dirt", edge_penalty=4, steps=30_000_000
)
#: The first track and seed, the tracks and the laps: for choosing a run, and for the results.
TUNING, REPORTING = (1, 16, 256), (100_000, 100, 1000)
PHYSICAL = {"process_noise": "physical"}
CONDITIONS = {
    "grip 0.5..1, the paper's noise": {"grip": (0.5, 1)},
    "grip 0.5..1": {"grip": (0.5, 1), **PHYSICAL},
    "grip 0.5": {"grip": 0.5, **PHYSICAL},
    "grip 1": PHYSICAL,
    "5 obstacles": {"obstacles": 5, **PHYSICAL},
    "2 opponents": {"opponents": "0.8,0.7:wander", **PHYSICAL},
}
#: In choosing a run, an unfinished lap counts as so many seconds more.
UNFINISHED = 60


def scores(policies, first, tracks, laps):
    """Return each policy's score in each condition."""
    names, found = [f"random:{first + lap % tracks}" for lap in range(laps)], {}
    for title, keywords in CONDITIONS.items():
        env = RaceTrackVectorEnv(laps, track=names, **keywords)
        found[title] = [score(load_policy(path, env), env, first) for path in policies]
    return found


def cell(result):
    laps = REPORTING[-1]
    finished = proportion(round(laps * result.finish_rate), laps, 0.95)
    return f"{result.lap_time:.2f} s; {table.percent(finished)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=Path("runs/generalist"))
    options = parser.parse_args()
    folders, curves = [options.out / str(seed) for seed in options.seeds], []
    for seed, folder in zip(options.seeds, folders, strict=True):
        settings = replace(SETTINGS, seed=seed)
        curves.append(train(folder, settings, resume=(folder / "model.zip").exists()))
    plot_curves({"PPO, randomised": curves}, options.out / "curves.png")

    policies = [folder / "policy.npz" for folder in folders]
    tuning = scores(policies, *TUNING).values()
    costs = np.mean([[x.lap_time + UNFINISHED * (1 - x.finish_rate) for x in y] for y in tuning], 0)
    rows = [
        ["steps", *(f"{curve[-1]['steps']:,}" for curve in curves), ""],
        ["CPU minutes", *(f"{curve[-1]['cpu_seconds'] / 60:.1f}" for curve in curves), ""],
        ["cost on the tuning tracks", *(f"{cost:.2f} s" for cost in costs), ""],
    ]
    for title, results in scores(policies, *REPORTING).items():
        times = [result.lap_time for result in results]
        rows.append([title, *map(cell, results), f"{max(times) / min(times) - 1:.1%}"])
    print(table.layout(["", *(f"seed {seed}" for seed in options.seeds), "spread"], rows))
    print("Each cell: lap time; laps finished. Intervals are 95%.")
    print(f"The best on the tuning tracks is {policies[np.argmin(costs)]}")


if __name__ == "__main__":
    main()
