"""A camera or a laser that sees landmarks."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from kf_localization.common.errors import InputError
from kf_localization.estimator.calibration import Constant, Report, Suggestions
from kf_localization.estimator.layout import Layout, State, calibration_state, slow_errors
from kf_localization.estimator.trail import offset_state
from kf_localization.health import causes
from kf_localization.health.outcome import Notice
from kf_localization.health.record import Innovations, InputHealth
from kf_localization.messages import records
from kf_localization.models.planar import Pose
from kf_localization.models.sighting import mounted_position, sighted_position
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import Context, Draft, Marks, Sensor
from kf_localization.sensors.landmarks.model import Scan
from kf_localization.sensors.landmarks.noise import noises_shown
from kf_localization.sensors.landmarks.reader import MESSAGE_TYPES, LandmarkReader
from kf_localization.sensors.landmarks.settings import (
    LandmarkCalibration,
    LandmarkSettings,
    MapLimits,
)
from kf_localization.sensors.landmarks.updater import UNMATCHED, LandmarkUpdater
from kf_localization.site.landmark_map import Landmark
from kf_localization.site.map_file import read_map

_TAG_FRAME = re.compile(r'(tag\w+:|marker_|aruco_?(?:marker_)?|fiducial_)\d+')
_MOST_UNMATCHED = 0.7
_DISAGREEING, _FEW_LANDMARKS = 15, 3
"""A landmark is named once its rejections lead by the first, if no more than the second do."""
_CURVE_SIGMA = 0.3
"""The curve is 0 for true ranges, and 1 for a camera that reports depth."""
_MAX_RAYS = 50


class Landmarks(Sensor[LandmarkSettings]):
    """All such sensors share one map."""

    settings_type, message_types = LandmarkSettings, tuple(MESSAGE_TYPES.values())
    additions = (('', MapLimits), ('calibration.', LandmarkCalibration))
    noise_advice = '{0}.range_sigma, {0}.range_sigma_fraction and {0}.bearing_sigma'
    search_takes = 'two landmarks with ids'

    def check(self) -> None:
        """Insist on a prefix for tags on `/tf`, and on some source of a map."""
        name, sensor, settings = self.name, self.settings, self.all_settings
        on_tf = sensor.message == 'tf'
        sensor.topic = sensor.topic or ('/tf' if on_tf else 'landmarks')
        if on_tf and not sensor.frame_prefix:
            raise InputError(f'{name}.frame_prefix must be set when {name}.message is tf')
        if not on_tf and sensor.frame_prefix:
            raise InputError(f'{name}.frame_prefix is set, so {name}.message must be tf')
        prefixes = [getattr(other, 'frame_prefix', '') for other in settings.sensor.values()]
        if on_tf and prefixes.count(sensor.frame_prefix) > 1 and not sensor.frame:
            raise InputError(f'{name}.frame must name its camera, as another has the same prefix')
        if not (settings.state_file or settings.senses(Sense.SURVEY | Sense.MAPPING)):
            raise InputError(f'{name}.map_file must be set, or {name}.discover be true')

    def survey(self, warn: Callable[[str], None]) -> Mapping[int, Landmark]:
        """Read its `map_file`."""
        try:
            return read_map(Path(self.settings.map_file), warn) if self.settings.map_file else {}
        except InputError as error:
            raise InputError(f'{self.name}.map_file: {error}') from error

    def reader(self, context: Context) -> LandmarkReader:
        """Return a reader of its kind of message."""
        name = self.name
        if not (context.landmarks.surveyed or self.all_settings.senses(Sense.MAPPING)):
            raise InputError(f'no landmarks are known: set {name}.map_file, or {name}.discover')
        return LandmarkReader(name, self.settings, context)

    def states(self, anchored: bool) -> list[State]:
        """Return its range's scale and curve, its slow error and its time offset."""
        name, sensor, scale = self.name, self.settings, self.settings.range_scale
        # In a map that only this sensor makes, its ranges define the metre.
        on = self.all_settings.addition(LandmarkCalibration).range_scale
        sigma = sensor.range_scale_sigma
        return [
            calibration_state(
                f'{name}.range_scale', on and anchored, scale, sigma, 0.3 * scale, 1e-5, 0.01
            ),
            calibration_state(f'{name}.range_curve', on, 0.0, _CURVE_SIGMA, 2.0, 0.0, 0.2),
            *slow_errors(name, 'xy', lambda: sensor.wander_time),
            offset_state(name, self.all_settings),
        ]

    def updater(self, layout: Layout, context: Context) -> LandmarkUpdater:
        """Return what fuses its scans."""
        return LandmarkUpdater(self.name, self.settings, layout, context.landmarks, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Also name a robot that is lost, and a landmark that has been moved."""
        notices = super().advise(seen, record)
        if (unmatched := seen.shares.get(UNMATCHED, 0.0)) > _MOST_UNMATCHED:
            notices = [causes.NOTHING_MATCHES.about(share=unmatched)]
        for identity, lead in record.disagreement.items():
            if lead >= _DISAGREEING and len(record.disagreement) <= _FEW_LANDMARKS:
                notices.append(causes.LANDMARK_DISAGREES.about(id=identity))
        return notices

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each topic of detections that move with the robot, and each family of tags."""
        for topic, kind, scans in draft.recorded(records.MARKER_ARRAY, records.POSE_ARRAY):
            frames = [part.frame for parts in scans for part in parts]
            if frames and not frames[0].endswith(('map', 'odom', 'world')):
                name = _draft_one(draft, topic, frames[0])
                if kind == records.POSE_ARRAY:
                    draft.put(f'{name}.message', 'pose_array')
        for topic, _, messages in draft.recorded(records.TF_MESSAGE):
            links = (link for message in messages for link in message)
            tags = {m[1]: link.parent for link in links if (m := _TAG_FRAME.fullmatch(link.child))}
            for prefix, camera in tags.items():
                name = _draft_one(draft, topic, camera)
                draft.put(f'{name}.message', 'tf')
                draft.put(f'{name}.frame_prefix', prefix)

    def hindsight(self, learned: Report) -> Suggestions:
        """Add its noises, its range's scale, and whether that range is really a depth."""
        found, sensor = (
            {**super().hindsight(learned), **noises_shown(self.settings, learned)},
            self.settings,
        )
        scale, curve = learned['range_scale'], learned['range_curve']
        found['range_scale'] = Constant(scale['value'], scale['sigma'], 0.015)
        depth = sensor.range_is_depth + curve['value']
        if abs(depth - (not sensor.range_is_depth)) < _CURVE_SIGMA:
            found['range_is_depth'] = Constant(depth, curve['sigma'], 0.1)
        return found

    def resized(self, factor: float, error: float) -> dict[str, float]:
        """Add what is missing as an error that all sightings share."""
        missing = error * max(1 - factor**-2, 0.0) ** 0.5
        return {'wander': math.hypot(self.settings.wander, missing)}

    def freeze_map(self) -> None:
        """Stop discovering."""
        self.settings.discover = False

    def marks(self, measurement: Scan, pose: Pose) -> Marks:
        """Return a ray to each sighting."""
        origin = mounted_position(pose, measurement.mount)[0]
        return Marks(
            rays=[
                (origin, sighted_position(pose, measurement.mount, distance, bearing)[0])
                for _, distance, bearing in measurement.sightings[:_MAX_RAYS]
            ]
        )


def _draft_one(draft: Draft, topic: str, frame: str) -> str:
    name = draft.add_sensor(topic, frame)
    if path := draft.file_with_bag('landmarks.csv'):
        draft.put(f'{name}.map_file', path, 'Found with the bag.')
    else:
        draft.put(f'{name}.discover', True, 'Builds the map. If you have one, give map_file.')
    return name
