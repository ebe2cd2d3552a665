"""Message objects to records. rclpy's and rosbags' objects have the same attributes."""

from collections.abc import Callable
from typing import Any

from kf_localization.messages import records
from kf_localization.messages.records import SECOND, Detections, FrameLink, Record
from kf_localization.messages.validity import stated_covariance
from kf_localization.models.spatial import Transform, Vector

_ADD, _TEXT_VIEW_FACING = 0, 9
_AS_NAV_SAT_STATUS = {18: 1, 19: 2, 20: 1, 33: 1}
"""GPSFix's DGPS, fixed RTK, float RTK and WAAS."""
_STATUS_DGPS = 18
_STATUS_FIXED_RTK = 2
_FIXED_RTK_SIGMA = 0.05
"""Only fixed RTK states a smaller error on each axis, m."""
_COVARIANCE_APPROXIMATED = 1
_SIGMAS_ON_A_LINE = 1.96
"""The half-width that holds 95 % of an error on one axis."""
_SIGMAS_IN_A_CIRCLE = 2.448
"""The radius that holds 95 % of an error that is alike on two axes: sqrt(-2 ln 0.05)."""
_JUNK_ERROR = 1e10
"""A larger error is a field that was never set, m."""


def _header(message: Any) -> tuple[int, str]:
    header = message.header
    return int(header.stamp.sec) * SECOND + int(header.stamp.nanosec), header.frame_id


def _vector(v: Any) -> Vector:
    return v.x, v.y, v.z


def _transform(translation: Any, q: Any) -> Transform:
    return Transform(_vector(translation), (q.x, q.y, q.z, q.w))


def _pick(values: Any, a: int, b: int, c: int) -> Vector:
    return float(values[a]), float(values[b]), float(values[c])


def _joints(m: Any) -> Record:
    positions, velocities = list(map(float, m.position)), list(map(float, m.velocity))
    return records.Joints(_header(m)[0], tuple(m.name), positions, velocities)


def _odometry(m: Any) -> Record:
    pose, twist = m.pose.pose, m.twist.twist
    return records.Odometry(
        *_header(m),
        m.child_frame_id,
        _transform(pose.position, pose.orientation),
        (twist.linear.x, twist.linear.y, twist.angular.z),
        _pick(m.twist.covariance, 0, 7, 35),
        _pick(m.pose.covariance, 0, 1, 7),
        float(m.pose.covariance[35]),
    )


def _twist(m: Any) -> Record:
    return records.Velocity(*_header(m), _vector(m.twist.linear), _vector(m.twist.angular))


def _twist_with_covariance(m: Any) -> Record:
    twist, covariance = m.twist.twist, m.twist.covariance
    variances = _pick(covariance, 0, 7, 14), _pick(covariance, 21, 28, 35)
    return records.Velocity(*_header(m), _vector(twist.linear), _vector(twist.angular), *variances)


def _imu(m: Any) -> Record:
    q = m.orientation
    return records.Imu(
        *_header(m),
        (q.x, q.y, q.z, q.w),
        _pick(m.orientation_covariance, 0, 4, 8),
        _vector(m.angular_velocity),
        _pick(m.angular_velocity_covariance, 0, 4, 8),
        records.NO_ACCELERATION
        if m.linear_acceleration_covariance[0] == -1
        else _vector(m.linear_acceleration),
    )


def _fix(m: Any) -> records.Fix:
    place = m.latitude, m.longitude, m.altitude
    covariance = _pick(m.position_covariance, 0, 1, 4)
    kind, vertical = m.position_covariance_type, float(m.position_covariance[8])
    status = _AS_NAV_SAT_STATUS.get(m.status.status, m.status.status)
    return records.Fix(*_header(m), status, *place, covariance, kind, vertical)


def _gps_fix(m: Any) -> Record:
    fix = _fix(m)
    if not (fix.covariance_type and stated_covariance(fix.covariance)):
        fix = _with_covariance_from_errors(fix, m.err, m.err_horz, m.err_vert)
    # NovAtel's driver sends all RTK as DGPS, so only the error shows which fixes are fixed RTK.
    covariance = stated_covariance(fix.covariance) if fix.covariance_type else None
    if m.status.status == _STATUS_DGPS and covariance and max(covariance) < _FIXED_RTK_SIGMA**2:
        return fix._replace(status=_STATUS_FIXED_RTK)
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


def _range(m: Any) -> Record:
    return records.Range(*_header(m), m.range, m.min_range, m.max_range, getattr(m, 'variance', 0))


def _quaternion(m: Any) -> Record:
    q, zero, absent = m.quaternion, (0.0, 0.0, 0.0), (-1.0, 0.0, 0.0)
    return records.Imu(*_header(m), (q.x, q.y, q.z, q.w), zero, zero, absent, zero)


def _pose(m: Any) -> Record:
    return records.StampedPose(*_header(m), _transform(m.pose.position, m.pose.orientation))


def _pose_with_covariance(m: Any) -> Record:
    pose, covariance = m.pose.pose, m.pose.covariance
    return records.StampedPose(
        *_header(m),
        _transform(pose.position, pose.orientation),
        _pick(covariance, 0, 1, 7),
        float(covariance[35]),
    )


def _pose_array(m: Any) -> Record:
    return [Detections(*_header(m), [(None, _vector(pose.position)) for pose in m.poses])]


def _marker_array(m: Any) -> Record:
    groups: dict[tuple[int, str], list[tuple[int | None, Vector]]] = {}
    for marker in m.markers:
        if marker.action == _ADD and marker.type != _TEXT_VIEW_FACING:
            groups.setdefault(_header(marker), []).append(
                (marker.id, _vector(marker.pose.position))
            )
    return [Detections(*header, points) for header, points in groups.items()]


def _tf_message(m: Any) -> Record:
    return [
        FrameLink(
            *_header(t),
            t.child_frame_id,
            _transform(t.transform.translation, t.transform.rotation),
        )
        for t in m.transforms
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
