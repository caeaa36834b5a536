"""A small problem to vary, and a way to see what an agent makes of it."""

import numpy as np

from agents import MPPI, Problem, Sampling

GOAL = np.array([1.0, -0.5])
START = np.array([0.3, 0.6])


def point(**changes):
    """A point in the plane whose velocity is the control."""
    parts = {
        "state_size": 2,
        "control_low": [-1, -1],
        "control_high": [1, 1],
        "dynamics": lambda x, u, w: x + 0.1 * u,
        "running_cost": lambda x, u: np.linalg.norm(x - GOAL),
    }
    return Problem(**parts | changes)


def agent_for(problem, kind=MPPI, **settings):
    sampling = Sampling(temperature=0.05, control_weight=0)
    usual = {"num_samples": 32, "horizon": 4, "seed": 0, "device": "cpu", "sampling": sampling}
    return kind(problem, **usual | settings)


def costs(agent, observation=START):
    """Return the samples' costs in an agent's first step."""
    agent.reset()
    agent.predict(observation)
    return agent.plan.costs


def value_of(cost, state, compiled, **changes):
    """Return what an agent finds `cost(x)` to be at a state."""
    still = point(
        dynamics=lambda x, u, w: x, running_cost=lambda x, u: 0, terminal_cost=cost, **changes
    )
    return costs(agent_for(still, horizon=1, compiled=compiled), state)[0]


def drive(agent, state, steps):
    for _ in range(steps):
        state = state + 0.1 * agent.predict(state)[0]
    return state
