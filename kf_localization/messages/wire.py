"""Reads and writes the few high-rate messages directly as little-endian CDR.

Building a message object costs more than filtering it. Tests hold these against rclpy's own.

CDR is the serialization that ROS 2 sends. After a prefix of 4 bytes, which gives the byte order,
the fields follow in their declared order. Each number is aligned to its own size, counted from the
end of the prefix. A sequence begins with a 32-bit count, and so does a string, whose count
includes its closing zero. An array of fixed size has no count.

Offsets here count from the start of the data. In the formats, `d` is a double and `8x` skips one.
"""

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

from kf_localization.estimator.parts import Elevation
from kf_localization.messages import records
from kf_localization.messages.convert import converter
from kf_localization.messages.records import NOT_MEASURED, SECOND, Record
from kf_localization.models.planar import Covariance, Pose, Twist, TwistVariance
from kf_localization.models.spatial import Transform, from_rpy

UNESTIMATED_VARIANCE = 1e6
"""The variance that is published for z, roll and pitch in `two_d_mode`, m^2 and rad^2."""
TfPose = tuple[int, Pose, float, tuple[float, float] | None]
"""A stamp, a pose in the plane, a height, and roll and pitch unless they are zero."""
_FLAT = Elevation(
    height=(0.0, UNESTIMATED_VARIANCE),
    odom_height=(0.0, UNESTIMATED_VARIANCE),
    tilt=(0.0, 0.0),
    tilt_variance=(UNESTIMATED_VARIANCE, UNESTIMATED_VARIANCE),
    rates=(0.0, 0.0),
    rate_variance=UNESTIMATED_VARIANCE,
    climb_variance=UNESTIMATED_VARIANCE,
)
"""What is published beside an estimate that is only planar."""

_PREFIX = b'\x00\x01\x00\x00'
"""The start of little-endian CDR: two bytes that say so, and two of options."""
_LITTLE_ENDIAN = _PREFIX[:2]
_PREFIX_SIZE = len(_PREFIX)
_COUNT = struct.Struct('<I')
"""The length of a sequence or a string."""
_COUNT_SIZE = _COUNT.size
_DOUBLE_SIZE = 8
_STAMP = struct.Struct('<iI')
"""Seconds and nanoseconds."""
_HEADER = struct.Struct('<iII')
"""A stamp, and the length of the frame's name that follows."""
_HEADER_SIZE = _HEADER.size
_TRANSFORM = struct.Struct('<7d')
"""A translation and a quaternion."""

_FIX = struct.Struct(
    '<3d'  # Latitude, longitude and altitude.
    '2d 16x d 24x d'  # Their covariance's xx, xy, yy and zz.
    'B'  # Its type.
)
_IMU = struct.Struct(
    '<4d'  # The orientation.
    'd 24x d 24x d'  # Its covariance's diagonal.
    '3d'  # The angular velocity.
    'd 24x d 24x d'  # Its covariance's diagonal.
    '3d'  # The linear acceleration.
    'd'  # Its covariance's first entry.
)
_ODOMETRY_IN = struct.Struct(
    '<7d'  # The position and the orientation.
    '2d 40x d 216x d'  # Their covariance's xx, xy, yy and yaw-yaw.
    '2d 24x d'  # The twist along x and y, and about z.
    'd 48x d 216x d'  # The variances of those three.
)
_COVARIANCE_OUT = (
    '2d 24x d'  # The row of x: with x, y and yaw.
    '2d 24x d'  # The row of y: with x, y and yaw.
    '16x d 24x'  # The row of z: its variance.
    '24x d 16x'  # The row of roll: its variance.
    '32x d 8x'  # The row of pitch: its variance.
    '2d 24x d'  # The row of yaw: with x, y and yaw.
)
"""The twelve entries that are written of a 6 by 6 covariance. The others are zero."""
_ODOMETRY_OUT = struct.Struct(f'<7d {_COVARIANCE_OUT} 6d {_COVARIANCE_OUT}')
"""A pose and a twist, each with its covariance."""


def _aligned_for_double(offset: int) -> int:
    return offset + (_PREFIX_SIZE - offset) % _DOUBLE_SIZE


def _string(data: bytes, offset: int) -> tuple[str, int]:
    """Return the next string, and the offset after it."""
    offset += -offset % _COUNT_SIZE
    (length,) = _COUNT.unpack_from(data, offset)
    start = offset + _COUNT_SIZE
    end = start + length
    return str(data[start : end - 1], 'utf-8', 'replace'), end


def _header(data: bytes, offset: int = _PREFIX_SIZE) -> tuple[int, str, int]:
    """Return a header's stamp and frame, and the offset after it."""
    seconds, nanoseconds, length = _HEADER.unpack_from(data, offset)
    start = offset + _HEADER_SIZE
    end = start + length
    return seconds * SECOND + nanoseconds, str(data[start : end - 1], 'utf-8', 'replace'), end


def _doubles(data: bytes, offset: int) -> tuple[Sequence[float], int]:
    """Return the next sequence of doubles, and the offset after it."""
    offset += -offset % _COUNT_SIZE
    (count,) = _COUNT.unpack_from(data, offset)
    if not count:
        return (), offset + _COUNT_SIZE
    start = _aligned_for_double(offset + _COUNT_SIZE)
    return struct.unpack_from(f'<{count}d', data, start), start + _DOUBLE_SIZE * count


class _JointsDecoder:
    """Decodes JointState messages, and reuses their names, which are most of the work."""

    def __init__(self) -> None:
        self._names: tuple[str, ...] = ()
        self._encoded_names = b''
        """The bytes that `_names` were decoded from."""

    def __call__(self, data: bytes) -> Record:
        seconds, nanoseconds, frame_length = _HEADER.unpack_from(data, _PREFIX_SIZE)
        start = _PREFIX_SIZE + _HEADER_SIZE + frame_length + -frame_length % _COUNT_SIZE
        offset = start + len(self._encoded_names)
        if not self._encoded_names or data[start:offset] != self._encoded_names:
            offset = self._decode_names(data, start)
        positions, offset = _doubles(data, offset)
        velocities, _ = _doubles(data, offset)
        return records.Joints(seconds * SECOND + nanoseconds, self._names, positions, velocities)

    def _decode_names(self, data: bytes, start: int) -> int:
        """Keep the names that begin at `start`, and return the offset after them."""
        (count,) = _COUNT.unpack_from(data, start)
        offset = start + _COUNT_SIZE
        names = []
        for _ in range(count):
            name, offset = _string(data, offset)
            names.append(name)
        self._names = tuple(names)
        self._encoded_names = bytes(data[start:offset])
        return offset


def _fix(data: bytes) -> Record:
    stamp, frame, offset = _header(data)
    (status,) = struct.unpack_from('b', data, offset)
    # The status has one byte. The service after it has two, and is aligned to them.
    offset += 1
    offset += offset % 2 + 2
    values = _FIX.unpack_from(data, _aligned_for_double(offset))
    latitude, longitude, altitude, xx, xy, yy, zz, covariance_type = values
    return records.Fix(
        stamp, frame, status, latitude, longitude, altitude, (xx, xy, yy), covariance_type, zz
    )


def _transforms(data: bytes) -> Record:
    (count,) = _COUNT.unpack_from(data, _PREFIX_SIZE)
    offset = _PREFIX_SIZE + _COUNT_SIZE
    links = []
    for _ in range(count):
        stamp, parent, offset = _header(data, offset)
        child, offset = _string(data, offset)
        offset = _aligned_for_double(offset)
        values = _TRANSFORM.unpack_from(data, offset)
        offset += _TRANSFORM.size
        transform = Transform(translation=values[:3], rotation=values[3:])
        links.append(records.FrameLink(stamp, parent, child, transform))
    return links


def _imu(data: bytes) -> Record:
    stamp, frame, offset = _header(data)
    values = _IMU.unpack_from(data, _aligned_for_double(offset))
    orientation = values[:4]
    orientation_variance = values[4:7]
    rate = values[7:10]
    rate_variance = values[10:13]
    has_accelerometer = values[16] != NOT_MEASURED
    acceleration = values[13:16] if has_accelerometer else records.NO_ACCELERATION
    return records.Imu(
        stamp, frame, orientation, orientation_variance, rate, rate_variance, acceleration
    )


def _odometry(data: bytes) -> Record:
    stamp, frame, offset = _header(data)
    child, offset = _string(data, offset)
    values = _ODOMETRY_IN.unpack_from(data, _aligned_for_double(offset))
    pose = Transform(values[:3], values[3:7])
    pose_covariance = values[7:10]
    yaw_variance = values[10]
    twist = values[11:14]
    twist_variance = values[14:]
    return records.Odometry(
        stamp, frame, child, pose, twist, twist_variance, pose_covariance, yaw_variance
    )


_DECODERS: dict[str, Callable[[bytes], Record]] = {
    records.IMU: _imu,
    records.ODOMETRY: _odometry,
    records.NAV_SAT_FIX: _fix,
    records.TF_MESSAGE: _transforms,
}


def decoder(message_type: str, deserialize: Callable[[bytes], Any]) -> Callable[[bytes], Any]:
    """Return a function from CDR to a record, which leaves all but the hot cases to a library."""
    convert = converter(message_type)
    fast = _JointsDecoder() if message_type == records.JOINT_STATE else _DECODERS.get(message_type)

    def decode(data: bytes) -> Any:
        if fast and data[:2] == _LITTLE_ENDIAN:
            return fast(data)
        return convert(deserialize(data))

    return decode


def _encoded_frames(parent: str, child: str, offset: int) -> bytes:
    """Encode the two names that start at `offset`, padded for the doubles after them."""
    data = b''
    for name in (parent, child):
        text = name.encode() + b'\0'
        data += bytes(-len(data) % _COUNT_SIZE) + _COUNT.pack(len(text)) + text
    return data.ljust(_aligned_for_double(offset + len(data)) - offset, b'\0')


def _pose_values(pose: Pose, height: float, tilt: tuple[float, float] | None) -> tuple[float, ...]:
    """Return the seven numbers of a pose in space: its position and its quaternion."""
    x, y, yaw = pose
    if tilt:
        return x, y, height, *from_rpy(*tilt, yaw)
    return x, y, height, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


class OdometryEncoder:
    """Writes nav_msgs/Odometry between two fixed frames."""

    def __init__(self, parent: str, child: str) -> None:
        self._frames = _encoded_frames(parent, child, _PREFIX_SIZE + _STAMP.size)

    def encode(
        self,
        stamp: int,
        pose: Pose,
        covariance: Covariance,
        twist: Twist,
        twist_variance: TwistVariance,
        elevation: Elevation | None = None,
    ) -> bytes:
        """Return the serialized message."""
        xx, xy, x_yaw, yy, y_yaw, yaw_yaw = covariance
        forward, left, turn = twist
        forward_variance, left_variance, turn_variance = twist_variance
        spatial = elevation or _FLAT
        z, zz = spatial.height
        body = _ODOMETRY_OUT.pack(
            *_pose_values(pose, z, elevation.tilt if elevation else None),
            *(xx, xy, x_yaw),
            *(xy, yy, y_yaw),
            zz,
            *spatial.tilt_variance,
            *(x_yaw, y_yaw, yaw_yaw),
            # The twist, and then its covariance.
            *(forward, left, 0.0),
            *spatial.rates,
            turn,
            *(forward_variance, 0, 0),
            *(0, left_variance, 0),
            spatial.climb_variance,
            spatial.rate_variance,
            spatial.rate_variance,
            *(0, 0, turn_variance),
        )
        return _PREFIX + _STAMP.pack(*divmod(stamp, SECOND)) + self._frames + body


class TfEncoder:
    """Writes a tf2_msgs/TFMessage of fixed (parent, child) pairs."""

    def __init__(self, pairs: Sequence[tuple[str, str]]) -> None:
        # The first transform follows the count. Later ones follow a double, and so are aligned as
        # if they began the message.
        later_offset = _PREFIX_SIZE + _STAMP.size
        first_offset = later_offset + _COUNT_SIZE
        self._frames = [
            _encoded_frames(parent, child, later_offset if index else first_offset)
            for index, (parent, child) in enumerate(pairs)
        ]

    def encode(self, transforms: Sequence[TfPose]) -> bytes:
        """Return the serialized message, given a placement for each pair."""
        data = _PREFIX + _COUNT.pack(len(self._frames))
        for frames, (stamp, pose, height, tilt) in zip(self._frames, transforms, strict=True):
            data += _STAMP.pack(*divmod(stamp, SECOND)) + frames
            data += _TRANSFORM.pack(*_pose_values(pose, height, tilt))
        return data
