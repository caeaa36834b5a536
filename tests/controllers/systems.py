"""Small systems and helpers that several of the controllers' tests share."""

import numpy as np

from agents import Problem
from racing_env import GaussianNoise
from tests.env.driving import make, rolling

#: Few and short rollouts, for tests of what a setting does.
SMALL = {"num_samples": 40, "horizon": 6, "seed": 0}
ON_ARRAYS = {"device": "cpu", "compiled": False}


def near_the_edge(**keywords):
    """Return an env, and a belief from which some samples leave the track and others do not."""
    env = make(**keywords)
    return env, env.reset(seed=0, options=rolling(6.0, e_psi=0.25, e_y=1.3, s=30))[0]


def robot(**values):
    """A point that heads for a goal and follows a reference, beside a wall."""
    return Problem(
        state_size=2,
        control_low=[-1, -1],
        control_high=[1, 1],
        dynamics=lambda x, u, w, p: x + p.gain * u + w,
        running_cost=lambda x, u, p: np.sum((x - p.goal) ** 2) + (x[1] - p.reference[p.k]) ** 2,
        constraints=lambda x, p: [x[0] - 0.2 * p.goal[0] - 0.1],
        noise=GaussianNoise([0.02, 0.03]),
        violation_cost=5,
        parameters={"goal": [2.0, 0.0], "gain": 0.5, "reference": np.linspace(0, 1, 8)} | values,
    )


def outcome(agent, observation):
    """Take a step, and return the samples' costs and the plan."""
    agent.predict(observation)
    return agent.plan.costs, agent.plan.controls


def alike(first, second):
    """Tell whether two outcomes differ by no more than the back ends' rounding."""
    (costs, controls), (other_costs, other_controls) = first, second
    return (
        (costs.shape, controls.shape) == (other_costs.shape, other_controls.shape)
        and np.abs(costs - other_costs).max() <= 1e-4 * np.abs(costs).max()
        and np.abs(controls - other_controls).max() <= 1e-3
    )
