"""ROS bags: their files, their topics and their clocks."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("rosbags")

from racing_env.fitting import Log
from tests.fitting.bags import EPOCH, KINDS, Recorder, rows
from tests.fitting.test_formats import assert_holds


@pytest.fixture
def log(drive):
    """Five seconds, with a steering angle and a speed for commands."""
    log = {key: values[:100] for key, values in drive().items() if "omega" not in key}
    return log | {"steering": log["steering"] * 0.42, "throttle": log["throttle"] * 8}


def plain(ros, log, recorded=EPOCH, stamped=EPOCH):
    return [
        entry
        for x in rows(log)
        for entry in [
            ("/drive", recorded + x.t, ros.command(stamped + x.t, x.steering, x.throttle)),
            ("/odom", recorded + x.t, ros.odometry(stamped + x.t, x)),
        ]
    ]


def assert_is(stretch, log, start):
    """Check the readings at their times, and the command in force just after each."""
    time = stretch["t"] - start
    assert time[[0, -1]] == pytest.approx(log["t"][[0, -1]], abs=1e-5)
    for key in ("vx", "yaw_rate", "x"):
        np.testing.assert_allclose(
            np.interp(log["t"], time, stretch[key])[1:], log[key][1:], atol=1e-4
        )
    held = np.searchsorted(time, log["t"][:-1] + 1e-4) - 1
    np.testing.assert_allclose(stretch["steering"][held], log["steering"][:-1], atol=1e-6)


def edit(path, script):
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database:
        database.executescript(script)


@pytest.mark.parametrize("kind", KINDS)
def test_late_odometry_and_unstamped_commands_that_come_when_they_change(log, tmp_path, kind):
    log["steering"][40:60], log["throttle"][40:60] = 0.1, 0.2
    ros, messages, last = Recorder(kind), [], None
    for x in rows(log):
        messages.append(("/gas", EPOCH + x.t, ros.new("std_msgs/Float64", x.throttle / 8)))
        if last != (last := (x.steering, x.throttle)):
            messages.append(("/drive", EPOCH + x.t, ros.command(0, *last)))
        messages.append(("/odom", EPOCH + x.t + 0.03, ros.odometry(EPOCH + x.t, x)))
    path = ros.write(tmp_path, messages)
    log["t"] += EPOCH
    by_hand = Log.from_file(path, "throttle=/gas.data")
    assert_holds(by_hand, log | {"throttle": log["throttle"] / 8}, rtol=0)
    for part in [path, *path.glob("*")]:  # Each file of a ROS 2 bag opens it too.
        read = Log.from_file(part)
        assert_holds(read, log, rtol=0)
        assert read.units == {"steering": "rad", "throttle": "m/s"}


def test_a_bag_without_definitions_and_with_several_drive_topics(log, tmp_path):
    ros = Recorder()
    teleop = [
        ("/teleop", EPOCH + x.t, ros.command(0, x.steering, 0, x.throttle)) for x in rows(log)
    ]
    path = ros.write(tmp_path, plain(ros, log) + teleop)
    edit(path, "DELETE FROM message_definitions")
    with pytest.raises(ValueError, match="/drive and /teleop could each be the drive"):
        Log.from_file(path)
    with pytest.raises(ValueError, match=r"no nav_msgs/msg/Odometry on /pose\. The bag has /drive"):
        Log.from_file(path, "odometry=/pose")
    assert Log.from_file(path, "drive=/teleop").units["throttle"] == "m/s²"


@pytest.mark.parametrize(
    "script",
    [
        "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3",
        "DELETE FROM message_definitions WHERE topic_type LIKE 'vesc%'",
        "UPDATE message_definitions SET encoding = 'unknown', encoded_message_definition = '' "
        "WHERE topic_type LIKE 'vesc%' OR topic_type LIKE 'ackermann%'",
    ],
    ids=["humble", "partly defined", "unknown to the recorder"],
)
def test_a_topic_of_an_unknown_type_matters_only_if_it_is_named(log, tmp_path, script):
    ros = Recorder()
    core = [("/core", EPOCH + x.t, ros.new("vesc_msgs/VescState", x.vx)) for x in rows(log)]
    path = ros.write(tmp_path, core + plain(ros, log))
    assert Log.from_file(path, "vx=/core.speed").columns["vx"] == "/core.speed"
    edit(path, script)
    for part in [path, *path.glob("*")]:
        assert_is(*Log.from_file(part).stretches, log, EPOCH)
    with pytest.raises(ValueError, match="does not define its type, vesc_msgs/msg/VescState"):
        Log.from_file(path, "vx=/core.speed")


@pytest.mark.parametrize(
    ("kind", "compression"),
    [*((kind, x) for kind in KINDS[1:] for x in ("file", "message")), ("mcap", "storage")],
)
def test_a_compressed_bag_opens_by_its_folder_or_its_file_alone(log, tmp_path, kind, compression):
    ros = Recorder(kind)
    path = ros.write(tmp_path, plain(ros, log), compression)
    assert_is(*Log.from_file(path).stretches, log, EPOCH)
    (file,) = path.glob("run*")
    assert_is(*Log.from_file(file.rename(tmp_path / f"#1 {file.name}")).stretches, log, EPOCH)


@pytest.mark.parametrize(("kind", "compression"), [*((x, None) for x in KINDS), ("mcap", "file")])
def test_a_bag_that_is_cut_short_is_refused_by_name(log, tmp_path, kind, compression):
    ros = Recorder(kind)
    path = ros.write(tmp_path, plain(ros, log), compression)
    file = next(path.glob("run*"), path)
    file.write_bytes(file.read_bytes()[:1000])
    with pytest.raises(ValueError, match=f"{file.name}: cannot read this as a ROS bag"):
        Log.from_file(file)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("restarts", ["stamps", "both", "both, written topic by topic"])
def test_a_clock_that_restarts_begins_another_stretch(log, tmp_path, kind, restarts):
    ros, other = (
        Recorder(kind),
        {key: x[:60] * (1 if key == "t" else 0.9) for key, x in log.items()},
    )
    first, second = (EPOCH, EPOCH + 6) if restarts == "stamps" else (0, 0.02)
    messages = plain(ros, log, first, 0) + plain(ros, other, second, 0.02)
    if "topic" in restarts:
        messages.sort(key=lambda entry: entry[0])
    before, after = Log.from_file(ros.write(tmp_path, messages)).stretches
    assert_is(before, log, 0)
    assert_is(after, other, 0.02)


@pytest.mark.parametrize("unset", [0, None], ids=["zero", "no header"])
@pytest.mark.parametrize("share", [0.4, 0.9])
@pytest.mark.parametrize("start", [EPOCH, 12])
def test_commands_with_and_without_stamps_are_all_kept(log, tmp_path, unset, share, start):
    ros = Recorder()
    messages = plain(ros, log, stamped=start)
    for number, x in enumerate(rows(log)[: round(share * 100)]):
        messages[2 * number] = "/drive", EPOCH + x.t, ros.command(unset, x.steering, x.throttle)
    assert_is(*Log.from_file(ros.write(tmp_path, messages)).stretches, log, start)


@pytest.mark.parametrize("start", [0, EPOCH])
@pytest.mark.parametrize("commands", ["stamped", "unstamped", "on the wall's clock"])
@pytest.mark.parametrize("pace", [0.9, 0.2, 3])
def test_simulated_time_is_kept_at_any_pace_and_across_a_pause(
    log, tmp_path, start, commands, pace
):
    ros, messages = Recorder(), []
    for x in rows(log):
        wall = EPOCH + x.t / pace + 7 * (x.t > 3)
        stamp = {"stamped": start + x.t, "unstamped": 0}.get(commands, wall)
        messages.append(("/drive", wall, ros.command(stamp, x.steering, x.throttle)))
        messages.append(("/odom", wall, ros.odometry(start + x.t, x)))
    assert_is(*Log.from_file(ros.write(tmp_path, messages)).stretches, log, start)


def test_a_simulators_clock_times_messages_that_have_no_stamps(log, tmp_path):
    ros, messages = Recorder(), []
    for x in rows(log):
        messages.append(("/clock", EPOCH + 2 * x.t, ros.new("rosgraph_msgs/Clock", ros.time(x.t))))
        messages.append(("/drive", EPOCH + 2 * x.t, ros.command(None, x.steering, x.throttle)))
        messages.append(("/odom", EPOCH + 2 * x.t, ros.odometry(0, x)))
    assert_is(*Log.from_file(ros.write(tmp_path, messages)).stretches, log, 0)


def test_a_stamp_that_stands_still_counts_as_none(log, tmp_path):
    ros = Recorder()
    messages = plain(ros, log)
    messages[::2] = [
        ("/drive", EPOCH + x.t, ros.command(EPOCH + 1, x.steering, x.throttle)) for x in rows(log)
    ]
    assert_is(*Log.from_file(ros.write(tmp_path, messages)).stretches, log, EPOCH)


def test_a_pose_serves_without_odometry_and_a_goal_is_none(log, tmp_path):
    ros = Recorder()
    poses = [("/mocap", EPOCH + x.t, ros.pose(EPOCH + x.t, x)) for x in rows(log)]
    path = ros.write(tmp_path, [*plain(ros, log)[::2], *poses, ("/goal", *poses[0][1:])])
    (stretch,) = Log.from_file(path).stretches
    assert max(np.std(stretch[key] - log[key]) for key in ("vx", "vy", "yaw_rate")) < 0.05
