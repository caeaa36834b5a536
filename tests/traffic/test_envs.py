import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from agents import make_agent
from racing_env import Belief, Opponent
from tests.traffic.helpers import COAST, ENV, QUIET, Constant, make

TRAFFIC = {"obstacles": 3, "opponents": "0.1:start=2.5:line=0,wander,block"}
GRIP = {"grip": "0.5..1,patches=3"}


def run(env, steps, seed=0):
    random, shape = np.random.default_rng(seed), env.action_space.shape
    return [env.step(random.uniform([-0.6, 0], [0.6, 1], shape)) for _ in range(steps)]


@pytest.mark.parametrize(
    ("mode", "settings"),
    [("NextStep", {"action_delay": 2}), ("SameStep", GRIP | {"random_start": True})],
)
def test_the_vector_env_returns_what_single_envs_do(mode, settings):
    races = [("autorally", "autorally"), ("random:1", "f1tenth"), ("oval", "autorally")] * 3
    tracks, vehicles = map(list, zip(*races, strict=True))
    settings = TRAFFIC | settings | {"process_noise": "physical"}
    native = gym.make_vec(ENV, 9, track=tracks, vehicle=vehicles, autoreset_mode=mode, **settings)
    singles = gym.vector.SyncVectorEnv(
        [lambda t=t, v=v: gym.make(ENV, track=t, vehicle=v, **settings) for t, v in races],
        autoreset_mode=mode,
    )
    some = np.arange(9) % 2 == 0
    results = [
        [
            env.reset(seed=5),
            *run(env, 90),
            env.reset(options={"track": "random:2", "reset_mask": some.copy()}),
            *run(env, 30, 1),
        ]
        for env in (native, singles)
    ]
    for ours, theirs in zip(*results, strict=True):
        assert data_equivalence(ours, theirs, exact=True)
    infos = [result[-1].get("final_info", result[-1]) for result in results[0]]
    assert sum(info["contact"].sum() for info in infos) >= 3
    for car, single in enumerate(singles.envs):
        own = tuple(x[car] for x in native.rectangles())
        assert data_equivalence(own, tuple(single.unwrapped.rectangles()), exact=True)


@pytest.mark.parametrize("settings", [{}, GRIP | {"action_delay": 2, "random_start": True}])
def test_the_own_car_is_the_same_with_and_without_traffic(settings):
    alone, crowded = make(**settings), make(obstacles=5, opponents=3, **settings)
    size = alone.observation_space.shape[0]
    for seed in (7, None, None):
        assert np.array_equal(alone.reset(seed=seed)[0], crowded.reset(seed=seed)[0][:size])
        for plain, full in zip(run(alone, 15), run(crowded, 15), strict=True):
            assert data_equivalence(plain[:4], (full[0][:size], *full[1:4]), exact=True)
            assert data_equivalence(plain[4], {key: full[4][key] for key in plain[4]}, exact=True)


def test_each_episode_has_other_traffic():
    env = make(obstacles=5)
    env.reset(seed=0)
    first = env.rectangles().pose
    env.reset()
    assert not np.isclose(env.rectangles().pose[1:], first[1:]).all(axis=1).any()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
def test_a_copy_goes_on_alike(build, duplicate):
    env = build(ENV, obstacles=3, opponents=[0.8, Constant([0, 0.3])], action_delay=1)
    env.reset(seed=0)
    run(env, 5)
    results = [
        [*run(each, 30), each.reset(options={"track": "oval"}), *run(each, 5)]
        for each in (duplicate(env), env)
    ]
    assert data_equivalence(*results, exact=True)


def test_the_checkers_pass():
    check_env(make(**TRAFFIC), skip_render_check=True)
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(make(**TRAFFIC))


def test_an_agent_gets_its_own_observation_and_its_state_back():
    agent = Constant()
    env = make(opponents=[0.5, Opponent(agent=agent, start=5)], action_delay=1, **QUIET)
    for _ in range(2):
        env.reset(seed=0)
        truth = env.rectangles().state
        env.step(COAST), env.step(COAST)
    belief = Belief.from_observation(agent.calls[2][0])
    assert belief.mean == pytest.approx(truth[2], abs=1e-5)
    assert sorted(x.mean[0] for x in belief.others if x.present) == pytest.approx(truth[:2, 7])
    assert [(state, starts.tolist()) for _, state, starts in agent.calls] == [
        (None, [True]),
        (1, [False]),
        (None, [True]),
        (3, [False]),
    ]


def test_in_a_vector_env_an_agent_gets_one_batch_for_all_its_cars():
    agent = Constant()
    env = gym.make_vec(ENV, 3, opponents=[agent, agent], **QUIET)
    env.reset(seed=0)
    truth = env.rectangles().state
    env.step(np.zeros((3, 2)))
    env.reset(options={"reset_mask": np.array([False, True, False])})
    env.step(np.zeros((3, 2)))
    (first, _, _), (_, _, starts) = agent.calls
    assert first[:, :8] == pytest.approx(np.concatenate([truth[:, 1], truth[:, 2]]), abs=1e-5)
    assert starts.tolist() == [False, True, False] * 2


def test_a_controller_drives_an_opponent_follows_the_track_and_repeats_with_the_seed():
    env = make(opponents=[lambda seat: make_agent("mppi", seat, num_samples=128)], sensor_noise=0)

    def opponent(seed):
        env.reset(seed=seed, options={"track": "oval"})
        for _ in range(130):
            env.step([0, -1])
        assert env.rectangles().present[1]
        return env.rectangles().state[1].tolist()

    assert opponent(1) == opponent(1) != opponent(2)
    assert opponent(1)[7] > 35  # well into the oval's first corner, which turns the other way


def test_an_agents_bad_action_is_named():
    env = make(opponents=[Constant([np.nan, 0])])
    env.reset()
    with pytest.raises(ValueError, match="an opponent's action must be finite"):
        env.step(COAST)
