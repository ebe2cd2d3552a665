"""Builds ROS 2 messages and writes them to bags, without ROS.

The scoreboard's generators and the recordings' converters share this module. It imports nothing
of `kf_localization`, so that a fault in the package cannot hide in the data that judge it. Stamps
are integers in nanoseconds, lengths are in metres and angles in radians.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

Message = Any
"""A message of rosbags, whose classes are made at run time."""

Triple = tuple[float, float, float]

STORE = get_typestore(Stores.ROS2_JAZZY)
"""The message definitions that every bag is written with."""

SECOND = 1_000_000_000
"""One second, in nanoseconds."""

TRUTH_PERIOD = SECOND // 20
"""The least time between two true poses (ns). A faster truth would only make the bag larger."""

LATCHED = interfaces.Qos(
    history=interfaces.QosHistory.KEEP_LAST,
    depth=1,
    reliability=interfaces.QosReliability.RELIABLE,
    durability=interfaces.QosDurability.TRANSIENT_LOCAL,
    deadline=interfaces.QosTime(sec=0, nsec=0),
    lifespan=interfaces.QosTime(sec=0, nsec=0),
    liveliness=interfaces.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=interfaces.QosTime(sec=0, nsec=0),
    avoid_ros_namespace_conventions=False,
)
"""The quality of service of /tf_static, by which a late subscriber still gets the message."""

_MOUNTS_TOPIC = '/tf_static'

# Constants of sensor_msgs/NavSatStatus and visualization_msgs/Marker.
_STATUS_NO_FIX = -1
_STATUS_FIX = 0
_SERVICE_GPS = 1
_CYLINDER = 3


@dataclass
class Recording:
    """The messages of one bag, with where they came from and the landmark map."""

    source: Any = None
    """What the messages were made from, if the maker cares to say."""
    paths: list[str] = field(default_factory=list)
    """The files of `source` that were read."""
    messages: list[tuple[int, str, Message]] = field(default_factory=list)
    """The time of receipt (ns), topic and content of each message, in any order."""
    landmarks: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The position of each landmark or beacon in `map` (m), by its id."""
    _last_truth: int = -TRUTH_PERIOD

    def add(self, topic: str, time: int, message: Message) -> None:
        """Add a message that was received at `time` (ns)."""
        self.messages.append((time, topic, message))

    def add_truth(self, stamp: int, pose: Message, received: int | None = None) -> None:
        """Add a true pose of base_link in `map`, unless that would take the topic above 20 Hz."""
        if stamp - self._last_truth < TRUTH_PERIOD:
            return
        self._last_truth = stamp
        message = new('nav_msgs/Odometry', header=header(stamp, 'map'), child_frame_id='base_link')
        message.pose.pose = pose
        self.add('/ground_truth', received or stamp, message)

    def add_mount(self, frame: str, xyz: Triple, rpy: Triple = (0.0, 0.0, 0.0)) -> None:
        """Add the transform from base_link to `frame` to the bag's one /tf_static message.

        Call this after adding the data, since that message is put at the time of the earliest.
        """
        start = min(time for time, _, _ in self.messages)
        _, first_topic, mounts = self.messages[0]
        if first_topic != _MOUNTS_TOPIC:
            mounts = new('tf2_msgs/TFMessage')
            self.messages.insert(0, (start, _MOUNTS_TOPIC, mounts))
        mount = new('geometry_msgs/TransformStamped', header=header(start, 'base_link'))
        mount.child_frame_id = frame
        mount.transform.translation = vector(*xyz)
        mount.transform.rotation = quaternion(*rpy)
        mounts.transforms.append(mount)

    def write(self, folder: Path) -> None:
        """Write a zstd-compressed MCAP bag into a new folder, with landmarks.csv for a map."""
        writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        connections: dict[str, interfaces.Connection] = {}
        with writer:
            for time, topic, message in sorted(self.messages, key=lambda entry: entry[0]):
                kind = message.__msgtype__
                if topic not in connections:
                    profiles = [LATCHED] if topic == _MOUNTS_TOPIC else []
                    connections[topic] = writer.add_connection(
                        topic, kind, typestore=STORE, offered_qos_profiles=profiles
                    )
                writer.write(connections[topic], time, STORE.serialize_cdr(message, kind))
        if self.landmarks:
            rows = [f'{key},{x:.6f},{y:.6f}\n' for key, (x, y) in sorted(self.landmarks.items())]
            (folder / 'landmarks.csv').write_text('id,x,y\n' + ''.join(rows))


def _zero(description: Any) -> Any:
    """Return the zero or empty value of a field, given rosbags' description of its type."""
    kind, detail = description
    if kind == interfaces.Nodetype.NAME:
        return new(detail)
    if kind == interfaces.Nodetype.BASE:
        base_type, _ = detail
        return '' if base_type == 'string' else 0

    # What remains is an array of fixed length, or a sequence. Only numbers are held by NumPy.
    (item_kind, item_detail), length = detail
    if item_kind == interfaces.Nodetype.NAME:
        return []
    base_type, _ = item_detail
    if base_type == 'string':
        return []
    return np.zeros(length if kind == interfaces.Nodetype.ARRAY else 0, dtype=base_type)


def new(kind: str, **values: Any) -> Message:
    """Build a message such as 'sensor_msgs/Imu'; fields not given are zero or empty."""
    if '/msg/' not in kind:
        kind = kind.replace('/', '/msg/')
    _, layout = STORE.fielddefs[kind]
    content = {
        name: values[name] if name in values else _zero(description)
        for name, description in layout
    }
    return STORE.types[kind](**content)


def header(stamp: int, frame: str) -> Message:
    """Build a header from a time in ns."""
    time = new('builtin_interfaces/Time', sec=stamp // SECOND, nanosec=stamp % SECOND)
    return new('std_msgs/Header', stamp=time, frame_id=frame)


def stamp_of(message: Message) -> int:
    """Return the header time in ns."""
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def vector(x: float, y: float, z: float) -> Message:
    """Build a Vector3."""
    return new('geometry_msgs/Vector3', x=x, y=y, z=z)


def quaternion(roll: float, pitch: float, yaw: float) -> Message:
    """Build a quaternion from fixed-axis roll, pitch and yaw."""
    x, y, z, w = Rotation.from_euler('xyz', [roll, pitch, yaw]).as_quat()
    return new('geometry_msgs/Quaternion', x=x, y=y, z=z, w=w)


def planar_pose(x: float, y: float, yaw: float) -> Message:
    """Build a pose on the ground plane."""
    return new(
        'geometry_msgs/Pose',
        position=new('geometry_msgs/Point', x=x, y=y),
        orientation=new('geometry_msgs/Quaternion', z=math.sin(yaw / 2), w=math.cos(yaw / 2)),
    )


def wheel_odometry(stamp: int, v: float, omega: float) -> Message:
    """Build an Odometry message that carries only a speed (m/s) and a yaw rate (rad/s)."""
    message = new('nav_msgs/Odometry', header=header(stamp, 'odom'), child_frame_id='base_link')
    message.pose.pose.orientation.w = 1.0
    message.twist.twist.linear.x = v
    message.twist.twist.angular.z = omega
    return message


def wheel_speeds(stamp: int, speeds: Sequence[float]) -> Message:
    """Build a JointState with the left and the right wheel's velocity, and no positions."""
    return new(
        'sensor_msgs/JointState',
        header=header(stamp, ''),
        name=['left_wheel', 'right_wheel'],
        velocity=np.array(speeds, dtype=float),
    )


def gps_fix(stamp: int, latitude: float, longitude: float, altitude: float) -> Message:
    """Build a NavSatFix with unknown covariance; a NaN latitude gives STATUS_NO_FIX.

    Latitude and longitude are in degrees.
    """
    status = _STATUS_NO_FIX if math.isnan(latitude) else _STATUS_FIX
    return new(
        'sensor_msgs/NavSatFix',
        header=header(stamp, 'gps_link'),
        status=new('sensor_msgs/NavSatStatus', status=status, service=_SERVICE_GPS),
        latitude=latitude,
        longitude=longitude,
        altitude=altitude,
    )


def sightings(stamp: int, frame: str, seen: Iterable[tuple[int, float, float]]) -> Message:
    """Build a MarkerArray from the id, range and bearing of each landmark seen in `frame`."""
    markers = [
        new(
            'visualization_msgs/Marker',
            header=header(stamp, frame),
            ns='landmarks',
            id=key,
            type=_CYLINDER,
            pose=planar_pose(distance * math.cos(bearing), distance * math.sin(bearing), 0.0),
            scale=vector(0.1, 0.1, 0.3),
            color=new('std_msgs/ColorRGBA', g=1.0, a=1.0),
        )
        for key, distance, bearing in seen
    ]
    return new('visualization_msgs/MarkerArray', markers=markers)
