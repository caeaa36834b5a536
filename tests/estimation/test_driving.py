"""The preset, driven on the estimator's observations."""

import numpy as np

from agents import make_agent
from racing_env import Estimator
from tests.env.driving import make
from tests.estimation.drives import read


def speeds_on_the_estimate(steps, blind=()):
    """Drive the preset on the estimator. Return the true speeds and the last info."""
    env = make(process_noise="physical")
    agent, estimator = make_agent("bss-mppi-fast", env, seed=0), Estimator(env)
    generator, (_, info), speeds = np.random.default_rng(0), env.reset(seed=0), []
    for step in range(steps):
        readings = read(info, generator)
        estimator.observe(info["time"], **readings | ({"pose": None} if step in blind else {}))
        action, _ = agent.predict(estimator.observation(info["time"]))
        estimator.command(info["time"], action)
        *_, terminated, _, info = env.step(action)
        speeds.append(info["state"][0])
        if terminated:
            break
    return np.array(speeds), info


def test_the_preset_laps_on_it():
    _, info = speeds_on_the_estimate(1000)
    assert (info["is_success"], info["collisions"]) == (True, 0)


def test_the_preset_slows_in_a_dropout():
    speeds, _ = speeds_on_the_estimate(100)
    slowed, info = speeds_on_the_estimate(100, blind=range(60, 100))
    assert not info["crashed"]
    assert slowed[80:].mean() < 0.8 * speeds[80:].mean()
