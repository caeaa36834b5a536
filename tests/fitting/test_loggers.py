"""Logs as data loggers export them."""

import numpy as np
import pytest
from scipy import constants

from racing_env.fitting import Log
from tests.tabular.loggers import LAYOUTS, vbo
from tests.track.samples import degrees


def assert_holds(log, channels, atol=1e-5):
    (stretch,) = log.stretches
    for key, values in channels.items():
        np.testing.assert_allclose(stretch[key], values, err_msg=key, atol=atol)


@pytest.fixture
def export(drive, tmp_path):
    """Write a drive in a logger's units, with other units or more columns if they are given."""

    def write(layout, units=None, more=()):
        log = drive()
        columns = [
            ("Time", "s", log["t"]),
            ("Ground Speed", "mph", np.hypot(log["vx"], log["vy"]) / constants.mph),
            ("Slip Angle", "deg", np.degrees(np.arctan2(log["vy"], log["vx"]))),
            ("Yaw Rate", "deg/s", np.degrees(log["yaw_rate"])),
            ("Wheel Speed Front", "rpm", log["omega_front"] * 30 / np.pi),
            ("Wheel Speed Rear", "rpm", log["omega_rear"] * 30 / np.pi),
            ("Steering", "1", log["steering"]),
            ("Throttle Pos", "%", 100 * log["throttle"]),
            ("Brake Pressure", "psi", 10 + log["t"]),
            ("X", "g", log["vy"]),
            *more,
        ]
        names, usual, values = zip(*columns, strict=True)
        units = [(units or {}).get(name, unit) for name, unit in zip(names, usual, strict=True)]
        (tmp_path / "log.csv").write_text(LAYOUTS[layout](names, units, np.transpose(values)))
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize("layout", LAYOUTS)
def test_names_and_units_are_both_used(drive, export, layout):
    log = {key: x for key, x in drive().items() if key not in ("x", "y", "yaw")}
    log["brake"] = (10 + log["t"]) * constants.psi / 1000
    assert_holds(Log.from_file(export(layout)), log)


@pytest.mark.parametrize("name", ["Time", "Ground Speed", "Yaw Rate", "Wheel Speed Rear"])
def test_an_unknown_unit_is_not_taken_as_si(export, name):
    with pytest.raises(ValueError, match=rf"{name} \[counts\]"):
        Log.from_file(export("MoTeC", {name: "counts"}))


def test_of_a_repeated_name_the_first_is_taken(drive, export):
    log = drive()
    more = [("Time", "min", log["t"] // 60), ("Yaw Rate", "rad/s", 2 * log["yaw_rate"])]
    path = export("MoTeC", more=more)
    with pytest.warns(UserWarning, match='first column .* as yaw_rate.*"yaw_rate=12"'):
        assert_holds(Log.from_file(path), {key: log[key] for key in ("t", "yaw_rate")})
    assert_holds(Log.from_file(path, "yaw_rate=12"), {"yaw_rate": 2 * log["yaw_rate"]})


def test_a_stopwatch_s_times(drive, write_log):
    log = drive() | {"t": drive()["t"] + 50}
    watch = [f"{t // 60:.0f}:{t % 60:05.2f}" for t in log["t"].round(2)]
    assert_holds(Log.from_file(write_log(log | {"t": watch})), log)


@pytest.fixture
def write_vbo(drive, tmp_path):
    def write(added):
        log = drive()
        added |= {"Steering ": log["steering"], "Throttle %": 100 * log["throttle"]}
        place, speed = degrees(log["x"] + 1j * log["y"]), 3.6 * np.hypot(log["vx"], log["vy"])
        text = vbo(log["t"] + 3590, place, speed, (90 - np.degrees(log["yaw"])) % 360, added)
        (tmp_path / "run.vbo").write_text(text, encoding="cp1252")
        return tmp_path / "run.vbo"

    return write


def test_a_vbo_file_with_a_slip_angle(drive, write_vbo):
    log = drive()
    slip = np.degrees(np.arctan2(log["vy"], log["vx"]))
    path = write_vbo({"YawRate deg/s": np.degrees(log["yaw_rate"]), "Slip_Angle °": slip})
    wanted = {key: log[key] for key in ("vx", "vy", "yaw_rate", "steering", "throttle")}
    assert_holds(Log.from_file(path), wanted | {"t": log["t"] + 3590})


def test_a_pose_from_degrees_and_a_compass(drive, write_vbo):
    pytest.importorskip("pyproj")
    with pytest.warns(UserWarning, match="took the pose from the latitude"):
        (found,) = Log.from_file(write_vbo({})).stretches
    log = drive()
    assert max(np.std(found[key] - log[key]) for key in ("x", "y", "vx", "vy", "yaw_rate")) < 0.05
    np.testing.assert_allclose(np.exp(1j * found["yaw"]), np.exp(1j * log["yaw"]), atol=1e-5)
