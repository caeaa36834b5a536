"""Train PPO for about a minute, then score it beside pure pursuit and BSS-MPPI.

Needs the `rl` extra. The policy and its learning curve are left in runs/example.
"""

import os
from pathlib import Path

import gymnasium as gym
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from agents import BSSMPPI
from agents.controllers.pure_pursuit import PurePursuit
from agents.learned import SB3VecEnv, TrainingSettings, load_policy, train

steps, laps = (16_000, 1) if os.environ.get("QUICK") else (1_000_000, 8)
folder = Path("runs/example")

train(folder, TrainingSettings(steps=steps), resume=(folder / "model.zip").exists())

env = VecMonitor(SB3VecEnv(gym.make_vec("RaceTrack-v0", laps, autoreset_mode="SameStep")))
agents = {
    "PPO": load_policy(folder / "policy.npz", env),
    "pure pursuit": PurePursuit(env),
    "BSS-MPPI": BSSMPPI(env, num_samples=256, num_particles=16, seed=0),
}
for name, agent in agents.items():
    env.seed(100_000)  # Every agent meets the same starts and disturbances.
    returns, lengths = evaluate_policy(agent, env, laps, return_episode_rewards=True)
    seconds = sum(lengths) / laps * env.scenario.dt
    print(f"{name:12}  return {sum(returns) / laps:6.1f} m  in {seconds:5.1f} s")
