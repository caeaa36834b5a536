import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from racing_env.envs.vector import RaceTrackVectorEnv


def native_and_sync(num_envs, mode=AutoresetMode.NEXT_STEP, **settings):
    return (
        gym.make_vec("RaceTrack-v0", num_envs, autoreset_mode=mode, **settings),
        gym.make_vec("RaceTrack-v0", num_envs, "sync", {"autoreset_mode": mode}, **settings),
    )


def same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True)
    return ours


def test_make_vec_gives_the_native_env_with_the_single_envs_spaces():
    native, sync = native_and_sync(3, render_mode=None)
    assert isinstance(native, RaceTrackVectorEnv)
    assert native.observation_space == sync.observation_space
    assert native.action_space == sync.action_space


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings", [{}, {"random_start": True, "action_delay": 2, "max_episode_steps": 25}]
)
def test_every_car_equals_the_single_env_through_many_resets(mode, settings):
    native, sync = native_and_sync(19, mode, **settings)  # more than one block of lanes
    same(native.reset(seed=7), sync.reset(seed=7))
    episodes = 0
    for actions in np.random.default_rng(0).uniform([-1.2, 0], 1.2, (90, 19, 2)):
        _, _, terminated, truncated, _ = same(native.step(actions), sync.step(actions))
        ended = terminated | truncated
        episodes += ended.sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            same(*(env.reset(options={"reset_mask": ended}) for env in (native, sync)))
    assert episodes > 19


def test_one_car_equals_the_single_env_through_a_crash_and_a_time_out():
    settings = {"track": "oval", "process_noise": 0.01}
    native, single = gym.make_vec("RaceTrack-v0", **settings), gym.make("RaceTrack-v0", **settings)
    endings = []
    for seed, action in [(3, np.array([0.3, 1.0])), (None, np.array([0.0, -1.0]))]:
        first = native.step([action])[0] if seed is None else native.reset(seed=seed)[0]
        same(first[0], single.reset(seed=seed)[0])
        terminated = truncated = False
        while not (terminated or truncated):
            observation, reward, terminated, truncated, info = single.step(action)
            *results, infos = native.step([action])
            same(results[0][0], observation)
            assert [result[0] for result in results[1:]] == [reward, terminated, truncated]
            assert all(np.array_equal(infos[key][0], value) for key, value in info.items())
        endings.append((info["crashed"], truncated))
    assert endings == [(True, False), (False, True)]


def test_a_finish_terminates_as_in_the_single_env():
    native, sync = native_and_sync(2, AutoresetMode.SAME_STEP, track="oval", process_noise=0.1)
    observations, _ = same(native.reset(seed=0), sync.reset(seed=0))
    terminated = np.zeros(2, bool)
    while not terminated.any():
        steering = -observations[:, 6] - 2 * observations[:, 5]
        actions = np.column_stack([steering, [0.3, 0.25]])
        observations, _, terminated, _, info = same(native.step(actions), sync.step(actions))
    assert info["final_info"]["is_success"].tolist() == [True, False]


def test_seed_lists_and_start_states_work_as_in_the_sync_env():
    native, sync = native_and_sync(3)
    same(native.reset(seed=[5, 1, 5]), sync.reset(seed=[5, 1, 5]))
    arguments = {"seed": [None, 2, None], "options": {"state": [3, 0, 0, 30, 30, 0, 1, 50]}}
    same(native.reset(**arguments), sync.reset(**arguments))


def test_unseeded_cars_differ():
    observations, _ = RaceTrackVectorEnv(8).reset()
    assert len(np.unique(observations, axis=0)) == 8


def test_results_are_not_changed_by_later_calls_nor_change_them():
    native, twin = RaceTrackVectorEnv(2), RaceTrackVectorEnv(2)
    actions = np.ones((2, 2))
    kept = native.reset(seed=0), native.step(actions)
    before = copy.deepcopy(kept)
    native.step(actions)
    native.reset(seed=0)
    same(kept, before)
    twin.reset(seed=0)
    for _ in range(60):
        *arrays, info = same(native.step(actions), twin.step(actions))
        for array in [*arrays, *info.values()]:
            array[:] = 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"num_envs": 0}, "num_envs"),
        ({"autoreset_mode": "samestep"}, "SameStep"),
        ({"max_episode_steps": 0}, "max_episode_steps"),
        ({"render_mode": "rgb_array"}, "sync"),
        ({"lapz": 2}, "lapz"),
    ],
)
def test_bad_settings_are_named(arguments, named):
    with pytest.raises((ValueError, TypeError), match=named):
        RaceTrackVectorEnv(**arguments)


def test_bad_calls_are_named_and_leave_the_episodes_as_they_were():
    native, sync = native_and_sync(2)
    with pytest.raises(gym.error.ResetNeeded):
        native.step(np.zeros((2, 2)))
    with pytest.raises(gym.error.ResetNeeded):
        native.reset(options={"reset_mask": [True, False]})
    same(native.reset(seed=0), sync.reset(seed=0))
    for call, named in [
        (lambda: native.step(np.zeros(2)), "shape"),
        (lambda: native.step([[0, 0], [np.nan, 0]]), "NaN"),
        (lambda: native.reset(seed=[1]), "2 entries"),
        (lambda: native.reset(seed=[1, -1]), "seed"),
        (lambda: native.reset(options={"stat": 0}), "stat"),
        (lambda: native.reset(options={"reset_mask": [0, 1]}), "reset_mask"),
    ]:
        with pytest.raises(ValueError, match=named):
            call()
    same(native.step(np.ones((2, 2))), sync.step(np.ones((2, 2))))
    same(native.reset(), sync.reset())
