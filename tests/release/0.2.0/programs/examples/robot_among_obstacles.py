"""A robot passes round obstacles in skewed gusts, at a chosen risk. Set QUICK=1 for a short run."""

import os

import numpy as np
from scipy.stats import binomtest

from agents import BSSMPPI, MPPI, Barrier, Problem, Sampling
from racing_env import NoiseModel

OBSTACLES = [(1.5, 0.2, 0.6), (3.4, -0.9, 0.5), (3.6, 1.6, 0.5)]  # x, y and radius, m
GOAL, DT, STEPS, RISK, SEED = (5.0, 0.0), 0.1, 60, 0.05, 100_000
RUNS = 10 if os.environ.get("QUICK") else 300


class Gusts(NoiseModel):
    """Mostly a slight drift one way, and now and then a hard shove the other: a centred χ²."""

    num_draws = 2

    def sample(self, state, draws):
        return [0.025 * (z * z - 1) for z in draws]


problem = Problem(
    state_size=2,
    control_low=[-1.5, -1.5],
    control_high=[1.5, 1.5],
    dynamics=lambda x, u, w: [x[0] + DT * u[0] + w[0], x[1] + DT * u[1] + w[1]],
    running_cost=lambda x, u: np.hypot(x[0] - GOAL[0], x[1] - GOAL[1]),
    constraints=lambda x: [radius - np.hypot(x[0] - a, x[1] - b) for a, b, radius in OBSTACLES],
    noise=Gusts(),
)
sampling = Sampling(temperature=0.01, control_weight=0, correlation=0.7, effective_share=0)
common = {"num_samples": 512, "horizon": 10, "sampling": sampling, "seed": SEED}
# Cantelli's back-off holds for any distribution.
cautious = {"total_risk": RISK, "back_off": "cantelli", "barrier": Barrier(decay=0.5)}
results = {}
for agent in MPPI(problem, **common), BSSMPPI(problem, **cautious, **common):
    generator, x, hits = np.random.default_rng(SEED), np.zeros((2, RUNS)), []
    for _ in range(STEPS):  # All runs go as one batch, and both agents meet the same gusts.
        actions, _ = agent.predict(x.T)
        gusts = problem.noise.sample(x, generator.standard_normal((2, RUNS)))
        x = np.array(problem.dynamics(x, actions.T, gusts))
        hits.append(np.max(problem.constraints(x), axis=0) >= 0)
    # The risk is a target for the chance of a violation at each step, so the worst step counts.
    worst = binomtest(np.sum(hits, axis=1).max(), RUNS)
    low, high = worst.proportion_ci()
    arrived = np.mean(problem.running_cost(x, None) < 0.3)
    results[type(agent).__name__] = {"rate": worst.statistic, "range": (low, high), "goal": arrived}
    print(
        f"{type(agent).__name__:8} violation rate {worst.statistic:.1%} ({low:.1%} to {high:.1%}), "
        f"asked {RISK:.0%}; {np.any(hits, axis=0).mean():.1%} ever hit; {arrived:.1%} at the goal"
    )
