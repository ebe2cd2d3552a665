"""A camera or a laser that sees landmarks."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from kf_localization.common.errors import InputError
from kf_localization.estimator.calibration import Constant, Report, Suggestions
from kf_localization.estimator.layout import Layout, State, calibration_state, wander_states
from kf_localization.estimator.trail import offset_state
from kf_localization.health import causes
from kf_localization.health.input_health import Innovations, InputHealth
from kf_localization.health.notice import Notice
from kf_localization.messages import records
from kf_localization.models.planar import Pose
from kf_localization.models.sighting import mounted_position, sighted_position
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import Context, Draft, Marks, Sensor
from kf_localization.sensors.landmarks.model import Scan
from kf_localization.sensors.landmarks.noise import suggested_noises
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
"""The usual names of tags on `/tf`. The first group is the prefix before the id."""
_MOST_UNMATCHED = 0.7
"""With a larger share of sightings unmatched, the robot is likelier lost than among clutter."""
_DISAGREEING_LEAD = 15
"""A landmark is named once its rejected sightings lead its fused ones by this many."""
_MOST_DISAGREEING = 3
"""If more landmarks than this disagree, the fault is hardly theirs, and none is named."""
_CURVE_SIGMA = 0.3
"""The prior on the range's curve, which is 0 for true ranges and 1 for depths."""
_SCALE_RESOLUTION = 0.015
"""A drive reveals the range's scale to `kfloc tune` if it leaves a smaller sigma."""
_CURVE_RESOLUTION = 0.1
"""The same for the range's curve."""
_MAX_RAYS = 50
"""Only this many sightings of a scan are drawn, which keeps the markers small."""


class Landmarks(Sensor[LandmarkSettings]):
    """A sensor that sees landmarks. All such sensors share one map."""

    settings_type = LandmarkSettings
    message_types = tuple(MESSAGE_TYPES.values())
    additions = (('', MapLimits), ('calibration.', LandmarkCalibration))
    noise_advice = '{0}.range_sigma, {0}.range_sigma_fraction and {0}.bearing_sigma'
    search_takes = 'two landmarks with ids'

    def check(self) -> None:
        """Insist on a prefix for tags on `/tf`, and on some source of a map."""
        name = self.name
        sensor = self.settings
        settings = self.all_settings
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
        if not self.settings.map_file:
            return {}
        try:
            return read_map(Path(self.settings.map_file), warn)
        except InputError as error:
            raise InputError(f'{self.name}.map_file: {error}') from error

    def reader(self, context: Context) -> LandmarkReader:
        """Return a reader of its kind of message."""
        name = self.name
        if not (context.landmarks.surveyed or self.all_settings.senses(Sense.MAPPING)):
            raise InputError(f'no landmarks are known: set {name}.map_file, or {name}.discover')
        return LandmarkReader(name, self.settings, context)

    def states(self, anchored: bool) -> list[State]:
        """Return the range's scale and curve, the wander and the time offset of its model."""
        name = self.name
        settings = self.settings
        is_learned = self.all_settings.addition(LandmarkCalibration).range_scale
        scale = calibration_state(
            f'{name}.range_scale',
            # In a map that only this sensor makes, its ranges define the metre.
            learned=is_learned and anchored,
            mean=settings.range_scale,
            sigma=settings.range_scale_sigma,
            reach=0.3 * settings.range_scale,
            drift=1e-5,
            misfit=0.01,
        )
        curve = calibration_state(
            f'{name}.range_curve',
            learned=is_learned,
            mean=0.0,
            sigma=_CURVE_SIGMA,
            reach=2.0,
            misfit=0.2,
        )
        wander = wander_states(name, 'xy', lambda: settings.wander_time)
        return [scale, curve, *wander, offset_state(name, self.all_settings)]

    def updater(self, layout: Layout, context: Context) -> LandmarkUpdater:
        """Return what fuses its scans."""
        return LandmarkUpdater(self.name, self.settings, layout, context.landmarks, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Also name a robot that is lost, and a landmark that has been moved."""
        notices = super().advise(seen, record)
        unmatched_share = seen.shares.get(UNMATCHED, 0.0)
        if unmatched_share > _MOST_UNMATCHED:
            notices = [causes.NOTHING_MATCHES.about(share=unmatched_share)]
        if len(record.disagreement) <= _MOST_DISAGREEING:
            for identity, lead in record.disagreement.items():
                if lead >= _DISAGREEING_LEAD:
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
            for prefix, camera in _cameras_by_tag_prefix(messages).items():
                name = _draft_one(draft, topic, camera)
                draft.put(f'{name}.message', 'tf')
                draft.put(f'{name}.frame_prefix', prefix)

    def hindsight(self, learned: Report) -> Suggestions:
        """Add its noises, its range's scale, and whether that range is really a depth."""
        found = {**super().hindsight(learned), **suggested_noises(self.settings, learned)}
        scale = learned['range_scale']
        found['range_scale'] = Constant(scale['value'], scale['sigma'], _SCALE_RESOLUTION)
        # The learned curve is what remains after the reader has applied `range_is_depth`.
        curve = learned['range_curve']
        configured_curve = 1.0 if self.settings.range_is_depth else 0.0
        other_curve = 1.0 - configured_curve
        whole_curve = configured_curve + curve['value']
        if abs(whole_curve - other_curve) < _CURVE_SIGMA:
            found['range_is_depth'] = Constant(whole_curve, curve['sigma'], _CURVE_RESOLUTION)
        return found

    def resized(self, factor: float, error: float) -> dict[str, float]:
        """Add what the ellipse lacks to the wander, which all sightings share.

        The filter claims a sigma of error / factor, so missing^2 = error^2 - (error / factor)^2.
        """
        missing = error * max(1 - factor**-2, 0.0) ** 0.5
        return {'wander': math.hypot(self.settings.wander, missing)}

    def freeze_map(self) -> None:
        """Stop discovering."""
        self.settings.discover = False

    def marks(self, measurement: Scan, pose: Pose) -> Marks:
        """Return a ray to each sighting."""
        origin, _ = mounted_position(pose, measurement.mount)
        rays = []
        for _, distance, bearing in measurement.sightings[:_MAX_RAYS]:
            end, _, _ = sighted_position(pose, measurement.mount, distance, bearing)
            rays.append((origin, end))
        return Marks(rays=rays)


def _cameras_by_tag_prefix(messages: Sequence[Sequence[records.FrameLink]]) -> dict[str, str]:
    """Return the prefix of each family of tags on `/tf`, with the frame that last saw one."""
    cameras = {}
    for message in messages:
        for link in message:
            tag = _TAG_FRAME.fullmatch(link.child)
            if tag:
                cameras[tag[1]] = link.parent
    return cameras


def _draft_one(draft: Draft, topic: str, frame: str) -> str:
    """Add a sensor with a source for its map, and return its name."""
    name = draft.add_sensor(topic, frame)
    path = draft.file_with_bag('landmarks.csv')
    if path:
        draft.put(f'{name}.map_file', path, 'Found with the bag.')
    else:
        draft.put(f'{name}.discover', True, 'Builds the map. If you have one, give map_file.')
    return name
