"""Poses in the plane, in plain floats: they run at every wheel tick, where NumPy is slower."""

from math import cos, pi, remainder, sin
from typing import NamedTuple

Pose = tuple[float, float, float]
"""x and y in m, yaw in rad."""
Point = tuple[float, float]
Rows = tuple[tuple[float, float, float], ...]


class Twist(NamedTuple):
    """A velocity in the base frame, m/s and rad/s, or its integral over an interval."""

    forward: float
    left: float
    turn: float


class TwistVariance(NamedTuple):
    """The diagonal of a twist's covariance."""

    forward: float
    left: float
    turn: float


class TwistCovariance(NamedTuple):
    """The upper triangle of a twist's covariance, row by row."""

    forward: float
    forward_left: float
    forward_turn: float
    left: float
    left_turn: float
    turn: float


class Covariance(NamedTuple):
    """The upper triangle of a pose's covariance, row by row."""

    xx: float
    xy: float
    x_yaw: float
    yy: float
    y_yaw: float
    yaw: float


ORIGIN: Pose = (0.0, 0.0, 0.0)
STANDING = Twist(0.0, 0.0, 0.0)
_SMALL_TURN = 1e-4


def wrap(angle: float) -> float:
    """Bring an angle into [-pi, pi]."""
    return remainder(angle, 2 * pi)


def mixed(a: Twist, of_a: float, b: Twist = STANDING, of_b: float = 0.0) -> Twist:
    """Return a weighted sum."""
    return Twist(a[0] * of_a + b[0] * of_b, a[1] * of_a + b[1] * of_b, a[2] * of_a + b[2] * of_b)


def compose(a: Pose, b: Pose) -> Pose:
    """Return the pose `b`, given in the frame of `a`, in the frame that `a` is in."""
    c, s = cos(a[2]), sin(a[2])
    return a[0] + c * b[0] - s * b[1], a[1] + s * b[0] + c * b[1], a[2] + b[2]


def between(a: Pose, b: Pose) -> Pose:
    """Return the pose `b` as seen from `a`."""
    c, s = cos(a[2]), sin(a[2])
    dx, dy = b[0] - a[0], b[1] - a[1]
    return c * dx + s * dy, c * dy - s * dx, b[2] - a[2]


def inverse(pose: Pose) -> Pose:
    """Return the origin as seen from `pose`."""
    return between(pose, ORIGIN)


def arc_factors(turn: float) -> Point:
    """Return sin(turn) / turn and (1 - cos(turn)) / turn."""
    if abs(turn) < _SMALL_TURN:
        return 1 - turn * turn / 6, turn / 2
    return sin(turn) / turn, 2 * sin(turn / 2) ** 2 / turn


def arc(twist: Twist) -> Pose:
    """Return the exact displacement of a constant twist."""
    forward, left, turn = twist
    a, b = arc_factors(turn)
    return a * forward - b * left, b * forward + a * left, turn


def twist_of(displacement: Pose) -> Twist:
    """Invert `arc`, for turns well short of a full circle."""
    x, y, turn = displacement
    a, b = arc_factors(turn)
    norm = a * a + b * b
    return Twist((a * x + b * y) / norm, (a * y - b * x) / norm, turn)


def _arc_slopes(twist: Twist) -> tuple[float, float, float, float]:
    """Return the arc's factors, and how its end's x and y change with the turn."""
    forward, left, turn = twist
    a, b = arc_factors(turn)
    if abs(turn) < _SMALL_TURN:
        da, db = -turn / 3, 0.5
    else:
        da, db = (cos(turn) - a) / turn, a - b / turn
    return a, b, da * forward - db * left, db * forward + da * left


def arc_jacobian(yaw: float, twist: Twist) -> Rows:
    """Return the rows of d(pose after the arc) / d(twist), starting at the heading `yaw`."""
    a, b, dx, dy = _arc_slopes(twist)
    c, s = cos(yaw), sin(yaw)
    along, across = c * a - s * b, s * a + c * b
    return (along, -across, c * dx - s * dy), (across, along, s * dx + c * dy), (0.0, 0.0, 1.0)


def displacement(twist: Twist, noise: TwistCovariance) -> tuple[Pose, Covariance]:
    """Return an arc's end as seen from its start, with G Q G' written out."""
    forward, left, turn = twist
    a, d, c, f = _arc_slopes(twist)
    b, e = -d, a
    ff, fl, ft, ll, lt, tt = noise
    x_f, x_l, x_t = a * ff + b * fl + c * ft, a * fl + b * ll + c * lt, a * ft + b * lt + c * tt
    y_f, y_l, y_t = d * ff + e * fl + f * ft, d * fl + e * ll + f * lt, d * ft + e * lt + f * tt
    xx, xy, yy = (
        x_f * a + x_l * b + x_t * c,
        x_f * d + x_l * e + x_t * f,
        y_f * d + y_l * e + y_t * f,
    )
    end = a * forward + b * left, d * forward + e * left, turn
    return end, Covariance(xx, xy, x_t, yy, y_t, tt)


def move(
    pose: Pose, covariance: Covariance, step: Pose, noise: Covariance
) -> tuple[Pose, Covariance]:
    """Compose an uncertain pose with an independent, uncertain step from it."""
    x, y, yaw = pose
    c, s = cos(yaw), sin(yaw)
    dx, dy = c * step[0] - s * step[1], s * step[0] + c * step[1]
    xx, xy, x_yaw, yy, y_yaw, var_yaw = covariance
    ahead, across, ahead_turn, aside, aside_turn, turn = noise
    cc, ss, cs = c * c, s * s, c * s
    return (x + dx, y + dy, yaw + step[2]), Covariance(
        xx - dy * (2 * x_yaw - dy * var_yaw) + cc * ahead - 2 * cs * across + ss * aside,
        xy - dy * y_yaw + dx * (x_yaw - dy * var_yaw) + cs * (ahead - aside) + (cc - ss) * across,
        x_yaw - dy * var_yaw + c * ahead_turn - s * aside_turn,
        yy + dx * (2 * y_yaw + dx * var_yaw) + ss * ahead + 2 * cs * across + cc * aside,
        y_yaw + dx * var_yaw + s * ahead_turn + c * aside_turn,
        var_yaw + turn,
    )


def turned(covariance: tuple[float, float, float], angle: float) -> tuple[float, float, float]:
    """Return a position's xx, xy and yy, once its ellipse is turned anticlockwise."""
    (xx, xy, yy), c, s = covariance, cos(angle), sin(angle)
    return (
        c * c * xx - 2 * c * s * xy + s * s * yy,
        c * s * (xx - yy) + (c * c - s * s) * xy,
        s * s * xx + 2 * c * s * xy + c * c * yy,
    )


def full_matrix(covariance: Covariance | TwistCovariance) -> Rows:
    """Unpack a covariance into three rows."""
    xx, xy, xa, yy, ya, aa = covariance
    return (xx, xy, xa), (xy, yy, ya), (xa, ya, aa)
