"""Publishes each estimate: odometry, transforms, the acceleration and the filtered fix."""

from collections import deque
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile

from kf_localization.estimator.acceleration import Acceleration
from kf_localization.estimator.output import Estimate
from kf_localization.messages import records
from kf_localization.messages.fields import Fields, fields_of, header, xyz
from kf_localization.messages.records import SECOND
from kf_localization.messages.wire import (
    UNESTIMATED_VARIANCE,
    OdometryEncoder,
    TfEncoder,
    TfPose,
)
from kf_localization.models.geodesy import LocalFrame
from kf_localization.models.planar import turned
from kf_localization.models.spatial import Vector
from kf_localization.parameters.schema import Sense
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.interfaces import build, has_tf, message_class

_FIX_PERIOD = SECOND // 11
"""The least time between filtered fixes, ns. Just under 0.1 s, jitter still gives 10 Hz."""
_COVARIANCE_KNOWN = 3
"""NavSatFix's COVARIANCE_TYPE_KNOWN."""
_ACCEL = 'geometry_msgs/msg/AccelWithCovarianceStamped'


class Outputs:
    """The node's publishers. No message is built for a topic that has no subscriber."""

    def __init__(self, node: Any, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        settings = pipeline.settings
        odom, base = settings.odom_frame, settings.base_link_frame
        odometry = message_class(records.ODOMETRY)
        self._filtered = node.create_publisher(odometry, 'odometry/filtered', 100)
        self._local = node.create_publisher(odometry, 'odometry/local', 100)
        self._filtered_encoder = OdometryEncoder(settings.world_frame, base)
        self._local_encoder = OdometryEncoder(odom, base)

        self.transforms: dict[str, tuple[str, str]] = {}
        """The (parent, child) pairs that are published, by the parameter that turns each off."""
        if settings.publish_tf and has_tf():
            if settings.publish_odom_tf:
                self.transforms['publish_odom_tf'] = odom, base
            if settings.publish_map_tf and settings.has_map_frame:
                self.transforms['publish_map_tf'] = settings.map_frame, odom
        self._tf = None
        if self.transforms:
            self._tf = node.create_publisher(message_class(records.TF_MESSAGE), '/tf', 100)
        self.tf_topic = str(self._tf.topic_name) if self._tf else ''
        """The name of `/tf` after remapping."""
        self._tf_encoder = TfEncoder(list(self.transforms.values()))
        self._post_dating = round(settings.transform_tolerance * SECOND)
        self.sent_tf: deque[bytes] = deque(maxlen=500)
        """Our latest transforms as they were sent, to tell them from another node's."""

        self._fix = None
        if settings.senses(Sense.EARTH) or (
            settings.has_map_frame and pipeline.georeference.frame
        ):
            self._fix = node.create_publisher(
                message_class(records.NAV_SAT_FIX), 'gps/filtered', 10
            )
        self._accel = node.create_publisher(message_class(_ACCEL), 'accel/filtered', 100)
        self._acceleration = Acceleration()
        self._earth = None
        self._earth_frame: LocalFrame | None = None
        if settings.publish_tf and settings.publish_earth_tf and has_tf():
            latest = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._earth = node.create_publisher(
                message_class(records.TF_MESSAGE), '/tf_static', latest
            )
        self._has_accel_listener = False
        self._fix_stamp = 0
        self._heard: set[Any] = set()

    def publish(self, stamp: int, estimate: Estimate) -> None:
        """Send one estimate."""
        elevation, twist = estimate.elevation, estimate.twist
        if self._is_heard(self._filtered):
            message = self._filtered_encoder.encode(
                stamp,
                estimate.pose,
                estimate.covariance,
                twist,
                estimate.twist_variance,
                elevation,
            )
            self._filtered.publish(message)
        if self._tf and self._is_heard(self._tf):
            self.sent_tf.append(self._tf_encoder.encode(self._tf_poses(stamp, estimate)))
            self._tf.publish(self.sent_tf[-1])
        if self._is_heard(self._local):
            message = self._local_encoder.encode(
                stamp,
                estimate.odom_pose,
                estimate.odom_covariance,
                twist,
                estimate.twist_variance,
                elevation and elevation.in_odom,
            )
            self._local.publish(message)
        if self._has_accel_listener and (found := self._acceleration.after(estimate)):
            self._accel.publish(build(_ACCEL, self._accel_fields(stamp, *found)))
        if self._fix and abs(stamp - self._fix_stamp) >= _FIX_PERIOD:
            self._fix_stamp = stamp
            if self._fix.get_subscription_count() and (fix := self._as_fix(stamp, estimate)):
                self._fix.publish(build(records.NAV_SAT_FIX, fields_of(records.NAV_SAT_FIX, fix)))

    def update(self) -> None:
        """Ask again which topics have subscribers, and follow the datum. Call it now and then."""
        self._heard.clear()
        self._has_accel_listener = self._accel.get_subscription_count() > 0
        settings, frame = self._pipeline.settings, self._pipeline.georeference.frame
        if self._earth and frame and frame is not self._earth_frame:
            self._earth_frame, earth = frame, settings.earth_frame.lstrip('/')
            links = [records.FrameLink(0, earth, settings.map_frame, frame.in_earth())]
            self._earth.publish(build(records.TF_MESSAGE, fields_of(records.TF_MESSAGE, links)))

    def _tf_poses(self, stamp: int, estimate: Estimate) -> list[TfPose]:
        """Return the transforms that are published, in the order of `transforms`."""
        z, odom_z, tilt = 0.0, 0.0, None
        if elevation := estimate.elevation:
            z, odom_z, tilt = elevation.height[0], elevation.odom_height[0], elevation.tilt
        tf_poses: list[TfPose] = []
        if 'publish_odom_tf' in self.transforms:
            tf_poses.append((stamp, estimate.odom_pose, odom_z, tilt))
        if 'publish_map_tf' in self.transforms:
            tf_poses.append((stamp + self._post_dating, estimate.map_to_odom, z - odom_z, None))
        return tf_poses

    def _accel_fields(self, stamp: int, values: Vector, variances: Vector) -> Fields:
        diagonal = *variances[:2], *(UNESTIMATED_VARIANCE,) * 3, variances[2]
        accel = {'linear': xyz(values[:2]), 'angular': {'z': values[2]}}
        return {
            'header': header(stamp, self._pipeline.settings.base_link_frame),
            'accel': {'accel': accel, 'covariance': np.diag(diagonal).ravel().tolist()},
        }

    def _is_heard(self, publisher: Any) -> bool:
        """Tell whether a topic has a subscriber. Asking is costly, so a yes lasts to `update`."""
        if publisher not in self._heard and publisher.get_subscription_count():
            self._heard.add(publisher)
        return publisher in self._heard

    def _as_fix(self, stamp: int, estimate: Estimate) -> records.Fix | None:
        georeference, snapshot = self._pipeline.georeference, self._pipeline.snapshot
        placed = snapshot and snapshot.status.is_placed
        if georeference.frame is None or not placed:
            return None
        xx, xy, _, yy, _, _ = estimate.covariance
        altitude, zz = georeference.altitude, 0.0
        if estimate.elevation:
            z, zz = estimate.elevation.height
            altitude = georeference.frame.datum.altitude + z
        place = *georeference.frame.to_geodetic(*estimate.pose[:2]), altitude
        base = self._pipeline.settings.base_link_frame
        east_north = turned((xx, xy, yy), georeference.frame.datum.yaw)
        return records.Fix(stamp, base, 0, *place, east_north, _COVARIANCE_KNOWN, zz)
