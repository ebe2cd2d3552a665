"""Puts the findings together as a short, commented parameter file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from kf_localization.configuration.files import format_parameter_file
from kf_localization.drives import DRIVES
from kf_localization.drives.jointed import JointedDrive, WheelEvidence
from kf_localization.errors import InputError
from kf_localization.files import refuse_overwrite, write_text
from kf_localization.messages import records
from kf_localization.offline.bags import Bag
from kf_localization.offline.drafting import urdf, wheels
from kf_localization.offline.drafting.geometry import Estimate, Geometry
from kf_localization.offline.drafting.survey import Survey
from kf_localization.sensors import SENSORS

_FILL_IN = 'FILL IN'
_LENGTHS = {
    'wheel_separation': 'left wheels to right wheels',
    'wheelbase': 'front axle to rear axle',
}
_DESCRIPTION = '/robot_description'


def draft_parameter_file(bag_path: Path, out: Path, force: bool = False) -> str:
    """Write the draft, and return what is left to do."""
    bag = Bag(bag_path)
    refuse_overwrite([out], [*bag.paths, bag.path / 'metadata.yaml'])
    if out.exists() and not force:
        raise InputError(f'{out} exists and may hold your own work; pass --force to replace it')
    draft = _Draft(Survey(bag), out)
    header = f'Drafted by kfloc init from {bag.path.name!r}. Check each estimate.'
    write_text(out, format_parameter_file(draft.values, draft.comments, header))
    missing = [name for name, value in draft.values.items() if value is None]
    lines = [f'Warning: {text}' for text in bag.warnings]
    lines.append(
        f'Wrote {out}: {draft.values["drive.type"]} drive, sensors {draft.sensors or "none"}.'
    )
    if missing:
        lines.append(f'Fill in, where it says {_FILL_IN}: {", ".join(missing)}.')
    return '\n'.join([*lines, f'Next: kfloc replay {bag_path} --config {out} --out result'])


class _Draft:
    def __init__(self, survey: Survey, out: Path) -> None:
        self._survey, self._out = survey, out
        self.values: dict[str, Any] = {}
        self.comments: dict[str, str] = {}
        self.sensors: list[str] = []
        self._base = survey.base_frame()
        if self._base != 'base_link':
            self.put('base_link_frame', self._base, "The root of the robot's frames.")
        self._add_drive()
        self.values['sensors'] = self.sensors
        for kind, sensor in SENSORS.items():
            self._sensor_type = kind
            sensor.draft(self)

    def put(self, name: str, value: Any, comment: str = '') -> None:
        """Set a parameter; None leaves a line to fill in."""
        self.values[name] = value
        self.comments[name] = f'{_FILL_IN}: {comment}' if value is None else comment

    def _put_length(self, name: str, estimate: Estimate | None, meaning: str) -> None:
        if estimate is None or not 1e-3 < abs(estimate.value) < 10:
            self.put(name, None, f'{meaning}, m.')
        else:
            how = 'From' if estimate.source == _DESCRIPTION else 'Estimated from'
            self.put(name, float(f'{abs(estimate.value):.4g}'), f'{how} {estimate.source}.')

    def _add_drive(self) -> None:
        survey = self._survey
        described = urdf.find_wheels(survey.description, self._base)
        joints = {
            t: wheels.joint_motions(survey.records[t]) for t in survey.topics(records.JOINT_STATE)
        }
        reason = 'has no wheel joints'
        for topic, motions in joints.items():
            known = sorted(set(described) & set(motions), key=lambda name: -described[name].x)
            known = [name for name in known if 'caster' not in name]
            left = [name for name in known if described[name].y > 0]
            right = [name for name in known if described[name].y < 0]
            if not (left and right):
                left, right = wheels.sides_by_name(motions)
            if not (left and right) and len(motions) == 2:
                guess = [[motion] for motion in motions.values()]
                if Geometry(survey, self._base, *guess).radius_over_lever():
                    left, right = ([name] for name in motions)
            if left and right:
                before = dict(self.values)
                self._add_wheels(topic, motions, left, right, described)
                if None not in self.values.values() or not survey.has_wheel_odometry:
                    return None
                self.values, reason = before, 'does not show the geometry of the wheels'
                self.comments = {name: self.comments[name] for name in before}
                break
        if odometry := survey.wheel_odometry():
            self.put('drive.type', 'odometry', f'The bag {reason}, so the odometry is used.')
            return self.put('drive.topic', odometry.lstrip('/'))
        if not joints:
            raise InputError(f'{survey.bag.path} has no JointState or wheel Odometry topic')
        topic, motions = next(iter(joints.items()))
        self.put('drive.type', 'differential', 'Or mecanum.')
        self.put('drive.topic', topic.lstrip('/'))
        for side in ('left', 'right'):
            self.put(f'drive.{side}_wheel_names', None, f'front to rear, of {list(motions)[:20]}.')
        self._put_length('drive.wheel_radius', None, 'the wheel radius')
        return self._put_length('drive.wheel_separation', None, 'left wheels to right wheels')

    def _add_wheels(
        self,
        topic: str,
        motions: dict[str, wheels.Motion],
        left: list[str],
        right: list[str],
        described: dict[str, urdf.Wheel],
    ) -> None:
        flipped = [name for name in left + right if name in described and described[name].reversed]
        for name in flipped:
            motions[name] = motions[name]._replace(angle=-motions[name].angle)
        sides = [[motions[name] for name in side] for side in (left, right)]
        geometry = Geometry(self._survey, self._base, *sides)
        turning = geometry.radius_over_lever()
        swapped = turning is not None and turning.value < 0 and not described
        if swapped:
            left, right = right, left
        sideways = len(left) == len(right) == 2 and wheels.strafes(sides[0] + sides[1])
        evidence = WheelEvidence(len(left), len(right), self._survey.description.lower(), sideways)
        (_, note), kind = max(
            (found, name)
            for name, drive in DRIVES.items()
            if issubclass(drive, JointedDrive) and (found := drive.recognise(evidence))
        )
        self.put('drive.type', kind, note)
        self.put('drive.topic', topic.lstrip('/'))
        self.put('drive.left_wheel_names', left, 'By the sense of the turns.' if swapped else '')
        self.put('drive.right_wheel_names', right)
        self.put('drive.reversed_wheel_names', flipped, f'From {_DESCRIPTION}.')

        placed = [described[name] for name in left + right if name in described]
        radius = geometry.radius()
        if placed and placed[0].radius:
            radius = Estimate(placed[0].radius, _DESCRIPTION)
        radius = self._add_units(motions[left[0]], radius)
        self._put_length('drive.wheel_radius', radius, 'the wheel radius')
        names = DRIVES[kind].lever_lengths
        lengths: dict[str, Estimate] = {}
        if len(placed) == len(left + right):
            for name, axis in (('wheelbase', 0), ('wheel_separation', 1)):
                span = float(np.ptp([wheel[axis] for wheel in placed]))
                lengths[name] = Estimate(span, _DESCRIPTION)
        elif radius and turning:
            # Only the sum of the lever's lengths shows, and only the sum matters.
            share = radius.value / turning.value / len(names)
            lengths = dict.fromkeys(names, Estimate(share, f'{turning.source}, given that radius'))
        meanings = dict(_LENGTHS)
        if turning and not lengths:
            what = 'with the wheelbase it makes' if len(names) > 1 else 'it is'
            radii = abs(1 / turning.value)
            meanings[names[0]] += f' (by {turning.source} {what} {radii:.3g} wheel radii)'
        for name in names:
            self._put_length(f'drive.{name}', lengths.get(name), meanings[name])

    def _add_units(self, motion: wheels.Motion, radius: Estimate | None) -> Estimate | None:
        """Add the scales that the driver's units call for; return the radius that then holds."""
        ratio = motion.position_over_velocity
        if motion.whole_counts:
            text = 'positions are encoder counts; give 2 pi over the counts in one wheel turn.'
            self.put('drive.position_scale', None, text)
            if ratio:
                self.put('drive.velocity_scale', None, f'{ratio:.4g} times position_scale.')
            return radius if radius and radius.source == _DESCRIPTION else None
        if ratio and not 0.75 < ratio < 1.3:
            self.put('drive.velocity_scale', float(f'{ratio:.3g}'), 'To match the positions.')
            if radius is None and 2 < ratio < 100:
                return Estimate(1 / ratio, 'the velocities, which look like m/s')
        return radius

    def recorded(self, *message_types: str) -> list[tuple[str, str, list[Any]]]:
        """Return the topic, type and first records of each such topic, busiest first."""
        survey = self._survey
        return [(t, survey.bag.types[t], survey.records[t]) for t in survey.topics(*message_types)]

    def add_sensor(self, topic: str, frame: str = '') -> str:
        """List a sensor of the type that is being drafted, and return its name."""
        kind = self._sensor_type
        count = sum(name.startswith(kind) for name in self.sensors)
        name = f'{kind}{count + 1}' if count else kind
        self.sensors.append(name)
        if count:
            self.put(f'{name}.type', kind)
        self.put(f'{name}.topic', topic if topic == '/tf' else topic.lstrip('/'))
        if self._survey.frames.lookup(self._base, frame) is None:
            text = f'No static transform to {frame!r}: publish one, or set mount.x and so on here.'
            self.comments[name] = text
        return name

    def file_with_bag(self, name: str) -> str | None:
        """Return the path from the draft to a file that lies in the bag's folder."""
        path, folder = self._survey.bag.path / name, self._out.resolve().parent
        return os.path.relpath(path.resolve(), folder) if path.is_file() else None
