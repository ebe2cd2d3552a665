"""Poses in the plane, in plain floats: they run at every wheel tick, where NumPy is slower.

So matrix products are written out. Yaws are anticlockwise, and only `wrap` wraps them. Throughout,
`c` and `s` are the cosine and the sine of a yaw, and [a b; c d] is a matrix, row by row.
"""

from math import cos, pi, remainder, sin
from typing import NamedTuple

Pose = tuple[float, float, float]
"""x and y in m, yaw in rad."""
Point = tuple[float, float]
"""x and y in m, or another pair of numbers."""
Rows = tuple[tuple[float, float, float], ...]
"""A matrix with three columns, such as a Jacobian by a pose."""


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
"""Below this turn an arc's factors come from their Taylor series, which avoids 0 / 0, rad."""
_FULL_TURN = 2 * pi


def wrap(angle: float) -> float:
    """Bring an angle into [-pi, pi]."""
    return remainder(angle, _FULL_TURN)


def mixed(a: Twist, of_a: float, b: Twist = STANDING, of_b: float = 0.0) -> Twist:
    """Return the weighted sum `of_a` a + `of_b` b. With one twist, that scales it."""
    a_forward, a_left, a_turn = a
    b_forward, b_left, b_turn = b
    return Twist(
        a_forward * of_a + b_forward * of_b,
        a_left * of_a + b_left * of_b,
        a_turn * of_a + b_turn * of_b,
    )


def compose(a: Pose, b: Pose) -> Pose:
    """Return the pose `b`, given in the frame of `a`, in the frame that `a` is in."""
    a_x, a_y, a_yaw = a
    b_x, b_y, b_yaw = b
    c, s = cos(a_yaw), sin(a_yaw)
    return a_x + c * b_x - s * b_y, a_y + s * b_x + c * b_y, a_yaw + b_yaw


def between(a: Pose, b: Pose) -> Pose:
    """Return the pose `b` as seen from `a`: the step that `compose` would take to reach it."""
    a_x, a_y, a_yaw = a
    b_x, b_y, b_yaw = b
    c, s = cos(a_yaw), sin(a_yaw)
    dx, dy = b_x - a_x, b_y - a_y
    return c * dx + s * dy, c * dy - s * dx, b_yaw - a_yaw


def inverse(pose: Pose) -> Pose:
    """Return the origin as seen from `pose`."""
    return between(pose, ORIGIN)


def arc_factors(turn: float) -> Point:
    """Return a = sin(turn) / turn and b = (1 - cos(turn)) / turn.

    An arc of unit length that starts along x and turns by `turn` ends at (a, b).
    """
    if abs(turn) < _SMALL_TURN:
        return 1 - turn * turn / 6, turn / 2
    return sin(turn) / turn, 2 * sin(turn / 2) ** 2 / turn


def arc(twist: Twist) -> Pose:
    """Return the exact displacement of a constant twist: the exponential map of SE(2).

    With a and b from `arc_factors`, it is (a forward - b left, b forward + a left, turn).
    """
    forward, left, turn = twist
    a, b = arc_factors(turn)
    return a * forward - b * left, b * forward + a * left, turn


def twist_of(displacement: Pose) -> Twist:
    """Invert `arc`, for turns well short of a full circle: the logarithm of SE(2)."""
    x, y, turn = displacement
    a, b = arc_factors(turn)
    determinant = a * a + b * b
    return Twist((a * x + b * y) / determinant, (a * y - b * x) / determinant, turn)


def _arc_slopes(twist: Twist) -> tuple[float, float, float, float]:
    """Return a, b, x_by_turn and y_by_turn, the entries of the Jacobian of `arc` by the twist.

    That Jacobian is G = [a -b x_by_turn; b a y_by_turn; 0 0 1].
    """
    forward, left, turn = twist
    a, b = arc_factors(turn)
    if abs(turn) < _SMALL_TURN:
        a_by_turn = -turn / 3
        b_by_turn = 0.5
    else:
        a_by_turn = (cos(turn) - a) / turn
        b_by_turn = a - b / turn
    return a, b, a_by_turn * forward - b_by_turn * left, b_by_turn * forward + a_by_turn * left


def arc_jacobian(yaw: float, twist: Twist) -> Rows:
    """Return the rows of d(pose after the arc) / d(twist), starting at the heading `yaw`.

    That is G of `_arc_slopes`, with its first two rows turned by the yaw.
    """
    a, b, x_by_turn, y_by_turn = _arc_slopes(twist)
    c, s = cos(yaw), sin(yaw)
    x_by_forward = c * a - s * b
    y_by_forward = s * a + c * b
    return (
        (x_by_forward, -y_by_forward, c * x_by_turn - s * y_by_turn),
        (y_by_forward, x_by_forward, s * x_by_turn + c * y_by_turn),
        (0.0, 0.0, 1.0),
    )


def displacement(twist: Twist, noise: TwistCovariance) -> tuple[Pose, Covariance]:
    """Return an arc's end as seen from its start, and its covariance G Q G'.

    Q is the twist's covariance `noise`, and G is the Jacobian of `_arc_slopes`.
    """
    forward, left, turn = twist
    a, b, x_by_turn, y_by_turn = _arc_slopes(twist)
    # The entries of Q, with f, l and t for forward, left and turn.
    ff, fl, ft, ll, lt, tt = noise
    # The first two rows of G Q: the covariances of the end's x and y with the twist.
    x_f = a * ff - b * fl + x_by_turn * ft
    x_l = a * fl - b * ll + x_by_turn * lt
    x_t = a * ft - b * lt + x_by_turn * tt
    y_f = b * ff + a * fl + y_by_turn * ft
    y_l = b * fl + a * ll + y_by_turn * lt
    y_t = b * ft + a * lt + y_by_turn * tt
    # Those rows times G'.
    xx = x_f * a - x_l * b + x_t * x_by_turn
    xy = x_f * b + x_l * a + x_t * y_by_turn
    yy = y_f * b + y_l * a + y_t * y_by_turn
    end = a * forward - b * left, b * forward + a * left, turn
    return end, Covariance(xx, xy, x_t, yy, y_t, tt)


def move(
    pose: Pose, covariance: Covariance, step: Pose, noise: Covariance
) -> tuple[Pose, Covariance]:
    """Compose an uncertain pose with an independent, uncertain step from it.

    With Rot for the rotation by the pose's yaw, (dx, dy) for the step turned by it, and Q for the
    step's `noise`, the covariance becomes

        F P F' + Rot Q Rot',    F = [1 0 -dy; 0 1 dx; 0 0 1]
    """
    x, y, yaw = pose
    forward, left, turn = step
    c, s = cos(yaw), sin(yaw)
    dx = c * forward - s * left
    dy = s * forward + c * left
    xx, xy, x_yaw, yy, y_yaw, yaw_yaw = covariance
    # The entries of Q, with f, l and t for forward, left and turn.
    ff, fl, ft, ll, lt, tt = noise
    cc, ss, cs = c * c, s * s, c * s
    # In each entry, the terms of F P F' come before those of Rot Q Rot'.
    return (x + dx, y + dy, yaw + turn), Covariance(
        xx - dy * (2 * x_yaw - dy * yaw_yaw) + cc * ff - 2 * cs * fl + ss * ll,
        xy - dy * y_yaw + dx * (x_yaw - dy * yaw_yaw) + cs * (ff - ll) + (cc - ss) * fl,
        x_yaw - dy * yaw_yaw + c * ft - s * lt,
        yy + dx * (2 * y_yaw + dx * yaw_yaw) + ss * ff + 2 * cs * fl + cc * ll,
        y_yaw + dx * yaw_yaw + s * ft + c * lt,
        yaw_yaw + tt,
    )


def turned(covariance: tuple[float, float, float], angle: float) -> tuple[float, float, float]:
    """Return a position's xx, xy and yy, once its ellipse is turned anticlockwise: Rot P Rot'."""
    xx, xy, yy = covariance
    c, s = cos(angle), sin(angle)
    return (
        c * c * xx - 2 * c * s * xy + s * s * yy,
        c * s * (xx - yy) + (c * c - s * s) * xy,
        s * s * xx + 2 * c * s * xy + c * c * yy,
    )


def full_matrix(covariance: Covariance | TwistCovariance) -> Rows:
    """Unpack a covariance into three rows."""
    xx, xy, x_yaw, yy, y_yaw, yaw_yaw = covariance
    return (xx, xy, x_yaw), (xy, yy, y_yaw), (x_yaw, y_yaw, yaw_yaw)
