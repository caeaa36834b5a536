# The Python in docs/estimator.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym
from agents import make_agent
from racing_env import Estimator

env = gym.make("RaceTrack-v0", process_noise="physical")  # the model of your car and track
agent = make_agent("bss-mppi-fast", env, seed=0)
estimator = Estimator(env, noise={"pose": (0.05, 0.05, 0.02), "yaw_rate": 0.02})

car = gym.make("RaceTrack-v0", process_noise="physical")
_, info = car.reset(seed=0)
for _ in range(1):
    now = info["time"]
    estimator.observe(now, pose=info["pose"], yaw_rate=info["state"][2])
    action, _ = agent.predict(estimator.observation(now))
    estimator.command(now, action)
    *_, info = car.step(action)

print(estimator.rejected.total(), "readings were rejected")
