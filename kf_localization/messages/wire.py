"""Reads and writes the few high-rate messages directly as little-endian CDR.

Building a message object costs more than filtering it. Tests hold these against rclpy's own.
"""

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

from kf_localization.estimator.parts import Elevation
from kf_localization.messages import records
from kf_localization.messages.convert import converter
from kf_localization.messages.records import SECOND, Record
from kf_localization.models.planar import Covariance, Pose, Twist, TwistVariance
from kf_localization.models.spatial import Transform, from_rpy

UNESTIMATED_VARIANCE = 1e6
"""For z, roll and pitch, in `two_d_mode`."""
Placement = tuple[int, Pose, float, tuple[float, float] | None]
"""A stamp, a pose in the plane, a height, and roll and pitch unless they are zero."""
_NOTHING = 0.0, UNESTIMATED_VARIANCE
_FLAT = Elevation(
    _NOTHING,
    _NOTHING,
    (0.0, 0.0),
    (UNESTIMATED_VARIANCE,) * 2,
    (0.0, 0.0),
    UNESTIMATED_VARIANCE,
    UNESTIMATED_VARIANCE,
)
_LITTLE_ENDIAN = b'\x00\x01\x00\x00'
_COUNT = struct.Struct('<I')
_STAMP = struct.Struct('<iI')
_HEADER = struct.Struct('<iII')
_FIX = struct.Struct('<3d 2d16xd24xd B')
_TRANSFORM = struct.Struct('<7d')
_IMU = struct.Struct('<4d d24xd24xd 3d d24xd24xd 3d d')
_ODOMETRY_IN = struct.Struct('<7d 2d40xd216xd 2d24xd d48xd216xd')
_SIX_BY_SIX = '2d24xd 2d24xd 16xd24x 24xd16x 32xd8x 2d24xd'
_ODOMETRY_OUT = struct.Struct(f'<7d {_SIX_BY_SIX} 6d {_SIX_BY_SIX}')


def _align8(offset: int) -> int:
    return offset + (4 - offset) % 8  # Alignment counts from the end of the 4-byte prefix.


def _string(data: bytes, offset: int) -> tuple[str, int]:
    start = offset + -offset % 4 + 4
    end = start + _COUNT.unpack_from(data, start - 4)[0]
    return str(data[start : end - 1], 'utf-8', 'replace'), end


def _header(data: bytes, offset: int = 4) -> tuple[int, str, int]:
    seconds, nanoseconds, length = _HEADER.unpack_from(data, offset)
    end = offset + 12 + length
    return (
        seconds * SECOND + nanoseconds,
        str(data[offset + 12 : end - 1], 'utf-8', 'replace'),
        end,
    )


def _doubles(data: bytes, offset: int) -> tuple[Sequence[float], int]:
    offset += -offset % 4 + 4
    (count,) = _COUNT.unpack_from(data, offset - 4)
    if not count:
        return (), offset
    offset = _align8(offset)
    return struct.unpack_from(f'<{count}d', data, offset), offset + 8 * count


class _JointsDecoder:
    """Keeps the last message's names, which are most of the work and seldom change."""

    def __init__(self) -> None:
        self._raw, self._names = b'', tuple[str, ...]()

    def __call__(self, data: bytes) -> Record:
        seconds, nanoseconds, length = _HEADER.unpack_from(data, 4)
        start = 16 + length + -length % 4
        offset = start + len(self._raw)
        if not self._raw or data[start:offset] != self._raw:
            offset, names = start + 4, []
            for _ in range(_COUNT.unpack_from(data, start)[0]):
                name, offset = _string(data, offset)
                names.append(name)
            self._raw, self._names = bytes(data[start:offset]), tuple(names)
        positions, offset = _doubles(data, offset)
        velocities = _doubles(data, offset)[0]
        return records.Joints(seconds * SECOND + nanoseconds, self._names, positions, velocities)


def _fix(data: bytes) -> Record:
    stamp, frame, offset = _header(data)
    (status,) = struct.unpack_from('b', data, offset)
    service = offset + 1 + (offset + 1) % 2
    v = _FIX.unpack_from(data, _align8(service + 2))
    return records.Fix(stamp, frame, status, v[0], v[1], v[2], v[3:6], v[7], v[6])


def _transforms(data: bytes) -> Record:
    links, offset = [], 8
    for _ in range(_COUNT.unpack_from(data, 4)[0]):
        stamp, parent, offset = _header(data, offset)
        child, offset = _string(data, offset)
        v = _TRANSFORM.unpack_from(data, _align8(offset))
        offset = _align8(offset) + _TRANSFORM.size
        links.append(records.FrameLink(stamp, parent, child, Transform(v[:3], v[3:])))
    return links


def _imu(data: bytes) -> Record:
    stamp, frame, offset = _header(data)
    v = _IMU.unpack_from(data, _align8(offset))
    acceleration = records.NO_ACCELERATION if v[16] == -1 else v[13:16]
    return records.Imu(stamp, frame, v[:4], v[4:7], v[7:10], v[10:13], acceleration)


def _odometry(data: bytes) -> Record:
    stamp, frame, offset = _header(data)
    child, offset = _string(data, offset)
    v = _ODOMETRY_IN.unpack_from(data, _align8(offset))
    pose = Transform(v[:3], v[3:7])
    return records.Odometry(stamp, frame, child, pose, v[11:14], v[14:], v[7:10], v[10])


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
        if fast and data[:2] == b'\x00\x01':
            return fast(data)
        return convert(deserialize(data))

    return decode


def _frames(parent: str, child: str, offset: int) -> bytes:
    """Encode the two names that start at `offset`, padded for the doubles after them."""
    data = b''
    for name in (parent, child):
        text = name.encode() + b'\0'
        data += bytes(-len(data) % 4) + _COUNT.pack(len(text)) + text
    return data.ljust(_align8(offset + len(data)) - offset, b'\0')


def _placed(pose: Pose, height: float, tilt: tuple[float, float] | None) -> tuple[float, ...]:
    x, y, yaw = pose
    if tilt:
        return x, y, height, *from_rpy(*tilt, yaw)
    return x, y, height, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


class OdometryEncoder:
    """Writes nav_msgs/Odometry between two fixed frames."""

    def __init__(self, parent: str, child: str) -> None:
        self._frames = _frames(parent, child, 12)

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
        xx, xy, xa, yy, ya, aa = covariance
        (forward, left, turn), (uu, vv, tt) = twist, twist_variance
        (z, zz), _, tilt, (rr, pp), rates, rocking, ww = elevation or _FLAT
        body = _ODOMETRY_OUT.pack(
            *_placed(pose, z, tilt if elevation else None),
            *(xx, xy, xa, xy, yy, ya, zz, rr, pp, xa, ya, aa),
            *(forward, left, 0.0, *rates, turn),
            *(uu, 0, 0, 0, vv, 0, ww, rocking, rocking, 0, 0, tt),
        )
        return _LITTLE_ENDIAN + _STAMP.pack(*divmod(stamp, SECOND)) + self._frames + body


class TfEncoder:
    """Writes a tf2_msgs/TFMessage of fixed (parent, child) pairs."""

    def __init__(self, pairs: Sequence[tuple[str, str]]) -> None:
        # The first transform follows the count; later ones follow a double.
        self._frames = [_frames(*pair, 12 if index else 16) for index, pair in enumerate(pairs)]

    def encode(self, transforms: Sequence[Placement]) -> bytes:
        """Return the serialized message, given a placement for each pair."""
        data = _LITTLE_ENDIAN + _COUNT.pack(len(self._frames))
        for frames, (stamp, pose, height, tilt) in zip(self._frames, transforms, strict=True):
            data += _STAMP.pack(*divmod(stamp, SECOND)) + frames
            data += _TRANSFORM.pack(*_placed(pose, height, tilt))
        return data
