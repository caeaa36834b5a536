import gymnasium as gym
import numpy as np
import pytest

from agents import make_agent
from agents.controllers.pure_pursuit import PurePursuit, target_speed
from agents.learned.laps import score
from racing_env import Track, Vehicle
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.track.road import Road

OVAL = Track.from_sections([[20, 8, 180]] * 2)


def observation(**mean):
    names = ["v_x", "v_y", "yaw_rate", "omega_front", "omega_rear", "e_psi", "e_y", "s"]
    return np.array([mean.get(name, 0.0) for name in names] + [0] * 64)


@pytest.fixture(scope="module")
def env():
    return gym.make("RaceTrack-v0")


def test_it_finishes_laps_under_the_default_noise():
    env = RaceTrackVectorEnv(32)
    result = score(PurePursuit(env), env)
    assert result.finish_rate >= 0.9
    assert result.lap_time < 27


def test_plain_pursuit_steers_along_the_circle_through_the_goal(env):
    plain = {"lookahead": 4, "lookahead_time": 0, "steering_gain": 1, "yaw_damping": 0}
    action, _ = PurePursuit(env, **plain).predict(observation(v_x=3, e_y=-1, s=5))
    # A circle that leaves along x and passes through (4, 1) has the radius (4² + 1²) / 2.
    assert action[0] * 0.35 == pytest.approx(np.arctan(0.57 / 8.5), rel=1e-3)


def test_it_cancels_a_steering_offset():
    env = gym.make("RaceTrack-v0", vehicle=Vehicle(steering_offset=0.07))
    action, _ = PurePursuit(env).predict(observation(v_x=3, s=5))
    assert action[0] == pytest.approx(-0.07 / 0.35, abs=1e-4)


def test_the_speed_profile_brakes_evenly_into_a_corner():
    speed = target_speed(Road(OVAL), top_speed=7, lateral=2, braking=1.5)
    expected = [7, np.sqrt(2 * 8 + 2 * 1.5 * 5), np.sqrt(2 * 8)]
    assert speed(np.array([2.0, 15, 30])) == pytest.approx(expected, abs=0.02)


def test_the_speed_profile_brakes_across_the_start_line():
    sections = [[0.01, 8, 180], [20, 8, 180], [19.99, 1000, 1e-6]]
    road = Road(Track.from_sections(sections))
    speed = target_speed(road, top_speed=7, lateral=2, braking=1.5)
    assert speed(np.array(road.length - 5)) == pytest.approx(np.sqrt(31), abs=0.03)


def test_a_batch_gets_the_actions_of_its_rows(env):
    agent = make_agent("pure-pursuit", env, seed=0, top_speed=4)
    rows = [observation(), observation(v_x=9, e_y=1.9, e_psi=3, s=171), observation(v_x=-2)]
    actions, state = agent.predict(np.array(rows), "state")
    assert state == "state"
    assert agent.settings["top_speed"] == 4
    for row, action in zip(rows, actions, strict=True):
        assert action in env.action_space
        assert np.array_equal(agent.predict(row)[0], action)


@pytest.mark.parametrize("bad", [np.zeros(8), np.zeros((1, 1, 72)), observation(e_y=np.nan), "x"])
def test_a_bad_observation_is_named(env, bad):
    with pytest.raises(ValueError, match="observation"):
        PurePursuit(env).predict(bad)


@pytest.mark.parametrize("name", ["lookahead", "braking", "yaw_damping", "top_sped"])
def test_a_bad_setting_is_named(env, name):
    with pytest.raises(ValueError, match=name):
        make_agent("pure-pursuit", env, **{name: -1})
