"""Agents and wrappers follow an env whose track or vehicle changes."""

import gc
import weakref

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor

from agents import make_agent
from agents.following.envs import scenario_of, scenarios_of
from agents.learned import FeatureObservation, SB3VecEnv, VectorFeatureObservation
from agents.learned.shaping import TrainingTask
from racing_env import Track

ENV = "racing_env:RaceTrack-v0"
RACES = [
    {"track": "oval", "vehicle": "f1tenth"},
    {"track": "autorally", "vehicle": "autorally"},
    {"track": "random:1", "vehicle": "autorally-dirt"},
]
LISTS = {name: [race[name] for race in RACES] for name in ("track", "vehicle")}
OBSERVATIONS = np.zeros((3, 72), np.float32)
OBSERVATIONS[:, :8] = [5, 0, 0, 55, 55, 0.02, 0.1, 33]
# A policy warns of these cars, which tests/learned/test_generalist.py checks.
UNTRAINED = pytest.mark.filterwarnings("ignore:this policy was not trained for")
REACTIVE = ["pure-pursuit", *(pytest.param(x, marks=UNTRAINED) for x in ("ppo", "ppo-generalist"))]


def action_for(name, race):
    return make_agent(name, gym.make(ENV, **race)).predict(OBSERVATIONS[0])[0]


def names(env):
    return [(x.track.name, x.vehicle.name) for x in scenarios_of(env)]


@pytest.mark.parametrize("name", REACTIVE)
def test_an_agent_follows_its_env_and_does_not_keep_it(name):
    env = gym.make(ENV)
    agent = make_agent(name, env)
    env.reset(options=RACES[0])
    inner = weakref.ref(env.unwrapped)
    del env
    gc.collect()
    assert inner() is None
    action = agent.predict(OBSERVATIONS[0])[0]
    assert np.array_equal(action, action_for(name, RACES[0]))
    assert not np.allclose(action, action_for(name, RACES[1]))


@pytest.mark.parametrize("name", REACTIVE)
@pytest.mark.parametrize("kind", ["native", "sync", "sb3", "dummy", "update"])
def test_each_row_is_driven_for_its_own_race(name, kind):
    if kind in ("sb3", "dummy"):
        native = gym.make_vec(ENV, 3, autoreset_mode="SameStep")
        env = VecMonitor(SB3VecEnv(native)) if kind == "sb3" else make_vec_env(ENV, 3)
    else:
        env = gym.make_vec(ENV, 3, "sync" if kind == "sync" else None)
    agent = make_agent(name, env)
    if kind == "update":
        agent.update(**LISTS)
    else:
        for setting, values in LISTS.items():
            if kind in ("sb3", "dummy"):
                for car, value in enumerate(values):
                    env.set_attr(setting, value, car)
            else:
                env.set_attr(setting, values)
        env.reset()
        with pytest.raises(ValueError, match="differ"):
            scenario_of(env)
    expected = [action_for(name, race) for race in RACES]
    np.testing.assert_allclose(agent.predict(OBSERVATIONS)[0], expected, atol=1e-5)
    with pytest.raises(ValueError, match="each needs its row"):
        agent.predict(OBSERVATIONS[0])


def test_sb3s_options_and_attributes_reach_each_car():
    env = SB3VecEnv(gym.make_vec(ENV, 3, autoreset_mode="SameStep", max_episode_steps=2))
    theirs = make_vec_env(ENV, 3)
    for each in (env, theirs):
        each.seed(0)
        each.set_options([RACES[0], {}, RACES[2]])
    assert np.array_equal(env.reset(), theirs.reset())
    before = names(env)
    assert before == names(theirs)
    env.set_attr("vehicle", "road-car", [1])
    env.env_method("set_wrapper_attr", "track", "oval", indices=1)
    assert [car.name for car in env.get_attr("vehicle", [1, 0])] == ["road-car", "f1tenth"]
    env.step(np.zeros((3, 2)))
    assert names(env) == before
    env.step(np.zeros((3, 2)))
    assert names(env) == [before[0], ("oval", "road-car"), before[2]]
    for assign in (env.set_attr, env.__setattr__):
        with pytest.raises(AttributeError, match="laps is fixed"):
            assign("laps", 2)
    env.set_options([{"track": "autorally"}, {}, {"track": "ovall"}])
    with pytest.raises(ValueError, match="ovall"):
        env.reset()
    assert names(env)[0] == before[0]


@pytest.mark.parametrize("mode", [None, "async"])
def test_the_wrappers_for_learning_follow_each_car(mode):
    narrow = Track.random(2, width=0.9)
    settings = {"process_noise": "physical", "max_episode_steps": 3}
    same_step = {"autoreset_mode": "SameStep"}
    vector = {"vector_kwargs": same_step | {"context": "spawn"}} if mode else same_step
    cars = gym.make_vec(ENV, 2, mode, **vector, **settings)
    env = VectorFeatureObservation(TrainingTask(cars, 3.0))
    single = FeatureObservation(gym.make(ENV, **settings))
    assert np.array_equal(env.reset(seed=0)[0][1], single.reset(seed=1)[0])
    cars.set_attr("track", ["autorally", narrow])
    cars.set_attr("vehicle", ["autorally", "f1tenth"])
    for _ in range(3):
        features, rewards, _, _, info = env.step(np.zeros((2, 2)))
        last = single.step(np.zeros(2))[0]
    assert np.array_equal(info["final_obs"][1], last)
    assert rewards[1] == pytest.approx(rewards[0], abs=0.01)  # both far from the edges
    first = single.reset(options={"track": narrow, "vehicle": "f1tenth"})[0]
    assert np.array_equal(features[1], first)
    _, rewards, *_ = env.step(np.zeros((2, 2)))
    _, reward, _, _, info = single.step(np.zeros(2))
    v_x, _, _, _, _, e_psi, e_y, _ = info["state"]
    penalty = 3 * (abs(e_y) + 0.1) ** 2 + 0.6 * (1 - v_x * np.cos(e_psi) / 3)
    assert rewards[1] == pytest.approx(0.1 * (reward - penalty))
    env.close()


def controller(env, **settings):
    return make_agent("bss-mppi", env, seed=0, num_samples=32, num_particles=4, **settings)


def test_a_controller_plans_for_its_envs_new_race():
    env = gym.make(ENV)
    agent = controller(env)
    for race in RACES:
        env.reset(options=race)
        agent.reset()
        expected = controller(gym.make(ENV, **race)).predict(OBSERVATIONS[0])[0]
        np.testing.assert_allclose(agent.predict(OBSERVATIONS[0])[0], expected, atol=1e-3)


def test_a_controller_plans_each_row_for_its_own_car():
    env = gym.make_vec(ENV, 3)
    agent, told = controller(env), controller(gym.make(ENV))
    env.reset(options=LISTS)
    told.update(**LISTS)
    assert np.array_equal(agent.predict(OBSERVATIONS)[0], told.predict(OBSERVATIONS)[0])
    env.reset(options=RACES[1])
    assert agent.predict(OBSERVATIONS[0])[0].shape == (2,)


def test_a_controller_warns_once_of_what_it_keeps():
    env = gym.make(ENV, process_noise="physical")
    agent = controller(env, vehicle="autorally-dirt")
    env.reset(options=RACES[0])
    with pytest.warns(UserWarning, match="this agent keeps") as caught:
        agent.predict(OBSERVATIONS[0])
    assert len(caught) == 2  # the vehicle and the noise
    assert (agent.track.name, agent.vehicle.name) == ("oval", "autorally-dirt")
    env.reset(options={"track": "random:1", "vehicle": "autorally"})
    agent.update(track="autorally")
    agent.predict(OBSERVATIONS[0])
    assert agent.track.name == "autorally"


def test_an_env_warns_once_if_its_agent_is_in_another_process():
    env = gym.make(ENV)
    env.unwrapped.race_marker(process=-1)
    env.reset()
    with pytest.warns(UserWarning, match="another process"):
        env.reset(options=RACES[0])
    env.reset(options=RACES[1])
