"""Logs as ROS 1 and ROS 2 bags, read without ROS: which topics serve, and their numbers."""

import dataclasses
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from racing_env.fitting.dead_reckoning import find_computed
from racing_env.fitting.formats.bag_clocks import SECOND, Times, align
from racing_env.fitting.formats.bag_files import SIGNATURES, Bag, open_bag
from racing_env.fitting.formats.recording import Recording
from racing_env.support import checks

__all__ = ["ROLES", "SIGNATURES", "read"]

_ODOMETRY, _CLOCK = "nav_msgs/msg/Odometry", "rosgraph_msgs/msg/Clock"
_DRIVE = "ackermann_msgs/msg/AckermannDrive"
#: The keys that choose a topic, and the types of message that each takes.
ROLES = {
    "odometry": (_ODOMETRY,),
    "drive": (f"{_DRIVE}Stamped", _DRIVE),
    "pose": (
        "geometry_msgs/msg/PoseStamped",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        _ODOMETRY,
    ),
    "imu": ("sensor_msgs/msg/Imu",),
}
_POSE = {"x": "position.x", "y": "position.y", "yaw": "orientation.yaw"}
_TWIST = {"vx": "linear.x", "vy": "linear.y", "yaw_rate": "angular.z"}
#: Longer arrays, such as covariances and scans, are not offered as columns.
_LONGEST_ARRAY = 16
#: A sensor sends at least this many messages a second. A goal or an initial pose does not.
_LEAST_RATE = 4
#: A gyro that reads this many times the odometry's yaw rate is in deg/s, as a VESC's own is.
_DEGREES = 8

Columns = dict[str, np.ndarray]


def read(path: Path, given: Mapping[str, str]) -> Recording:
    """Read the motion, the Ackermann commands, and any topic that `given` columns name."""
    if path.name == "metadata.yaml":
        path = path.parent
    try:
        with open_bag(path) as bag:
            columns, meanings = _read_bag(bag, given, str(path))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except (ImportError, Warning):
        raise
    except Exception as error:  # A damaged bag fails in rosbags, SQLite or a decompressor.
        raise ValueError(f"{path}: cannot read this as a ROS bag: {error}") from error
    names = sorted(columns)
    return Recording(str(path), names, [columns[x] for x in names], meanings, holds_commands=True)


def _read_bag(bag: Bag, given: Mapping[str, str], name: str) -> tuple[Columns, dict[str, str]]:
    """Return the columns and their meanings, with sensors in place of odometry that lacks them."""
    named = [x.topic for x in bag.sources if any(_names(text, x.topic) for text in given.values())]
    roles = _choose_topics(bag, given)
    columns = _tabulate(bag, [*roles.values(), *named])
    is_settled = roles.keys() & {"pose", "imu"} or given.keys() & {"yaw", "yaw_rate"}
    if is_settled or "odometry" not in roles or not any(_unmeasured(roles, columns)):
        return columns, _meanings(roles, columns)
    least = _LEAST_RATE * np.minimum(np.abs(np.diff(columns["t"])), 1).sum()
    sensors = {}
    for role in ("pose", "imu"):
        found = [x for x in _topics_for(role, bag, least) if x != roles["odometry"]]
        if found:
            sensors[role] = _only(role, found)
    if sensors:
        odometry, used = roles["odometry"], " and ".join(sensors.values())
        checks.warn(
            f"{name}: {odometry} does not measure the car's turning, so the fit uses {used}"
        )
        roles |= sensors
        columns = _tabulate(bag, [*roles.values(), *named])
    return columns, _meanings(roles, columns)


def _names(text: str, topic: str) -> bool:
    return bool(re.search(rf"(?<![\w/]){re.escape(topic)}\.", text))


def _choose_topics(bag: Bag, given: Mapping[str, str]) -> dict[str, str]:
    """Return the topic for each role that is given or needed. Columns may do a role's work."""
    has_motion = any(given.keys() >= x for x in ({"x", "y", "yaw"}, {"vx", "yaw_rate"}, {"pose"}))
    needed = {"odometry": not has_motion, "drive": not given.keys() >= {"steering", "throttle"}}
    if not _topics_for("odometry", bag) and _topics_for("pose", bag):
        needed["pose"] = needed.pop("odometry")
    roles = {}
    for role, kinds in ROLES.items():
        found = _topics_for(role, bag)
        if role in given:
            found = [topic for topic in found if topic.lstrip("/") == given[role].lstrip("/")]
        elif role == "pose":
            found = _topics_for(role, bag, 3 * _LEAST_RATE)
        is_needed = role in given or needed.get(role)
        if is_needed and not found:
            listed = ", ".join(sorted({f"{x.topic} ({x.kind})" for x in bag.sources}))
            raise ValueError(
                f"found no {kinds[0]} on {given.get(role, 'any topic')}. The bag has "
                f'{listed or "no messages"}. Columns such as "steering=/topic.field" name others'
            )
        if is_needed or (len(found) == 1 and role in ("odometry", "drive")):
            roles[role] = _only(role, found)
    return roles


def _topics_for(role: str, bag: Bag, least: float = 1) -> list[str]:
    """Return the topics that have at least so many messages of a role's types."""
    sizes: Counter[str] = Counter()
    for source in bag.sources:
        sizes[source.topic] += source.size * (source.kind in ROLES[role])
    return sorted(topic for topic, size in sizes.items() if size >= least)


def _only(role: str, topics: list[str]) -> str:
    if len(topics) > 1:
        raise ValueError(
            f"{' and '.join(topics)} could each be the {role}; choose one with columns such as "
            f'"{role}={topics[0]}"'
        )
    return topics[0]


def _tabulate(bag: Bag, topics: list[str]) -> Columns:
    """Return a column for each number on `topics`, with a row for each time at which any spoke."""
    if not topics:
        raise ValueError('the columns name no topic of the bag; write them as "/topic.field"')
    # A simulator's own clock leads, and without one the motion's stamps do.
    leaders = [*(x.topic for x in bag.sources if x.kind == _CLOCK), *topics]
    fields, times = _read_topics(bag, leaders)
    parts = defaultdict(list)
    for run in align(times, leaders):
        time = np.unique(np.concatenate([run[topic][1] for topic in topics]))
        parts["t"].append(time // SECOND + time % SECOND / SECOND)
        for topic in set(topics):
            rows, moments = run[topic]
            places = np.searchsorted(time, moments)
            for field, values in fields[topic].items():
                column = np.full(len(time), math.nan)
                column[places] = values[rows]
                parts[f"{topic}.{field}"].append(column)
    return {name: np.concatenate(columns) for name, columns in parts.items()}


def _read_topics(bag: Bag, topics: Collection[str]) -> tuple[dict[str, Columns], dict[str, Times]]:
    # Where bare commands share a topic with stamped ones, they take the same fields.
    wrapped = {x.topic for x in bag.sources if x.kind == f"{_DRIVE}Stamped"}
    rows, times = defaultdict(list), defaultdict(list)
    for place, (source, recorded, message) in enumerate(bag.messages(set(topics))):
        prefix = "drive" if source.kind == _DRIVE and source.topic in wrapped else ""
        rows[source.topic].append(dict(_fields(prefix, message)))
        header = getattr(message, "header", message)
        stamp = message.clock if source.kind == _CLOCK else getattr(header, "stamp", None)
        sent = getattr(stamp, "sec", 0) * SECOND + getattr(stamp, "nanosec", 0)
        times[source.topic].append((place, recorded, sent))
    fields = {
        topic: {
            key: np.array([row.get(key, math.nan) for row in found]) for key in set().union(*found)
        }
        for topic, found in rows.items()
    }
    return fields, {topic: Times(*np.array(x, np.int64).T) for topic, x in times.items()}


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


def _unmeasured(roles: dict[str, str], columns: Columns) -> tuple[bool, bool]:
    """Tell whether the odometry's yaw rate is a mere zero or computed, and whether its pose is."""
    data = {key: columns[x] for key, x in _odometry_fields(roles["odometry"], columns).items()}
    if not _is_filled(data["yaw_rate"]) and not _is_filled(data["yaw"]):
        return True, True
    if "drive" not in roles:
        return False, False
    steering = columns[f"{_command(roles['drive'], columns)}.steering_angle"]
    return find_computed(data | {"t": columns["t"], "steering": steering})


def _meanings(roles: dict[str, str], columns: Columns) -> dict[str, str]:
    meanings, reference = {"t": "t"}, None
    if topic := roles.get("odometry"):
        fields = _odometry_fields(topic, columns)
        reference = columns[fields["yaw_rate"]]
        if not _is_filled(columns[fields["x"]]) or (
            "imu" in roles and _unmeasured(roles, columns)[1]
        ):
            used = set(_TWIST)
        else:
            # Publishers leave at zero what they do not measure, and the pose can stand in for it.
            used = {*_POSE, *(key for key in _TWIST if _is_filled(columns[fields[key]]))}
        if "pose" not in roles:
            meanings |= {key: x for key, x in fields.items() if key in used}
    if topic := roles.get("pose"):
        meanings |= _pose_fields(topic, columns)
    if topic := roles.get("imu"):
        meanings["yaw_rate"] = _gyro(topic, columns, reference)
    if topic := roles.get("drive"):
        drive = _command(topic, columns)
        meanings["steering"] = f"{drive}.steering_angle [rad]"
        # Beside a speed, the acceleration is only a limit; unless the speed never changes.
        speeds, accelerations = (columns[f"{drive}.{key}"] for key in ("speed", "acceleration"))
        by_speed = np.nanmax(speeds) > np.nanmin(speeds) or not np.nanstd(accelerations)
        meanings["throttle"] = f"{drive}.{'speed [m/s]' if by_speed else 'acceleration [m/s2]'}"
    return meanings


def _gyro(topic: str, columns: Columns, reference: np.ndarray | None) -> str:
    """Return the IMU's yaw rate. Its axis, sign and unit are those that agree with `reference`."""
    axes = [f"{topic}.angular_velocity.{axis}" for axis in "zyx"]
    if not any(_is_filled(columns[axis]) for axis in axes):
        raise ValueError(f"{topic} holds no angular velocity, and a fit needs a measured yaw rate")
    if reference is None or not _is_filled(reference):
        return axes[0]
    rows = np.flatnonzero(np.isfinite(reference))
    gains = {}
    for axis in axes:
        known = np.flatnonzero(np.isfinite(columns[axis]))
        reading = np.interp(rows, known, columns[axis][known])
        gains[axis] = reading @ reference[rows] / np.sum(reference[rows] ** 2)
    axis = max(axes, key=lambda axis: abs(gains[axis]))
    sign, unit = "-" if gains[axis] < 0 else "", "deg" if abs(gains[axis]) > _DEGREES else "rad"
    return f"{sign}{axis} [{unit}/s]"


def _odometry_fields(topic: str, columns: Columns) -> dict[str, str]:
    return _pose_fields(topic, columns) | {k: f"{topic}.twist.twist.{x}" for k, x in _TWIST.items()}


def _pose_fields(topic: str, columns: Columns) -> dict[str, str]:
    pose = f"{topic}.pose" if f"{topic}.pose.position.x" in columns else f"{topic}.pose.pose"
    return {key: f"{pose}.{field}" for key, field in _POSE.items()}


def _command(topic: str, columns: Columns) -> str:
    return f"{topic}.drive" if f"{topic}.drive.speed" in columns else topic


def _is_filled(column: np.ndarray) -> bool:
    return bool(np.nan_to_num(column).any())
