"""Writing ROS bags for the tests. A bag is a list of (topic, time of recording in s, message)."""

import functools

import numpy as np
import pandas as pd
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from racing_env.fitting.formats.bag_files import ACKERMANN_TYPES

EPOCH = 1_700_000_000
KINDS = ["ros1", "sqlite3", "mcap"]


@functools.cache
def _store(is_ros1):
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    for name, text in (ACKERMANN_TYPES | {"vesc_msgs/msg/VescState": "float64 speed"}).items():
        store.register(get_types_from_msg(text, name))
    return store


def _ns(seconds):
    return round(seconds * 1e6) * 1000


def rows(channels):
    return list(pd.DataFrame(channels).itertuples())


class Recorder:
    def __init__(self, kind="sqlite3"):
        self.kind, self.store = kind, _store(kind == "ros1")

    def new(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def time(self, seconds):
        return self.new("builtin_interfaces/Time", *divmod(_ns(seconds), 10**9))

    def header(self, stamp):
        return self.new("std_msgs/Header", *[0] * (self.kind == "ros1"), self.time(stamp), "")

    def vector(self, *parts):
        return self.new("geometry_msgs/Vector3", *parts)

    def turn(self, yaw):
        return self.new("geometry_msgs/Quaternion", 0, 0, np.sin(yaw / 2), np.cos(yaw / 2))

    def place(self, row):
        point = self.new("geometry_msgs/Point", row.x, row.y, 0)
        return self.new("geometry_msgs/Pose", point, self.turn(row.yaw))

    def pose(self, stamp, row):
        return self.new("geometry_msgs/PoseStamped", self.header(stamp), self.place(row))

    def odometry(self, stamp, row):
        parts = self.vector(row.vx, row.vy, 0), self.vector(0, 0, row.yaw_rate)
        twist = self.new("geometry_msgs/Twist", *parts)
        pose = self.new("geometry_msgs/PoseWithCovariance", self.place(row), np.zeros(36))
        twist = self.new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        return self.new("nav_msgs/Odometry", self.header(stamp), "", pose, twist)

    def imu(self, stamp, *spin):
        parts = self.turn(0), self.vector(*spin), self.vector(0, 0, 9.81)
        fields = [x for part in parts for x in (part, np.zeros(9))]
        return self.new("sensor_msgs/Imu", self.header(stamp), *fields)

    def command(self, stamp, angle, speed, acceleration=0):
        """Return a command, which has no header if `stamp` is None."""
        bare = self.new("ackermann_msgs/AckermannDrive", angle, 0, speed, acceleration, 0)
        if stamp is None:
            return bare
        return self.new("ackermann_msgs/AckermannDriveStamped", self.header(stamp), bare)

    def write(self, folder, messages, compression=None):
        """Write the messages in their order, and return the bag's path."""
        if self.kind == "ros1":
            path, serialize = folder / "run.bag", self.store.serialize_ros1
            writer = rosbag1.Writer(path)
        else:
            path, serialize = folder / "run", self.store.serialize_cdr
            plugin = rosbag2.StoragePlugin[self.kind.upper()]
            writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression.upper()]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        with writer:
            sources = dict.fromkeys((topic, x.__msgtype__) for topic, _, x in messages)
            sources = {x: writer.add_connection(*x, typestore=self.store) for x in sources}
            for topic, time, message in messages:
                kind = message.__msgtype__
                writer.write(sources[topic, kind], _ns(time), serialize(message, kind))
        return path
