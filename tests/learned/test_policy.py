import subprocess
import sys
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from agents.learned import FeatureObservation, load_policy
from agents.learned.laps import score
from agents.learned.policy import SHIPPED
from racing_env.envs.vector import RaceTrackVectorEnv

TINY = {PPO: {"n_steps": 8, "batch_size": 8, "n_epochs": 1}, SAC: {"buffer_size": 9}}


@pytest.fixture
def env():
    return gym.make("RaceTrack-v0")


def test_the_shipped_policy_races_and_says_how_it_was_made():
    env = RaceTrackVectorEnv(100)
    agent = load_policy("ppo", env)
    result = score(agent, env, seed=100_000)
    assert result.finish_rate >= 0.9
    assert result.lap_time < 25
    assert agent.network.origin.startswith("racing train --algo ppo --steps")
    assert SHIPPED["ppo"].stat().st_size < 1e6


@pytest.mark.parametrize("sensor_noise", [0, 1.5])
def test_the_shipped_policy_keeps_its_pace_when_the_spreads_change(sensor_noise):
    env = RaceTrackVectorEnv(32, sensor_noise=sensor_noise)
    result = score(load_policy("ppo", env), env)
    assert result.finish_rate >= 0.9
    assert result.lap_time < 25


def test_without_torch_the_shipped_policy_drives_and_training_gives_a_hint(tmp_path):
    script = """
import sys
sys.modules.update(torch=None, stable_baselines3=None)
import gymnasium as gym
from agents.cli import main
from agents.learned import load_policy
env = gym.make("RaceTrack-v0")
print(load_policy("ppo", env).predict(env.reset(seed=0)[0])[0].shape)
main(["train"])
"""
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (2, "(2,)\n")
    assert "[rl]" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("wrap", [FeatureObservation, lambda env: env], ids=["features", "raw"])
@pytest.mark.parametrize(
    ("algorithm", "arguments"),
    [(PPO, TINY[PPO]), (PPO, TINY[PPO] | {"use_sde": True}), (SAC, TINY[SAC]), (TD3, TINY[SAC])],
)
def test_a_users_model_acts_on_the_raw_observation(tmp_path, env, wrap, algorithm, arguments):
    trained_on = wrap(gym.make("RaceTrack-v0"))
    model = algorithm("MlpPolicy", trained_on, policy_kwargs={"net_arch": [8]}, **arguments)
    model.learn(8).save(tmp_path / "model.zip")
    expected, _ = model.predict(trained_on.reset(seed=0)[0], deterministic=True)
    action, _ = load_policy(tmp_path / "model.zip", env).predict(env.reset(seed=0)[0])
    assert np.array_equal(action, expected)


@pytest.mark.parametrize("wrap", [FeatureObservation, lambda env: env], ids=["features", "raw"])
@pytest.mark.parametrize("algorithm", TINY)
def test_a_model_that_needs_vec_normalize_is_refused(tmp_path, env, wrap, algorithm):
    normalised = VecNormalize(DummyVecEnv([lambda: wrap(env)]))
    algorithm("MlpPolicy", normalised, seed=0, **TINY[algorithm]).learn(8).save(tmp_path / "m.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        load_policy(tmp_path / "m.zip", env)


def renamed_features(env):
    env = FeatureObservation(env)
    env.observation_space.feature_set = "something-else"
    return env


@pytest.mark.parametrize(
    ("wrap", "reason"),
    [
        (renamed_features, "features 'something-else'"),
        (lambda env: gym.wrappers.FrameStackObservation(env, 2), "other features"),
        (gym.wrappers.NormalizeObservation, "other features"),
        (lambda _: gym.make("Pendulum-v1"), "actions"),
    ],
)
def test_a_model_of_other_features_is_refused(tmp_path, env, wrap, reason):
    model = PPO("MlpPolicy", wrap(env), **TINY[PPO])
    model.save(tmp_path / "other.zip")
    with pytest.raises(ValueError, match=rf"other\.zip.*{reason}"):
        load_policy(tmp_path / "other.zip", env)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"version": 2}, "upgrade"),
        ({"feature_set": "old"}, "features 'old'"),
        ({"weight_0": np.zeros((5, 64))}, "36 features"),
        ({"bias_1": np.full(64, np.nan)}, "NaN"),
        ({"activations": ["tanh", "tanh", "tanh", "tanh"]}, "weight_3"),
        ({"activations": ["tanh", "gelu", "tanh"]}, "gelu"),
        ({"origin": np.array({}, object)}, "pickle"),
    ],
)
def test_bad_weights_are_refused(tmp_path, env, change, reason):
    with np.load(SHIPPED["ppo"]) as arrays:
        np.savez(tmp_path / "bad.npz", **(dict(arrays) | change))
    with pytest.raises(ValueError, match=rf"bad\.npz.*{reason}"):
        load_policy(tmp_path / "bad.npz", env)


@pytest.mark.parametrize("suffix", [".zip", ".npz"])
def test_files_that_hold_no_policy_are_named(tmp_path, env, suffix):
    path = tmp_path / f"policy{suffix}"
    with pytest.raises(FileNotFoundError, match=path.name):
        load_policy(path, env)
    for content in (b"", b"text", SHIPPED["ppo"].read_bytes()[:5000]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=path.name):
            load_policy(path, env)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "text")
    with pytest.raises(ValueError, match=path.name):
        load_policy(path, env)


def test_an_unknown_name_is_refused(env):
    with pytest.raises(ValueError, match="unknown policy 'sac'"):
        load_policy("sac", env)
