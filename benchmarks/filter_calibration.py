"""The filter's mean normalised squared estimation error. A calibrated one gives 8.

Run: python benchmarks/filter_calibration.py
"""

import gymnasium as gym
import numpy as np
from scipy import stats

from agents import BSSMPPI
from agents.episode import drive
from racing_env import Belief
from racing_env.codegen.functions import wrap_signed

SEEDS = range(100_000, 100_030)

env = gym.make("RaceTrack-v0", laps=2)
agent, length = BSSMPPI(env, num_samples=128, num_particles=16), env.unwrapped.track.length
everywhere, at_the_line = [], []
for seed in SEEDS:
    agent.reset(seed=seed)
    steps = list(drive(env, agent, env.reset(seed=seed)[0]))
    belief = Belief.from_observation([step.observation for step in steps])
    states = np.array([step.info["state"] for step in steps])
    error = belief.mean - states
    error[:, 7] = wrap_signed(error[:, 7], length)
    squares = np.einsum("ni,nij,nj->n", error, np.linalg.inv(belief.covariance), error)
    everywhere.append(squares.mean())
    at_the_line.append(squares[np.abs(wrap_signed(states[:, 7], length)) < 1].mean())

for name, means in [("everywhere", everywhere), ("within 1 m of the start line", at_the_line)]:
    reach = stats.t.ppf(0.975, len(means) - 1) * stats.sem(means)
    print(f"{name}: {np.mean(means):.2f} ± {reach:.2f} (95%, over {len(means)} races of two laps)")
