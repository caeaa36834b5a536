import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

from agents import make_agent
from agents.base.episode import drive
from agents.learned import FeatureObservation, SB3VecEnv

ENV = "racing_env:RaceTrack-v0"


def native(num_envs, **settings):
    return gym.make_vec(ENV, num_envs, autoreset_mode="SameStep", **settings)


def test_the_adapter_equals_dummy_vec_env():
    ours = SB3VecEnv(native(3, max_episode_steps=30))
    theirs = DummyVecEnv([lambda: gym.make(ENV, max_episode_steps=30)] * 3)
    for env in (ours, theirs):
        env.seed(4)
        env.set_options([{}, {"state": [5, 0, 0, 50, 55, 0.5, 1, 3]}, {}])
    assert np.array_equal(ours.reset(), theirs.reset())
    actions, time_limits = np.array([[0, 0], [0.4, 1], [0.1, 0.5]]), set()
    for _ in range(70):
        *_, done, infos = result = ours.step(actions)
        assert data_equivalence(result, theirs.step(actions), exact=True)
        assert data_equivalence(ours.reset_infos, theirs.reset_infos, exact=True)
        time_limits |= {infos[car]["TimeLimit.truncated"] for car in np.flatnonzero(done)}
    assert time_limits == {True, False}


def test_attributes_and_infos_of_wrappers_come_through():
    cars = native(2, max_episode_steps=3)
    env = SB3VecEnv(gym.wrappers.vector.RecordEpisodeStatistics(cars))
    assert env.get_attr("scenario") == [cars.scenario] * 2
    env.set_attr("note", "kept")
    assert env.get_attr("note", 1) == ["kept"]
    assert not env.has_attr("missing")
    env.reset()
    infos = [env.step(np.zeros((2, 2)))[3][0] for _ in range(3)]
    assert ["episode" in info for info in infos] == [False, False, True]
    assert infos[2]["episode"]["l"] == 3


def test_an_env_that_resets_a_step_late_is_refused():
    with pytest.raises(ValueError, match="SameStep"):
        SB3VecEnv(gym.make_vec(ENV, 2))


def test_the_feature_wrapper_passes_the_checker():
    check_env(FeatureObservation(gym.make(ENV)))


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(ENV),
        lambda: make_vec_env(ENV, 2),
        lambda: make_vec_env(ENV, 1, wrapper_class=FeatureObservation, vec_env_cls=SubprocVecEnv),
    ],
    ids=["plain", "make_vec_env", "subprocess"],
)
def test_ppo_trains_on_sb3s_own_envs(make):
    model = PPO("MlpPolicy", make(), n_steps=32, batch_size=32, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    model.learn(32).env.close()
    assert 0 < np.abs(model.policy.parameters_to_vector() - before).max() < 1


@pytest.mark.parametrize("name", ["mppi", "s-mppi", "bss-mppi", "pure-pursuit", "ppo"])
@pytest.mark.parametrize("cars", [1, 3])
def test_evaluate_policy_scores_every_agent(name, cars):
    env = VecMonitor(SB3VecEnv(native(cars, max_episode_steps=20)))
    env.seed(0)
    settings = {"num_samples": 64} if "mppi" in name else {}
    agent = make_agent(name, env, seed=0, **settings)
    returns, lengths = evaluate_policy(agent, env, 2 * cars, return_episode_rewards=True)
    assert lengths == [20] * 2 * cars
    assert np.mean(returns) > 2.5  # Coasting covers less than 2 m in this second.


def test_evaluate_policy_gives_the_return_of_our_own_loop():
    env, single = make_vec_env(ENV, 1, seed=5), gym.make(ENV)
    agent = make_agent("pure-pursuit", env)
    expected = sum(step.reward for step in drive(single, agent, single.reset(seed=5)[0]))
    assert evaluate_policy(agent, env, 1)[0] == pytest.approx(expected)
