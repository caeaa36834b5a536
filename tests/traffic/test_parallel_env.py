import pickle

import gymnasium as gym
import numpy as np
import pytest

from agents import make_agent
from racing_env import Belief
from racing_env.envs.parallel import RaceTrackParallelEnv
from tests.traffic.helpers import COAST, QUIET, make, rolling


@pytest.mark.filterwarnings("ignore:The old environment creation API")  # as its tests are imported
def test_pettingzoos_tests_pass():
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    parallel_api_test(RaceTrackParallelEnv(3, obstacles=2, opponents=1), num_cycles=200)
    parallel_seed_test(lambda: RaceTrackParallelEnv(obstacles=2), num_cycles=100)


def test_one_car_is_the_gymnasium_env():
    single, parallel = make(opponents=2), RaceTrackParallelEnv(1, opponents=2)
    assert np.array_equal(single.reset(seed=3)[0], parallel.reset(seed=3)[0]["car_0"])
    for _ in range(10):
        ours, theirs = parallel.step({"car_0": [0.1, 0.5]}), single.step([0.1, 0.5])
    assert np.array_equal(ours[0]["car_0"], theirs[0])
    assert ours[1]["car_0"] == theirs[1]


def test_cars_see_each_other_and_a_contact_ends_the_race_of_both():
    env = RaceTrackParallelEnv(3, **QUIET)
    e_y = env.reset(seed=0)[1]["car_1"]["state"][6]
    observations, infos = env.reset(seed=0, options={"state": rolling(8, 0, e_y)})
    seen = Belief.from_observation(observations["car_1"]).others
    assert [x.mean[0] for x in seen if x.present] == pytest.approx([6, 0])
    while len(env.agents) == 3:
        _, rewards, ended, _, infos = env.step(dict.fromkeys(env.agents, COAST))
    assert ended == {"car_0": True, "car_1": True, "car_2": False}
    assert [info["contact"] for info in infos.values()] == [True, True, False]
    assert rewards["car_0"] < -49 > rewards["car_1"]
    observations, *_ = pickle.loads(pickle.dumps(env)).step({"car_2": COAST})
    assert list(observations) == ["car_2"]
    assert not observations["car_2"][72:].any()


@pytest.mark.filterwarnings("ignore:PurePursuit does not see")
def test_our_agents_race_to_the_finish():
    env = RaceTrackParallelEnv(track="oval", process_noise="physical")
    agents = {
        "car_0": make_agent("pure-pursuit", env, top_speed=4),
        "car_1": make_agent("mppi", env, seed=0, num_samples=128),
    }
    observations, last = env.reset(seed=0)[0], {}
    while env.agents:
        actions = {car: agents[car].predict(observations[car])[0] for car in env.agents}
        observations, *_, infos = env.step(actions)
        last |= infos
    assert [info["is_success"] for info in last.values()] == [True, True]
    assert last["car_1"]["time"] < last["car_0"]["time"]


def test_the_time_limit_truncates():
    env = RaceTrackParallelEnv(track="oval", dt=0.25, **QUIET)
    env.reset(seed=0)
    while env.agents:
        _, _, ended, timed_out, _ = env.step(dict.fromkeys(env.agents, (0, -1)))
    assert (set(ended.values()), set(timed_out.values())) == ({False}, {True})


def test_the_picture_shows_each_car():
    frames = []
    for cars in (1, 2):
        env = RaceTrackParallelEnv(cars, "rgb_array", render_size=(320, 200))
        env.reset(seed=0)
        frames.append(env.render())
    assert frames[0].shape == (200, 320, 3)
    assert (frames[0] != frames[1]).any()


def test_mistakes_are_named():
    env = RaceTrackParallelEnv()
    with pytest.raises(gym.error.ResetNeeded):
        env.step({})
    env.reset()
    for actions, message in [
        ({"car_0": COAST}, "none for car_1"),
        ({"car_0": COAST, "car_2": COAST}, "unknown car 'car_2'"),
        ({"car_0": COAST, "car_1": [np.nan, 0]}, "the action of car_1 must be finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.step(actions)
    with pytest.raises(ValueError, match="too short for 40 cars"):
        RaceTrackParallelEnv(40, track="oval")
