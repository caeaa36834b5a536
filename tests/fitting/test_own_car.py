"""Cars of any size, from their mass and geometry, with commands in their own units."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from racing_env import Vehicle
from racing_env.fitting import Log, fit_vehicle, prediction_error
from racing_env.fitting.disturbance import coverage
from racing_env.fitting.space import SPREADS
from racing_env.fitting.start import starting_vehicle
from racing_env.fitting.windows import cut_windows
from racing_env.vehicle import load_vehicle

CASES = Path(__file__).with_name("cases")
DRIVE = ("drive_torque", "drive_damping", "brake_torque")


def fit_only(log, car, *keys):
    return fit_vehicle([log], car, keep=SPREADS.keys() - keys)


def test_the_car_steers_by_logged_angles():
    fit = fit_vehicle([Log.from_file(CASES / "log_radians_named.csv")])
    assert (fit.vehicle.steering_lock, fit.vehicle.steering_scale) == (0.35, None)
    assert prediction_error(fit.vehicle, [Log.from_file(CASES / "log.csv")]).position < 0.05


def test_angles_without_a_unit_are_suspected():
    with pytest.warns(UserWarning, match="may be in radians"):
        fit_only(Log.from_file(CASES / "log_radians.csv"), "autorally", "steering_lock")


@pytest.mark.long
def test_a_tiny_car_is_fitted_to_centimetres():
    log = Log.from_file(CASES / "log_tiny_car.csv")
    assert prediction_error(fit_vehicle([log], CASES / "tiny_car.toml").vehicle, log)[0] < 0.05


def test_what_is_not_given_starts_from_the_size_however_it_is_given():
    logs, path = [Log.from_file(CASES / "log.csv")], CASES / "big_car.toml"
    start = starting_vehicle(path, logs)
    assert (start.mass, start.height, start.width) == (800, 0.3, 1.8)
    assert 800 < start.yaw_inertia < 2500
    assert 0.25 < start.rear_wheel_radius < 0.45
    assert start.drive_torque > 300
    assert starting_vehicle(Vehicle.from_file(path), logs) == start
    assert starting_vehicle({"base": "f1tenth", "mass": 4}, logs).height == 0.074
    with pytest.raises(ValueError, match="give its front_distance and rear_distance too"):
        starting_vehicle({"mass": 800}, logs)


@pytest.mark.parametrize("gearing", [0.7, 15])
def test_an_angle_that_is_not_the_wheels_gets_a_scale(drive, true_car, gearing):
    log = drive()
    log["steering [deg]"] = np.degrees(log.pop("steering") * true_car.steering_lock * gearing)
    with pytest.warns(UserWarning, match="times the logged angle"):
        car = fit_only(Log(log), true_car, "steering_lock").vehicle
    assert car.steering_scale / car.steering_lock == pytest.approx(gearing, rel=0.01)


def test_pedals_in_their_own_units_mean_the_same_in_every_log(drive, true_car, tmp_path):
    def pedals(log):
        throttle = log.pop("throttle")
        own = {"throttle [%]": 100 * throttle.clip(0), "brake [bar]": -60 * throttle.clip(max=0)}
        return Log(log | own)

    fit_only(pedals(drive()), true_car, *DRIVE).vehicle.save(tmp_path / "car.toml")
    car = load_vehicle(tmp_path / "car.toml")
    assert car.brake_torque / car.brake_scale == pytest.approx(9 / 6000, rel=0.01)  # N m per kPa
    assert prediction_error(car, [pedals(drive(seed=1))]).v_x < 0.01
    with pytest.raises(ValueError, match="must give each command alike"):
        fit_vehicle([pedals(drive()), Log(drive() | {"brake": np.full(400, 0.1)})])


def test_a_commanded_speed_is_fitted_as_a_throttle(drive, true_car):
    car = replace(true_car, brake_torque=0, drive_torque=100, drive_damping=1.0)
    log = drive(car=car)
    log["throttle [m/s]"] = log.pop("throttle") * 100 * car.rear_wheel_radius
    fitted = fit_vehicle([Log(log)]).vehicle
    free_speed = fitted.drive_torque / fitted.drive_damping * fitted.rear_wheel_radius
    assert free_speed == pytest.approx(fitted.throttle_scale, rel=0.03)
    assert fitted.brake_torque == 0


def test_a_small_share_of_the_drive_is_kept_if_the_log_shows_it(drive, true_car):
    log = Log(drive(car=replace(true_car, front_drive_share=0.2)))
    car = fit_only(log, true_car, "front_drive_share", "front_wheel_inertia").vehicle
    assert car.front_drive_share == pytest.approx(0.2, abs=0.02)


@pytest.mark.long
def test_a_share_of_the_drive_that_only_mimics_a_multi_body_car_is_dropped():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/own_car.py"))
    car = example["record_and_fit"](example["Car"](multi_body=True), throttle=4)
    assert car.front_drive_share == 0
    assert car.front_wheel_inertia == pytest.approx(2 * 1.7, rel=0.5)  # CommonRoad's two wheels


@pytest.fixture(scope="module")
def record_bmw():
    pytest.importorskip("vehiclemodels")
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/fitting.py"))["record_bmw"]


@pytest.mark.long
def test_a_car_that_is_not_our_model_at_its_limit(record_bmw):
    log, size = record_bmw(multi_body=False, effort=10, seed=1, seconds=30)
    car = fit_vehicle([log], size | {"front_brake_share": 0.3, "steering_rate": 2.0}).vehicle
    # The figures of CommonRoad's own files.
    found = car.front_brake_share, car.steering_rate, car.lateral_grip, car.longitudinal_grip
    assert found == pytest.approx((0.66, 0.4, 1.049, 1.174), rel=0.1)
    low, high = car.grip_range or (1, 1)
    assert high / low < 1.3


@pytest.mark.long
def test_a_gentle_log_gives_cautious_grip_and_noise_that_covers_the_errors(record_bmw):
    log, size = record_bmw(multi_body=False, effort=4, seed=1, seconds=40)
    used, held_out = log.split(0.4)
    fit = fit_vehicle([used], size)
    car = fit.vehicle
    assert 4 / 9.81 * 0.9 < car.lateral_grip < 4 / 9.81 * 1.3
    assert car.grip_range[0] < 1 < 0.9 / car.lateral_grip < car.grip_range[1]
    assert "lateral_grip" in fit.uncertain
    assert "did not show the limit" in fit.notes[0]
    assert coverage(car, cut_windows([held_out], car)) > 0.85
    assert min(car.process_std[:6]) > 0
