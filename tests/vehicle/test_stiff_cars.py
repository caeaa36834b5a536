from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from racing_env import Vehicle
from racing_env.vehicle import load_vehicle
from racing_env.vehicle.dynamics import PLANNING_SUBSTEP, advance, count_substeps

STIFF = Vehicle(front_tyre_stiffness=25, rear_tyre_stiffness=30, tyre_shape=1.5, yaw_inertia=0.6)


def slide_after_a_second(car, substeps):
    """Return what is left of a small slide at walking pace, where the tyres are stiffest."""
    wheels = 0.8 / car.front_wheel_radius, 0.8 / car.rear_wheel_radius
    state = [0.8, 1e-3, -1e-3, *wheels, 0, 0, 0]
    for _ in range(20):
        state = advance(car, state, [0, 0], lambda s: 0, 0.05, substeps)
    return np.hypot(state.v_y, state.yaw_rate) / np.hypot(1e-3, 1e-3)


def test_a_stiff_car_gets_the_substeps_that_it_needs():
    assert slide_after_a_second(STIFF, 10) > 1
    assert slide_after_a_second(STIFF, count_substeps(STIFF, 0.05, PLANNING_SUBSTEP)) < 1e-3


@given(
    base=st.sampled_from(["autorally", "f1tenth"]),
    factors=st.lists(st.floats(0.25, 4), min_size=6, max_size=6),
    shape=st.floats(0.5, 2),
)
def test_any_accepted_car_is_stable(base, factors, shape):
    car = load_vehicle(base)
    keys = ["mass", "yaw_inertia", "front_wheel_inertia", "rear_wheel_inertia"]
    stiffness = {f"{end}_tyre_stiffness": 5 * factors[4] for end in ("front", "rear")}
    scaled = {key: getattr(car, key) * x for key, x in zip(keys, factors, strict=False)}
    car = replace(car, **scaled, **stiffness, tyre_shape=shape, drag=factors[5])
    try:
        substeps = count_substeps(car, 0.05, PLANNING_SUBSTEP)
    except ValueError:
        assume(False)
    assert slide_after_a_second(car, substeps) < 0.5


def test_a_car_too_stiff_for_the_step_is_refused_with_a_step_that_works():
    car = replace(STIFF, yaw_inertia=0.1)
    with pytest.raises(ValueError, match=r"too stiff for dt=0\.05.*Use a dt of at most") as refusal:
        gym.make("RaceTrack-v0", vehicle=car)
    advised = float(str(refusal.value).split("at most ")[1].split(",")[0])
    assert count_substeps(car, advised, PLANNING_SUBSTEP) <= 40
