# The Python in docs/learning.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym

cars = gym.make_vec("racing_env:RaceTrack-v0", num_envs=1024, random_start=True)
observations, info = cars.reset(seed=0)
observations, rewards, terminated, truncated, info = cars.step(cars.action_space.sample())

import gymnasium as gym
from stable_baselines3 import PPO

from agents.learned import SB3VecEnv, VectorFeatureObservation

cars = gym.make_vec("RaceTrack-v0", 256, autoreset_mode="SameStep", random_start=True)
model = PPO("MlpPolicy", SB3VecEnv(VectorFeatureObservation(cars)), n_steps=32, batch_size=1024)
model.learn(8192).save("model.zip")
