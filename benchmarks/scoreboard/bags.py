"""Reads the truth from a bag, or makes one by withholding fixes."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj
import yaml
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import Writer
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from benchmarks.bag_writer import SECOND, Message
from benchmarks.scoreboard.arrays import Table, table_of
from benchmarks.scoreboard.kfloc import owners_file

_STRAY_FIX = 30.0
"""A withheld fix that is further than this from its neighbours' median is no truth, m."""
_NEIGHBOURS = 5
"""The fixes in that median, with the fix itself."""


class Withheld(NamedTuple):
    """Fixes that the filter did not get."""

    fixes: Table
    """Their stamps, and their x and y about the owner's datum."""
    antenna: complex
    """The point of base_link that they are of, as x + iy, m."""


def _seconds(message: Message) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec * 1e-9)


def read_truth(bag: Path) -> Table:
    """Return the stamp, x, y, z, roll, pitch and yaw of each message on /ground_truth."""
    stamps, positions, quaternions = [], [], []
    with AnyReader([bag]) as reader:
        wanted = [each for each in reader.connections if each.topic == '/ground_truth']
        for connection, _, raw in reader.messages(wanted):
            message: Message = reader.deserialize(raw, connection.msgtype)
            position, orientation = message.pose.pose.position, message.pose.pose.orientation
            stamps.append(_seconds(message))
            positions.append([position.x, position.y, position.z])
            quaternions.append([orientation.x, orientation.y, orientation.z, orientation.w])
    x, y, z = np.transpose(positions)
    roll, pitch, yaw = Rotation.from_quat(quaternions).as_euler('xyz').T
    return table_of(stamp=stamps, x=x, y=y, z=z, roll=roll, pitch=pitch, yaw=yaw)


def start_pose(truth: Table) -> dict[str, float]:
    """Return the first true pose, as parameters.

    The wheels may begin a little later, when a moving robot has left this pose. It is not carried
    on to that time, since the rule by which the recordings are scored starts a run here.
    """
    return {f'initial_pose.{name}': float(truth[name][0]) for name in ('x', 'y', 'yaw')}


def withhold_fixes(bag: Path, spans: Sequence[Sequence[float]], copy: Path) -> Withheld:
    """Copy a bag without the fixes that arrive in some spans, in seconds from its start."""
    fixes: list[Message] = []
    mounts: dict[str, complex] = {}
    with AnyReader([bag]) as reader, Writer(copy, version=8) as writer:
        copies = {
            each.id: writer.add_connection(each.topic, each.msgtype, typestore=reader.typestore)
            for each in reader.connections
        }
        for connection, arrival, raw in reader.messages():
            time = (arrival - reader.start_time) / SECOND
            if connection.topic == '/gps/fix' and any(start <= time < end for start, end in spans):
                fixes.append(reader.deserialize(raw, connection.msgtype))
                continue
            if connection.topic == '/tf_static':
                message: Message = reader.deserialize(raw, connection.msgtype)
                for mount in message.transforms:
                    offset = mount.transform.translation
                    mounts[mount.child_frame_id] = complex(offset.x, offset.y)
            writer.write(copies[connection.id], arrival, raw)

    datum = yaml.safe_load(owners_file(bag).read_text())['/**']['ros__parameters']['datum']
    plane = pyproj.Proj(
        proj='aeqd', lat_0=datum['latitude'], lon_0=datum['longitude'], ellps='WGS84'
    )
    x, y = np.transpose([plane(fix.longitude, fix.latitude) for fix in fixes])
    from_median = [axis - median_filter(axis, _NEIGHBOURS, mode='nearest') for axis in (x, y)]
    is_stray = np.hypot(*from_median) > _STRAY_FIX
    table = table_of(stamp=[_seconds(fix) for fix in fixes], x=x, y=y)
    return Withheld(table[~is_stray], antenna=mounts.get(fixes[-1].header.frame_id, 0j))
