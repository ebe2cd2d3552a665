"""The ROS 1 bags that robot_localization is tested on, by Charles River Analytics."""

import dataclasses
import math
import tempfile
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader

from benchmarks.bag_writer import STORE, Recording, new
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry

REPOSITORY = 'cra-ros-pkg/robot_localization'
COMMIT = '1cb953379378d13b3e0935ed73d0c7407bd80543'
HUSKY_BAG = 'test/test1.bag'
JACKAL_BAG = 'test/test2.bag'

TOPICS = {
    '/husky_velocity_controller/odom': '/wheel/odometry',
    '/jackal_velocity_controller/odom': '/wheel/odometry',
    '/imu/data': '/imu/data',
    '/fix': '/gps/fix',
}
"""The topics that are kept, with their new names."""


def convert_husky(files: Files) -> Recording:
    """Copy the Husky's bag, and add the IMU's mount from the package's ROS 1 launch file."""
    recording = _copy_bag(files[HUSKY_BAG])
    recording.add_mount('imu_link', xyz=(0.0, -0.3, 0.52), rpy=(math.pi / 2, 0.0, -math.pi / 2))
    return recording


def convert_jackal(files: Files) -> Recording:
    """Copy the Jackal's bag, whose IMU is in base_link."""
    return _copy_bag(files[JACKAL_BAG])


def _copy_bag(content: bytes) -> Recording:
    recording = Recording()
    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder) / 'source.bag'
        bag.write_bytes(content)
        with AnyReader([bag], default_typestore=STORE) as reader:
            for connection, time, serialized in reader.messages():
                if connection.topic in TOPICS:
                    message = reader.deserialize(serialized, connection.msgtype)
                    recording.add(TOPICS[connection.topic], time, _to_ros2(message))
    return recording


def _to_ros2(value: Any) -> Any:
    """Copy a ROS 1 message or one of its fields into the ROS 2 types, which lack `header.seq`."""
    if isinstance(value, list):
        return [_to_ros2(item) for item in value]
    if not dataclasses.is_dataclass(value):
        return value
    names = [field.name for field in dataclasses.fields(value)]
    content = {name: _to_ros2(getattr(value, name)) for name in names}
    return new(content.pop('__msgtype__'), **content)


CREDIT = "Charles River Analytics: robot_localization's regression bags."
LICENCE = 'The package is under the BSD licence, and its bags have no terms of their own.'

ENTRIES = [
    Entry(
        name='cra_husky',
        summary='A Clearpath Husky drives 359 m around a car park, with an IMU and poor GPS.',
        credit=CREDIT,
        licence=LICENCE,
        notes="""
            - The messages are the source's own, under new topic names. There is no truth.
            - The IMU lies on its side, so the robot's yaw rate is on its y axis. Its gyro is
              good, and its absolute yaw is of no use.
            - The fixes are in the frame `/gps`, whose offset is not known.
        """,
        source=Source(repository=REPOSITORY, commit=COMMIT, paths=(HUSKY_BAG,)),
        convert=convert_husky,
    ),
    Entry(
        name='cra_jackal_sim',
        summary='A Clearpath Jackal, seemingly simulated, drives 84 m over uneven ground.',
        credit=CREDIT,
        licence=LICENCE,
        notes="""
            - The messages are the source's own, under new topic names. There is no GPS or truth.
            - The wheels skid, and report much more turning than the IMU.
        """,
        source=Source(repository=REPOSITORY, commit=COMMIT, paths=(JACKAL_BAG,)),
        convert=convert_jackal,
    ),
]
