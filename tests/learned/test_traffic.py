"""Policies and pure pursuit in races with grip and traffic."""

import shlex
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from agents import make_agent
from agents.learned import (
    FeatureObservation,
    TrainingSettings,
    VectorFeatureObservation,
    load_policy,
    train,
)
from agents.learned.agent import NetworkAgent
from agents.learned.features import Features
from agents.learned.network import Layer, Network
from racing_env.envs.single import RaceTrackEnv
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.race.observation import Layout, Other
from racing_env.race.scenario import Scenario
from racing_env.traffic import Opponent

BUSY = {"track": "oval", "grip": (0.5, 1), "opponents": 1, "nearest": 2}


def test_the_values_are_those_that_saved_policies_were_trained_on():
    scenario = Scenario.from_settings(**BUSY)
    belief = np.zeros(72)
    belief[[0, 1, 6, 7]] = 8, 0.5, 0.25, scenario.track.length - 1
    spread = np.diag([0.04, 0.01, 9, 9])
    other = Other(1, 1, 0.8, 0.4, np.pi / 2, [2, -0.5, 5, 0.2], spread.tolist())
    features = Features(scenario)(np.array([*belief, 0.7, 0.01, *other.entries(), *[0] * 25]))
    assert np.array_equal(features[:36], Features(Scenario.from_settings("oval"))(belief))
    slot = [1, 1, 0.3, np.tanh(1), -0.75, -1, -0.3, 0.2, 0.4, 0.2, 0.1]
    assert features[36:] == pytest.approx([-0.6, 0.2, *slot, *[0] * 11], abs=1e-5)


def test_both_wrappers_agree_and_stay_inside_their_space():
    cars = VectorFeatureObservation(RaceTrackVectorEnv(2, **BUSY))
    single = FeatureObservation(RaceTrackEnv(**BUSY))
    assert np.allclose(cars.reset(seed=0)[0][1], single.reset(seed=1)[0], atol=1e-5)
    wild = np.random.default_rng(0).uniform(-1e6, 1e6, (20, Layout(True, 2).size))
    assert all(single.observation(row) in single.observation_space for row in wild)


@pytest.mark.parametrize("name", ["ppo", "pure-pursuit"])
def test_an_agent_that_reads_only_the_belief_warns_once(name):
    env = RaceTrackEnv(**BUSY)
    observation, _ = env.reset(seed=0)
    plain = make_agent(name, RaceTrackEnv(track="oval"))
    expected = plain.predict(observation[:72])[0]
    for build in (lambda: make_agent(name, env), lambda: plain):
        with pytest.warns(UserWarning, match="does not see obstacles or .* the grip") as caught:
            actions = [agent.predict(observation)[0] for agent in [build()] * 2]
        assert len(caught) == 1
        assert np.array_equal(actions, [expected] * 2)


@pytest.mark.parametrize(
    "race", [{}, {"grip": (0.5, 1)}, {"opponents": 1, "nearest": 1}, {"opponents": 3}, BUSY]
)
def test_a_policy_gets_its_own_features_in_any_race(tmp_path, race):
    weight = np.random.default_rng(0).normal(0, 0.05, (60, 2))
    Network((Layer(weight, np.zeros(2), "tanh"),), "", Layout(True, 2)).save(tmp_path / "a.npz")
    env = RaceTrackEnv(**{"track": "oval"} | race)
    observation, _ = env.reset(seed=0)
    own = FeatureObservation(env).observation(observation)
    grip, slots = np.split(own[36:], [2 * ("grip" in race)])
    features = np.r_[own[:36], np.r_[grip, 0, 0][:2], np.r_[slots, np.zeros(22)][:22]]
    action = load_policy(tmp_path / "a.npz", env).predict(observation)[0]
    assert action == pytest.approx(np.tanh(features @ weight), abs=1e-5)


def test_a_policy_that_reads_traffic_refuses_a_bare_belief():
    network = Network((Layer(np.zeros((60, 2)), np.zeros(2), "tanh"),), "", Layout(True, 2))
    with pytest.raises(ValueError, match=r"shape \(124,\)"):
        NetworkAgent(network, RaceTrackEnv(**BUSY)).predict(np.zeros(72))


@pytest.mark.parametrize("wrap", [FeatureObservation, lambda env: env], ids=["features", "raw"])
def test_a_users_model_of_such_a_race_loads(tmp_path, wrap):
    env = gym.make("RaceTrack-v0", **BUSY)
    model = PPO("MlpPolicy", wrap(env), n_steps=8, batch_size=8, policy_kwargs={"net_arch": [8]})
    model.save(tmp_path / "model.zip")
    expected, _ = model.predict(wrap(env).reset(seed=0)[0], deterministic=True)
    action, _ = load_policy(tmp_path / "model.zip", env).predict(env.reset(seed=0)[0])
    assert np.array_equal(action, expected)


def test_training_records_the_race_and_resumes_only_in_it(tmp_path, racing):
    settings = TrainingSettings(steps=1, **BUSY | {"opponents": [Opponent(0.5, "wander")]})
    result = racing(*shlex.split(settings.command)[1:], "--out", tmp_path)
    assert result.code == 0, result.err
    assert "contact in" in result.out
    assert "contact_rate,overtakes" in (tmp_path / "curve.csv").read_text()
    network = Network.load(tmp_path / "policy.npz")
    assert (network.layout, network.origin) == (Layout(True, 2), settings.command)
    assert len(train(tmp_path, settings, resume=True)) == 1
    with pytest.raises(ValueError, match=r"cannot resume .* with grip"):
        train(tmp_path, replace(settings, grip=None), resume=True)
