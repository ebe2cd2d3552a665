"""Records to nested message fields, from which rclpy's or rosbags' objects can be filled."""

from collections.abc import Callable, Sequence
from typing import Any

from kf_localization.messages import records
from kf_localization.messages.records import SECOND
from kf_localization.models.spatial import Transform, Vector

Fields = dict[str, Any]
_SPHERE = 2


def header(stamp: int, frame: str) -> Fields:
    """Return a std_msgs/Header."""
    return {'stamp': {'sec': stamp // SECOND, 'nanosec': stamp % SECOND}, 'frame_id': frame}


def xyz(values: Sequence[float]) -> Fields:
    """Return a point, a vector or a quaternion."""
    return dict(zip('xyzw', map(float, values), strict=False))


def pose(transform: Transform) -> Fields:
    """Return a geometry_msgs/Pose."""
    return {'position': xyz(transform.translation), 'orientation': xyz(transform.rotation)}


def _matrix(size: int, entries: dict[int, float]) -> list[float]:
    return [float(entries.get(index, 0.0)) for index in range(size)]


def _diagonal(values: Vector) -> list[float]:
    return _matrix(9, {0: values[0], 4: values[1], 8: values[2]})


def _joints(r: records.Joints) -> Fields:
    values = {
        'position': list(map(float, r.positions)),
        'velocity': list(map(float, r.velocities)),
    }
    return {'header': header(r.stamp, ''), 'name': list(r.names), **values}


def _odometry(r: records.Odometry) -> Fields:
    twist = {'linear': xyz(r.twist[:2]), 'angular': {'z': float(r.twist[2])}}
    covariance = _matrix(36, dict(zip((0, 7, 35), r.twist_variance, strict=True)))
    return {
        'header': header(r.stamp, r.frame),
        'child_frame_id': r.child,
        'pose': _uncertain_pose(r.pose, r.pose_covariance, r.yaw_variance),
        'twist': {'twist': twist, 'covariance': covariance},
    }


def _uncertain_pose(transform: Transform, covariance: Vector, yaw_variance: float) -> Fields:
    xx, xy, yy = covariance
    entries = {0: xx, 1: xy, 6: xy, 7: yy, 35: yaw_variance}
    return {'pose': pose(transform), 'covariance': _matrix(36, entries)}


def _twist(r: records.Velocity) -> Fields:
    twist = {'linear': xyz(r.linear), 'angular': xyz(r.angular)}
    return {'header': header(r.stamp, r.frame), 'twist': twist}


def _twist_with_covariance(r: records.Velocity) -> Fields:
    diagonal = zip(range(0, 36, 7), (*r.linear_variance, *r.angular_variance), strict=True)
    plain = _twist(r)
    return {**plain, 'twist': {'twist': plain['twist'], 'covariance': _matrix(36, dict(diagonal))}}


def _imu(r: records.Imu) -> Fields:
    return {
        'header': header(r.stamp, r.frame),
        'orientation': xyz(r.orientation),
        'orientation_covariance': _diagonal(r.orientation_variance),
        'angular_velocity': xyz(r.rate),
        'angular_velocity_covariance': _diagonal(r.rate_variance),
        'linear_acceleration': xyz(r.acceleration),
    }


def _fix(r: records.Fix) -> Fields:
    (xx, xy, yy), zz = r.covariance, r.altitude_variance
    return {
        'header': header(r.stamp, r.frame),
        'status': {'status': r.status, 'service': 1},
        'latitude': float(r.latitude),
        'longitude': float(r.longitude),
        'altitude': float(r.altitude),
        'position_covariance': _matrix(
            9, {0: xx, 1: xy, 3: xy, 4: yy, 8: zz or max(2 * (xx + yy), 0)}
        ),
        'position_covariance_type': r.covariance_type,
    }


def _range(r: records.Range) -> Fields:
    limits = {'min_range': float(r.min_range), 'max_range': float(r.max_range)}
    return {'header': header(r.stamp, r.frame), 'range': float(r.distance), **limits}


def _quaternion(r: records.Imu) -> Fields:
    return {'header': header(r.stamp, r.frame), 'quaternion': xyz(r.orientation)}


def _pose(r: records.StampedPose) -> Fields:
    return {'header': header(r.stamp, r.frame), 'pose': pose(r.pose)}


def _pose_with_covariance(r: records.StampedPose) -> Fields:
    return {
        'header': header(r.stamp, r.frame),
        'pose': _uncertain_pose(r.pose, r.covariance, r.yaw_variance),
    }


def _pose_array(parts: list[records.Detections]) -> Fields:
    ((stamp, frame, points),) = parts
    return {'header': header(stamp, frame), 'poses': [pose(Transform(p)) for _, p in points]}


def _marker_array(parts: list[records.Detections]) -> Fields:
    look = {
        'type': _SPHERE,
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
