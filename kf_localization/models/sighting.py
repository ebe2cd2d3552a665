"""What a sensor should read from a pose, with the Jacobians. Mounts are in the base frame, m."""

from math import atan2, cos, hypot, sin

from kf_localization.models.planar import Point, Pose, Rows


def mounted_position(pose: Pose, mount: Point) -> tuple[Point, Rows]:
    """Return where a point fixed to the robot is in the world."""
    c, s = cos(pose[2]), sin(pose[2])
    dx, dy = c * mount[0] - s * mount[1], s * mount[0] + c * mount[1]
    return (pose[0] + dx, pose[1] + dy), ((1.0, 0.0, -dy), (0.0, 1.0, dx))


def range_bearing(pose: Pose, mount: Point, landmark: Point) -> tuple[Point, Rows]:
    """Return a landmark's range and bearing from the sensor; bearing 0 is the robot's x axis.

    The Jacobian with respect to the landmark is minus the first two columns.
    """
    (x, y), ((_, _, swing_x), (_, _, swing_y)) = mounted_position(pose, mount)
    dx, dy = landmark[0] - x, landmark[1] - y
    distance = max(hypot(dx, dy), 1e-6)
    rx, ry = -dx / distance, -dy / distance
    bx, by = -ry / distance, rx / distance
    rows = (rx, ry, rx * swing_x + ry * swing_y), (bx, by, bx * swing_x + by * swing_y - 1)
    return (distance, atan2(dy, dx) - pose[2]), rows


def sighted_position(
    pose: Pose, mount: Point, distance: float, bearing: float
) -> tuple[Point, Rows, tuple[Point, Point]]:
    """Invert `range_bearing`; also return the Jacobian with respect to range and bearing."""
    point = (mount[0] + distance * cos(bearing), mount[1] + distance * sin(bearing))
    position, rows = mounted_position(pose, point)
    c, s = cos(pose[2] + bearing), sin(pose[2] + bearing)
    return position, rows, ((c, -distance * s), (s, distance * c))
