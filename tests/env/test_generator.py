"""A new `np_random` gives other noise, as a tree search over copies of the env needs."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from racing_env.envs.parallel import RaceTrackParallelEnv

ACTION = np.array([0, 0.3])
ENVS = {
    "single": (lambda: gym.make("RaceTrack-v0"), ACTION),
    "traffic": (lambda: gym.make("RaceTrack-v0", opponents=1), ACTION),
    "vector": (lambda: gym.make_vec("RaceTrack-v0", 2), [ACTION] * 2),
    "parallel": (RaceTrackParallelEnv, dict.fromkeys(["car_0", "car_1"], ACTION)),
}


def reseeded(env, seed):
    twin = copy.deepcopy(env)
    if seed is not None:
        twin.np_random = np.random.default_rng(seed)
    return twin


def offsets(observation):
    """Return each car's e_y."""
    return np.array([*observation.values()] if isinstance(observation, dict) else observation)[
        ..., 6
    ]


@pytest.mark.parametrize("kind", ENVS)
def test_the_rest_of_the_episode_and_the_next_one_follow_the_new_generator(kind):
    build, action = ENVS[kind]
    env = build()
    env.reset(seed=0)
    env.step(action)
    for go_on in (lambda x: x.step(action), lambda x: x.reset()):
        same, first, again, second = (offsets(go_on(reseeded(env, x))[0]) for x in (None, 1, 1, 2))
        np.testing.assert_array_equal(first, again)
        assert np.all((first != second) & (first != same))
        np.testing.assert_array_equal(same, offsets(go_on(env)[0]))


def test_the_true_grip_stays():
    env = gym.make("RaceTrack-v0", process_noise="physical", grip=(0.7, 1.0))
    _, info = env.reset(seed=0)
    assert reseeded(env, 1).step(ACTION)[-1]["grip"] == info["grip"]


def test_a_generator_that_is_assigned_before_a_reset_acts_as_its_seed():
    env, witness = reseeded(gym.make("RaceTrack-v0"), 5), gym.make("RaceTrack-v0")
    np.testing.assert_array_equal(env.reset()[0], witness.reset(seed=5)[0])
    np.testing.assert_array_equal(env.step(ACTION)[0], witness.step(ACTION)[0])
