"""The sensor type `ranges`: distances to radio beacons."""

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from kf_localization.common.errors import InputError
from kf_localization.estimator.calibration import Constant, Noise, Report, Suggestions
from kf_localization.estimator.layout import Layout, State, calibration_state, wander_states
from kf_localization.estimator.trail import offset_state
from kf_localization.health import causes
from kf_localization.health.input_health import Innovations, InputHealth
from kf_localization.health.notice import Notice
from kf_localization.messages import records
from kf_localization.models.planar import Pose
from kf_localization.models.sighting import mounted_position
from kf_localization.sensors.base import Context, Draft, Marks, Sensor
from kf_localization.sensors.ranges.model import Distance
from kf_localization.sensors.ranges.reader import RangeReader
from kf_localization.sensors.ranges.settings import RangeSettings
from kf_localization.sensors.ranges.updater import RangeUpdater
from kf_localization.site.landmark_map import Landmark
from kf_localization.site.map_file import Beacons, read_beacons

_SCALE_REACH = 0.3
"""The learned range scale stays within this share of the configured one."""
_SCALE_DRIFT = 1e-5
"""The random walk of the range scale with the distance rolled, per sqrt(m)."""
_SCALE_RESOLUTION = 0.015
"""`kfloc tune` takes the range scale as revealed if it is known better than this."""
_OFFSET_REACH = 10.0
"""The learned range offset stays within this of zero, m."""
_DISAGREEING = 20
"""A beacon is named in a warning once its refused ranges lead its fused ones by this many."""
_FEWEST_BEACONS = 3
"""`kfloc init` drafts a topic only if it has this many beacons, as fewer give no position."""
_BEACON_ID = re.compile(r'(0x[0-9a-fA-F]+|\d+)$')
"""Matches the id at the end of a beacon's frame."""
_ON_THE_ROBOT = re.compile(r'sonar|ultra|infrared|cliff|prox|tof|(^|[/_])ir([/_\d]|$)', re.I)
"""Matches the topic or the frame of an obstacle sensor, which sends Range messages too."""


class Ranges(Sensor[RangeSettings]):
    """A radio, such as UWB, that measures its distances to surveyed beacons.

    The beacons are not in the shared landmark map, so their ids may be those of landmarks too.
    """

    settings_type = RangeSettings
    message_types = (records.RANGE,)
    noise_advice = "the beacons' places in {0}.map_file, and {0}.sigma"
    search_takes = 'ranges to three beacons that are not in a line'

    def check(self) -> None:
        """Insist on a map."""
        if not self.settings.map_file:
            raise InputError(f'{self.name}.map_file must be set, to a CSV file of the beacons')

    @cached_property
    def _map(self) -> tuple[Beacons, list[str]]:
        """The beacons, and what the user should be told about their file."""
        notes: list[str] = []
        try:
            beacons = read_beacons(Path(self.settings.map_file), notes.append)
        except InputError as error:
            raise InputError(f'{self.name}.map_file: {error}') from error
        if not beacons.places:
            raise InputError(f'{self.name}.map_file: {self.settings.map_file} lists no beacon')
        return beacons, notes

    def reader(self, context: Context) -> RangeReader:
        """Return a reader of Range messages."""
        beacons, notes = self._map
        for text in notes:
            context.health.warn(self.name, causes.NOTE.about(key=text, text=text), once=True)
        return RangeReader(self.name, self.settings, context, beacons)

    def states(self, anchored: bool) -> list[State]:
        """Return the ranges' scale and offset, the antenna's wander and the time offset."""
        name = self.name
        settings = self.settings
        return [
            calibration_state(
                f'{name}.range_scale',
                learned=True,
                mean=settings.range_scale,
                sigma=settings.range_scale_sigma,
                reach=_SCALE_REACH * settings.range_scale,
                drift=_SCALE_DRIFT,
            ),
            calibration_state(
                f'{name}.range_offset',
                learned=True,
                mean=0.0,
                sigma=settings.range_offset_sigma,
                reach=_OFFSET_REACH,
            ),
            *wander_states(name, 'xy', lambda: settings.wander_time),
            offset_state(name, self.all_settings),
        ]

    def updater(self, layout: Layout, context: Context) -> RangeUpdater:
        """Return the updater that fuses ranges."""
        return RangeUpdater(self.name, self.settings, layout, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Name the one beacon that is at fault, where there is one."""
        named = [each for each, lead in record.disagreement.items() if lead >= _DISAGREEING]
        if len(named) == 1:
            return [causes.BEACON_DISAGREES.about(id=named[0])]
        return super().advise(seen, record)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each topic whose frames are numbered, unless they are the robot's own sensors."""
        for topic, _, found in draft.recorded(records.RANGE):
            frames = {each.frame for each in found}
            prefixes = {_BEACON_ID.sub('', frame) for frame in frames}
            is_numbered = len(frames) >= _FEWEST_BEACONS and len(prefixes) == 1
            if not is_numbered or _ON_THE_ROBOT.search(f'{topic}/{min(frames)}'):
                continue
            name = draft.add_sensor(topic)
            draft.put(f'{name}.frame_prefix', prefixes.pop())
            path = draft.file_with_bag('beacons.csv') or draft.file_with_bag('landmarks.csv')
            if path:
                draft.put(f'{name}.map_file', path, 'Found with the bag.')
            else:
                draft.put(
                    f'{name}.map_file', None, "A CSV file with each beacon's id, x, y and z."
                )

    def hindsight(self, learned: Report) -> Suggestions:
        """Suggest the learned noise and range scale too."""
        scale = learned['range_scale']
        return {
            **super().hindsight(learned),
            'sigma': Noise(self.settings.sigma * learned['noise_scale']['value']),
            'range_scale': Constant(scale['value'], scale['sigma'], resolution=_SCALE_RESOLUTION),
        }

    def beacons(self) -> Mapping[int, Landmark]:
        """Return the beacons' surveyed places, by id."""
        beacons, _ = self._map
        return beacons.places

    def marks(self, measurement: Distance, pose: Pose) -> Marks:
        """Draw a range as a line from the antenna to the beacon."""
        antenna, _ = mounted_position(pose, measurement.mount)
        return Marks(rays=[(antenna, (measurement.beacon.x, measurement.beacon.y))])
