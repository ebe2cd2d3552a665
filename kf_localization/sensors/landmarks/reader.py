"""Markers, poses or tag frames to ranges and bearings in the robot's plane."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

from kf_localization.health import causes
from kf_localization.messages import records
from kf_localization.messages.records import Detections, FrameLink
from kf_localization.messages.validity import reject_not_finite
from kf_localization.models.spatial import Transform, Vector, rotate
from kf_localization.sensors.base import Context, Reader
from kf_localization.sensors.landmarks.model import Scan, Sighting
from kf_localization.sensors.landmarks.settings import LandmarkSettings

MAX_SIGHTINGS = 1000
"""A message with more sightings is dropped, which bounds the work for each."""
_LEAST_RANGE = 0.05
"""Nearer than this in the plane, a point has no bearing to speak of, m."""
_LEAST_DEPTH_COSINE = 0.1
"""Keeps the range finite for a depth that is reported beside or behind the sensor."""
_MAX_ID_DIGITS = 11
"""A longer number in a frame's name is not taken for a tag's id."""
_STEEP_SINE = 0.7
"""An axis points down if it has over this much of its length that way, which is about 45 deg."""
MESSAGE_TYPES = {
    'marker_array': records.MARKER_ARRAY,
    'pose_array': records.POSE_ARRAY,
    'tf': records.TF_MESSAGE,
}


class LandmarkReader(Reader[LandmarkSettings]):
    """Reads scans. It uses only positions: a tag's orientation flips too easily."""

    follows_joints = True

    def __init__(self, name: str, settings: LandmarkSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self.message_type = MESSAGE_TYPES[self.settings.message]
        self._has_sent_empty = False
        """Whether the detector is known to publish even with no landmark in view."""

    def split(self, record: list[Any]) -> Sequence[Detections] | None:
        """Return a message's detections, grouped by stamp and frame."""
        parts = self._tags(record) if self.settings.message == 'tf' else record
        if parts is None:
            return None
        count = sum(len(part.points) for part in parts)
        self._has_sent_empty |= count == 0
        self.health.inputs[self.name].may_fall_silent = not self._has_sent_empty
        if count > MAX_SIGHTINGS:
            notice = causes.TOO_MANY_SIGHTINGS.about(count=count, limit=MAX_SIGHTINGS)
            self.health.reject(self.name, notice.key, notice)
            return []
        return parts

    def _tags(self, links: list[FrameLink]) -> list[Detections] | None:
        """Return this camera's tags among the transforms of a `/tf` message, if it has any."""
        prefix = self.settings.frame_prefix.lstrip('/')
        camera = self.settings.frame.lstrip('/')
        groups: dict[tuple[int, str], list[tuple[int | None, Vector]]] = {}
        for stamp, parent, child, transform in links:
            child = child.lstrip('/')
            digits = child[len(prefix) :]
            is_id = digits.isdecimal() and len(digits) <= _MAX_ID_DIGITS
            is_tag = child.startswith(prefix) and is_id
            if is_tag and (not camera or camera == parent.lstrip('/')):
                groups.setdefault((stamp, parent), []).append((int(digits), transform.translation))
        if not groups:
            return None
        return [Detections(stamp, frame, points) for (stamp, frame), points in groups.items()]

    def key(self, record: Detections) -> Hashable:
        """Tell apart messages with one stamp that hold different landmarks."""
        return record.stamp, record.frame, hash(tuple(identity for identity, _ in record.points))

    def read(self, record: Detections, time: float) -> list[Scan]:
        """Return the scan, with its points along the base frame's axes."""
        settings = self.settings
        mount = self._mount_of(record)
        if mount is None:
            self.health.reject(self.name, 'no transform')
            return []
        view_bearing = _view_bearing(mount)
        sightings = []
        heights = []
        for identity, point in dict.fromkeys(record.points):  # Exact repeats count once.
            forward, left, height = rotate(mount.rotation, point)
            distance = math.hypot(forward, left)
            bearing = math.atan2(left, forward)
            if settings.range_is_depth:
                distance /= max(math.cos(bearing - view_bearing), _LEAST_DEPTH_COSINE)
            if not math.isfinite(distance + height):
                reject_not_finite(self.name, self.health)
            elif distance > _LEAST_RANGE and max(distance, abs(height)) <= settings.max_range:
                sightings.append(Sighting(identity, distance, bearing))
                heights.append(height)
            else:
                self.health.reject(self.name, 'out of range')
        mount_x, mount_y, mount_height = mount.translation
        return [Scan(time, sightings, (mount_x, mount_y), view_bearing, mount_height, heights)]

    def _mount_of(self, record: Detections) -> Transform | None:
        """Return the sensor's mounting, or None if that is missing and cannot be assumed."""
        is_optical = self.settings.message == 'tf' or 'optical' in record.frame
        effect = 'its sightings are not used' if is_optical else 'the two are taken to be the same'
        mount = self.mounting.find(record.frame, effect, record.stamp)
        if mount is not None:
            return mount
        # Neither an optical frame nor one on a moving joint can be the base frame.
        may_be_the_base = not (is_optical or self.mounting.has_moved)
        return Transform() if may_be_the_base and self.mounting.overdue else None


def _view_bearing(mount: Transform) -> float:
    """Return the bearing of the sensor's axis: z where y points down (optical), else x."""
    _, _, rise_of_y = rotate(mount.rotation, (0.0, 1.0, 0.0))
    is_optical = rise_of_y < -_STEEP_SINE
    axis = (0.0, 0.0, 1.0) if is_optical else (1.0, 0.0, 0.0)
    forward, left, _ = rotate(mount.rotation, axis)
    return math.atan2(left, forward)
