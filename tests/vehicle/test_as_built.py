"""The steering actuator, shared torques, air drag, the road car and the noise that suits a car."""

import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from racing_env import Vehicle
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.fitting.rollout import actuate
from racing_env.race.scenario import Scenario
from racing_env.vehicle import dynamics, load_vehicle

ROAD_CAR, DIRT = load_vehicle("road-car"), load_vehicle("autorally-dirt")
EXACT = {"process_noise": 0, "sensor_noise": 0}


def roll(car, speed, action, seconds, substep=0.005):
    state = [speed, 0, 0, speed / car.front_wheel_radius, speed / car.rear_wheel_radius, 0, 0, 0]
    return dynamics.advance(car, state, action, lambda s: 0, seconds, round(seconds / substep))


def steering(car, commands, dt=0.05):
    held = [0.0]
    for command in commands:
        held.append(dynamics.steer(car, held[-1], command, dt))
    return held[1:]


def noise(vehicle, name="physical", **settings):
    scenario = Scenario.from_settings(vehicle=vehicle, process_noise=name, **settings)
    return np.array(scenario.process_noise.std)


def test_the_steering_ramps_at_its_rate_and_decays_with_its_lag():
    ramp = steering(Vehicle(steering_lock=0.4, steering_rate=3.2), [1, 1, 1, -1, 0.5])
    np.testing.assert_allclose(ramp, [0.4, 0.8, 1, 0.6, 0.5])
    decay = steering(Vehicle(steering_lag=0.1), [1] * 4)
    np.testing.assert_allclose(decay, 1 - np.exp(-0.5 * np.arange(1, 5)))
    both = Vehicle(steering_lock=0.4, steering_rate=3.2, steering_lag=0.05)
    np.testing.assert_allclose(steering(both, [1, 1]), [0.4, 1 - 0.6 / math.e])


def test_an_ideal_actuator_records_nothing():
    figures = dynamics.ModelParameters(**dynamics.model_parameters(Vehicle()))
    program = RowProgram(lambda x: {"x": [x[0], dynamics.steer(figures, *x, 0.05)]}, x=Buffer(2))
    assert not program.written


def test_the_env_its_filter_and_the_fit_steer_through_the_actuator():
    car = Vehicle(steering_rate=1.0, steering_lag=0.05)
    commands = [1, 1, 1, -1, -1, 0.2, 0.2, 1]
    slow = gym.make("RaceTrack-v0", vehicle=car, process_noise=0, sensor_noise=1e-3, action_delay=1)
    ideal = gym.make("RaceTrack-v0", **EXACT)
    for _ in range(2):  # A reset straightens the wheels.
        slow.reset(seed=0)
        ideal.reset(seed=0)
        for command, held in zip(commands, steering(car, [0, *commands]), strict=False):
            belief, *_, info = slow.step([command, 0])
            expected = ideal.step([held, 0])[4]["state"]
            np.testing.assert_allclose(info["state"], expected, atol=1e-6)
            np.testing.assert_allclose(belief[:8], expected, atol=2e-3)
    ticks = np.repeat([0, 0, *commands], 5)[:, np.newaxis, np.newaxis] * np.ones((2, 1))
    acting = actuate(car, ticks, 40)[..., 0]
    np.testing.assert_allclose(acting[:, 0], np.repeat(steering(car, commands), 5))
    np.testing.assert_array_equal(acting[:, 1], np.repeat(commands, 5))


@pytest.mark.parametrize("throttle", [0.1, -0.1])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_a_share_moves_the_slip_to_the_front_and_keeps_the_acceleration(throttle, share):
    light = {"front_wheel_inertia": 0.01, "rear_wheel_inertia": 0.01, "height": 0}
    shares = {"front_drive_share": share, "front_brake_share": share}
    car = replace(ROAD_CAR, drive_damping=0, drag=0, aerodynamic_drag=0, **light, **shares)
    x = roll(car, 20, [0, throttle], 1)
    force = throttle * (car.drive_torque if throttle > 0 else car.brake_torque) / 0.34
    assert x.v_x - 20 == pytest.approx(force / car.mass, rel=0.01)
    slips = np.array([x.omega_front, x.omega_rear]) * 0.34 / x.v_x - 1
    expected = force * np.array([share / 160e3, (1 - share) / 180e3])  # the published stiffnesses
    np.testing.assert_allclose(slips, expected, rtol=0.03, atol=1e-5)


def test_coasting_against_the_air_follows_the_closed_form():
    car = replace(ROAD_CAR, drive_damping=0, drag=0)
    mass = car.mass + 2 * 3.0 / 0.34**2
    expected = 50 / (1 + 0.3638 / mass * 50 * 5)
    assert roll(car, 50, [0, 0], 5).v_x == pytest.approx(expected, rel=2e-4)


def test_the_road_car_is_fast_stable_and_cheap_to_plan_with():
    assert dynamics.count_substeps(ROAD_CAR, 0.05, dynamics.PLANNING_SUBSTEP) == 2
    assert 60 < roll(ROAD_CAR, 55, [0, 1], 20, 0.025).v_x < 70
    stop = roll(ROAD_CAR, 40, [0.02, -1], 2, 0.025)
    assert stop.v_x < 24
    assert abs(stop.v_y) < 0.5
    for speed, action in [(4, [1, 0.05]), (15, [0.3, 0.5]), (30, [0.1, 0.4]), (3, [0.3, -1])]:
        true = roll(replace(ROAD_CAR, slip_speed_floor=1), speed, action, 1, 0.001)
        np.testing.assert_allclose(roll(ROAD_CAR, speed, action, 1, 0.025)[6:], true[6:], atol=0.2)


def test_the_road_car_understeers_as_its_published_linear_model_does():
    x = roll(ROAD_CAR, 25, [0.004 / 0.4712, 0.33], 2)
    gradient = 1512.4 / 2.4689 * (1.4248 / 160e3 - 1.0441 / 180e3)
    assert x.yaw_rate == pytest.approx(x.v_x * 0.004 / (2.4689 + gradient * x.v_x**2), rel=0.02)


@pytest.mark.parametrize(
    ("car", "version"), [(DIRT, 1), (ROAD_CAR, 2), (Vehicle(steering_lag=1), 2)]
)
def test_a_file_has_the_oldest_version_that_holds_the_car(car, version, tmp_path):
    car.save(tmp_path / "car.toml")
    text = (tmp_path / "car.toml").read_text(encoding="utf-8")
    assert text.startswith(f"format_version = {version}")
    assert ("steering_rate" in text) == (version == 2)
    assert Vehicle.from_file(tmp_path / "car.toml") == car


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("steering_rate", value) for value in (0, -math.inf, math.nan, "fast")),
        ("steering_lag", -1),
        ("front_brake_share", 70),
        ("aerodynamic_drag", math.inf),
        ("slip_speed_floor", 0),
    ],
)
def test_an_impossible_figure_is_named(key, value):
    with pytest.raises(ValueError, match=key):
        Vehicle(**{key: value})


def test_a_cars_own_noise_wins():
    assert noise(DIRT, "fitted").tolist() == list(DIRT.process_std)
    assert noise(DIRT).tolist() == [*DIRT.process_std[:6], 0, 0]
    for name in ("physical*3", " 3 * physical"):
        np.testing.assert_allclose(noise(DIRT, name, dt=0.2), 6 * noise(DIRT))


@pytest.mark.parametrize("size", [0.11, 0.58, 1, 4.3])
def test_physical_noise_is_no_harsher_than_the_real_cars_at_any_size(size):
    lengths = [
        "front_distance",
        "rear_distance",
        "height",
        "front_wheel_radius",
        "rear_wheel_radius",
    ]
    car = replace(DIRT, process_std=None, **{key: size * getattr(DIRT, key) for key in lengths})
    # What each component does to the velocity at an axle, a rim, or sideways at racing speed.
    shares = (noise(car)[:6] * [1, 1, size, size, size, max(size, 1)]) / noise(DIRT)[:6]
    np.testing.assert_allclose(shares, min(size, 1) ** 0.25)
    assert not noise(car)[6:].any()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "physical\\*2") for name in ("physcal", "physical*", "physical*2*2", "", "2")),
        ("physical*-1", "at least 0"),
        ("physical*nan", "finite"),
        ("fitted", "has no \\[process_noise\\] table"),
    ],
)
def test_a_wrong_name_for_the_noise_is_explained(name, cause):
    with pytest.raises(ValueError, match=cause):
        noise("autorally", name)
