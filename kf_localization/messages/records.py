"""Records: the fields that matter of each ROS message, as plain tuples and unchecked.

Stamps are in nanoseconds. Everything else has the units and the frame that its message gives it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from kf_localization.models.spatial import Quaternion, Transform, Vector

JOINT_STATE = 'sensor_msgs/msg/JointState'
IMU = 'sensor_msgs/msg/Imu'
NAV_SAT_FIX = 'sensor_msgs/msg/NavSatFix'
GPS_FIX = 'gps_msgs/msg/GPSFix'
RANGE = 'sensor_msgs/msg/Range'
QUATERNION_STAMPED = 'geometry_msgs/msg/QuaternionStamped'
ODOMETRY = 'nav_msgs/msg/Odometry'
POSE_WITH_COVARIANCE = 'geometry_msgs/msg/PoseWithCovarianceStamped'
POSE_STAMPED = 'geometry_msgs/msg/PoseStamped'
TWIST_STAMPED = 'geometry_msgs/msg/TwistStamped'
TWIST_WITH_COVARIANCE = 'geometry_msgs/msg/TwistWithCovarianceStamped'
POSE_ARRAY = 'geometry_msgs/msg/PoseArray'
MARKER_ARRAY = 'visualization_msgs/msg/MarkerArray'
TF_MESSAGE = 'tf2_msgs/msg/TFMessage'

SECOND = 1_000_000_000
"""One second, in the nanoseconds that stamps count."""
NOT_MEASURED = -1.0
"""As the first entry of a covariance, this says that the message lacks that quantity."""
NO_ACCELERATION = 0.0, 0.0, 0.0
"""What an IMU without an accelerometer has, also where a covariance of -1 says so."""


class Joints(NamedTuple):
    """A JointState."""

    stamp: int
    names: Sequence[str]
    positions: Sequence[float]
    velocities: Sequence[float]


class Odometry(NamedTuple):
    """An Odometry; the twist is vx, vy and the yaw rate in the frame `child`."""

    stamp: int
    frame: str
    child: str
    pose: Transform
    twist: Vector
    twist_variance: Vector
    pose_covariance: Vector = (0.0, 0.0, 0.0)
    """The position's covariance as xx, xy and yy, m^2."""
    yaw_variance: float = 0.0


class Velocity(NamedTuple):
    """A TwistStamped or a TwistWithCovarianceStamped, with the diagonal of its covariance."""

    stamp: int
    frame: str
    linear: Vector
    angular: Vector
    linear_variance: Vector = (0.0, 0.0, 0.0)
    angular_variance: Vector = (0.0, 0.0, 0.0)


class Imu(NamedTuple):
    """An Imu or a QuaternionStamped, with the diagonals of its covariances."""

    stamp: int
    frame: str
    orientation: Quaternion
    orientation_variance: Vector
    rate: Vector
    rate_variance: Vector
    acceleration: Vector


class Fix(NamedTuple):
    """A NavSatFix or a GPSFix."""

    stamp: int
    frame: str
    status: int
    latitude: float
    longitude: float
    altitude: float
    covariance: Vector
    """The position's covariance as east-east, east-north and north-north, m^2."""
    covariance_type: int
    altitude_variance: float = 0.0


class Range(NamedTuple):
    """A Range."""

    stamp: int
    frame: str
    distance: float
    min_range: float = 0.0
    max_range: float = 0.0
    variance: float = 0.0
    """The distance's variance, which messages have since ROS 2 Iron, m^2."""


class StampedPose(NamedTuple):
    """A PoseStamped or a PoseWithCovarianceStamped."""

    stamp: int
    frame: str
    pose: Transform
    covariance: Vector = (0.0, 0.0, 0.0)
    """The position's covariance as xx, xy and yy, m^2."""
    yaw_variance: float = 0.0


class Detections(NamedTuple):
    """Landmarks seen at one time in one frame: an id, if there is one, and a point."""

    stamp: int
    frame: str
    points: Sequence[tuple[int | None, Vector]]


class FrameLink(NamedTuple):
    """A TransformStamped."""

    stamp: int
    parent: str
    child: str
    transform: Transform


class Stamped(NamedTuple):
    """Any other message with a header, so that a new sensor needs no record of its own."""

    stamp: int
    frame: str
    message: Any


Record = (
    Joints
    | Odometry
    | Velocity
    | Imu
    | Fix
    | Range
    | StampedPose
    | list[Detections]
    | list[FrameLink]
)
