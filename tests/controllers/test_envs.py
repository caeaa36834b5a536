"""A controller on wrapped envs, on short steps, and with presets on the command line."""

import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from agents import BSSMPPI, MPPI, make_agent
from agents.registry import ALL_CONTROLLERS
from agents.registry.tuned import PRESETS
from racing_env import Belief
from tests.controllers.systems import ON_ARRAYS, SMALL
from tests.env.driving import rolling

KINDS = ["bss-mppi", "pure-pursuit", "ppo"]
race = partial(gym.make, "RaceTrack-v0")
races = partial(gym.make_vec, "RaceTrack-v0", 2)


def build(name, env):
    return make_agent(name, env, **SMALL | ON_ARRAYS if name in ALL_CONTROLLERS else {})


def sb3_races(make=race):
    return vec_env.DummyVecEnv([make] * 2)


ALTERED = {
    "NormalizeObservation": [
        lambda: wrappers.NormalizeObservation(race()),
        lambda: wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(race())),
        lambda: wrappers.vector.NormalizeObservation(races()),
        lambda: races("sync", wrappers=[wrappers.NormalizeObservation]),
        lambda: sb3_races(lambda: Monitor(wrappers.NormalizeObservation(race()))),
    ],
    "TransformObservation": [lambda: wrappers.TransformObservation(race(), np.tanh, None)],
    "FrameStackObservation": [lambda: wrappers.FrameStackObservation(race(), 2)],
    "RescaleAction": [lambda: wrappers.RescaleAction(race(), np.float32(0), np.float32(1))],
    "VecNormalize": [lambda: vec_env.VecMonitor(vec_env.VecNormalize(sb3_races()))],
    "VecFrameStack": [lambda: vec_env.VecFrameStack(sb3_races(), 2)],
}
HARMLESS = [
    lambda: wrappers.NormalizeReward(wrappers.ClipAction(race())),
    lambda: wrappers.FlattenObservation(race()),
    lambda: wrappers.TimeAwareObservation(wrappers.TimeLimit(race(), 100)),
    lambda: wrappers.TimeAwareObservation(wrappers.TimeLimit(race(), 100), normalize_time=True),
    lambda: wrappers.vector.ClipAction(wrappers.vector.RecordEpisodeStatistics(races())),
    lambda: vec_env.VecNormalize(sb3_races(), norm_obs=False),
]


@pytest.mark.parametrize(
    ("wrapper", "make"), [(name, make) for name, makers in ALTERED.items() for make in makers]
)
@pytest.mark.parametrize("name", KINDS)
def test_a_wrapper_that_changes_the_units_is_warned_of(name, wrapper, make):
    env = make()
    with pytest.warns(UserWarning, match=f"wrapped in {wrapper}"):
        build(name, env)


@pytest.mark.parametrize("make", HARMLESS)
@pytest.mark.parametrize("name", KINDS)
def test_a_wrapper_that_keeps_the_belief_changes_no_action(name, make):
    env = make()
    observation = env.reset() if isinstance(env, vec_env.VecEnv) else env.reset(seed=0)[0]
    action = build(name, env).predict(observation)[0]
    plain = build(name, race()).predict(observation[..., :72])[0]
    np.testing.assert_array_equal(action, plain)


RACES = {"track": ["oval", "autorally", "oval"], "vehicle": ["autorally", "autorally", "f1tenth"]}
EACH = [partial(race, track=track, vehicle=car) for track, car in zip(*RACES.values(), strict=True)]


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make_vec("RaceTrack-v0", 3, **RACES),
        lambda: gym.vector.SyncVectorEnv(EACH, observation_mode="different"),
        lambda: vec_env.DummyVecEnv(EACH),
    ],
    ids=["ours", "gymnasium", "sb3"],
)
@pytest.mark.parametrize("vehicle", [None, "autorally-dirt"])
def test_on_cars_that_differ_each_row_is_planned_for_its_own(make, vehicle):
    envs, settings = [each() for each in EACH], SMALL | ON_ARRAYS | {"vehicle": vehicle}
    batch = np.array([env.reset(seed=0, options=rolling(5.0, s=33))[0] for env in envs])
    actions = BSSMPPI(make(), **settings).predict(batch)[0]
    assert len(np.unique(actions[:, 0])) == (2 if vehicle else 3)
    for env, observation, action in zip(envs, batch, actions, strict=True):
        np.testing.assert_array_equal(action, BSSMPPI(env, **settings).predict(observation)[0])


@pytest.mark.parametrize(
    ("other", "named"),
    [({"process_noise": 0.5}, "process noise"), ({"action_delay": 1}, "action_delay")],
)
@pytest.mark.parametrize("track", ["autorally", "oval"])
def test_what_the_rows_must_share_is_named_if_the_cars_differ_in_it(track, other, named):
    with pytest.warns(UserWarning, match=f"differ in {named}"):
        build("bss-mppi", vec_env.DummyVecEnv([race, partial(race, track=track, **other)]))
    with pytest.raises(ValueError, match="one dt"):
        build("bss-mppi", vec_env.DummyVecEnv([race, partial(race, track=track, dt=0.1)]))


def test_a_longer_observation_is_refused_unless_the_env_gives_it():
    with pytest.raises(ValueError, match=r"\(73,\)"):
        MPPI(race(), **ON_ARRAYS).predict(np.zeros(73))


@pytest.mark.parametrize("name", KINDS)
def test_predict_takes_a_belief_or_a_batch_of_them(name):
    env = race()
    batch = np.array([env.reset(seed=seed)[0] for seed in range(2)])
    beliefs = [Belief.from_observation(row) for row in batch]
    together = Belief(*map(np.array, zip(*((x.mean, x.covariance) for x in beliefs), strict=True)))
    for given, same in [(beliefs[0], batch[0]), (beliefs, batch), (together, batch)]:
        np.testing.assert_allclose(*(build(name, env).predict(x)[0] for x in (given, same)), 1e-5)


@pytest.mark.parametrize("name", [*ALL_CONTROLLERS, *PRESETS])
def test_a_horizon_that_short_steps_make_too_short_is_warned_of(name):
    env = race(dt=0.01)
    with pytest.warns(UserWarning, match=r"horizon of 20 steps .* 0\.2 s ahead.*horizon=100"):
        make_agent(name, env, horizon=20, **ON_ARRAYS)
    make_agent(name, env, horizon=100, **ON_ARRAYS)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_keeps_to_a_target_speed(racing, preset):
    result = racing("drive", "--agent", preset, "--target-speed", 3, "--track", "oval", "--json")
    summary = json.loads(result.out)
    assert (summary["outcome"], result.err) == ("finished", "")
    assert summary["mean_speed"] == pytest.approx(3, abs=0.3)


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("preset", PRESETS)
def test_particles_change_a_presets_lap_or_the_user_is_told(racing, preset):
    command = "drive", "--agent", preset, "--track", "oval", "-M", 64, "--json"
    result = racing(*command, "-N", 16)
    if "num_particles" not in result.err:
        first, second = (json.loads(each.out) for each in (result, racing(*command)))
        assert first["mean_speed"] != second["mean_speed"]
