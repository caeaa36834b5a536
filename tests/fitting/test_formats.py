"""Logs as they are recorded: names, columns by hand, and arrays."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from racing_env.fitting import Log, prediction_error
from racing_env.fitting.names import identify


def assert_holds(log, channels, **tolerance):
    (stretch,) = log.stretches
    assert stretch.keys() == channels.keys()
    for key, values in channels.items():
        np.testing.assert_allclose(stretch[key], values, err_msg=key, **{"atol": 1e-6} | tolerance)


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("δ (°)", ("steering", "°")),
        ("delta_cmd", ("steering", "rad")),
        ("SteeringAngle_deg", ("steering", "deg")),
        ("ψ̇", ("yaw_rate", "")),
        (r"$\dot{\psi}$", ("yaw_rate", "")),
        ("ω_FL [rpm]", ("omega_fl", "rpm")),
        ("Wheel Speed RR (km/h)", ("omega_rr", "km/h")),
        ("front_left_wheel_speed", ("omega_fl", "")),
        ("brake_ped_cmd(kPa)", ("brake", "kpa")),
        ("field.twist.twist.linear.x", ("vx", "")),
        ("field.drive.speed", ("throttle", "m/s")),
        ("accel_cmd", ("throttle", "m/s2")),
        *((name, None) for name in ["deltadelta", "ax", "brake_temp", "target_yaw", "x[0]", "lf"]),
    ],
)
def test_a_name_gives_the_channel_and_its_unit(name, meaning):
    found = identify(name)
    assert (found and found[:2]) == meaning


def test_a_likelier_name_and_a_command_win(drive, write_log):
    log = drive()
    others = {"phi": log["vy"], "speed": log["vx"] + 1, "steer_fb": log["steering"] / 2}
    assert_holds(Log.from_file(write_log(others | log)), log)


@pytest.mark.parametrize("ticks", [1, 1e3, 1e6, 1e9])
def test_times_since_1970_need_no_unit(drive, ticks):
    assert Log(drive() | {"t": (drive()["t"] + 1.7e9) * ticks}).duration == pytest.approx(19.95)


def test_four_miscalibrated_wheel_speeds_one_of_them_dead(drive, true_car):
    log = drive()
    front, rear = (log.pop(key) * 3.6 for key in ("omega_front", "omega_rear"))
    wheels = {"fl": front * 0.11, "fr": front * 0.1, "rl": rear * 0, "rr": rear * -0.094}
    log = Log.from_arrays(log | {f"wheel_{key} (kmph)": x for key, x in wheels.items()})
    (stretch,) = log.stretches
    np.testing.assert_allclose(stretch["omega_front"], front / 36, rtol=0.02)
    assert prediction_error(true_car, [log]).position < 0.1


def test_a_pedal_without_a_unit_is_taken_with_a_warning(drive):
    with pytest.warns(UserWarning, match="brake has no unit"):
        log = Log(drive() | {"brake": 255 * (np.arange(400) > 380)})
    assert (log.num_glitches, log.stretches[0]["brake"].max()) == (0, 255)


def test_velocities_in_other_forms(drive):
    log, speed = drive(), drive()["vx"] + 1j * drive()["vy"]
    rest = {key: x for key, x in log.items() if key not in ("vx", "vy")}
    assert_holds(Log.from_arrays(rest | {"v": abs(speed), "β": np.angle(speed)}), log)
    world = speed * np.exp(1j * log["yaw"])
    with pytest.warns(UserWarning, match="turned into the car's frame"):
        assert_holds(Log(rest | {"vx": world.real, "vy": world.imag}), log)
    del rest["yaw_rate"]
    (derived,) = Log(rest).stretches
    assert max(np.std(derived[key] - log[key]) for key in ("vx", "vy", "yaw_rate")) < 0.05
    behind = {"vy": log["vy"] - 0.23 * log["yaw_rate"], "x": log["x"] - 0.23 * np.cos(log["yaw"])}
    behind["y"] = log["y"] - 0.23 * np.sin(log["yaw"])
    assert_holds(Log(log | behind, sensor_position=-0.23), log)


@pytest.mark.parametrize(
    "columns",
    [
        "steering=-(ch-1-1500)/500, vx=Tempo[km/h]",
        {"steering": "10*-0.002+3", "vx": "tempo [km/h]"},
        "steering=ch-1/-500+3,vx[km/h]=11",
    ],
    ids=str,
)
def test_columns_by_hand(drive, write_log, columns):
    log = drive()
    log |= {"ch-1": 1500 - 500 * log.pop("steering"), "Tempo (x)": log.pop("vx") * 3.6}
    assert_holds(Log.from_file(write_log(log), columns), drive())


def test_columns_in_turn_and_one_left_out(drive, write_log):
    log = {key: x for key, x in drive().items() if "omega" not in key}
    path = write_log(drive(), header=False)
    assert_holds(Log.from_file(path, "t,vx,vy,yaw_rate,_,_,yaw,x,y,steering,throttle"), log)
    assert_holds(Log.from_file(write_log(drive()), "omega_front=_,omega_rear=_"), log)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("steer=x", "Did you mean 'steering'"),
        ("vx=x,vx=y", "give vx twice"),
        ("vx=nope", "no column 'nope' for vx among t, vx"),
        ("vx=vx/0", "no column"),
        ("vx=12", "no column"),
        ("vx=vx[rad]", "has the unit 'rad'"),
        ("odometry=/odom", "no ROS bag"),
    ],
)
def test_a_mistake_in_the_columns_is_named(drive, write_log, columns, cause):
    with pytest.raises(ValueError, match=cause):
        Log.from_file(write_log(drive()), columns)


def test_arrays_with_names(drive, tmp_path):
    log, matrix = drive(), np.transpose(list(drive().values()))
    np.savez(tmp_path / "each.npz", rate=20, **log)
    np.savez(tmp_path / "matrix.npz", data=matrix, header=list(log))
    np.save(tmp_path / "records.npy", pd.DataFrame(log).to_records(index=False))
    savemat(tmp_path / "each.mat", log, oned_as="column")
    savemat(tmp_path / "struct.mat", {"run": {"car": log, "note": "dry"}}, do_compression=True)
    savemat(tmp_path / "matrix.mat", {"data": matrix, "header": np.array(list(log), object)})
    for path in tmp_path.iterdir():
        assert_holds(Log.from_file(path), log)
    dated = pd.DataFrame(log | {"t": pd.to_datetime(log["t"], unit="s")})
    assert_holds(Log.from_arrays(dated), log)


def test_arrays_without_names(drive, tmp_path):
    log, path = drive(), tmp_path / "log.npz"
    for key in ("steering", "throttle"):
        log[key][-1] = log[key][-2]
    time, *states, steering, throttle = log.values()
    np.savez(path, time, states, np.transpose([steering, throttle])[:-1])
    with pytest.raises(ValueError, match=re.escape("among arr_0, arr_1[0], arr_1[1]")):
        Log.from_file(path)
    names = ["arr_0", *(f"arr_1[{row}]" for row in range(8)), "arr_2[0]", "arr_2[1]"]
    assert_holds(Log.from_file(path, dict(zip(log, names, strict=True))), log)
    assert_holds(Log.from_arrays(np.array(list(log.values())), list(log)), log)


def test_pickles_are_not_opened(drive, tmp_path):
    np.savez(tmp_path / "log.npz", settings=np.array([{}, {}]), **drive())
    with pytest.warns(UserWarning, match="left out settings"):
        assert_holds(Log.from_file(tmp_path / "log.npz"), drive())


def test_a_file_that_is_cut_short_is_refused_by_name(drive, tmp_path):
    np.savez(tmp_path / "log.npz", **drive())
    savemat(tmp_path / "log.mat", drive())
    for path in (tmp_path / "log.npz", tmp_path / "log.mat"):
        path.write_bytes(path.read_bytes()[:1000])
        with pytest.raises(ValueError, match=f"{path.name}: cannot read this as"):
            Log.from_file(path)
