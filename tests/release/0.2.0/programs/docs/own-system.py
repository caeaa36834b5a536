# The Python in docs/own-system.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import numpy as np

from agents import BSSMPPI, Barrier, Problem
from racing_env import GaussianNoise

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0], [0.1]])
cart = Problem(
    state_size=2,  # position and speed
    control_low=[-2],
    control_high=[2],
    dynamics=lambda x, u, w: A @ x + B @ u + w,
    running_cost=lambda x, u, p: (x[0] - p.goal) ** 2,
    constraints=lambda x: [x[0] - 0.8],  # safe while every entry is negative
    noise=GaussianNoise([0, 0.05]),
    parameters={"goal": 1.0},
)
agent = BSSMPPI(cart, risk=0.01, barrier=Barrier(decay=0.3), seed=0)
action, _ = agent.predict([0.0, 0.0])
agent.update(goal=-1.0)  # keeps the plan, and compiles nothing

from racing_env import NoiseModel


class Gusts(NoiseModel):
    num_draws = 1

    def sample(self, state, draws):
        return [0.02 * (draws[0] ** 2 - 1)]  # skewed, with zero mean
