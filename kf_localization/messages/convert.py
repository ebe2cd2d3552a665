"""Converts message objects to records. rclpy's and rosbags' objects have the same attributes."""

from collections.abc import Callable
from typing import Any

from kf_localization.messages import covariance_layout as at
from kf_localization.messages import records
from kf_localization.messages.records import SECOND, Detections, FrameLink, Record
from kf_localization.messages.validity import stated_covariance
from kf_localization.models.spatial import Transform, Vector

# Values of visualization_msgs/Marker.
_MARKER_ADD = 0
_MARKER_TEXT_VIEW_FACING = 9

# Values of sensor_msgs/NavSatStatus. Drivers give fixed RTK as ground-based augmentation.
_NAV_SAT_SBAS_FIX = 1
_NAV_SAT_GBAS_FIX = 2

# Values of gps_msgs/GPSStatus, beyond those that it shares with NavSatStatus.
_GPS_DGPS_FIX = 18
_GPS_RTK_FIX = 19
_GPS_RTK_FLOAT = 20
_GPS_WAAS_FIX = 33

_AS_NAV_SAT_STATUS = {
    _GPS_DGPS_FIX: _NAV_SAT_SBAS_FIX,
    _GPS_RTK_FIX: _NAV_SAT_GBAS_FIX,
    _GPS_RTK_FLOAT: _NAV_SAT_SBAS_FIX,
    _GPS_WAAS_FIX: _NAV_SAT_SBAS_FIX,
}
_FIXED_RTK_SIGMA = 0.05
"""Only fixed RTK states a smaller error on each axis, m."""
_COVARIANCE_APPROXIMATED = 1
"""The `position_covariance_type` of a covariance that was worked out from other figures."""
_SIGMAS_ON_A_LINE = 1.96
"""The half-width that holds 95 % of an error on one axis, in sigmas."""
_SIGMAS_IN_A_CIRCLE = 2.448
"""The radius that holds 95 % of an error that is alike on two axes: sqrt(-2 ln 0.05)."""
_JUNK_ERROR = 1e10
"""A larger error is a field that was never set, m."""


def _header(message: Any) -> tuple[int, str]:
    """Return a message's stamp, ns, and its frame."""
    header = message.header
    return int(header.stamp.sec) * SECOND + int(header.stamp.nanosec), header.frame_id


def _vector(v: Any) -> Vector:
    return v.x, v.y, v.z


def _transform(translation: Any, q: Any) -> Transform:
    return Transform(_vector(translation), (q.x, q.y, q.z, q.w))


def _pick(values: Any, indices: at.Indices) -> Vector:
    """Return three entries of a covariance."""
    a, b, c = indices
    return float(values[a]), float(values[b]), float(values[c])


def _joints(message: Any) -> Record:
    stamp, _ = _header(message)
    positions = list(map(float, message.position))
    velocities = list(map(float, message.velocity))
    return records.Joints(stamp, tuple(message.name), positions, velocities)


def _odometry(message: Any) -> Record:
    pose = message.pose.pose
    twist = message.twist.twist
    return records.Odometry(
        *_header(message),
        message.child_frame_id,
        _transform(pose.position, pose.orientation),
        (twist.linear.x, twist.linear.y, twist.angular.z),
        _pick(message.twist.covariance, at.PLANAR_DIAGONAL_6),
        _pick(message.pose.covariance, at.XX_XY_YY_6),
        float(message.pose.covariance[at.YAW_YAW_6]),
    )


def _twist(message: Any) -> Record:
    return records.Velocity(
        *_header(message), _vector(message.twist.linear), _vector(message.twist.angular)
    )


def _twist_with_covariance(message: Any) -> Record:
    return records.Velocity(
        *_header(message),
        linear=_vector(message.twist.twist.linear),
        angular=_vector(message.twist.twist.angular),
        linear_variance=_pick(message.twist.covariance, at.LINEAR_DIAGONAL_6),
        angular_variance=_pick(message.twist.covariance, at.ANGULAR_DIAGONAL_6),
    )


def _imu(message: Any) -> Record:
    q = message.orientation
    has_accelerometer = message.linear_acceleration_covariance[0] != records.NOT_MEASURED
    return records.Imu(
        *_header(message),
        (q.x, q.y, q.z, q.w),
        _pick(message.orientation_covariance, at.DIAGONAL_3),
        _vector(message.angular_velocity),
        _pick(message.angular_velocity_covariance, at.DIAGONAL_3),
        _vector(message.linear_acceleration) if has_accelerometer else records.NO_ACCELERATION,
    )


def _fix(message: Any) -> records.Fix:
    """Convert a NavSatFix, or the fields of a GPSFix that have the same names."""
    return records.Fix(
        *_header(message),
        status=_AS_NAV_SAT_STATUS.get(message.status.status, message.status.status),
        latitude=message.latitude,
        longitude=message.longitude,
        altitude=message.altitude,
        covariance=_pick(message.position_covariance, at.XX_XY_YY_3),
        covariance_type=message.position_covariance_type,
        altitude_variance=float(message.position_covariance[at.ZZ_3]),
    )


def _gps_fix(message: Any) -> Record:
    fix = _fix(message)
    states_covariance = fix.covariance_type and stated_covariance(fix.covariance)
    if not states_covariance:
        fix = _with_covariance_from_errors(fix, message.err, message.err_horz, message.err_vert)
    # NovAtel's driver sends all RTK as DGPS, so only the error shows which fixes are fixed RTK.
    covariance = stated_covariance(fix.covariance) if fix.covariance_type else None
    is_as_good_as_rtk = covariance is not None and max(covariance) < _FIXED_RTK_SIGMA**2
    if message.status.status == _GPS_DGPS_FIX and is_as_good_as_rtk:
        return fix._replace(status=_NAV_SAT_GBAS_FIX)
    return fix


def _with_covariance_from_errors(
    fix: records.Fix, spherical: float, horizontal: float, vertical: float
) -> records.Fix:
    """Give a fix the covariance that its errors at 95 % confidence imply, if it has any."""
    # gpsd_client puts the horizontal error where the spherical one belongs. One that is truly
    # spherical is only somewhat too cautious when it is read so.
    radius = next((each for each in (horizontal, spherical) if 0 < each < _JUNK_ERROR), None)
    if radius is None:
        return fix
    variance = (radius / _SIGMAS_IN_A_CIRCLE) ** 2
    has_vertical = 0 < vertical < _JUNK_ERROR
    return fix._replace(
        covariance=(variance, 0.0, variance),
        covariance_type=_COVARIANCE_APPROXIMATED,
        altitude_variance=(vertical / _SIGMAS_ON_A_LINE) ** 2 if has_vertical else 0.0,
    )


def _range(message: Any) -> Record:
    return records.Range(
        *_header(message),
        message.range,
        message.min_range,
        message.max_range,
        getattr(message, 'variance', 0),
    )


def _quaternion(message: Any) -> Record:
    """Convert a QuaternionStamped to the record of an IMU that gives only its orientation."""
    q = message.quaternion
    return records.Imu(
        *_header(message),
        orientation=(q.x, q.y, q.z, q.w),
        orientation_variance=(0.0, 0.0, 0.0),
        rate=(0.0, 0.0, 0.0),
        rate_variance=(records.NOT_MEASURED, 0.0, 0.0),
        acceleration=records.NO_ACCELERATION,
    )


def _pose(message: Any) -> Record:
    return records.StampedPose(
        *_header(message), _transform(message.pose.position, message.pose.orientation)
    )


def _pose_with_covariance(message: Any) -> Record:
    pose = message.pose.pose
    covariance = message.pose.covariance
    return records.StampedPose(
        *_header(message),
        _transform(pose.position, pose.orientation),
        _pick(covariance, at.XX_XY_YY_6),
        float(covariance[at.YAW_YAW_6]),
    )


def _pose_array(message: Any) -> Record:
    return [
        Detections(*_header(message), [(None, _vector(pose.position)) for pose in message.poses])
    ]


def _marker_array(message: Any) -> Record:
    """Group the markers by stamp and frame, leaving out labels and deletions."""
    groups: dict[tuple[int, str], list[tuple[int | None, Vector]]] = {}
    for marker in message.markers:
        if marker.action == _MARKER_ADD and marker.type != _MARKER_TEXT_VIEW_FACING:
            groups.setdefault(_header(marker), []).append(
                (marker.id, _vector(marker.pose.position))
            )
    return [Detections(*header, points) for header, points in groups.items()]


def _tf_message(message: Any) -> Record:
    return [
        FrameLink(
            *_header(link),
            link.child_frame_id,
            _transform(link.transform.translation, link.transform.rotation),
        )
        for link in message.transforms
    ]


CONVERTERS: dict[str, Callable[[Any], Record]] = {
    records.JOINT_STATE: _joints,
    records.ODOMETRY: _odometry,
    records.TWIST_STAMPED: _twist,
    records.TWIST_WITH_COVARIANCE: _twist_with_covariance,
    records.IMU: _imu,
    records.NAV_SAT_FIX: _fix,
    records.GPS_FIX: _gps_fix,
    records.RANGE: _range,
    records.QUATERNION_STAMPED: _quaternion,
    records.POSE_STAMPED: _pose,
    records.POSE_WITH_COVARIANCE: _pose_with_covariance,
    records.POSE_ARRAY: _pose_array,
    records.MARKER_ARRAY: _marker_array,
    records.TF_MESSAGE: _tf_message,
}


def converter(message_type: str) -> Callable[[Any], Any]:
    """Return what makes a type's record. A type that has none gives a `Stamped`, if it can."""
    return CONVERTERS.get(message_type, _stamped)


def _stamped(message: Any) -> Any:
    return records.Stamped(*_header(message), message) if hasattr(message, 'header') else message
