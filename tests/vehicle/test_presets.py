import re

import numpy as np
import pytest

from racing_env import Vehicle
from racing_env.vehicle import dynamics, load_vehicle
from racing_env.vehicle.parameters import UNITS
from racing_env.vehicle.storage import PRESETS


def settle(car, speed, action, seconds):
    state = [speed, 0, 0, speed / car.front_wheel_radius, speed / car.rear_wheel_radius, 0, 0, 0]
    return dynamics.advance(car, state, action, lambda s: 0, seconds, round(seconds / 0.005))


def test_the_default_vehicle_is_the_published_autorally():
    car = load_vehicle("autorally")
    assert car == Vehicle()
    assert (car.mass, car.yaw_inertia, car.front_distance) == (21.7562, 1.124, 0.34)


@pytest.mark.parametrize("name", PRESETS)
def test_each_figure_says_where_it_comes_from(name):
    assert load_vehicle(name).name == name
    text = PRESETS[name].read_text(encoding="utf-8")
    marked = re.findall(r"^(\w+) = \S+ +# (?:published|derived|assumed|fitted)", text, re.M)
    assert set(marked) == set(re.findall(r"^\w+", text, re.M)) & UNITS.keys()
    assert "base = " in text or set(marked) == UNITS.keys()


def test_the_f1tenth_reaches_its_published_top_speed():
    assert settle(load_vehicle("f1tenth"), 15, [0, 1], 15).v_x == pytest.approx(20, rel=0.01)


def test_the_f1tenth_understeers_as_its_published_linear_model_does():
    car = load_vehicle("f1tenth")
    speed, angle = 5, 0.005
    throttle = speed / 20
    state = settle(car, speed, [angle / 0.4189, throttle], 2)
    gradient = (1 / 4.718 - 1 / 5.4562) / (1.0489 * 9.81)
    expected = speed * angle / (0.15875 + 0.17145 + gradient * speed**2)
    np.testing.assert_allclose(state.yaw_rate, expected, rtol=0.01)
