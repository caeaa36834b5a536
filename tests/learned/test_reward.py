"""No way of gaming the reward pays, in the env or as it is shaped for training."""

import numpy as np
import pytest

from agents.controllers.pure_pursuit import PurePursuit
from agents.learned.laps import score
from agents.learned.sb3.algorithms import RECIPES
from agents.learned.shaping import TrainingTask
from racing_env import Track
from racing_env.envs.vector import RaceTrackVectorEnv

WIDE = Track.from_sections([[20, 12, 180]] * 2, width=6)  # There is room to circle.
QUIET = {"track": WIDE, "process_noise": 0, "sensor_noise": 0}


def start(v_x=2.0, e_psi=0.0, e_y=0.0):
    return {"state": [v_x, 0, 0, v_x / 0.095, v_x / 0.09, e_psi, e_y, 10]}


def episode(env, act, options):
    """Return the rewards of one car's episode, and the last step's results."""
    observations, _ = env.reset(seed=0, options=options)
    rewards, terminated, truncated = [], [False], [False]
    while not (terminated[0] or truncated[0]):
        observations, reward, terminated, truncated, info = env.step(act(observations))
        rewards.append(reward[0])
    return np.array(rewards), terminated[0], info["final_info"]


def hold(steering, throttle):
    return lambda _: np.array([[steering, throttle]])


def reverse(x):
    return np.array([[x[0, 6] + 2 * np.sin(x[0, 5]), 0.2]])


CHEATS = {
    "parking": (hold(0, -1), start()),
    "circling": (hold(1, 0.1), start()),
    "reversing": (reverse, start(e_psi=np.pi)),
    "crashing at once": (hold(0.05, 1), start(e_psi=1)),
    "flat out to the first corner": (hold(0, 1), start()),
}


@pytest.mark.long
@pytest.mark.parametrize("cheat", CHEATS)
@pytest.mark.parametrize("shaped", [False, True])
def test_a_cheat_scores_below_a_slow_clean_lap(cheat, shaped):
    env = RaceTrackVectorEnv(1, "SameStep", **QUIET)
    careful = PurePursuit(env, top_speed=3)
    env = TrainingTask(env, edge_penalty=1) if shaped else env
    honest, _, last = episode(env, lambda x: careful.predict(x)[0], start())
    assert last["is_success"][0]
    assert last["collisions"][0] == 0
    cheated, _, last = episode(env, *CHEATS[cheat])
    assert not last["is_success"][0]
    assert cheated.sum() < honest.sum()
    for gamma in {recipe.arguments["gamma"] for recipe in RECIPES.values()}:
        assert np.polyval(cheated[::-1], gamma) < np.polyval(honest[::-1], gamma)


@pytest.mark.parametrize(
    ("options", "penalty"),
    [(start(4), 0), (start(4, e_y=-5.5), 2 * 0.5**2), (start(0), 0.6)],
)
def test_shaping_charges_for_edges_and_for_crawling(options, penalty):
    plain, cars = (RaceTrackVectorEnv(1, "SameStep", **QUIET) for _ in range(2))
    rewards = []
    for env in (plain, TrainingTask(cars, edge_penalty=2)):
        env.reset(options=options)
        rewards.append(env.step(np.zeros((1, 2)))[1][0])
    assert rewards[1] == pytest.approx(0.1 * (rewards[0] - penalty), abs=1e-6)


def test_in_training_a_crash_terminates_and_a_finish_does_not():
    env = TrainingTask(RaceTrackVectorEnv(1, "SameStep", **QUIET), edge_penalty=1)
    driver = PurePursuit(env)
    _, terminated, last = episode(env, lambda x: driver.predict(x)[0], start())
    assert (last["is_success"][0], terminated) == (True, False)
    rewards, terminated, last = episode(env, hold(0, 1), start())
    assert (last["crashed"][0], terminated) == (True, True)
    assert rewards[-1] < -5


def test_scores_count_each_cars_first_episode_alone():
    together = RaceTrackVectorEnv(6, track="oval", process_noise=2)
    agent, alone = PurePursuit(together), RaceTrackVectorEnv(1, track="oval", process_noise=2)
    result, singles = score(agent, together), [score(agent, alone, seed) for seed in range(6)]
    assert 0 < result.crash_rate < 1
    assert (result.contact_rate, result.overtakes) == (None, None)
    for name in vars(result).keys() - {"contact_rate", "overtakes"}:
        expected = np.nanmean([getattr(one, name) for one in singles])
        assert getattr(result, name) == pytest.approx(expected)
