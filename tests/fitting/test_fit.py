from dataclasses import replace

import numpy as np
import pytest

from racing_env import Vehicle
from racing_env.fitting import Log, fit_vehicle, prediction_error
from racing_env.fitting.channels import WHEELS
from racing_env.fitting.space import OPTIONAL, SPREADS
from racing_env.vehicle import load_vehicle

pytestmark = pytest.mark.long

SENSOR_STD = {"vx": 0.05, "vy": 0.05, "yaw_rate": 0.02, "omega_front": 0.5, "omega_rear": 0.5}
SENSOR_STD |= {"yaw": 0.01, "x": 0.03, "y": 0.03}


def sensed(channels):
    generator = np.random.default_rng(1)
    return channels | {key: generator.normal(channels[key], std) for key, std in SENSOR_STD.items()}


def figures(car, keys=SPREADS):
    return {key: getattr(car, key) for key in keys}


def all_but(*keys):
    return [key for key in SPREADS if key not in keys]


def test_every_figure_is_recovered_through_sensor_noise_glitches_and_a_gap(drive, true_car):
    log = sensed(drive(60))
    log["vx"][100::97], log["omega_rear"][50::131], log["t"][700:720] = 80, -900, np.nan
    fit = fit_vehicle([Log(log)])
    assert figures(fit.vehicle) == pytest.approx(figures(true_car), rel=0.05)
    assert (fit.uncertain, fit.at_limit) == (("steering_rate",), ())  # It has no limit to show.


def test_a_small_car_is_recovered_at_another_rate(drive):
    car = replace(load_vehicle("f1tenth"), rear_tyre_stiffness=7, steering_lock=0.3, drag=0.2)
    free = ["rear_tyre_stiffness", "steering_lock", "drag"]
    fit = fit_vehicle([Log(drive(car=car, dt=0.02))], "f1tenth", keep=all_but(*free))
    assert figures(fit.vehicle) == pytest.approx(figures(car), rel=0.01)


def test_a_log_without_wheels_or_pose_still_gives_the_tyres(drive, true_car):
    log = {key: drive()[key] for key in ("t", "vx", "vy", "yaw_rate", "steering", "throttle")}
    fit = fit_vehicle([Log(log)])
    keys = ["front_tyre_stiffness", "rear_tyre_stiffness", "lateral_grip", "steering_lock"]
    assert figures(fit.vehicle, keys) == pytest.approx(figures(true_car, keys), rel=0.1)
    assert not [key for key in fit.fitted if "wheel" in key]


def test_the_process_noise_is_told_from_the_sensors(drive, true_car):
    noise = (0.05, 0.04, 0.08, 0.5, 1, 0.01, 0.03, 0.02)
    disturbed, calm = (
        fit_vehicle([Log(sensed(drive(60, noise=std)))], true_car, keep=SPREADS).vehicle.process_std
        for std in (noise, None)
    )
    np.testing.assert_allclose(disturbed, noise, rtol=0.4)
    np.testing.assert_array_less(calm, np.multiply(noise, 0.3))


def test_the_delay_is_found(drive, true_car):
    log = Log(drive(action_delay=2))
    fit = fit_vehicle([log], true_car, keep=all_but("yaw_inertia"), delay=None)
    assert fit.delay == fit.vehicle.delay == 0.1
    assert prediction_error(fit.vehicle, [log]).yaw_rate < 1e-3
    assert fit.vehicle.yaw_inertia == pytest.approx(true_car.yaw_inertia, rel=0.001)


def test_a_delay_that_was_not_sought_is_pointed_out(drive, true_car):
    def notes(steps):
        log = Log(drive(action_delay=steps))
        return " ".join(fit_vehicle([log], true_car, keep=all_but("steering_lag")).notes)

    assert "0.15 s late" in notes(3)
    assert "late" not in notes(0)


def test_the_actuator_the_shares_and_the_air_drag_are_recovered(drive, true_car):
    built = dict(zip(OPTIONAL, [1.0, 0.08, 0.4, 0.6, 0.3], strict=True))
    log = Log(drive(car=replace(true_car, **built), action_delay=1))
    fit = fit_vehicle([log], true_car, keep=all_but(*built), delay=None)
    assert figures(fit.vehicle, built) == pytest.approx(built, rel=0.02)
    assert fit.delay == 0.05


@pytest.mark.parametrize(("channel", "cause"), [("steering", "yaw rate"), ("throttle", "speed")])
def test_a_fit_to_the_wrong_column_says_that_it_failed(drive, channel, cause):
    log = Log(drive() | {channel: np.roll(drive()[channel], 170)})
    with pytest.warns(UserWarning, match=f"the fit to log failed: after 1 s the {cause}"):
        fit = fit_vehicle([log], keep=all_but("steering_lock", "drive_torque", "drive_damping"))
    assert cause in fit.failure


def test_what_the_log_does_not_show_stays_and_is_flagged(drive, true_car):
    log = drive()
    start = replace(true_car, brake_torque=20)
    log["throttle"] = np.maximum(log["throttle"], 0)
    fit = fit_vehicle([Log(log)], start, keep=all_but("brake_torque", "steering_lock"))
    assert fit.uncertain == ("brake_torque",)
    assert fit.vehicle.brake_torque == pytest.approx(20, rel=0.01)


def test_a_start_too_far_off_is_flagged(drive, true_car):
    start = replace(true_car, steering_lock=0.03)
    with pytest.warns(UserWarning, match="failed"):
        fit = fit_vehicle([Log(drive())], start, keep=all_but("steering_lock"))
    assert fit.at_limit == ("steering_lock",)


def test_what_cannot_be_fitted_is_refused(drive):
    with pytest.raises(ValueError, match="turns against its steering"):
        fit_vehicle([Log(drive() | {"steering": -drive()["steering"]})])
    with pytest.raises(ValueError, match="at least 3 s"):
        fit_vehicle([Log({key: values[:40] for key, values in drive().items()})])
    with pytest.raises(ValueError, match="Did you mean 'yaw_inertia'"):
        fit_vehicle([Log(drive())], keep=["yaw_inerta"])
    with pytest.raises(ValueError, match="at least one log"):
        fit_vehicle([])


@pytest.fixture(scope="module")
def real_logs(shared):
    return [Log.from_file(shared / "logs" / f"autorally_run{run}.csv") for run in (5, 7)]


def test_the_dirt_preset_predicts_the_real_logs_as_well_as_a_new_fit(real_logs):
    fitted, preset = fit_vehicle(real_logs, keep=OPTIONAL).vehicle, load_vehicle("autorally-dirt")
    error = prediction_error(preset, real_logs)
    assert np.all(np.divide(error, prediction_error(fitted, real_logs)) < 1.02)
    # An independent least-squares fit to both logs reached these.
    assert error.position < 0.69
    assert error.yaw_rate < 0.58


@pytest.mark.parametrize("order", [1, -1])
def test_a_fit_to_one_real_log_predicts_the_other(real_logs, order):
    used, held_out = real_logs[::order]
    fit = fit_vehicle([used])
    error = prediction_error(fit.vehicle, [held_out])
    assert error.position < 0.46
    assert error.yaw_rate < 0.5 * prediction_error(Vehicle(), [held_out]).yaw_rate
    assert fit.vehicle.grip_range is None  # It slides through every corner.


def test_the_real_full_size_log_is_fitted_as_it_was_recorded(shared):
    used, held_out = Log.from_file(shared / "logs" / "Putnam_run4_2.csv").split(0.3)
    assert used.units == {"steering": "rad", "brake": "kPa"} | dict.fromkeys(WHEELS, "m/s")
    fit = fit_vehicle([used], {"mass": 790, "front_distance": 1.248, "rear_distance": 1.733})
    assert prediction_error(fit.vehicle, [held_out]).position < 0.5  # of some 20 m
    assert fit.vehicle.grip_range


def test_the_python_in_the_docs_fits_a_car(run_page, drive, write_log, true_car):
    write_log(drive(), "run1.csv")
    run_page("own-car-reference")
    assert load_vehicle("mycar.toml").steering_lock == pytest.approx(
        true_car.steering_lock, rel=0.1
    )
