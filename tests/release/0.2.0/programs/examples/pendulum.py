"""Swing up Gymnasium's own Pendulum-v1 with MPPI. Set QUICK=1 for a short run."""

import os

import gymnasium as gym
import numpy as np

from agents import MPPI, Problem, Sampling

DT, GRAVITY, MAX_SPEED, MAX_TORQUE = 0.05, 10.0, 8.0, 2.0
SEEDS = range(100_000, 100_002 if os.environ.get("QUICK") else 100_020)


def dynamics(x, u, w):
    """The state is the angle from upright and its rate."""
    angle, rate = x
    rate = np.clip(rate + (1.5 * GRAVITY * np.sin(angle) + 3 * u[0]) * DT, -MAX_SPEED, MAX_SPEED)
    return [angle + rate * DT, rate]


def cost(x, u):
    angle = (x[0] + np.pi) % (2 * np.pi) - np.pi
    return angle**2 + 0.1 * x[1] ** 2 + 0.001 * u[0] ** 2


problem = Problem(
    state_size=2,
    control_low=[-MAX_TORQUE],
    control_high=[MAX_TORQUE],
    dynamics=dynamics,
    running_cost=cost,
)
sampling = Sampling(noise_std=[1.5], temperature=0.5, control_weight=0, correlation=0.7)
agent = MPPI(problem, num_samples=1000, horizon=25, sampling=sampling)
env = gym.make("Pendulum-v1")

returns = []
for seed in SEEDS:
    agent.reset(seed=seed)
    (cos, sin, rate), _ = env.reset(seed=seed)
    total, truncated = 0.0, False
    while not truncated:
        action, _ = agent.predict([np.arctan2(sin, cos), rate])
        (cos, sin, rate), reward, _, truncated, _ = env.step(action)
        total += reward
    returns.append(total)

error = np.std(returns, ddof=1) / np.sqrt(len(returns))
print(f"mean return {np.mean(returns):.0f} over {len(returns)} seeds, standard error {error:.0f}")
