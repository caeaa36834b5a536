"""Logs as ROS 1 and ROS 2 bags, read without ROS."""

import dataclasses
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from racing_env.extras import require
from racing_env.fitting.formats.recording import Recording

#: The keys that choose a topic, and the types of message that each takes.
ROLES = {
    "odometry": ("nav_msgs/msg/Odometry",),
    "drive": ("ackermann_msgs/msg/AckermannDriveStamped", "ackermann_msgs/msg/AckermannDrive"),
}
#: For the bags, from before ROS 2 Iron, that do not carry their types' definitions.
ACKERMANN_TYPES = {
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle\nfloat32 steering_angle_velocity\n"
    "float32 speed\nfloat32 acceleration\nfloat32 jerk",
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\n"
    "ackermann_msgs/AckermannDrive drive",
}
_ODOMETRY = {
    "x": "pose.pose.position.x",
    "y": "pose.pose.position.y",
    "yaw": "pose.pose.orientation.yaw",
    "vx": "twist.twist.linear.x",
    "vy": "twist.twist.linear.y",
    "yaw_rate": "twist.twist.angular.z",
}
#: Longer arrays, such as covariances and scans, are not offered as columns.
_LONGEST_ARRAY = 16
#: Stamps further than this from the time of recording, in s, are on another clock.
_SAME_CLOCK = 0.5
_RECORDED, _STAMP = "", "stamp"

Topic = dict[str, np.ndarray]


def read(path: Path, given: Mapping[str, str]) -> Recording:
    """Read the odometry, the Ackermann commands, and any topic that `given` columns name."""
    highlevel = require("rosbags.highlevel", "formats")
    if path.name == "metadata.yaml":
        path = path.parent
    try:
        with highlevel.AnyReader([path], default_typestore=_standard_types()) as bag:
            types = {x.topic: x.msgtype for x in bag.connections if x.msgcount}
            roles = _choose_topics(types, given)
            named = [topic for topic in types if any(_names(x, topic) for x in given.values())]
            topics = _read_topics(bag, {*roles.values(), *named})
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except Exception as error:  # A damaged bag fails in rosbags, SQLite or a decompressor.
        raise ValueError(f"{path}: cannot read this as a ROS bag: {error}") from error
    clocks = _choose_clocks(topics)
    time = np.unique(np.concatenate(list(clocks.values())))
    columns = {"t": time}
    for topic, fields in topics.items():
        for field in fields.keys() - {_RECORDED, _STAMP}:
            column = columns[f"{topic}.{field}"] = np.full(len(time), math.nan)
            column[np.searchsorted(time, clocks[topic])] = fields[field]
    names = sorted(columns)
    meanings = {"t": "t"} | _meanings(roles, columns)
    return Recording(str(path), names, [columns[x] for x in names], meanings, holds_commands=True)


def _standard_types() -> Any:
    typesys = require("rosbags.typesys", "formats")
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for name, definition in ACKERMANN_TYPES.items():
        store.register(typesys.get_types_from_msg(definition, name))
    return store


def _names(text: str, topic: str) -> bool:
    return bool(re.search(rf"(?<![\w/]){re.escape(topic)}\.", text))


def _choose_topics(types: dict[str, str], given: Mapping[str, str]) -> dict[str, str]:
    """Return the topic for each role, unless columns that were given do its work."""
    replaced = {
        "odometry": any(given.keys() >= keys for keys in ({"x", "y", "yaw"}, {"vx", "yaw_rate"})),
        "drive": given.keys() >= {"steering", "throttle"},
    }
    roles = {}
    for role, kinds in ROLES.items():
        found = sorted(topic for topic, kind in types.items() if kind in kinds)
        if role in given:
            found = [topic for topic in found if topic.lstrip("/") == given[role].lstrip("/")]
        if len(found) == 1:
            roles[role] = found[0]
        elif found and not replaced[role]:
            raise ValueError(
                f"{' and '.join(found)} could each be the {role}; choose one with columns such as "
                f'"{role}={found[0]}"'
            )
        elif role in given or not replaced[role]:
            listed = ", ".join(f"{topic} ({kind})" for topic, kind in sorted(types.items()))
            raise ValueError(
                f"found no {kinds[0]} on {given.get(role, 'any topic')}. The bag has "
                f'{listed or "no messages"}. Columns such as "steering=/topic.field" name others'
            )
    return roles


def _read_topics(bag: Any, wanted: set[str]) -> dict[str, Topic]:
    if not wanted:
        raise ValueError('the columns name no topic of the bag; write them as "/topic.field"')
    rows = defaultdict(list)
    for source, recorded, data in bag.messages([x for x in bag.connections if x.topic in wanted]):
        message = bag.deserialize(data, source.msgtype)
        row = dict(_fields("", message)) | {_RECORDED: recorded / 10**9}
        if stamp := getattr(getattr(message, "header", message), "stamp", None):
            row[_STAMP] = (stamp.sec * 10**9 + stamp.nanosec) / 10**9
        rows[source.topic].append(row)
    return {
        topic: {key: np.array([row.get(key, math.nan) for row in found]) for key in found[-1]}
        for topic, found in rows.items()
    }


def _fields(name: str, value: Any) -> Iterator[tuple[str, float]]:
    """Yield the numbers in a message by their paths. A quaternion gives its yaw."""
    if isinstance(value, int | float | np.number):
        yield name, float(value)
    elif getattr(value, "__msgtype__", "").endswith("/Quaternion"):
        x, y, z, w = value.x, value.y, value.z, value.w
        yield f"{name}.yaw", math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if field.name not in ("header", "stamp"):
                yield from _fields(f"{name}.{field.name}".lstrip("."), getattr(value, field.name))
    elif isinstance(value, list | np.ndarray) and len(value) <= _LONGEST_ARRAY:
        for index, entry in enumerate(value):
            yield from _fields(f"{name}[{index}]", entry)


def _choose_clocks(topics: dict[str, Topic]) -> dict[str, np.ndarray]:
    """Return each topic's times: its stamps, unless they are unset or on a clock of their own."""
    offsets = {
        topic: float(np.median(fields[_STAMP] - fields[_RECORDED]))
        for topic, fields in topics.items()
        if _STAMP in fields and np.sum(np.diff(fields[_STAMP]) > 0) >= len(fields[_STAMP]) / 2
    }
    if len(offsets) < len(topics) or np.ptp(list(offsets.values())) > _SAME_CLOCK:
        offsets = {topic: x for topic, x in offsets.items() if abs(x) < _SAME_CLOCK}
    return {topic: x[_STAMP if topic in offsets else _RECORDED] for topic, x in topics.items()}


def _meanings(roles: dict[str, str], columns: dict[str, np.ndarray]) -> dict[str, str]:
    def is_filled(name: str) -> bool:
        return bool(np.nan_to_num(columns[name]).any())

    meanings = {}
    if topic := roles.get("odometry"):
        fields = {channel: f"{topic}.{field}" for channel, field in _ODOMETRY.items()}
        # Publishers leave at zero what they do not measure, and the pose can stand in for it.
        has_pose = is_filled(fields["x"])
        is_used = dict.fromkeys(("x", "y", "yaw"), has_pose)
        meanings = {k: x for k, x in fields.items() if is_used.get(k, is_filled(x) or not has_pose)}
    if topic := roles.get("drive"):
        drive = f"{topic}.drive" if f"{topic}.drive.speed" in columns else topic
        meanings["steering"] = f"{drive}.steering_angle [rad]"
        # Beside a speed, the acceleration is only a limit; unless the speed never changes.
        speeds, accelerations = (columns[f"{drive}.{key}"] for key in ("speed", "acceleration"))
        by_speed = np.nanmax(speeds) > np.nanmin(speeds) or not np.nanstd(accelerations)
        meanings["throttle"] = f"{drive}.{'speed [m/s]' if by_speed else 'acceleration [m/s2]'}"
    return meanings
