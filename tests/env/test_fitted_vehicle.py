"""What a fit stores in a vehicle reaches the env, and from there the agents."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from agents import MPPI
from racing_env import GaussianNoise, Grip, Vehicle

LATE = Vehicle(name="late", delay=0.1)
UNSURE = Vehicle(name="unsure", grip_range=(0.85, 1.2))


def make(**keywords):
    return gym.make("RaceTrack-v0", **keywords).unwrapped


def states(env):
    env.reset(seed=0)
    return np.array([env.step([0.5, 0.5])[-1]["state"] for _ in range(5)])


@pytest.mark.parametrize(
    ("delay", "dt", "steps"),
    [(0, 0.05, 0), (0.02, 0.05, 0), (0.025, 0.05, 1), (0.15, 0.05, 3), (0.15, 0.1, 2)],
)
def test_the_vehicles_delay_is_rounded_to_steps(delay, dt, steps):
    assert make(vehicle=Vehicle(delay=delay), dt=dt).action_delay == steps


def test_the_vehicles_delay_acts_and_is_planned_for_unless_another_is_given():
    env = make(vehicle=LATE)
    np.testing.assert_array_equal(states(env), states(make(action_delay=2)))
    np.testing.assert_array_equal(states(make(vehicle=LATE, action_delay=0)), states(make()))
    assert MPPI(env, compiled=False).action_delay == 2


def test_a_delay_of_too_many_steps_names_the_vehicle():
    with pytest.raises(ValueError, match=r"'autorally', 0\.5 s, is more than 100 steps"):
        make(vehicle=Vehicle(delay=0.5), dt=0.001)


def test_a_vehicle_that_needs_another_delay_is_refused():
    env = make(vehicle=LATE)
    env.reset(options={"vehicle": replace(LATE, mass=25, delay=0.11)})
    with pytest.raises(ValueError, match="keeps the action_delay=2"):
        env.reset(options={"vehicle": "autorally"})
    assert env.vehicle.mass == 25
    with pytest.raises(ValueError, match="one action_delay for all"):
        gym.make_vec("RaceTrack-v0", 2, vehicle=["autorally", LATE])
    make(action_delay=1).reset(options={"vehicle": LATE})


def test_the_fitted_grip_is_the_vehicles_range_and_only_on_request():
    assert make(vehicle=UNSURE, grip="fitted").grip == Grip(0.85, 1.2)
    assert make(vehicle=UNSURE, grip="fitted,fade=0.2").grip == Grip(0.85, 1.2, fade=0.2)
    assert make(vehicle=UNSURE).observation_space.shape == (72,)
    np.testing.assert_array_equal(states(make(vehicle=UNSURE)), states(make()))


def test_the_fitted_grip_needs_one_range():
    with pytest.raises(ValueError, match="'autorally' has none"):
        make(grip="fitted")
    env = make(vehicle=UNSURE, grip="fitted")
    env.reset(options={"vehicle": replace(UNSURE, mass=25)})
    with pytest.raises(ValueError, match=r"keeps the grip 0\.85\.\.1\.2"):
        env.reset(options={"vehicle": replace(UNSURE, grip_range=(0.85, 1.1))})


def test_a_fitted_car_under_the_default_noise_gets_a_warning():
    car = Vehicle(process_std=(0.1,) * 8, grip_range=(0.9, 1.2))
    with pytest.warns(UserWarning, match='process_noise="fitted"'):
        make(vehicle=car)
    for chosen in ("fitted", "physical", 0.5, GaussianNoise()):
        make(vehicle=car, process_noise=chosen)
    make(vehicle="autorally-dirt")
    make(vehicle=Vehicle(process_std=(0.1,) * 8))  # as a file of format 1 holds it
