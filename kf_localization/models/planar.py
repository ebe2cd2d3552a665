"""Poses in the plane, in plain floats: they run at every wheel tick, where NumPy is slower."""

from math import cos, pi, remainder, sin

Pose = tuple[float, float, float]
"""x and y in m, yaw in rad. Also a twist integrated over time: forward, left and turn."""
Point = tuple[float, float]
Covariance = tuple[float, float, float, float, float, float]
"""The upper triangle of a pose's or twist's covariance: xx, xy, xa, yy, ya, aa."""

ORIGIN: Pose = (0.0, 0.0, 0.0)
_SMALL_TURN = 1e-4


def wrap(angle: float) -> float:
    """Bring an angle into [-pi, pi]."""
    return remainder(angle, 2 * pi)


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


def arc(twist: Pose) -> Pose:
    """Return the exact displacement of a constant twist."""
    forward, left, turn = twist
    a, b = arc_factors(turn)
    return a * forward - b * left, b * forward + a * left, turn


def twist_of(displacement: Pose) -> Pose:
    """Invert `arc`, for turns well short of a full circle."""
    x, y, turn = displacement
    a, b = arc_factors(turn)
    norm = a * a + b * b
    return (a * x + b * y) / norm, (a * y - b * x) / norm, turn


def arc_jacobian(yaw: float, twist: Pose) -> tuple[Pose, Pose, Pose]:
    """Return the rows of d(pose after the arc) / d(twist), starting at the heading `yaw`."""
    forward, left, turn = twist
    a, b = arc_factors(turn)
    if abs(turn) < _SMALL_TURN:
        da, db = -turn / 3, 0.5
    else:
        da, db = (cos(turn) - a) / turn, a - b / turn
    c, s = cos(yaw), sin(yaw)
    along, across = c * a - s * b, s * a + c * b
    dx, dy = da * forward - db * left, db * forward + da * left
    return (along, -across, c * dx - s * dy), (across, along, s * dx + c * dy), (0.0, 0.0, 1.0)


def move(
    pose: Pose, covariance: Covariance, twist: Pose, noise: Covariance
) -> tuple[Pose, Covariance]:
    """Drive an arc, and return the new pose with F P F' + G Q G' written out."""
    moved = compose(pose, arc(twist))
    fx, fy = pose[1] - moved[1], moved[0] - pose[0]
    xx, xy, xa, yy, ya, aa = covariance
    uu, uv, ut, vv, vt, tt = noise
    (a, b, c), (d, e, f), _ = arc_jacobian(pose[2], twist)
    xu, xv, xt = a * uu + b * uv + c * ut, a * uv + b * vv + c * vt, a * ut + b * vt + c * tt
    yu, yv, yt = d * uu + e * uv + f * ut, d * uv + e * vv + f * vt, d * ut + e * vt + f * tt
    return moved, (
        xx + fx * (2 * xa + fx * aa) + xu * a + xv * b + xt * c,
        xy + fx * ya + fy * (xa + fx * aa) + xu * d + xv * e + xt * f,
        xa + fx * aa + xt,
        yy + fy * (2 * ya + fy * aa) + yu * d + yv * e + yt * f,
        ya + fy * aa + yt,
        aa + tt,
    )


def full_matrix(covariance: Covariance) -> tuple[Pose, Pose, Pose]:
    """Unpack a covariance into three rows."""
    xx, xy, xa, yy, ya, aa = covariance
    return (xx, xy, xa), (xy, yy, ya), (xa, ya, aa)
