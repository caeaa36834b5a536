"""A controller of your own: log-MPPI, which is MPPI with heavy-tailed sampling noise."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np

from agents import MPPI, RacingCost
from agents.planning import Gaussian


@dataclass(frozen=True, kw_only=True)
class NormalLogNormal(Gaussian):
    tail: float  # the standard deviation of the log-normal factor's logarithm

    def draw(self, normals, size):
        z = normals(2 * size)  # Subtracting `tail` keeps the product's variance at 1.
        return [z[i] * np.exp(self.tail * (z[size + i] - self.tail)) for i in range(size)]


@dataclass(kw_only=True, eq=False, repr=False)
class LogMPPI(MPPI):
    tail: float = 0.5

    def parts(self, model):
        parts = super().parts(model)
        return parts._replace(sampler=NormalLogNormal(**vars(parts.sampler), tail=self.tail))


if __name__ == "__main__":
    env = gym.make("RaceTrack-v0")
    agent = LogMPPI(env, num_samples=1000, cost=RacingCost(lateral_weight=20), seed=0)
    (observation, info), done = env.reset(seed=0), False
    while not done:
        observation, _, terminated, truncated, info = env.step(agent.predict(observation)[0])
        done = terminated or truncated
    print(f"finished: {info['is_success']}, in {info['time']:.2f} s")
