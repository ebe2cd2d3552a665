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
_LEAST_RANGE = 0.05
"""Nearer than this in the plane, a point has no bearing to speak of, m."""
MESSAGE_TYPES = {
    'marker_array': records.MARKER_ARRAY,
    'pose_array': records.POSE_ARRAY,
    'tf': records.TF_MESSAGE,
}


class LandmarkReader(Reader[LandmarkSettings]):
    """Uses only positions: a tag's orientation flips too easily."""

    follows_joints = True

    def __init__(self, name: str, settings: LandmarkSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self.message_type = MESSAGE_TYPES[self.settings.message]
        self._tells_of_nothing = False

    def split(self, record: list[Any]) -> Sequence[Detections] | None:
        """Group by stamp and frame."""
        parts = self._tags(record) if self.settings.message == 'tf' else record
        if parts is not None:
            # Only a detector that has sent an empty message is known to speak with none in view.
            self._tells_of_nothing |= not any(part.points for part in parts)
            self.health.inputs[self.name].may_fall_silent = not self._tells_of_nothing
        if parts and (count := sum(len(part.points) for part in parts)) > MAX_SIGHTINGS:
            notice = causes.TOO_MANY_SIGHTINGS.about(count=count, limit=MAX_SIGHTINGS)
            self.health.reject(self.name, notice.key, notice)
            return []
        return parts

    def _tags(self, links: list[FrameLink]) -> list[Detections] | None:
        prefix, camera = self.settings.frame_prefix.lstrip('/'), self.settings.frame.lstrip('/')
        groups: dict[tuple[int, str], list[tuple[int | None, Vector]]] = {}
        for stamp, parent, child, transform in links:
            child = child.lstrip('/')
            digits = child[len(prefix) :]
            is_tag = child.startswith(prefix) and digits.isdecimal() and len(digits) < 12
            if is_tag and camera in ('', parent.lstrip('/')):
                groups.setdefault((stamp, parent), []).append((int(digits), transform.translation))
        return [Detections(*header, points) for header, points in groups.items()] or None

    def key(self, record: Detections) -> Hashable:
        """Tell apart messages with one stamp that hold different landmarks."""
        return record.stamp, record.frame, hash(tuple(identity for identity, _ in record.points))

    def read(self, record: Detections, time: float) -> list[Scan]:
        """Return the scan."""
        settings = self.settings
        optical = settings.message == 'tf' or 'optical' in record.frame
        effect = 'its sightings are not used' if optical else 'the two are taken to be the same'
        mount = self.mounting.find(record.frame, effect, record.stamp)
        if mount is None and (optical or self.mounting.has_moved or not self.mounting.overdue):
            self.health.reject(self.name, 'no transform')
            return []
        mount = mount or Transform()
        sightings, heights, axis = [], [], _view_direction(mount)
        for identity, point in dict.fromkeys(record.points):
            x, y, z = rotate(mount.rotation, point)
            distance, bearing = math.hypot(x, y), math.atan2(y, x)
            if settings.range_is_depth:
                distance /= max(math.cos(bearing - axis), 0.1)
            if not math.isfinite(distance + z):
                reject_not_finite(self.name, self.health)
            elif distance > _LEAST_RANGE and max(distance, abs(z)) <= settings.max_range:
                sightings.append(Sighting(identity, distance, bearing))
                heights.append(z)
            else:
                self.health.reject(self.name, 'out of range')
        return [Scan(time, sightings, mount.translation[:2], axis, mount.translation[2], heights)]


def _view_direction(mount: Transform) -> float:
    """Return the bearing of the sensor's axis: z where y points down (optical), else x."""
    optical = rotate(mount.rotation, (0.0, 1.0, 0.0))[2] < -0.7
    x, y, _ = rotate(mount.rotation, (0.0, 0.0, 1.0) if optical else (1.0, 0.0, 0.0))
    return math.atan2(y, x)
