"""A recurrent policy acts as it does in sb3-contrib."""

import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

from agents import make_agent
from agents.base.episode import drive
from agents.learned import FeatureObservation

RecurrentPPO = pytest.importorskip("sb3_contrib").RecurrentPPO


@pytest.fixture(
    scope="module", params=[lambda env: env, FeatureObservation], ids=["raw", "features"]
)
def saved(request, tmp_path_factory):
    """Return a model, its file, and the function that turns an observation into its input."""
    env = request.param(gym.make("RaceTrack-v0"))
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})
    torch.nn.init.normal_(model.policy.action_net.weight, std=0.3)  # so that the memory shows
    model.save(path := tmp_path_factory.mktemp("recurrent") / "model.zip")
    return model, path, getattr(env, "observation", np.asarray)


def test_the_memory_is_carried_through_an_episode(saved):
    (model, path, inputs), env = saved, gym.make("RaceTrack-v0", max_episode_steps=8)
    observation, state = env.reset(seed=0)[0], None
    for step in drive(env, make_agent(path, env), observation):
        forgetful, _ = model.predict(inputs(observation), deterministic=True)
        expected, state = model.predict(inputs(observation), state, deterministic=True)
        np.testing.assert_allclose(step.action, expected, atol=1e-6)
        observation = step.observation
    assert np.abs(forgetful - expected).max() > 1e-4


def test_each_row_of_a_batch_forgets_at_its_own_start(saved):
    (model, path, inputs), env = saved, gym.make_vec("RaceTrack-v0", 3)
    agent, observations, ours, theirs = make_agent(path, env), env.reset(seed=0)[0], None, None
    for starts in np.array([[1, 1, 1], [0, 0, 0], [0, 1, 0], [0, 0, 0], [1, 0, 0]], bool):
        actions, ours = agent.predict(observations, ours, starts)
        rows = np.array([inputs(row) for row in observations])
        expected, theirs = model.predict(rows, theirs, starts, deterministic=True)
        np.testing.assert_allclose(actions, expected, atol=1e-6)
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
        observations = env.step(actions)[0]
    with pytest.raises(ValueError, match="state is that of 3 observations"):
        agent.predict(observations[:2], ours)
    with pytest.warns(UserWarning, match="gets its state back"):
        agent.predict(observations)


def test_a_missing_library_is_named(saved, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("sb3_contrib")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=r"model\.zip needs the module sb3_contrib"):
        make_agent(saved[1], gym.make("RaceTrack-v0"))
