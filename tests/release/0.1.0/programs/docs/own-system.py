# The Python in docs/own-system.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
from agents import BSSMPPI, Barrier, Problem
from racing_env import GaussianNoise

cart = Problem(
    state_size=2,  # position and speed
    control_low=[-2],
    control_high=[2],
    dynamics=lambda x, u, w: [x[0] + 0.1 * x[1], x[1] + 0.1 * u[0] + w[0]],
    running_cost=lambda x, u: (x[0] - 1) ** 2,
    constraints=lambda x: [x[0] - 0.8],  # safe while every entry is negative
    noise=GaussianNoise([0.05]),
)
agent = BSSMPPI(cart, risk=0.01, barrier=Barrier(decay=0.3), seed=0)
action, _ = agent.predict([0.0, 0.0])

from racing_env import NoiseModel


class Gusts(NoiseModel):
    num_draws = 1

    def sample(self, state, draws):
        return [0.02 * (draws[0] ** 2 - 1)]  # skewed, with zero mean
