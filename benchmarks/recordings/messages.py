"""The stamps and messages that several converters make, beyond those of `bag_writer`."""

from collections.abc import Sequence

from benchmarks.bag_writer import SECOND, Message, gps_fix, header, new, planar_pose, vector

MILLISECOND = SECOND // 1_000
"""One millisecond, in nanoseconds."""

MICROSECOND = SECOND // 1_000_000
"""One microsecond, in nanoseconds."""

AT_BASE_LINK = (0.0, 0.0, 0.0)
"""The offset (m) of a sensor that is at the base, or whose place is not published."""

# Constants of sensor_msgs/NavSatStatus and sensor_msgs/NavSatFix.
STATUS_FIX = 0
STATUS_GBAS_FIX = 2
COVARIANCE_APPROXIMATED = 1
COVARIANCE_DIAGONAL_KNOWN = 2

_NOT_MEASURED = -1.0
"""The first element of a covariance in sensor_msgs/Imu, if that quantity is not given."""


def nanoseconds(seconds: float) -> int:
    """Convert a time to a stamp. It is rounded to 1 us, as a float of Unix time holds no more."""
    return round(float(seconds) * 1e6) * MICROSECOND


def fix_with_variances(
    stamp: int,
    geodetic: Sequence[float],
    variances: Sequence[float],
    *,
    status: int = STATUS_FIX,
    covariance_type: int = COVARIANCE_DIAGONAL_KNOWN,
) -> Message:
    """Build a NavSatFix from latitude, longitude and altitude, with ENU variances (m^2)."""
    fix = gps_fix(stamp, *map(float, geodetic))
    fix.position_covariance.reshape(3, 3)[range(3), range(3)] = variances
    fix.position_covariance_type = covariance_type
    fix.status.status = status
    return fix


def imu_reading(
    stamp: int, angular_velocity: Sequence[float], specific_force: Sequence[float]
) -> Message:
    """Build an Imu message (rad/s and m/s^2) with no orientation and unknown covariances."""
    message = new('sensor_msgs/Imu', header=header(stamp, 'imu_link'))
    message.orientation.w = 1.0
    message.orientation_covariance[0] = _NOT_MEASURED
    message.angular_velocity = vector(*map(float, angular_velocity))
    message.linear_acceleration = vector(*map(float, specific_force))
    return message


def joint_state(stamp: int, names: Sequence[str], **values: Sequence[float]) -> Message:
    """Build a JointState with the NumPy arrays `position`, `velocity` or both."""
    return new('sensor_msgs/JointState', header=header(stamp, ''), name=list(names), **values)


def set_twist_variances(odometry: Message, variances: Sequence[float]) -> None:
    """State the variances of an Odometry's velocity along x, y and z, and then about them."""
    odometry.twist.covariance.reshape(6, 6)[range(6), range(6)] = variances


def level_pose(point: Sequence[float], yaw: float) -> Message:
    """Build a pose at the point (x, y, z), with no roll and no pitch."""
    x, y, z = map(float, point)
    pose = planar_pose(x, y, float(yaw))
    pose.position.z = z
    return pose
