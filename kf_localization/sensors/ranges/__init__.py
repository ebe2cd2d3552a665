"""Distances to radio beacons."""

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from kf_localization.common.errors import InputError
from kf_localization.estimator.calibration import Constant, Noise, Report, Suggestions
from kf_localization.estimator.layout import Layout, State, calibration_state, slow_errors
from kf_localization.estimator.trail import offset_state
from kf_localization.health import causes
from kf_localization.health.outcome import Notice
from kf_localization.health.record import Innovations, InputHealth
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

_FEWEST_BEACONS = 3
_DISAGREEING = 20
"""A beacon is named once its refused ranges lead its fused ones by so many."""
_ON_THE_ROBOT = re.compile(r'sonar|ultra|infrared|cliff|prox|tof|(^|[/_])ir([/_\d]|$)', re.I)


class Ranges(Sensor[RangeSettings]):
    """Its beacons are its own, so their ids may be those of landmarks too."""

    settings_type, message_types = RangeSettings, (records.RANGE,)
    noise_advice = "the beacons' places in {0}.map_file, and {0}.sigma"
    search_takes = 'ranges to three beacons that are not in a line'

    def check(self) -> None:
        """Insist on a map."""
        if not self.settings.map_file:
            raise InputError(f'{self.name}.map_file must be set, to a CSV file of the beacons')

    @cached_property
    def _map(self) -> tuple[Beacons, list[str]]:
        """The beacons, and doubts about their file."""
        doubts: list[str] = []
        try:
            beacons = read_beacons(Path(self.settings.map_file), doubts.append)
        except InputError as error:
            raise InputError(f'{self.name}.map_file: {error}') from error
        if not beacons.places:
            raise InputError(f'{self.name}.map_file: {self.settings.map_file} lists no beacon')
        return beacons, doubts

    def reader(self, context: Context) -> RangeReader:
        """Return a reader of Range messages."""
        beacons, doubts = self._map
        for text in doubts:
            context.health.warn(self.name, causes.NOTE.about(key=text, text=text), once=True)
        return RangeReader(self.name, self.settings, context, beacons)

    def states(self, anchored: bool) -> list[State]:
        """Return its ranges' scale and offset, its slow error and its time offset."""
        name, sensor, scale = self.name, self.settings, self.settings.range_scale
        return [
            calibration_state(
                f'{name}.range_scale', True, scale, sensor.range_scale_sigma, 0.3 * scale, 1e-5
            ),
            calibration_state(f'{name}.range_offset', True, 0.0, sensor.range_offset_sigma, 10.0),
            *slow_errors(name, 'xy', lambda: sensor.wander_time),
            offset_state(name, self.all_settings),
        ]

    def updater(self, layout: Layout, context: Context) -> RangeUpdater:
        """Return what fuses its ranges."""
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
            prefixes = {re.sub(r'(0x[0-9a-fA-F]+|\d+)$', '', frame) for frame in frames}
            is_numbered = len(frames) >= _FEWEST_BEACONS and len(prefixes) == 1
            if not is_numbered or _ON_THE_ROBOT.search(f'{topic}/{min(frames)}'):
                continue
            name = draft.add_sensor(topic)
            draft.put(f'{name}.frame_prefix', prefixes.pop())
            if path := draft.file_with_bag('beacons.csv') or draft.file_with_bag('landmarks.csv'):
                draft.put(f'{name}.map_file', path, 'Found with the bag.')
            else:
                draft.put(
                    f'{name}.map_file', None, "A CSV file with each beacon's id, x, y and z."
                )

    def hindsight(self, learned: Report) -> Suggestions:
        """Add its noise and its scale."""
        scale, noise = learned['range_scale'], learned['noise_scale']['value']
        return {
            **super().hindsight(learned),
            'sigma': Noise(self.settings.sigma * noise),
            'range_scale': Constant(scale['value'], scale['sigma'], 0.015),
        }

    def beacons(self) -> Mapping[int, Landmark]:
        """Return them."""
        return self._map[0].places

    def marks(self, measurement: Distance, pose: Pose) -> Marks:
        """Return a ray to the beacon."""
        return Marks(rays=[(mounted_position(pose, measurement.mount)[0], measurement.beacon[:2])])
