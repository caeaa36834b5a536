"""The env's spec survives what Gymnasium and Minari do to it."""

import dataclasses
import inspect
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

from racing_env import NoiseModel, RoughEdges, SlipperyStretch, StudentTNoise, Track, Vehicle
from racing_env.envs.single import RaceTrackEnv
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.race.scenario import Scenario

ENV = "RaceTrack-v0"
AHEAD = np.array([0.05, 0.3], np.float32)


class Crosswind(NoiseModel):
    num_draws = 1

    def __init__(self, strength):
        self.shape = strength * np.eye(8)[1]

    def sample(self, state, draws):
        return [float(weight) * draws[0] for weight in self.shape]


OBJECTS = {
    "track": Track.random(3),
    "vehicle": Vehicle(name="重い", mass=30, process_std=[0.01] * 8),
    "process_noise": SlipperyStretch(0, 50, base=RoughEdges(base=StudentTNoise())),
    "laps": np.int64(2),
}


def drive(env, steps=10):
    cars = getattr(env, "num_envs", None)
    action = AHEAD if cars is None else np.tile(AHEAD, (cars, 1))
    return [env.reset(seed=1), *(env.step(action) for _ in range(steps))]


def through_json(spec):
    return EnvSpec.from_json(spec.to_json())


@pytest.mark.parametrize("settings", [OBJECTS, {"process_noise": Crosswind(0.1)}])
def test_a_spec_comes_back_from_json_and_gives_the_same_episode(settings):
    env = gym.make(ENV, **settings)
    spec = through_json(env.spec)
    again = gym.make(spec)
    assert spec == env.spec == through_json(again.spec) == pickle.loads(pickle.dumps(env.spec))
    assert spec != gym.make(ENV).spec
    assert again.unwrapped.vehicle == env.unwrapped.vehicle
    assert data_equivalence(drive(again), drive(env), exact=True)


def test_the_vector_envs_spec_comes_back_too():
    mode = gym.vector.AutoresetMode.SAME_STEP
    env = gym.make_vec(ENV, 2, track=OBJECTS["track"], autoreset_mode=mode)
    again = gym.make_vec(through_json(env.spec))
    assert again.autoreset_mode is mode
    assert data_equivalence(drive(again), drive(env), exact=True)


def test_the_spec_holds_the_objects_that_were_given():
    assert gym.make(ENV, vehicle=OBJECTS["vehicle"]).spec.kwargs["vehicle"] == OBJECTS["vehicle"]


def test_a_path_stays_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Vehicle(mass=30).save("f1tenth")
    env = gym.make(ENV, vehicle=tmp_path.joinpath("f1tenth").relative_to(tmp_path))
    assert gym.make(through_json(env.spec)).unwrapped.vehicle.mass == 30


def test_a_vehicle_that_gymnasium_stored_as_its_fields_is_rebuilt():
    stored = json.loads(json.dumps(dataclasses.asdict(OBJECTS["vehicle"])))
    assert gym.make(ENV, vehicle=stored).unwrapped.vehicle == OBJECTS["vehicle"]


def test_what_cannot_be_stored_or_rebuilt_is_named():
    class Local(Crosswind):
        pass

    with pytest.raises(TypeError, match="Local cannot be stored"):
        gym.make(ENV, process_noise=Local(0.1)).spec.to_json()
    text = gym.make(ENV, process_noise=Crosswind(0.1)).spec.to_json()
    for old, new, cause in [
        (":Crosswind", ":Gone", "Gone"),
        ('version": 1', 'version": 2', "newer"),
    ]:
        with pytest.raises(ValueError, match=f"cannot rebuild process_noise.*{cause}"):
            gym.make(EnvSpec.from_json(text.replace(old, new)))


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_minari_recovers_the_env_of_a_dataset(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make(ENV, **OBJECTS)
    recorded = drive(env)
    _, rewards, ended, cut, _ = map(list, zip(*recorded[1:], strict=True))
    episode = minari.data_collector.EpisodeBuffer(
        observations=[step[0] for step in recorded],
        actions=[AHEAD] * len(rewards),
        rewards=rewards,
        terminations=ended,
        truncations=cut,
    )
    minari.create_dataset_from_buffers("laps-v0", [episode], env=env)
    again = minari.load_dataset("laps-v0").recover_environment()
    assert data_equivalence(drive(again), recorded, exact=True)


@pytest.mark.parametrize("limit", [None, 30])
def test_time_aware_observation_counts_up_to_the_time_limit(limit):
    env = gym.make(ENV, laps=2, max_episode_steps=limit)
    expected = limit or np.ceil((10 + 2 * env.unwrapped.track.length / 1.5) / 0.05)
    observation = drive(gym.wrappers.TimeAwareObservation(env, normalize_time=True))[-1][0]
    assert observation.shape == (73,)
    assert observation[-1] == pytest.approx(10 / expected)


def test_a_spec_does_not_carry_one_races_time_limit_into_another():
    longer = gym.make(gym.make(ENV).spec, laps=3)
    limit = gym.wrappers.TimeAwareObservation(longer).max_timesteps
    assert limit == longer.unwrapped.scenario.max_steps


#: A value for each keyword that must change what the env returns.
RACE = {
    "track": "oval",
    "vehicle": "f1tenth",
    "process_noise": 2.0,
    "sensor_noise": 0,
    "laps": 2,
    "dt": 0.1,
    "action_delay": 1,
    "random_start": True,
    "obstacles": 5,
    "opponents": 3,
    "nearest": 2,
    "sensor_range": 1.0,
    "grip": (0.5, 0.9),
}
PICTURE = {"render_mode": "rgb_array", "camera": "track", "render_size": (320, 200)}
VECTOR = {"num_envs": 2, "autoreset_mode": "SameStep", "max_episode_steps": 3}


def keywords(function):
    return set(inspect.signature(function).parameters) - {"settings"}


def test_every_keyword_has_a_case_below():
    assert keywords(Scenario.from_settings) == set(RACE)
    assert keywords(RaceTrackEnv) == set(PICTURE)
    assert keywords(RaceTrackVectorEnv) == {*VECTOR, "render_mode"}


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("name", RACE)
def test_each_keyword_of_the_race_has_an_effect(make, name):
    def outcome(**settings):
        env = make(ENV, **settings)
        return drive(env), env.unwrapped.scenario.distance

    usual = {"opponents": 3} if name == "sensor_range" else {}
    assert not data_equivalence(outcome(**usual, **{name: RACE[name]}), outcome(**usual))


@pytest.mark.parametrize("name", VECTOR)
def test_each_keyword_of_the_vector_env_has_an_effect(name):
    usual = {"max_episode_steps": 5}
    changed = gym.make_vec(ENV, **usual | {name: VECTOR[name]})
    assert not data_equivalence(drive(changed), drive(gym.make_vec(ENV, **usual)))


@pytest.mark.parametrize("name", ["camera", "render_size"])
def test_each_keyword_of_the_picture_has_an_effect_or_says_that_it_has_none(name):
    def frame(**settings):
        env = gym.make(ENV, render_mode="rgb_array", **settings)
        env.reset(seed=0)
        return env.render()

    given = {name: PICTURE[name]}
    assert not np.array_equal(frame(**given), frame())
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        gym.make(ENV, **given)
    with pytest.raises(TypeError, match=name):
        gym.make_vec(ENV, **given)


def test_a_time_limit_beyond_the_envs_own_says_that_it_has_no_effect():
    with pytest.warns(UserWarning, match="max_episode_steps=100000 has no effect"):
        gym.make_vec(ENV, max_episode_steps=100_000)
