"""One setting of each preset, on cars and tracks of every size."""

from dataclasses import replace

import gymnasium as gym
import pytest

from agents import make_agent
from agents.base.episode import drive
from agents.registry.tuned import PRESETS
from agents.tuning.suite import env_of, standard_suite
from racing_env.vehicle import load_vehicle

pytestmark = pytest.mark.long

SEED = 100_000


def last_info(preset, options=None, **keywords):
    env = gym.make("RaceTrack-v0", **keywords)
    agent = make_agent(preset, env, seed=SEED)
    *_, last = drive(env, agent, env.reset(seed=SEED, options=options)[0])
    return last.info


@pytest.mark.parametrize("condition", standard_suite())
@pytest.mark.usefixtures("one_thread")
def test_the_belief_preset_laps_each_condition_cleanly(condition):
    info = last_info("bss-mppi-fast", **env_of(standard_suite()[condition]))
    assert (info["is_success"], info["collisions"]) == (True, 0)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_turns_round_after_a_spin(preset):
    backwards = {"state": [0.5, 0, 0, 5, 5, 3.1, 0, 5]}
    assert last_info(preset, backwards, process_noise=0.25)["is_success"]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_laps_with_slow_steering(preset):
    car = replace(load_vehicle("f1tenth"), steering_rate=3.2)
    assert last_info(preset, vehicle=car, process_noise="physical")["is_success"]
