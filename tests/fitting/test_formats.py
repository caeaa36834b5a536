"""Logs as they are recorded: names, columns by hand, arrays and bags."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from racing_env.fitting import Log, prediction_error
from racing_env.fitting.formats.bags import ACKERMANN_TYPES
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


@pytest.fixture
def write_bag(tmp_path):
    """Write a log as odometry, and commands that have no stamps and come only when they change."""
    rosbags = pytest.importorskip("rosbags")
    pytest.importorskip("rosbags.highlevel")
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    def write(log, kind, drive_topics=("/drive",), field="speed"):
        store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
        for name, text in ACKERMANN_TYPES.items():
            store.register(get_types_from_msg(text, name))

        def new(name, *fields, **named):
            return store.types[name.replace("/", "/msg/")](*fields, **named)

        def header(ns):
            stamp = new("builtin_interfaces/Time", *divmod(ns, 10**9))
            return new("std_msgs/Header", *[0] * (kind == "ros1"), stamp, "")

        def geometry(name, *fields):
            return new(f"geometry_msgs/{name}", *fields)

        messages, last = [], None
        for row in pd.DataFrame(log).itertuples():
            ns, half = 1_700_000_000 * 10**9 + round(row.t * 1e9), row.yaw / 2
            turn = geometry("Quaternion", 0, 0, np.sin(half), np.cos(half))
            pose = geometry("Pose", geometry("Point", row.x, row.y, 0), turn)
            parts = [row.vx, row.vy, 0], [0, 0, row.yaw_rate]
            twist = geometry("Twist", *(geometry("Vector3", *part) for part in parts))
            pose = geometry("PoseWithCovariance", pose, np.zeros(36))
            twist = geometry("TwistWithCovariance", twist, np.zeros(36))
            odometry = new("nav_msgs/Odometry", header(ns), "", pose, twist)
            messages.append(("/odom", ns + 30_000_000, odometry))  # It arrives late.
            messages.append(("/gas", ns, new("std_msgs/Float64", row.throttle)))
            if last != (last := (row.steering, row.throttle)):
                told = dict.fromkeys(
                    ["steering_angle_velocity", "speed", "acceleration", "jerk"], 0
                )
                told |= {"steering_angle": row.steering * 0.42, field: row.throttle * 8}
                command = new("ackermann_msgs/AckermannDrive", **told)
                stamped = new("ackermann_msgs/AckermannDriveStamped", header(0), command)
                messages += [(topic, ns, stamped) for topic in drive_topics]
        path = tmp_path / ("run.bag" if kind == "ros1" else "run")
        if kind == "ros1":
            writer, serialize = rosbags.rosbag1.Writer(path), store.serialize_ros1
        else:
            plugin = rosbags.rosbag2.StoragePlugin[kind.upper()]
            writer = rosbags.rosbag2.Writer(path, version=9, storage_plugin=plugin)
            serialize = store.serialize_cdr
        with writer:
            types = {topic: message.__msgtype__ for topic, _, message in messages}
            topics = {x: writer.add_connection(x, types[x], typestore=store) for x in types}
            for topic, ns, message in sorted(messages, key=lambda entry: entry[1]):
                writer.write(topics[topic], ns, serialize(message, types[topic]))
        return path

    return write


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_bag_with_odometry_and_ackermann_commands(drive, write_bag, kind):
    log = {key: values[:100] for key, values in drive().items() if "omega" not in key}
    log["steering"][40:60], log["throttle"][40:60] = 0.1, 0.2
    path = write_bag(log, kind)
    log |= {"t": log["t"] + 1.7e9, "steering": log["steering"] * 0.42}
    assert_holds(Log.from_file(path, "throttle=/gas.data"), log, rtol=0)
    for part in [path, *path.glob("*")]:  # Each file of a ROS 2 bag opens it too.
        read = Log.from_file(part)
        assert_holds(read, log | {"throttle": log["throttle"] * 8}, rtol=0)
        assert read.units == {"steering": "rad", "throttle": "m/s"}


def test_a_bag_without_definitions_and_with_several_drive_topics(drive, write_bag):
    log = {key: values[:50] for key, values in drive().items()}
    path = write_bag(log, "sqlite3", ("/drive", "/teleop"), "acceleration")
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    with pytest.raises(ValueError, match="/drive and /teleop could each be the drive"):
        Log.from_file(path)
    with pytest.raises(ValueError, match=r"no nav_msgs/msg/Odometry on /pose\. The bag has /drive"):
        Log.from_file(path, "odometry=/pose")
    assert Log.from_file(path, "drive=/teleop").units["throttle"] == "m/s²"


def test_a_file_that_is_cut_short_is_refused_by_name(drive, write_bag, tmp_path):
    np.savez(tmp_path / "log.npz", **drive())
    savemat(tmp_path / "log.mat", drive())
    bag = write_bag({key: values[:50] for key, values in drive().items()}, "ros1")
    for path in (tmp_path / "log.npz", tmp_path / "log.mat", bag):
        path.write_bytes(path.read_bytes()[:1000])
        with pytest.raises(ValueError, match=f"{path.name}: cannot read this as"):
            Log.from_file(path)
