"""The racing line, its speeds, and the cost that scales with the car and the track."""

import math
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from agents import MPPI, RacingCost, Sampling, make_agent
from agents.racing.line import deceleration, lap_speeds, racing_line, speed_limits
from agents.racing.objective import scrub_cost
from racing_env import GaussianNoise, Track, Vehicle
from racing_env.track import load_track
from racing_env.vehicle import dynamics, load_vehicle
from racing_env.vehicle.state import State
from tests.env.driving import make, rolling

CAR = Vehicle()
STADIUM = Track.from_sections([(60, 6, 180), (60, 6, 180)])


def test_on_a_ring_the_line_keeps_one_radius_and_the_speed_uses_the_grip():
    ring = Track.from_sections([(0, 10, 360)])
    line = racing_line(ring, CAR.width, 0.5)
    assert np.ptp(line.offset) < 0.01
    radius = 10 - line.offset.mean()
    np.testing.assert_allclose(line.curvature, 1 / radius, rtol=2e-3)
    np.testing.assert_allclose(
        speed_limits(line, CAR, 0.7, 1), math.sqrt(0.7 * 9.81 * radius), rtol=2e-3
    )


@pytest.mark.parametrize("name", ["autorally", "random:3"])
def test_the_line_stays_within_its_room_and_bends_less_than_the_centreline(name):
    track = load_track(name)
    middle, narrow, wide = (racing_line(track, CAR.width, room) for room in (0, 0.4, 0.9))
    assert 0.95 * 0.9 * 1.8 < np.abs(wide.offset).max() <= 0.9 * 1.8
    bending = [np.sum(line.curvature**2 * line.length) for line in (middle, narrow, wide)]
    assert bending[0] > bending[1] > bending[2]


def test_the_speeds_brake_for_a_corner_and_gather_pace_as_the_car_can():
    line = racing_line(STADIUM, CAR.width, 0)
    limit = speed_limits(line, CAR, 1, 0.5)
    before = np.interp([30, 50], line.s, limit**2)
    assert before[0] - before[1] == pytest.approx(2 * 0.5 * deceleration(CAR) * 20, rel=1e-3)
    # Full throttle, by the env's own equations, from the corner's exit for 2 s.
    speed = lap_speeds(line, CAR, limit)
    assert (speed <= limit).all()
    state = rolling(float(speed[0]))["state"]
    state = dynamics.advance(CAR, state, [0, 1], lambda s: 0, 2.0, 400)
    assert np.interp(state.s, line.s, speed) == pytest.approx(state.v_x, rel=0.1)


@pytest.mark.parametrize("name", ["autorally", "f1tenth", "road-car"])
def test_the_car_can_brake_about_as_hard_as_is_assumed(name):
    car = load_vehicle(name)
    state = [10, 0, 0, 10 / car.front_wheel_radius, 10 / car.rear_wheel_radius, 0, 0, 0]
    state = dynamics.advance(car, state, [0, -1], lambda s: 0, 0.5, 200)
    assert (10 - state.v_x) / 0.5 == pytest.approx(deceleration(car), rel=0.25)


def test_a_scaled_cost_is_the_same_for_a_race_that_is_four_times_the_size():
    """Lengths grow by 4, so under one gravity times and speeds grow by 2."""
    powers = dict.fromkeys(["front_distance", "rear_distance", "height", "length", "width"], 1)
    powers |= dict(
        front_wheel_radius=1, rear_wheel_radius=1, mass=3, drive_torque=4, brake_torque=4
    )
    powers |= dict(yaw_inertia=5, front_wheel_inertia=5, rear_wheel_inertia=5, drive_damping=4.5)
    large = replace(
        CAR, slip_speed_floor=2, **{k: getattr(CAR, k) * 4**p for k, p in powers.items()}
    )
    weights = dict.fromkeys(["progress", "line", "course", "alignment", "overspeed", "momentum"], 5)
    weights |= dict.fromkeys(["pace", "slip", "lateral", "yaw_rate", "heading"], 0.5)
    cost = RacingCost(
        scaled=True,
        speed_weight=0,
        extra_margin=0.2,
        look_ahead=0.1,
        collision_cost=1,
        **{f"{k}_weight": w for k, w in weights.items()},
    )
    costs = []
    for size, car in [(1, CAR), (4, large)]:
        track = Track.from_sections([(60 * size, 6 * size, 180)] * 2, width=2 * size)
        env = make(track=track, vehicle=car, dt=0.05 * size**0.5)
        agent = MPPI(env, num_samples=64, seed=0, cost=cost)
        state = rolling(8.0, s=52)["state"] * size ** np.array(
            [0.5, 0.5, -0.5, -0.5, -0.5, 0, 1, 1]
        )
        agent.predict(state)
        costs.append(agent.plan.costs)
    assert np.median(np.abs(costs[1] - costs[0])) < 0.02 * costs[0].std()


def test_the_automatic_horizon_grows_with_the_track_and_not_with_the_step():
    wide = Track.from_sections([(300, 40, 180)] * 2, width=6)
    found = [
        MPPI(make(**race), horizon="auto", num_samples=1, compiled=False).horizon
        for race in [{}, {"dt": 0.025}, {"track": wide, "vehicle": "road-car"}]
    ]
    assert found == [25, 50, 40]


@pytest.mark.parametrize("compiled", [True, False])
def test_an_agent_plans_with_the_steering_that_the_car_will_have(compiled):
    car = replace(CAR, steering_rate=0.5, steering_lag=0.1)
    env = make(vehicle=car, process_noise=0, sensor_noise=0, action_delay=1)
    sampling = Sampling(noise_std=(0, 0))
    agent = MPPI(env, num_samples=1, horizon=8, sampling=sampling, compiled=compiled)
    agent.reset(controls=np.tile([1.0, 0.2], (8, 1)))
    observation = env.reset(seed=0, options=rolling(3.0))[0]
    for _ in range(4):  # The wheels are then part of the way to full lock.
        observation = env.step(agent.predict(observation)[0])[0]
    agent.predict(observation)
    real = [env.step(np.array([1.0, 0.2]))[-1]["state"][2] for _ in range(6)]
    assert real[-1] > 1.5 * real[0] > 0
    np.testing.assert_allclose(agent.plan.means[1:7, 2], real, atol=0.03)


def test_the_command_writes_a_line_that_reads_back_as_a_track(racing, tmp_path):
    line, plot = tmp_path / "line.csv", tmp_path / "plot.svg"
    result = racing("track", "oval", "--vehicle", "f1tenth", "--line", line, "--plot", plot)
    assert result.code == 0
    assert "racing line" in plot.read_text()
    table = np.genfromtxt(line, delimiter=",", names=True, skip_header=1)
    _, e_y, _ = load_track("oval").to_road(table["x"], table["y"])
    np.testing.assert_allclose(e_y, table["e_y"], atol=1e-3)
    assert (table["speed"] <= table["speed_limit"]).all()
    length = float(re.search(r"racing line +([\d.]+) m", result.out)[1])
    assert Track.from_file(line, width=0.5).length == pytest.approx(length, rel=0.01)


@pytest.mark.parametrize("name", ["mppi", "bss-mppi"])
def test_a_controller_that_races_the_wrong_way_says_so(name):
    env = make(process_noise=0)
    agent = make_agent(name, env, seed=0, num_samples=200)
    observation = env.reset(seed=0, options={"state": [0.5, 0, 0, 5, 5, 3.1, 0, 25]})[0]
    with pytest.warns(RuntimeWarning, match="wrong way.*recovery_weight"):  # noqa: PT031
        for _ in range(80):
            observation = env.step(agent.predict(observation)[0])[0]


@pytest.mark.parametrize("name", ["autorally", "f1tenth", "road-car"])
@pytest.mark.parametrize("cornering", [0, 0.5, 0.9])
def test_braking_in_a_corner_just_keeps_each_axle_within_its_friction_ellipse(name, cornering):
    car = replace(load_vehicle(name), brake_torque=1e5)
    braking, grip = deceleration(car, cornering) / 9.81, car.longitudinal_grip
    used = [
        math.hypot(lever * cornering, share * braking * car.wheelbase / grip) / (lever + shift)
        for lever, share, shift in [
            (car.rear_distance, car.front_brake_share, car.height * braking),
            (car.front_distance, 1 - car.front_brake_share, -car.height * braking),
        ]
    ]
    assert max(used) == pytest.approx(1)


def test_the_reserve_lowers_the_speed_limit_by_the_noise_and_the_delay():
    def limit(**settings):
        cost = RacingCost(overspeed_weight=1, reserve=2, cornering=0.5)  # which any tyre gives
        agent = MPPI(make(**settings), num_samples=1, cost=cost, compiled=False)
        return agent.task.sources()["line"].group()["speed"].values

    noise = GaussianNoise([0.03, 0.04, 0, 0, 0, 0, 0, 0])  # 1 m/s² for 0.05 s
    for delay, acceleration in [(0, 1), (3, 2)]:
        lowered = limit(process_noise=noise, action_delay=delay) / limit(process_noise=0)
        np.testing.assert_allclose(lowered**-2, 1 + 2 * acceleration / 9.81, rtol=1e-4)


@pytest.mark.parametrize(("name", "is_priced"), [("road-car", True), ("autorally-dirt", False)])
def test_wheelspin_is_priced_on_stiff_tyres_alone(name, is_priced):
    car, weights = load_vehicle(name), SimpleNamespace(scrub=1)
    wheel, straight = 20 / car.rear_wheel_radius, -car.steering_offset / car.steering_lock
    driving, spinning = (
        scrub_cost(weights, State(20, 0, 0, wheel, ratio * wheel, 0, 0, 0), straight, car)
        for ratio in (1.05, 4)
    )
    assert (driving, spinning > 0) == (0, is_priced)


def test_a_long_corner_is_never_given_more_speed_than_the_tyres_allow():
    def share_of_grip(radius):
        line = racing_line(Track.from_sections([(0, radius, 360)], width=2), CAR.width, 0)
        return speed_limits(line, CAR, 1.2, 1).max() ** 2 / (9.81 * radius)

    assert share_of_grip(4) == pytest.approx(1.2, rel=0.01)
    # The tyres' force is sin(atan(4·slip)) of the grip, which is 0.77 at a slip of 0.3.
    assert 0.5 < share_of_grip(100) < 0.77
