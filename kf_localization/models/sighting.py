"""What a sensor should read from a pose, with the Jacobians.

A mount is the sensor's place in the base frame, m. A Jacobian is a tuple of rows, and one by the
pose has the columns x, y and yaw.
"""

from math import atan2, cos, hypot, sin

from kf_localization.models.planar import Point, Pose, Rows

_LEAST_RANGE = 1e-6
"""A floor on the range, which keeps the Jacobian finite on top of a landmark, m."""


def mounted_position(pose: Pose, mount: Point) -> tuple[Point, Rows]:
    """Return where a point fixed to the robot is in the world, and its Jacobian by the pose.

    With (dx, dy) for the mount turned by the yaw, they are

        (x + dx, y + dy)    and    [1 0 -dy; 0 1 dx]
    """
    x, y, yaw = pose
    c, s = cos(yaw), sin(yaw)
    dx = c * mount[0] - s * mount[1]
    dy = s * mount[0] + c * mount[1]
    return (x + dx, y + dy), ((1.0, 0.0, -dy), (0.0, 1.0, dx))


def range_bearing(pose: Pose, mount: Point, landmark: Point) -> tuple[Point, Rows]:
    """Return a landmark's range and bearing from the sensor, and their Jacobian by the pose.

    With (dx, dy) from the sensor to the landmark in the world:

        range = hypot(dx, dy),    bearing = atan2(dy, dx) - yaw

    So the bearing is from the robot's x axis, and is not wrapped. The Jacobian by the landmark is
    minus the first two columns.
    """
    _, _, yaw = pose
    (sensor_x, sensor_y), ((_, _, x_by_yaw), (_, _, y_by_yaw)) = mounted_position(pose, mount)
    dx = landmark[0] - sensor_x
    dy = landmark[1] - sensor_y
    distance = max(hypot(dx, dy), _LEAST_RANGE)

    range_by_x = -dx / distance
    range_by_y = -dy / distance
    bearing_by_x = -range_by_y / distance
    bearing_by_y = range_by_x / distance
    # The yaw swings the sensor about the robot's origin, and also turns the bearing's zero.
    by_pose = (
        (range_by_x, range_by_y, range_by_x * x_by_yaw + range_by_y * y_by_yaw),
        (bearing_by_x, bearing_by_y, bearing_by_x * x_by_yaw + bearing_by_y * y_by_yaw - 1),
    )
    return (distance, atan2(dy, dx) - yaw), by_pose


def sighted_position(
    pose: Pose, mount: Point, distance: float, bearing: float
) -> tuple[Point, Rows, tuple[Point, Point]]:
    """Invert `range_bearing`: return the landmark, and its Jacobians by pose and by sighting.

    The last has the columns range and bearing.
    """
    _, _, yaw = pose
    in_base = (mount[0] + distance * cos(bearing), mount[1] + distance * sin(bearing))
    position, by_pose = mounted_position(pose, in_base)
    c, s = cos(yaw + bearing), sin(yaw + bearing)
    return position, by_pose, ((c, -distance * s), (s, distance * c))
