"""Odometry that computes the car's turning from the steering command, as a VESC's does."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from racing_env.fitting import Log, fit_vehicle
from racing_env.fitting.space import SPREADS
from racing_env.vehicle import dynamics, load_vehicle

bags = pytest.importorskip("tests.fitting.bags")

WET = replace(load_vehicle("f1tenth"), lateral_grip=0.5, longitudinal_grip=0.5, tyre_shape=1.3)
WET = replace(WET, front_drive_share=0.6, front_brake_share=0.7, rear_tyre_stiffness=7)
POSE = ("x", "y", "yaw")


def simulate(car, speed, seconds=20, dt=0.02, hold=2, steps=False):
    """Weave with a command that changes every `hold` rows."""
    count = round(seconds / dt)
    draws = np.random.default_rng(0).standard_normal((2, count))
    wishes = gaussian_filter1d(draws, 0.25 / dt)
    wishes /= wishes.std()
    if steps:
        wishes = np.round(wishes)
    wishes = np.repeat(wishes[:, ::hold], hold, axis=1)
    state, rows = [speed, 0, 0, speed / 0.05, speed / 0.05, 0, 0, 0], []
    substeps = dynamics.count_substeps(car, dt, 0.01)
    for step, (steering, push) in enumerate(wishes.T[:count]):
        action = np.clip([0.4 * steering, 0.2 + 0.08 * push + 0.2 * (speed - state[0])], -1, 1)
        rows.append([step * dt, *state[:3], *state[5:], action[0] * car.steering_lock, action[1]])
        state = dynamics.advance(car, state, action, lambda _: 0, dt, substeps)
    names = ["t", "vx", "vy", "yaw_rate", "yaw", "y", "x", "steering", "throttle"]
    return dict(zip(names, np.array(rows, float).T, strict=True))


def vesc(log, late=0, reach=1.0):
    """Return what vesc_to_odom makes of a drive, from a noisy speed and the servo's command."""
    dt, random = log["t"][1], np.random.default_rng(1)
    speed = log["vx"] + random.normal(0, 0.02, len(log["t"]))
    rate = speed * np.tan(np.clip(np.roll(log["steering"], late), -reach, reach)) / 0.32
    yaw = np.cumsum(rate * dt)
    place = np.cumsum(speed * np.exp(1j * (yaw - rate * dt)) * dt)
    motion = {"vx": speed, "vy": 0 * speed, "yaw_rate": rate, "yaw": yaw}
    return log | motion | {"x": place.real, "y": place.imag}


def as_log(log, without=()):
    units = {"steering": "steering [rad]"}
    return Log({units.get(key, key): x for key, x in log.items() if key not in without})


@pytest.fixture(scope="module")
def truth():
    return simulate(WET, 3)


@pytest.mark.parametrize("without", [(), POSE, ("vy",), ("vx", "vy", "yaw_rate")], ids=str)
@pytest.mark.parametrize("form", [{}, {"late": 3}, {"reach": 0.2}], ids=str)
def test_computed_turning_alone_is_refused(truth, without, form):
    with pytest.raises(ValueError, match="computed from the steering command"):
        as_log(vesc(truth, **form), without)


def test_it_is_noticed_in_a_table_with_fewer_rows_and_digits(truth, write_log):
    table = {key: x[::5].round(3) for key, x in vesc(truth).items()}
    with pytest.raises(ValueError, match=r"log\.csv: the car's turning is computed"):
        Log.from_file(write_log(table), "steering=steering[rad]")


def test_it_is_noticed_when_the_steering_moves_in_steps():
    with pytest.raises(ValueError, match="computed from the steering command"):
        as_log(vesc(simulate(WET, 3, steps=True)))


def test_a_measured_pose_replaces_a_computed_yaw_rate(truth):
    with pytest.warns(UserWarning, match="the pose is used instead"):
        (read,) = as_log(vesc(truth) | {key: truth[key] for key in POSE}).stretches
    assert max(np.std(read[key] - truth[key]) for key in ("vy", "yaw_rate")) < 0.05


def test_a_measured_yaw_rate_replaces_a_computed_pose(truth):
    with pytest.warns(UserWarning, match="x, y and yaw are computed"):
        log = as_log(vesc(truth) | {"yaw_rate": truth["yaw_rate"]})
    assert not log.has_pose
    np.testing.assert_allclose(log.stretches[0]["yaw_rate"], truth["yaw_rate"])


@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize(("dt", "hold"), [(0.02, 1), (0.02, 5), (0.05, 1)])
def test_a_slow_car_that_grips_well_is_taken_as_measured(dt, hold, steps):
    stiff = {"front_tyre_stiffness": 10, "rear_tyre_stiffness": 10}
    log = simulate(replace(WET, lateral_grip=1.2, **stiff), 1.7, 10, dt, hold, steps)
    for without in ((), ("vy",), POSE):
        (read,) = as_log(log | {"vy": 0 * log["vy"]}, without).stretches
        np.testing.assert_allclose(read["yaw_rate"], log["yaw_rate"])


def record(folder, truth, *, odometry=None, pose=(), gyro=None):
    ros, messages = bags.Recorder(), []
    for real, computed in zip(bags.rows(truth), bags.rows(odometry or vesc(truth)), strict=True):
        now = bags.EPOCH + real.t
        messages.append(("/drive", now, ros.command(now, real.steering, 0, real.throttle)))
        messages.append(("/odom", now, ros.odometry(now, computed)))
        messages += [(topic, now, ros.pose(now, real)) for topic in pose]
        if gyro:
            messages.append(("/imu", now, ros.imu(now, *np.multiply(gyro, real.yaw_rate))))
    return ros.write(folder, [*messages, ("/initialpose", now, ros.pose(now, real))])


@pytest.fixture
def short(truth):
    return {key: x[:200] for key, x in truth.items()}


def test_a_bag_with_nothing_else_is_refused(short, tmp_path):
    with pytest.raises(ValueError, match="computed from the steering command"):
        Log.from_file(record(tmp_path, short))


@pytest.mark.parametrize("gyro", [(0, 0, 1), (0, 0, -57.29578), (0.05, 1, 0)], ids=str)
def test_a_bags_imu_is_used_however_it_is_mounted(short, tmp_path, gyro):
    with pytest.warns(UserWarning, match="/odom does not measure the car's turning.* uses /imu"):
        log = Log.from_file(record(tmp_path, short, gyro=gyro))
    assert not log.has_pose
    np.testing.assert_allclose(log.stretches[0]["yaw_rate"], short["yaw_rate"], atol=1e-5)


def test_odometry_that_never_turns_gives_way_too(short, tmp_path):
    straight = vesc(short | {"steering": 0 * short["t"]})
    with pytest.warns(UserWarning, match="uses /imu"):
        log = Log.from_file(record(tmp_path, short, odometry=straight, gyro=(0, 0, 1)))
    np.testing.assert_allclose(log.stretches[0]["yaw_rate"], short["yaw_rate"])


def test_measured_odometry_keeps_its_place_beside_other_sensors(short, tmp_path):
    path = record(tmp_path, short, odometry=short, pose=["/pf"], gyro=(0, 0, 1))
    assert all(x.startswith(("/odom", "/drive", "t")) for x in Log.from_file(path).columns.values())


def test_one_of_several_poses_has_to_be_chosen(short, tmp_path):
    path = record(tmp_path, short, pose=["/mocap", "/pf"])
    with pytest.raises(ValueError, match="/mocap and /pf could each be the pose"):
        Log.from_file(path)
    np.testing.assert_allclose(Log.from_file(path, "pose=/pf").stretches[0]["x"], short["x"])


@pytest.mark.filterwarnings("ignore:.*vy is zero throughout")
@pytest.mark.parametrize("sensor", [{"pose": ["/pf"]}, {"gyro": (0, 0, 1)}], ids=["pose", "gyro"])
def test_the_fit_finds_the_true_grip_from_a_bags_other_sensor(truth, tmp_path, sensor):
    with pytest.warns(UserWarning, match="does not measure"):
        log = Log.from_file(record(tmp_path, truth, **sensor))
    start = replace(WET, lateral_grip=1.0, tyre_shape=1.0, rear_tyre_stiffness=5)
    start = replace(start, throttle_scale=1.0, brake_scale=1.0)
    keep = SPREADS.keys() - {"lateral_grip", "tyre_shape", "rear_tyre_stiffness", "steering_lock"}
    fit = fit_vehicle([log], start, keep=keep)
    assert (fit.vehicle.lateral_grip, fit.failure) == (pytest.approx(0.5, rel=0.1), None)
