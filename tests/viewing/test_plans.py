import gymnasium as gym
import numpy as np
import pytest

from agents import BSSMPPI, MPPI, Plan, make_agent
from agents.controllers.pure_pursuit import PurePursuit
from agents.registry import ALL_CONTROLLERS
from agents.viewing import show_plan
from agents.viewing.plans import overlay_of
from tests.render.helpers import state, still_env


def step(env, agent):
    observation = env.reset(seed=0, options={"state": state(e_y=0.5, speed=5)})[0]
    env.step(agent.predict(observation)[0])


def test_the_tube_reaches_each_edges_own_quantile():
    env = still_env(process_noise=1)
    agent = BSSMPPI(env, num_samples=64, risk=(0.025, 0.158655), seed=0)
    step(env, agent)
    overlay = overlay_of(agent.plan)
    np.testing.assert_allclose(overlay.path[0], [10, 0.5])
    np.testing.assert_allclose(overlay.samples[:, 0], np.tile([10, 0.5], (48, 1)))
    spread = np.sqrt(agent.plan.covariances[:, 6, 6])
    assert spread[-1] > 0.05
    np.testing.assert_allclose(overlay.tube, np.outer(spread, [1.95996, 1]), rtol=1e-4)


def test_a_plan_is_read_once_only_for_a_frame_and_not_after_a_reset(monkeypatch):
    env, reads = gym.wrappers.TimeLimit(still_env(), 10), []
    agent, weights = MPPI(env, num_samples=64, seed=0), Plan.path_weights.fget
    monkeypatch.setattr(Plan, "path_weights", property(lambda p: reads.append(p) or weights(p)))
    step(env, agent)
    bare = env.render()
    show_plan(env, agent)
    step(env, agent)
    assert not reads
    assert (env.render() != bare).any()
    env.render()
    env.reset()
    env.render()
    assert len(reads) == 1
    assert overlay_of(agent.plan).tube is None


@pytest.mark.parametrize("name", ALL_CONTROLLERS)
def test_every_controllers_plan_is_drawn_after_several_iterations(name):
    env = still_env(process_noise=1)
    agent = make_agent(name, env, num_samples=64, iterations=2, compiled=False, seed=0)
    step(env, agent)
    bare = env.render()
    show_plan(env, agent)
    assert (env.render() != bare).any()
    overlay = overlay_of(agent.plan)
    assert overlay.path[-1, 0] == pytest.approx(10 + 5.5, abs=1)  # a second at 5 to 6 m/s
    assert (overlay.tube is not None) == (name == "bss-mppi")


def test_an_agent_without_a_plan_adds_nothing():
    env = still_env()
    agent = PurePursuit(env)
    step(env, agent)
    bare = env.render()
    show_plan(env, agent)
    np.testing.assert_array_equal(env.render(), bare)


def test_a_vector_env_is_refused():
    with pytest.raises(TypeError, match="single RaceTrack-v0"):
        show_plan(gym.make_vec("RaceTrack-v0", 2), None)
