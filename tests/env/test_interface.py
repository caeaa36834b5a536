import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from racing_env import Belief, GaussianNoise, Vehicle
from tests.env.driving import calm, episode, make, rolling

AHEAD = np.array([0, 0.3], np.float32)


def test_gymnasiums_checker_passes_without_warnings():
    check_env(make())


def test_sb3s_checker_passes_without_warnings():
    from stable_baselines3.common.env_checker import check_env

    check_env(gym.make("RaceTrack-v0"))


def test_reset_and_step_give_the_same_info_keys():
    env = make()
    keys = {"state", "pose", "time", "progress", "collisions", "crashed", "is_success", "cost"}
    assert set(env.reset(seed=0)[1]) == set(env.step(AHEAD)[4]) == keys


def test_without_sensor_noise_the_observation_is_the_state():
    observation, *_, info = episode(make(sensor_noise=0), steps=20)[-1]
    belief = Belief.from_observation(observation)
    np.testing.assert_array_equal(belief.mean, info["state"].astype(np.float32))
    assert belief.covariance.shape == (8, 8)
    assert not belief.covariance.any()


@given(st.floats(-1000, 1000), st.floats(-10, 10), st.floats(-1.5, 1.5))
def test_the_pose_is_the_tracks_own_for_any_start(s, e_psi, e_y):
    env = calm()
    observation, info = env.reset(options=rolling(e_psi=e_psi, e_y=e_y, s=s))
    x, y, yaw = env.track.to_world(s, e_y, e_psi)
    assert info["pose"][:2] == pytest.approx([x, y], abs=5e-3)
    assert np.cos(info["pose"][2] - yaw) > 1 - 1e-5
    assert 0 <= info["state"][7] < env.track.length
    assert 0 <= float(observation[7]) < env.track.length


def test_a_seed_repeats_whatever_else_runs():
    env, other, before = make(), make(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    other.reset(seed=1)

    def meddling(env, observation):
        other.step(AHEAD)
        return AHEAD

    first = episode(env, lambda *_: AHEAD, steps=50)
    assert data_equivalence(first, episode(env, meddling, steps=50), exact=True)
    assert not data_equivalence(first, episode(env, meddling, seed=1, steps=50))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_disturbances_do_not_depend_on_the_actions_even_in_later_episodes():
    def disturbances(action, first_episode):
        env, model = make(), calm()
        episode(env, steps=first_episode)
        states = [env.reset()[1]["state"]]
        found = [states[0]]
        for _ in range(10):
            model.reset(options={"state": states[-1]})
            states.append(env.step(action)[4]["state"])
            found.append((states[-1] - model.step(action)[4]["state"])[:7])
        return np.concatenate(found)

    np.testing.assert_allclose(disturbances([0.3, 1], 5), disturbances([-1, 0], 40), atol=1e-9)


def test_returned_values_are_never_overwritten():
    env = make()
    kept = env.reset(seed=0), env.step(AHEAD)
    copies = copy.deepcopy(kept)
    env.step(AHEAD)
    env.reset(seed=1)
    assert data_equivalence(kept, copies, exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_by_itself(clone):
    env = make(action_delay=1)
    episode(env, steps=5)
    twin = clone(env)
    ahead = [twin.step(AHEAD) for _ in range(3)]
    assert data_equivalence(ahead, [env.step(AHEAD) for _ in range(3)], exact=True)


def test_actions_out_of_range_are_clipped():
    wild, tame = (episode(make(), lambda *_, a=a: a, steps=5) for a in ([1e300, -7], [1, -1]))
    assert data_equivalence(wild, tame, exact=True)


@pytest.mark.parametrize(
    "action", [[np.nan, 0], [0, np.inf], [0], [[0, 0]], [0, 0, 0], "left", None, [0, [1]], [1j, 0]]
)
def test_a_bad_action_is_named_and_changes_nothing(action):
    env = make()
    expected = episode(env, lambda *_: AHEAD, steps=1)[0]
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert data_equivalence(env.step(AHEAD), expected, exact=True)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"stat": np.zeros(8)}, "'stat'"),
        ({"state": np.zeros(7)}, "state"),
        ({"state": [np.nan] * 8}, "state"),
        ({"state": [1e30] + [0] * 7}, "v_x"),
    ],
)
def test_a_bad_reset_option_is_named_and_changes_nothing(options, named):
    env = make()
    expected = episode(env, lambda *_: AHEAD, steps=1)[0]
    env.reset(seed=0)
    with pytest.raises(ValueError, match=named):
        env.reset(seed=5, options=options)
    assert data_equivalence(env.step(AHEAD), expected, exact=True)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("laps", 0),
        ("laps", 1.5),
        ("dt", 0),
        ("dt", float("nan")),
        ("dt", 10),
        ("process_noise", -1),
        ("process_noise", "much"),
        ("sensor_noise", GaussianNoise([1, 2])),
        ("action_delay", -1),
        ("random_start", "yes"),
        ("vehicle", Vehicle(width=5)),
    ],
)
def test_an_impossible_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        make(**{name: value})


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match="proces_noise"):
        make(proces_noise=2)


def test_stepping_before_a_reset_is_refused():
    with pytest.raises(gym.error.ResetNeeded):
        make().step(AHEAD)


def test_a_delayed_action_takes_effect_later():
    actions = [[0.5, 1], [-1, 0.2], [0, -1]]
    delayed, prompt = iter([*actions, [1, 1], [1, 1]]), iter([[0, 0], [0, 0], *actions])
    late = episode(make(action_delay=2), lambda *_: next(delayed), steps=5)
    assert data_equivalence(late, episode(make(), lambda *_: next(prompt), steps=5), exact=True)


def test_random_starts_cover_the_track():
    env = make(random_start=True)
    starts = np.array([env.reset(seed=seed)[1]["state"] for seed in range(200)])
    assert np.histogram(starts[:, 7], 8, (0, env.track.length))[0].min() > 10
    assert starts[:, 6].std() == pytest.approx(0.2, rel=0.15)
