"""Rigid transforms in 3-D, for sensor mountings."""

import math
from typing import NamedTuple

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
"""x, y, z, w, as in ROS."""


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
