"""Write a disturbance once: the env, its filter and the controller all use it."""

import gymnasium as gym
import numpy as np

from agents import BSSMPPI
from racing_env import GaussianNoise, NoiseModel, SlipperyStretch


class Gusts(NoiseModel):
    """Half the usual noise, and in about one step of twenty a shove of 0.2 m to the left."""

    calm = GaussianNoise(0.5 * np.array(GaussianNoise().std))
    num_draws = calm.num_draws + 1

    def sample(self, state, draws):
        noise = self.calm.sample(state, draws[1:])
        noise[6] = noise[6] + np.where(draws[0] > 1.645, 0.2, 0)
        return noise


env = gym.make("RaceTrack-v0", process_noise=SlipperyStretch(start=30, end=60, base=Gusts()))
agent = BSSMPPI(env, back_off="cantelli", risk=0.2, seed=0)
observation, info = env.reset(seed=0)
done = False
while not done:
    observation, _, terminated, truncated, info = env.step(agent.predict(observation)[0])
    done = terminated or truncated

print(f"finished: {info['is_success']}, in {info['time']:.2f} s, {info['collisions']} collisions")
