"""Train PPO and SAC from several seeds, score them on unseen laps, and draw their curves.

Run: python benchmarks/learning.py    (needs the `rl` extra; about 13 CPU minutes)
Runs are kept in runs/ALGO-SEED, as by `racing train`, and finished ones are not repeated.
"""

import argparse
from pathlib import Path

from agents.learned import TrainingSettings, load_policy, train
from agents.learned.curve import Curve, plot_curves
from agents.learned.laps import score
from agents.study import table
from agents.study.estimates import proportion
from racing_env.envs.vector import RaceTrackVectorEnv

FIRST_SEED = 100_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ppo-runs", type=int, default=3)
    parser.add_argument("--sac-runs", type=int, default=3)
    parser.add_argument("--figure", type=Path, default=Path("runs/learning-curves.png"))
    options = parser.parse_args()
    envs = RaceTrackVectorEnv(100), RaceTrackVectorEnv(1000)
    curves: dict[str, list[Curve]] = {"PPO": [], "SAC": []}
    rows = []
    for name, group in curves.items():
        for seed in range(options.ppo_runs if name == "PPO" else options.sac_runs):
            folder = Path("runs", f"{name.lower()}-{seed}")
            settings = TrainingSettings(algo=name.lower(), seed=seed)
            group.append(train(folder, settings, resume=(folder / "model.zip").exists()))
            few, many = (
                score(load_policy(folder / "policy.npz", env), env, FIRST_SEED) for env in envs
            )
            finished = proportion(round(1000 * many.finish_rate), 1000, 0.95)
            last = group[-1][-1]
            cost = f"{last['steps']:,}", f"{last['cpu_seconds'] / 60:.1f}"
            laps = f"{100 * few.finish_rate:.0f}", table.percent(finished), f"{many.lap_time:.2f}"
            rows.append([f"{name}, seed {seed}", *cost, *laps])
    header = ["run", "steps", "CPU minutes", "finished of 100", "of 1,000", "lap time, s"]
    print(table.layout(header, rows))
    plot_curves(curves, options.figure)


if __name__ == "__main__":
    main()
