# The Python in docs/grip.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym
from racing_env import Belief, Grip

env = gym.make("RaceTrack-v0", grip=(0.5, 1.0), process_noise="physical")
observation, info = env.reset(seed=0)
for step in range(40):  # Two seconds of weaving.
    observation, *_, info = env.step([0.7 if step % 20 < 10 else -0.7, 0.4])

estimate = Belief.from_observation(observation).grip
print(f"{estimate.mean:.2f} ± {estimate.variance**0.5:.2f}, in truth {info['grip']:.2f}")

rainy = gym.make("RaceTrack-v0", grip=Grip(0.7, 1.0, fade=0.4, patches=3))
