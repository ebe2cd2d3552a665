"""Rigid transforms in 3-D, for sensor mountings, and a tilted robot as it looks from above."""

import math
from typing import NamedTuple

from kf_localization.models.planar import Point

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
"""x, y, z, w, as in ROS."""
_STEEPEST_SLOPE_COSINE = 0.9
"""The cosine of the steepest slope that a robot is taken to start on, which is 26 degrees."""
_LEAST_NORM = 1e-6
"""A shorter quaternion is taken for one that was left at zero."""


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """Return the rotation `b` followed by `a`: the Hamilton product a b."""
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def conjugate(q: Quaternion) -> Quaternion:
    """Return the opposite rotation."""
    x, y, z, w = q
    return -x, -y, -z, w


def rotate(q: Quaternion, vector: Vector) -> Vector:
    """Rotate a vector v by a unit quaternion: q (v, 0) conjugate(q)."""
    x, y, z, _ = multiply(multiply(q, (*vector, 0.0)), conjugate(q))
    return x, y, z


def normalised(q: Quaternion) -> Quaternion | None:
    """Return a unit quaternion, or None for one that is zero or not finite."""
    norm = math.hypot(*q)
    if not _LEAST_NORM < norm < math.inf:
        return None
    x, y, z, w = q
    return x / norm, y / norm, z / norm, w / norm


def from_yaw(yaw: float) -> Quaternion:
    """Return a rotation about z."""
    return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def from_rpy(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Return the rotation about the fixed x, y and z axes in turn, as in URDF."""
    about_x = (math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2))
    about_y = (0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2))
    return multiply(from_yaw(yaw), multiply(about_y, about_x))


def yaw_of(q: Quaternion) -> float:
    """Return the heading of a rotated x axis."""
    x, y, z, w = q
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def tilt_of(q: Quaternion) -> tuple[float, float]:
    """Return the roll and the pitch of a unit quaternion, from the vertical in its own frame.

    That vertical is (-sin pitch, sin roll cos pitch, cos roll cos pitch).
    """
    x, y, z = rotate(conjugate(q), (0.0, 0.0, 1.0))
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


def up_by_gravity(force: Vector) -> Vector:
    """Return the robot's z axis in the frame of an IMU with no transform.

    `force` is the IMU's mean specific force, which points up.
    """
    size = math.hypot(*force)
    # Near an axis the mounting is square, and the rest is the ground's slope.
    is_square = max(map(abs, force)) > _STEEPEST_SLOPE_COSINE * size
    x, y, z = (each / size for each in force)
    if is_square:
        return round(x), round(y), round(z)
    return x, y, z


class Transform(NamedTuple):
    """The pose of a child frame in its parent."""

    translation: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    def apply(self, point: Vector) -> Vector:
        """Take a point from the child frame to the parent."""
        x, y, z = rotate(self.rotation, point)
        dx, dy, dz = self.translation
        return x + dx, y + dy, z + dz

    def then(self, child: 'Transform') -> 'Transform':
        """Return the pose of this frame's `child` in this frame's parent."""
        return Transform(self.apply(child.translation), multiply(self.rotation, child.rotation))

    def inverse(self) -> 'Transform':
        """Return the pose of the parent in the child."""
        rotation = conjugate(self.rotation)
        x, y, z = rotate(rotation, self.translation)
        return Transform((-x, -y, -z), rotation)


class Tilt(NamedTuple):
    """A robot's roll and pitch, given by the unit vector u that points up in its base frame.

    u = (-sin pitch, sin roll cos pitch, cos roll cos pitch). The *level frame* has the base
    frame's origin and heading, with no roll or pitch.
    """

    up: complex
    """ux + i uy. The third element follows from them, since the robot is upright."""
    variance: float = 0.0
    """The variance of ux, and that of uy."""

    def levelled(self, point: Vector) -> Point:
        """Return a point of the base frame in the level frame, as seen from above.

        That is the first two rows of Rot_y(pitch) Rot_x(roll) times the point, in terms of u.
        """
        x, y, z = point
        if not self.up:
            return x, y
        ux, uy = self.up.real, self.up.imag
        cos_pitch = math.sqrt(1 - ux * ux)
        uz = math.sqrt(cos_pitch * cos_pitch - uy * uy)
        return (
            x * cos_pitch - ux * (y * uy + z * uz) / cos_pitch,
            (y * uz - z * uy) / cos_pitch,
        )

    def heading_change(self, pitch_change: float, turn: float) -> float:
        """Return the change of yaw for small rotations about the base frame's y and z, rad.

        By the kinematics of Euler angles, it is

            (pitch_change sin roll + turn cos roll) / cos pitch
        """
        ux, uy = self.up.real, self.up.imag
        uz = math.sqrt(1 - ux * ux - uy * uy)
        return (pitch_change * uy + turn * uz) / (1 - ux * ux)


LEVEL = Tilt(0j)
