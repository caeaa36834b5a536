import gymnasium as gym
import numpy as np
import pytest

from agents import BSSMPPI, MPPI
from agents.base.episode import drive


@pytest.mark.parametrize("vehicle", ["autorally", "autorally-dirt", "f1tenth"])
def test_bss_mppi_laps_with_each_preset(vehicle):
    env = gym.make("RaceTrack-v0", track="oval", vehicle=vehicle)
    agent = BSSMPPI(env, num_samples=256, num_particles=16, seed=0)
    *_, last = drive(env, agent, env.reset(seed=0)[0])
    assert last.info["is_success"]


def test_an_agent_plans_with_the_vehicle_that_it_is_given():
    plain, dirt = (
        gym.make("RaceTrack-v0", vehicle=name) for name in ("autorally", "autorally-dirt")
    )
    observation = plain.reset(seed=0)[0]

    def act(env, **settings):
        agent = MPPI(env, num_samples=512, seed=0, compiled=False, **settings)
        return np.array([agent.predict(observation)[0] for _ in range(5)])

    np.testing.assert_array_equal(act(dirt, vehicle="autorally"), act(plain))
    assert np.abs(act(dirt) - act(plain)).max() > 0.01


def test_compensating_for_a_delay_keeps_the_car_steadier():
    env = gym.make("RaceTrack-v0", track="oval", action_delay=4, process_noise=0, sensor_noise=0)

    def weaving(**settings):
        agent = BSSMPPI(env, num_samples=256, num_particles=16, seed=0, **settings)
        steps = drive(env, agent, env.reset(seed=0)[0])
        return np.sqrt(np.mean([step.info["state"][5] ** 2 for step in steps]))

    assert weaving() < 0.7 * weaving(action_delay=0)
