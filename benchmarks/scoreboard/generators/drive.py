"""A generated drive, and the edits by which a generator spoils a healthy one."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyproj

from benchmarks.bag_writer import SECOND, Message, Recording, Triple, header, planar_pose, stamp_of
from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.motion import RATE, Motion

JOINTS = '/joint_states'
ODOMETRY = '/wheel/odometry'
IMU = '/imu/data'
GPS = '/gps/fix'
TRUTH = '/ground_truth'

MILLISECOND = SECOND // 1000
EPOCH = 1_800_000_000 * SECOND
"""The stamp at which every drive starts, ns. It is of the size that a real clock gives."""
DATUM = {'latitude': 47.3769, 'longitude': 8.5417, 'altitude': 410.0}
"""Where the map's origin lies on Earth, in degrees and metres."""
PLANE = pyproj.Proj(proj='aeqd', lat_0=DATUM['latitude'], lon_0=DATUM['longitude'], ellps='WGS84')
"""Turns longitude and latitude into metres east and north of the datum."""
POSE_VARIANCES = [0, 7, 35]
"""Where the variances of x, y and yaw are in a ROS pose's flat 6-by-6 covariance."""
_TRUTH_HERTZ = 10
_FOR_EVER = 1e9
"""A time after the end of any drive, s."""


def stamp(seconds: float) -> int:
    """Return the stamp of a time since the drive's start."""
    return EPOCH + round(seconds * SECOND)


def seconds_of(message: Message) -> float:
    """Return a message's stamp as the time since the drive's start."""
    return (stamp_of(message) - EPOCH) / SECOND


def step_of(message: Message) -> int:
    """Return the step of the true motion at which a message is stamped."""
    return round(seconds_of(message) * RATE)


def shift_fix(fix: Message, east: float, north: float) -> None:
    """Move a NavSatFix by so many metres."""
    x, y = PLANE(fix.longitude, fix.latitude)
    fix.longitude, fix.latitude = PLANE(x + east, y + north, inverse=True)


class OwnedRecording(Recording):
    """A recording with the parameter file that the robot's owner would write."""

    def __init__(self) -> None:
        super().__init__()
        self.config: dict[str, Any] = {}
        """The node's parameters. They hold the geometry, and seldom a noise."""

    def write(self, folder: Path) -> None:
        """Write the bag, and owner.yaml into its folder."""
        super().write(folder)
        # Python prints these dicts and lists in a form that is also YAML.
        lines = [f'    {key}: {value}\n' for key, value in self.config.items()]
        (folder / 'owner.yaml').write_text('/**:\n  ros__parameters:\n' + ''.join(lines))

    def add_sensor(self, name: str, **parameters: Any) -> None:
        """List a sensor in the owner's file, with its parameters if it has any."""
        self.config['sensors'].append(name)
        if parameters:
            self.config[name] = parameters

    def mounts(self) -> Message:
        """Return the one message on /tf_static."""
        _, _, message = self.messages[0]
        return message

    def each(self, topic: str, start: float = -1, end: float = _FOR_EVER) -> Iterator[Message]:
        """Yield a topic's messages that arrive from second `start` until second `end`."""
        for arrival, name, message in list(self.messages):
            if name == topic and start <= (arrival - EPOCH) / SECOND < end:
                yield message


class Drive(OwnedRecording):
    """The recording of a planar motion. A new one holds only the truth."""

    def __init__(self, motion: Motion) -> None:
        super().__init__()
        self.motion = motion
        self.beacons: Mapping[int, Sequence[float]] = {}
        """The owner's map of beacons with heights: x, y and z by id. It may be wrong."""
        for step in motion.every(_TRUTH_HERTZ):
            self.add_truth(stamp(motion.time[step]), planar_pose(*motion.pose[step]))

    def write(self, folder: Path) -> None:
        """Write the bag, with the owner's file and map."""
        super().write(folder)
        if self.beacons:
            rows = [f'{key},{x},{y},{z}\n' for key, (x, y, z) in self.beacons.items()]
            (folder / 'landmarks.csv').write_text('id,x,y,z\n' + ''.join(rows))

    def pose_at(self, message: Message) -> Array:
        """Return the true x, y and yaw at a message's stamp."""
        pose: Array = self.motion.pose[step_of(message)]
        return pose

    def drop(self, topic: str, start: float = -1, end: float = _FOR_EVER) -> None:
        """Remove a topic's messages that arrive from second `start` until second `end`."""
        gone = {id(message) for message in self.each(topic, start, end)}
        self.messages = [entry for entry in self.messages if id(entry[2]) not in gone]

    def restamp(self, topic: str, by: float, start: float = -1) -> None:
        """Add `by` seconds to a topic's stamps, from second `start` on. Arrivals stay."""
        for message in self.each(topic, start):
            moved = stamp_of(message) + round(by * SECOND)
            message.header = header(moved, message.header.frame_id)

    def remount(self, frame: str, xyz: Triple) -> None:
        """Replace a frame's static transform. The sensor itself stays where it was."""
        mounts = self.mounts()
        mounts.transforms = [each for each in mounts.transforms if each.child_frame_id != frame]
        self.add_mount(frame, xyz)
