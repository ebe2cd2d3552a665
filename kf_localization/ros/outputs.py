"""Publishes each estimate: odometry, transforms and the filtered fix."""

from collections import deque
from typing import Any

from kf_localization.estimator.output import Estimate
from kf_localization.messages import records
from kf_localization.messages.fields import fields_of
from kf_localization.messages.records import SECOND
from kf_localization.messages.wire import OdometryEncoder, Placement, TfEncoder
from kf_localization.parameters.schema import Sense
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.interfaces import build, has_tf, message_class

_FIX_PERIOD = SECOND // 11
_COVARIANCE_KNOWN = 3


class Outputs:
    """Builds nothing for a topic with no subscriber."""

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
        """After remapping."""
        self._tf_encoder = TfEncoder(list(self.transforms.values()))
        self._post_dating = round(settings.transform_tolerance * SECOND)
        self.sent_tf: deque[bytes] = deque(maxlen=500)

        self._fix = None
        if settings.senses(Sense.EARTH) or (
            settings.has_map_frame and pipeline.georeference.frame
        ):
            self._fix = node.create_publisher(
                message_class(records.NAV_SAT_FIX), 'gps/filtered', 10
            )
        self._fix_stamp = 0
        self._heard: set[Any] = set()

    def publish(self, stamp: int, estimate: Estimate) -> None:
        """Send one estimate."""
        _, pose, covariance, local_pose, local_covariance, twist, twist_variance, _, high = (
            estimate
        )
        if self._is_heard(self._filtered):
            encode = self._filtered_encoder.encode
            self._filtered.publish(encode(stamp, pose, covariance, twist, twist_variance, high))
        if self._tf and self._is_heard(self._tf):
            z, local_z = (high.height[0], high.local_height[0]) if high else (0.0, 0.0)
            poses: list[Placement] = []
            if 'publish_odom_tf' in self.transforms:
                poses.append((stamp, local_pose, local_z, high.tilt if high else None))
            if 'publish_map_tf' in self.transforms:
                poses.append((stamp + self._post_dating, estimate.map_to_odom, z - local_z, None))
            self.sent_tf.append(self._tf_encoder.encode(poses))
            self._tf.publish(self.sent_tf[-1])
        if self._is_heard(self._local):
            local = local_pose, local_covariance, twist, twist_variance, high and high.in_odom
            self._local.publish(self._local_encoder.encode(stamp, *local))
        if self._fix and abs(stamp - self._fix_stamp) >= _FIX_PERIOD:
            self._fix_stamp = stamp
            if self._fix.get_subscription_count() and (fix := self._as_fix(stamp, estimate)):
                self._fix.publish(build(records.NAV_SAT_FIX, fields_of(records.NAV_SAT_FIX, fix)))

    def recount(self) -> None:
        """Ask again whether the topics that had subscribers still do."""
        self._heard.clear()

    def _is_heard(self, publisher: Any) -> bool:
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
        return records.Fix(stamp, base, 0, *place, (xx, xy, yy), _COVARIANCE_KNOWN, zz)
