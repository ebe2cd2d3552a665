"""Converts records to nested fields, from which rclpy's or rosbags' messages can be filled."""

from collections.abc import Callable, Sequence
from typing import Any

from kf_localization.messages import covariance_layout as at
from kf_localization.messages import records
from kf_localization.messages.records import SECOND
from kf_localization.models.spatial import Transform, Vector

Fields = dict[str, Any]
"""A message's fields by name. A nested message is a further dictionary."""
_MARKER_SPHERE = 2
"""The `type` of a visualization_msgs/Marker that is drawn as a ball."""
_SERVICE_GPS = 1
"""The `service` of a sensor_msgs/NavSatStatus from GPS."""


def header(stamp: int, frame: str) -> Fields:
    """Return a std_msgs/Header."""
    return {'stamp': {'sec': stamp // SECOND, 'nanosec': stamp % SECOND}, 'frame_id': frame}


def xyz(values: Sequence[float]) -> Fields:
    """Return a point, a vector or a quaternion."""
    return dict(zip('xyzw', map(float, values), strict=False))


def pose(transform: Transform) -> Fields:
    """Return a geometry_msgs/Pose."""
    return {'position': xyz(transform.translation), 'orientation': xyz(transform.rotation)}


def _matrix(size: int, indices: Sequence[int], values: Sequence[float]) -> list[float]:
    """Return a flat `size` by `size` matrix that is zero but for some entries."""
    matrix = [0.0] * size**2
    for index, value in zip(indices, values, strict=True):
        matrix[index] = float(value)
    return matrix


def _diagonal(values: Vector) -> list[float]:
    return _matrix(3, at.DIAGONAL_3, values)


def _joints(record: records.Joints) -> Fields:
    values = {
        'position': list(map(float, record.positions)),
        'velocity': list(map(float, record.velocities)),
    }
    return {'header': header(record.stamp, ''), 'name': list(record.names), **values}


def _odometry(record: records.Odometry) -> Fields:
    forward, left, turn = record.twist
    twist = {'linear': xyz((forward, left)), 'angular': {'z': float(turn)}}
    covariance = _matrix(6, at.PLANAR_DIAGONAL_6, record.twist_variance)
    return {
        'header': header(record.stamp, record.frame),
        'child_frame_id': record.child,
        'pose': _uncertain_pose(record.pose, record.pose_covariance, record.yaw_variance),
        'twist': {'twist': twist, 'covariance': covariance},
    }


def _uncertain_pose(transform: Transform, covariance: Vector, yaw_variance: float) -> Fields:
    """Return a geometry_msgs/PoseWithCovariance."""
    xx, xy, yy = covariance
    matrix = _matrix(6, (*at.XX_XY_YY_6, at.YX_6, at.YAW_YAW_6), (xx, xy, yy, xy, yaw_variance))
    return {'pose': pose(transform), 'covariance': matrix}


def _twist(record: records.Velocity) -> Fields:
    twist = {'linear': xyz(record.linear), 'angular': xyz(record.angular)}
    return {'header': header(record.stamp, record.frame), 'twist': twist}


def _twist_with_covariance(record: records.Velocity) -> Fields:
    diagonal = *at.LINEAR_DIAGONAL_6, *at.ANGULAR_DIAGONAL_6
    covariance = _matrix(6, diagonal, (*record.linear_variance, *record.angular_variance))
    plain = _twist(record)
    return {**plain, 'twist': {'twist': plain['twist'], 'covariance': covariance}}


def _imu(record: records.Imu) -> Fields:
    return {
        'header': header(record.stamp, record.frame),
        'orientation': xyz(record.orientation),
        'orientation_covariance': _diagonal(record.orientation_variance),
        'angular_velocity': xyz(record.rate),
        'angular_velocity_covariance': _diagonal(record.rate_variance),
        'linear_acceleration': xyz(record.acceleration),
    }


def _fix(record: records.Fix) -> Fields:
    xx, xy, yy = record.covariance
    # An altitude with no variance gets twice the sigma of a horizontal axis.
    zz = record.altitude_variance or max(2 * (xx + yy), 0)
    covariance = _matrix(3, (*at.XX_XY_YY_3, at.YX_3, at.ZZ_3), (xx, xy, yy, xy, zz))
    return {
        'header': header(record.stamp, record.frame),
        'status': {'status': record.status, 'service': _SERVICE_GPS},
        'latitude': float(record.latitude),
        'longitude': float(record.longitude),
        'altitude': float(record.altitude),
        'position_covariance': covariance,
        'position_covariance_type': record.covariance_type,
    }


def _range(record: records.Range) -> Fields:
    limits = {'min_range': float(record.min_range), 'max_range': float(record.max_range)}
    return {
        'header': header(record.stamp, record.frame),
        'range': float(record.distance),
        **limits,
    }


def _quaternion(record: records.Imu) -> Fields:
    return {'header': header(record.stamp, record.frame), 'quaternion': xyz(record.orientation)}


def _pose(record: records.StampedPose) -> Fields:
    return {'header': header(record.stamp, record.frame), 'pose': pose(record.pose)}


def _pose_with_covariance(record: records.StampedPose) -> Fields:
    return {
        'header': header(record.stamp, record.frame),
        'pose': _uncertain_pose(record.pose, record.covariance, record.yaw_variance),
    }


def _pose_array(parts: list[records.Detections]) -> Fields:
    ((stamp, frame, points),) = parts
    return {'header': header(stamp, frame), 'poses': [pose(Transform(p)) for _, p in points]}


def _marker_array(parts: list[records.Detections]) -> Fields:
    look = {
        'type': _MARKER_SPHERE,
        'scale': xyz((0.12, 0.12, 0.12)),
        'color': {'r': 1.0, 'g': 0.8, 'a': 1.0},
        'lifetime': {'nanosec': SECOND // 4},
    }
    markers = [
        {'header': header(stamp, frame), 'id': identity, 'pose': pose(Transform(point)), **look}
        for stamp, frame, points in parts
        for identity, point in points
    ]
    return {'markers': markers}


def _tf_message(links: list[records.FrameLink]) -> Fields:
    transforms = [
        {
            'header': header(stamp, parent),
            'child_frame_id': child,
            'transform': {'translation': xyz(translation), 'rotation': xyz(rotation)},
        }
        for stamp, parent, child, (translation, rotation) in links
    ]
    return {'transforms': transforms}


_BUILDERS: dict[str, Callable[[Any], Fields]] = {
    records.JOINT_STATE: _joints,
    records.ODOMETRY: _odometry,
    records.TWIST_STAMPED: _twist,
    records.TWIST_WITH_COVARIANCE: _twist_with_covariance,
    records.IMU: _imu,
    records.NAV_SAT_FIX: _fix,
    records.RANGE: _range,
    records.QUATERNION_STAMPED: _quaternion,
    records.POSE_STAMPED: _pose,
    records.POSE_WITH_COVARIANCE: _pose_with_covariance,
    records.POSE_ARRAY: _pose_array,
    records.MARKER_ARRAY: _marker_array,
    records.TF_MESSAGE: _tf_message,
}


def fields_of(message_type: str, record: records.Record) -> Fields:
    """Return the fields of the message that carries `record`."""
    return _BUILDERS[message_type](record)
