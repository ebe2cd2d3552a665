"""Rigid transforms in 3-D, for sensor mountings, and a tilted robot as it looks from above."""

import math
from typing import NamedTuple

from kf_localization.models.planar import Point

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
"""x, y, z, w, as in ROS."""
_SQUARE = 0.9
"""The cosine of the steepest slope that a robot starts on."""


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """Return the rotation `b` followed by `a`."""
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
    return -q[0], -q[1], -q[2], q[3]


def rotate(q: Quaternion, vector: Vector) -> Vector:
    """Rotate a vector."""
    return multiply(multiply(q, (*vector, 0.0)), conjugate(q))[:3]


def normalised(q: Quaternion) -> Quaternion | None:
    """Return a unit quaternion, or None for one that is zero or not finite."""
    norm = math.hypot(*q)
    if not 1e-6 < norm < math.inf:
        return None
    return q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm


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
    """Return the roll and the pitch of a unit quaternion."""
    x, y, z = rotate(conjugate(q), (0.0, 0.0, 1.0))
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


def up_by_gravity(force: Vector) -> Vector:
    """Return the robot's z axis in the frame of an IMU with no transform, by its usual force."""
    size = math.hypot(*force)
    # Near an axis the mounting is square, and the rest is the ground's slope.
    is_square = max(map(abs, force)) > _SQUARE * size
    x, y, z = (round(each / size) if is_square else each / size for each in force)
    return x, y, z


class Transform(NamedTuple):
    """The pose of a child frame in its parent."""

    translation: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    def apply(self, point: Vector) -> Vector:
        """Take a point from the child frame to the parent."""
        x, y, z = rotate(self.rotation, point)
        return x + self.translation[0], y + self.translation[1], z + self.translation[2]

    def then(self, child: 'Transform') -> 'Transform':
        """Return the pose of this frame's `child` in this frame's parent."""
        return Transform(self.apply(child.translation), multiply(self.rotation, child.rotation))

    def inverse(self) -> 'Transform':
        """Return the pose of the parent in the child."""
        rotation = conjugate(self.rotation)
        x, y, z = rotate(rotation, self.translation)
        return Transform((-x, -y, -z), rotation)


class Tilt(NamedTuple):
    """The vertical's direction in the base frame, as x + iy."""

    up: complex
    variance: float = 0.0
    """On each axis."""

    def levelled(self, point: Vector) -> Point:
        """Return a point of the base frame in the level frame."""
        x, y, z = point
        if not self.up:
            return x, y
        ahead, aside = self.up.real, self.up.imag
        cos_pitch = math.sqrt(1 - ahead * ahead)
        upright = math.sqrt(cos_pitch * cos_pitch - aside * aside)
        return (
            x * cos_pitch - ahead * (y * aside + z * upright) / cos_pitch,
            (y * upright - z * aside) / cos_pitch,
        )

    def heading_change(self, nod: float, turn: float) -> float:
        """Return the change of yaw for small rotations about the base frame's y and z."""
        ahead, aside = self.up.real, self.up.imag
        upright = math.sqrt(1 - ahead * ahead - aside * aside)
        return (nod * aside + turn * upright) / (1 - ahead * ahead)


LEVEL = Tilt(0j)
