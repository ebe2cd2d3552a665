"""Puts the findings together as a short, commented parameter file."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from kf_localization.errors import InputError
from kf_localization.files import refuse_overwrite, write_text
from kf_localization.messages import records
from kf_localization.offline.bags import Bag
from kf_localization.offline.drafting import urdf, wheels
from kf_localization.offline.drafting.geometry import Estimate, Geometry
from kf_localization.offline.drafting.survey import Survey
from kf_localization.parameters.schema import GpsSettings
from kf_localization.parameters.yaml_file import format_parameter_file

_FILL_IN = 'FILL IN'
_TAG_FRAME = re.compile(r'(tag\w+:|marker_|aruco_?(?:marker_)?|fiducial_)\d+')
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
            self._put('base_link_frame', self._base, "The root of the robot's frames.")
        self._add_drive()
        self.values['sensors'] = self.sensors
        self._add_sensors()

    def _put(self, name: str, value: Any, comment: str = '') -> None:
        self.values[name] = value
        self.comments[name] = f'{_FILL_IN}: {comment}' if value is None else comment

    def _put_length(self, name: str, estimate: Estimate | None, meaning: str) -> None:
        if estimate is None or not 1e-3 < abs(estimate.value) < 10:
            self._put(name, None, f'{meaning}, m.')
        else:
            how = 'From' if estimate.source == _DESCRIPTION else 'Estimated from'
            self._put(name, float(f'{abs(estimate.value):.4g}'), f'{how} {estimate.source}.')

    def _add_drive(self) -> None:
        survey = self._survey
        described = urdf.find_wheels(survey.description, self._base)
        joints = {
            t: wheels.joint_motions(survey.records[t]) for t in survey.topics(records.JOINT_STATE)
        }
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
                return self._add_wheels(topic, motions, left, right, described)
        if odometry := survey.wheel_odometry():
            self._put(
                'drive.type', 'odometry', 'The bag has no wheel joints, so the twist is used.'
            )
            return self._put('drive.topic', odometry.lstrip('/'))
        if not joints:
            raise InputError(f'{survey.bag.path} has no JointState or wheel Odometry topic')
        topic, motions = next(iter(joints.items()))
        self._put('drive.type', 'differential', 'Or mecanum.')
        self._put('drive.topic', topic.lstrip('/'))
        for side in ('left', 'right'):
            self._put(
                f'drive.{side}_wheel_names', None, f'front to rear, of {list(motions)[:20]}.'
            )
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
        four = len(left) == len(right) == 2
        named = 'mecanum' in self._survey.description.lower()
        mecanum = four and (named or wheels.strafes(sides[0] + sides[1]))
        note = (
            'It never drove sideways; if it can, make this mecanum.'
            if four and not mecanum
            else ''
        )
        self._put('drive.type', 'mecanum' if mecanum else 'differential', note)
        self._put('drive.topic', topic.lstrip('/'))
        self._put('drive.left_wheel_names', left, 'By the sense of the turns.' if swapped else '')
        self._put('drive.right_wheel_names', right)
        self._put('drive.reversed_wheel_names', flipped, f'From {_DESCRIPTION}.')

        placed = [described[name] for name in left + right if name in described]
        radius = geometry.radius()
        if placed and placed[0].radius:
            radius = Estimate(placed[0].radius, _DESCRIPTION)
        radius = self._add_units(motions[left[0]], radius)
        self._put_length('drive.wheel_radius', radius, 'the wheel radius')
        separation = wheelbase = None
        if len(placed) == len(left + right):
            wheelbase, separation = (
                Estimate(float(np.ptp([wheel[axis] for wheel in placed])), _DESCRIPTION)
                for axis in (0, 1)
            )
        elif radius and turning:
            # Only the sum of a mecanum drive's two lengths shows, and only the sum matters.
            lever = radius.value / turning.value / (2 if mecanum else 1)
            separation = wheelbase = Estimate(lever, f'{turning.source}, given that radius')
        hint = ''
        if turning and not separation:
            what = 'with the wheelbase it makes' if mecanum else 'it is'
            hint = f' (by {turning.source} {what} {abs(1 / turning.value):.3g} wheel radii)'
        self._put_length(
            'drive.wheel_separation', separation, f'left wheels to right wheels{hint}'
        )
        if mecanum:
            self._put_length('drive.wheelbase', wheelbase, 'front axle to rear axle')

    def _add_units(self, motion: wheels.Motion, radius: Estimate | None) -> Estimate | None:
        """Add the scales that the driver's units call for; return the radius that then holds."""
        ratio = motion.position_over_velocity
        if motion.whole_counts:
            text = 'positions are encoder counts; give 2 pi over the counts in one wheel turn.'
            self._put('drive.position_scale', None, text)
            if ratio:
                self._put('drive.velocity_scale', None, f'{ratio:.4g} times position_scale.')
            return radius if radius and radius.source == _DESCRIPTION else None
        if ratio and not 0.75 < ratio < 1.3:
            self._put('drive.velocity_scale', float(f'{ratio:.3g}'), 'To match the positions.')
            if radius is None and 2 < ratio < 100:
                return Estimate(1 / ratio, 'the velocities, which look like m/s')
        return radius

    def _add_sensor(self, kind: str, topic: str, frame: str = '') -> str:
        count = sum(name.startswith(kind) for name in self.sensors)
        name = f'{kind}{count + 1}' if count else kind
        self.sensors.append(name)
        if count:
            self._put(f'{name}.type', kind)
        self._put(f'{name}.topic', topic if topic == '/tf' else topic.lstrip('/'))
        if self._survey.frames.lookup(self._base, frame) is None:
            text = f'No static transform to {frame!r}: publish one, or set mount.x and so on here.'
            self.comments[name] = text
        return name

    def _add_sensors(self) -> None:
        survey = self._survey
        imu_frames = set()
        for topic in survey.topics(records.IMU):
            samples = survey.records[topic]
            if samples[0].frame in imu_frames:  # Raw and filtered topics of one device.
                continue
            imu_frames.add(samples[0].frame)
            name = self._add_sensor('imu', topic, samples[0].frame)
            period = (samples[-1].stamp - samples[0].stamp) / len(samples) / records.SECOND
            if period > 0.3 and samples[0].orientation_variance[0] != -1:
                self._put(
                    f'{name}.use_heading', True, 'Its rates are too sparse to hold a heading.'
                )
        for topic in survey.topics(records.NAV_SAT_FIX):
            fixes = survey.records[topic]
            name = self._add_sensor('gps', topic, fixes[0].frame)
            if not any(fix.covariance_type and fix.covariance[0] > 0 for fix in fixes):
                sigma = GpsSettings().sigma
                self._put(f'{name}.sigma', sigma, 'The fixes state no error; this is a guess, m.')
        for topic in survey.topics(records.POSE_WITH_COVARIANCE):
            self._add_sensor('pose', topic)
        for topic in survey.topics(records.MARKER_ARRAY, records.POSE_ARRAY):
            frames = [part.frame for parts in survey.records[topic] for part in parts]
            if frames and not frames[0].endswith(('map', 'odom', 'world')):
                name = self._add_landmarks(topic, frames[0])
                if survey.bag.types[topic] == records.POSE_ARRAY:
                    self._put(f'{name}.message', 'pose_array')
        for topic in survey.topics(records.TF_MESSAGE):
            links = (link for message in survey.records[topic] for link in message)
            tags = {m[1]: link.parent for link in links if (m := _TAG_FRAME.fullmatch(link.child))}
            for prefix, camera in tags.items():
                name = self._add_landmarks(topic, camera)
                self._put(f'{name}.message', 'tf')
                self._put(f'{name}.frame_prefix', prefix)

    def _add_landmarks(self, topic: str, frame: str) -> str:
        name = self._add_sensor('landmarks', topic, frame)
        survey_file = self._survey.bag.path / 'landmarks.csv'
        if survey_file.is_file():
            path = os.path.relpath(survey_file.resolve(), self._out.resolve().parent)
            self._put(f'{name}.map_file', path, 'Found with the bag.')
        else:
            self._put(f'{name}.discover', True, 'Builds the map. If you have one, give map_file.')
        return name
