"""The keyword `grip`: what it does to the car, and what the filter makes of it."""

import json
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from racing_env import Belief, Grip, Track, Vehicle
from racing_env.race.packing import count_pairs
from racing_env.race.scenario import Scenario
from racing_env.race.simulation import Simulation
from racing_env.vehicle import load_vehicle
from tests.env.driving import episode, make

UNKNOWN, FADING, PATCHY = Grip(0.5, 1), Grip(fade=0.4), Grip(patches=3)
EVERYTHING = Grip(0.5, 1, fade=0.4, patches=3)
CARS = 128


def scaled(car, factor):
    return replace(
        car,
        longitudinal_grip=factor * car.longitudinal_grip,
        lateral_grip=factor * car.lateral_grip,
    )


def states(env, seed=0):
    env.reset(seed=seed)
    return np.array([env.step([np.sin(k / 4), 0.6])[4]["state"] for k in range(30)])


@pytest.mark.parametrize(
    ("setting", "model"),
    [
        (0.7, Grip(0.7, 0.7)),
        ("0.7", Grip(0.7)),
        ((0.5, 1), UNKNOWN),
        (np.array([0.5, 1]), UNKNOWN),
        ("0.5..1", UNKNOWN),
        ("fade=0.4", FADING),
        (" .5 .. 1.0, patches=3, fade = 0.4", EVERYTHING),
        ({"patches": 3}, PATCHY),
        ("2,patches=1,patch-loss=0.5", Grip(2, patches=1, patch_loss=0.5)),
    ],
)
def test_every_form_gives_the_model_which_returns_from_text_and_data(setting, model):
    assert Grip.of(setting) == model
    assert Grip.of(str(model)) == model
    assert Grip.of(json.loads(json.dumps(model.to_data()))) == model


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (0, "at least 0.05"),
        (True, "finite number"),
        (float("nan"), "finite number"),
        ((1, 0.5), "low to high"),
        ((0.5, 0.7, 1), "a pair"),
        ("", "such as"),
        ("wet", "such as"),
        ("0.5,1", "such as"),
        ("0...5", "such as"),
        ("fade=0.1,fade=0.2", "once each"),
        ("fades=0.4", "Did you mean 'fade'"),
        ("fade=40", "fade must be at most"),
        ("patches=1.5", "whole number"),
        ("patch_loss=0.5", "no effect without patches"),
        (2, "would lift an axle; its grip must stay below 1.92"),
    ],
)
def test_a_bad_grip_is_refused(setting, message):
    with pytest.raises(ValueError, match=message):
        make(grip=setting)


@pytest.mark.parametrize("grip", [UNKNOWN, 0.6, 1.8])
def test_the_car_moves_as_one_with_other_tyres_under_the_same_noise(grip):
    env = make(grip=grip)
    factor = env.reset(seed=5)[1]["grip"]
    twin = make(vehicle=scaled(Vehicle(), factor))
    np.testing.assert_allclose(states(env, 5), states(twin, 5), atol=1e-6)
    assert np.abs(states(env, 5) - states(make(), 5)).max() > 0.1


def test_a_number_is_known_to_the_agent():
    for observation, _, _, _, info in episode(make(grip=0.6), steps=20):
        assert (*observation[72:], info["grip"]) == (np.float32(0.6), 0, 0.6)


def test_more_grip_takes_more_substeps():
    stiff = Vehicle(front_tyre_stiffness=20, rear_tyre_stiffness=20)
    counts = [count_pairs(Scenario.from_settings(vehicle=stiff, grip=g)) for g in (None, (1, 1.8))]
    assert counts[0] < counts[1] == count_pairs(Scenario.from_settings(vehicle=scaled(stiff, 1.8)))


def test_the_draw_is_uniform_and_not_in_the_first_observation():
    observations, info = gym.make_vec("RaceTrack-v0", 2000, grip=UNKNOWN).reset(seed=0)
    np.testing.assert_allclose(np.sort(info["grip"]), np.linspace(0.5, 1, 2000), atol=0.02)
    np.testing.assert_allclose(observations[:, 72:], [[0.75, 0.25 / 12]] * 2000, rtol=1e-6)
    assert np.array_equal(observations[:, :72], gym.make_vec("RaceTrack-v0", 2000).reset(seed=0)[0])


def test_a_start_anywhere_may_be_in_a_patch_and_the_filter_knows_it():
    cars = gym.make_vec("RaceTrack-v0", 4000, grip=PATCHY, random_start=True)
    observations, info = cars.reset(seed=0)
    np.testing.assert_allclose(observations[0, 72], info["grip"].mean(), atol=0.005)
    np.testing.assert_allclose(observations[0, 73], info["grip"].var(), rtol=0.1)


def test_a_fade_goes_evenly_over_the_race():
    env = make(grip=FADING, process_noise=0, laps=2, track="oval")
    infos = [result[4] for result in episode(env)]
    shares = np.minimum([info["progress"] / (2 * env.track.length) for info in infos], 1)
    assert infos[-1]["is_success"]
    np.testing.assert_allclose([info["grip"] for info in infos], 1 - 0.4 * shares)


def test_patches_lie_where_the_picture_is_told_and_move_with_the_seed():
    env = make(grip=PATCHY, process_noise=0)
    infos = [result[4] for result in episode(env)]
    met = env.true_grip([info["state"][7] for info in infos])
    np.testing.assert_allclose([info["grip"] for info in infos], met, atol=1e-5)
    s = np.linspace(0, env.track.length, 5000)
    along = env.true_grip(s)
    assert (along.min(), along[0]) == (pytest.approx(0.7), 1)
    assert np.mean(along < 1) == pytest.approx(0.25, abs=0.002)
    assert np.count_nonzero(np.diff(along < 1)) == 6
    env.reset(seed=1)
    assert np.abs(env.true_grip(s) - along).max() > 0.1


def test_cars_of_one_race_share_a_draw():
    cars = Simulation(Scenario.from_settings(grip=EVERYTHING), 20)
    cars.reset([0, 1, 19], [np.random.default_rng(n) for n in range(3)], grip_from=[0, 1, 0])
    cars.reset([2], [np.random.default_rng(3)], grip_from=[1])
    first, second, third, last = (cars.true_grip(np.arange(170.0), car) for car in (0, 1, 2, 19))
    assert np.array_equal([first, second], [last, third])
    assert cars.read("grip")[0] == cars.read("grip")[19] != cars.read("grip")[1]


def test_the_vector_env_a_copy_and_a_changed_race_agree_with_the_single_env():
    action, options = np.array([0.3, 0.5]), {"vehicle": "f1tenth", "track": "oval"}
    cars, env = gym.make_vec("RaceTrack-v0", 3, grip=EVERYTHING), make(grip=EVERYTHING, **options)
    cars.reset(seed=0, options=options)
    env.reset(seed=2)
    for _ in range(5):
        env = pickle.loads(pickle.dumps(env))
        observations, *_, infos = cars.step(np.tile(action, (3, 1)))
        observation, *_, info = env.step(action)
        assert np.array_equal(observations[2], observation)
        assert infos["grip"][2] == info["grip"]
    check_env(env, skip_render_check=True)


def test_a_vehicle_that_would_tip_is_refused_at_a_reset():
    env = make(grip=1.8)
    with pytest.raises(ValueError, match="lift an axle"):
        env.reset(options={"vehicle": Vehicle(height=0.15)})
    assert env.vehicle == Vehicle()


def estimates(grip, steps, effort=1.0, speed=5.0, vehicle="autorally", **noises):
    """Weave round a wide ring. Return the estimate's errors and variances, and the true grip."""
    track = Track.from_sections([(0, 50, 180)] * 2, width=35)
    cars = gym.make_vec("RaceTrack-v0", CARS, track=track, grip=grip, vehicle=vehicle, **noises)
    car = load_vehicle(vehicle)
    wheels = speed / car.front_wheel_radius, speed / car.rear_wheel_radius
    observations, _ = cars.reset(seed=0, options={"state": [speed, 0, 0, *wheels, 0, 0, 0]})
    rows = []
    for step in range(steps):
        v_x, _, _, _, _, e_psi, _, _ = observations[:, :8].T
        steering = 0.7 * np.cos(step / 4) - e_psi
        actions = effort * np.column_stack([steering, 0.3 + 0.2 * (speed - v_x)])
        observations, *_, info = cars.step(actions)
        belief = Belief.from_observation(observations)
        rows.append([belief.grip.mean - info["grip"], belief.grip.variance, info["grip"]])
    return np.array(rows).swapaxes(0, 1)


@pytest.mark.parametrize("vehicle", ["autorally", "f1tenth", "road-car"])
@pytest.mark.parametrize(
    "noises", [{}, {"process_noise": "physical"}, {"process_noise": "physical", "sensor_noise": 0}]
)
def test_two_seconds_of_hard_driving_give_a_calibrated_estimate(vehicle, noises):
    speed = 15 if vehicle == "road-car" else 5
    errors, variances, _ = estimates(UNKNOWN, 40, speed=speed, vehicle=vehicle, **noises)
    assert np.sqrt(np.mean(errors[-1] ** 2)) < 0.035  # It starts at 0.144.
    assert 0.6 < np.mean(errors**2 / variances) < 1.4


@pytest.mark.parametrize("speed", [0, 3])
def test_tyres_without_load_leave_the_estimate_wide(speed):
    errors, variances, _ = estimates(UNKNOWN, 40, effort=0, speed=speed, vehicle="road-car")
    assert np.sqrt(variances[-1]).mean() > 0.13
    assert 0.7 < np.mean(errors[-1] ** 2 / variances[-1]) < 1.3


@pytest.mark.parametrize("grip", [FADING, PATCHY, EVERYTHING])
def test_the_estimate_follows_a_fade_and_patches(grip):
    errors, variances, truth = estimates(grip, 1000, process_noise="physical")
    # Each episode's best constant would leave all of the variance.
    assert np.mean(errors**2) < truth.var(axis=0).mean() / 3
    assert 0.4 < np.mean(errors**2 / variances) < 1.2
