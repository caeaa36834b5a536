# The Python in README.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym

import racing_env  # registers RaceTrack-v0
from agents import BSSMPPI

env = gym.make("RaceTrack-v0")
agent = BSSMPPI(env, num_samples=500, num_particles=40, horizon=20, seed=0)
agent.update(risk=0.01)  # Settings can change between any two steps.
obs, info = env.reset(seed=0)
done = False
while not done:
    action, _ = agent.predict(obs)
    obs, reward, terminated, truncated, info = env.step(action)
    done = terminated or truncated
