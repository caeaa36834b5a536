"""The agents and systems that the GPU's tests run."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np

from agents import Problem, Sampling
from racing_env import NoiseModel
from racing_env.compiler.runtime.cuda import nvrtc

#: With many samples in the mean, a step does not magnify the rounding in their costs.
BROAD = Sampling(effective_share=0.3, correlation=0.5, smoothness=(0.1, 0.2, 0.3))
#: Two tests compile the same sources with NVIDIA's compiler, which is slow.
compile_once = functools.cache(nvrtc.compile_for)
WITH_BARRIER = ("s-mppi", "particles", "gaussian", "unscented", "feedback", "closed-loop")


def sampling_for(variant, sampling=BROAD):
    """Leave out what a controller without MPPI's weights has no use for."""
    by_rank = variant in ("cem", "predictive-sampling")
    return dataclasses.replace(sampling, effective_share=0) if by_rank else sampling


@functools.cache
def race():
    """Return an env, and a belief in which the car heads for the left edge at speed."""
    env = gym.make("RaceTrack-v0")
    state = np.array([5, 0, 0, 52, 52, 0.25, 0.8, 3.0])
    return env, env.reset(seed=0, options={"state": state})[0]


class Gusts(NoiseModel):
    """Skewed, with correlated components."""

    num_draws = 2

    def sample(self, state, draws):
        gust = 0.02 * (np.square(draws[0]) - 1)
        return [gust, 0.5 * gust + 0.03 * draws[1]]


def cart(**changes):
    """A smooth system of other sizes than the car: 3 states, 3 controls, 2 disturbances."""
    parts = {
        "state_size": 3,
        "control_low": [-3, -1, 0.2],
        "control_high": [2, 1, 0.9],
        "dynamics": lambda x, u, w: [
            x[0] + 0.1 * x[1] + w[0],
            x[1] + 0.1 * (u[0] - u[2] * np.sin(x[0])) + w[1],
            0.9 * x[2] + 0.2 * u[1],
        ],
        "running_cost": lambda x, u: np.square(x[0] - 2) + np.square(x[2] - 0.3),
        "terminal_cost": lambda x: np.abs(x[1]),
        "constraints": lambda x: [np.hypot(x[0], x[2]) - 1.3, -x[1] - 2],
        "noise": Gusts(),
        "violation_cost": 0,
    }
    return Problem(**parts | changes)


def cart_belief(position=0.8):
    covariance = [[0.004, 0.001, 0], [0.001, 0.01, 0.002], [0, 0.002, 0.003]]
    return np.array([position, 0.9, 0.1, *np.ravel(covariance)], np.float32)


def pair(make, env, compiled=True, **settings):
    """Return an agent on the GPU, and its twin on NumPy."""
    agent = make(env, seed=3, device="cuda", compiled=compiled, **settings)
    assert agent.device == "cuda"
    return agent, make(env, seed=3, device="cpu", compiled=False, **settings)


def assert_same_step(agent, twin, observation, tolerance=1e-3, **options):
    """Step both, and compare all that they show of the step."""
    actions = [each.predict(observation, **options)[0] for each in (agent, twin)]
    assert type(actions[0]) is np.ndarray
    assert actions[0].dtype == np.float32
    scale = np.abs(twin.plan.costs[np.isfinite(twin.plan.costs)]).max(initial=1)
    np.testing.assert_allclose(agent.plan.costs, twin.plan.costs, atol=0.1 * tolerance * scale)
    np.testing.assert_allclose(agent.plan.weights, twin.plan.weights, atol=tolerance)
    np.testing.assert_allclose(agent.plan.controls, twin.plan.controls, atol=tolerance)
    np.testing.assert_allclose(*actions, atol=tolerance)
    return actions[0]
