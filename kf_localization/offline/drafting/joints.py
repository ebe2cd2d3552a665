"""Drafts a drive from one topic of joint states."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kf_localization.drives import DRIVES
from kf_localization.drives.jointed import JointedDrive, JointEvidence, Recognition, RecordedMotion
from kf_localization.offline.drafting import urdf, wheels
from kf_localization.offline.drafting.references import STEP, Estimate, References
from kf_localization.offline.drafting.sheet import Sheet
from kf_localization.offline.drafting.signs import Signs, SignSearch

DESCRIPTION = '/robot_description'
MEANINGS = {
    'wheel_radius': 'the wheel radius',
    'wheel_separation': 'left wheels to right wheels',
    'wheelbase': 'front axle to rear axle',
    'robot_radius': 'from the centre to each wheel',
}
_MOST_STEPS = 20_000
"""The joints are sampled at most so many times, which bounds the work on a long bag."""
_FAR_OFF = 1.15
"""A description's length is doubted if the motion shows one that differs by this factor."""
_USUAL_RADII = 0.015, 0.7
"""A wheel's radius outside this range suggests that the joints have another unit, m."""
_ROLLS_AHEAD = 0.5
"""A wheel that rolls this far for each metre ahead cannot stand while the robot drives, m."""
_JOINTED = {name: each for name, each in DRIVES.items() if issubclass(each, JointedDrive)}


class Joints:
    """What one topic's joints are, and how they moved."""

    def __init__(self, sheet: Sheet, topic: str) -> None:
        self._sheet, self._topic, survey = sheet, topic, sheet.survey
        self._motions = motions = wheels.joint_motions(survey.records[topic])
        self.names = list(motions)
        described = urdf.describe(survey.description, sheet.base)
        self._placed = {n: each for n, each in described.wheels.items() if n in motions}
        self._pivots = {n: each for n, each in described.steering.items() if n in motions}
        self._unsteered = {n: each for n, each in described.wheels.items() if not each.steering}
        grounded = [name for name in motions if name not in described.others]
        rolling, steering = wheels.roles(grounded, self._placed, self._pivots)
        self._strays = _strays(motions, rolling, self._placed)
        rolling = [name for name in rolling if name not in self._strays]
        carried_by = {self._placed[n].steering for n in self._strays if n in self._placed}
        steering = [name for name in steering if name not in carried_by]
        found = [*rolling, *steering]
        rolling, steering = wheels.without_idle(motions, rolling, steering)
        self._idle = [name for name in found if name not in (*rolling, *steering)]
        span = [t for name in rolling for t in motions[name].time[[0, -1]]] or [0.0, 0.0]
        times = span[0] + STEP * np.arange(min((span[1] - span[0]) // STEP + 1, _MOST_STEPS))
        self._series = {name: np.diff(motions[name].at(times)) for name in rolling}
        self._series.update({n: motions[n].angle_at(times[1:] - STEP / 2) for n in steering})
        self._references = references = References(survey, sheet.base, times)
        left, right = wheels.sides(rolling, self._placed)
        self._is_unnamed = len(rolling) == 2 and not (left and right)
        if self._is_unnamed:
            left, right = rolling[:1], rolling[1:]
        seen = {n: self._placed[n].response for n in rolling if n in self._placed}
        seen = seen or {n: r for n in rolling if (r := references.response(self._series[n]))}
        by_side = [name for side in wheels.sides(steering, self._pivots) for name in side]
        self._evidence = JointEvidence(
            *(rolling, left, right, by_side if len(by_side) == len(steering) else steering),
            seen if len(seen) == len(rolling) else {},
            survey.description.lower() if self._placed else '',
        )

    def drafts(self) -> Iterator[Sheet]:
        """Yield a sheet for each type that fits, the likeliest first."""
        evidence, fits = self._evidence, self._recognised(self._evidence)
        if not fits:
            return
        if len(evidence.left) == len(evidence.right) == 2 and not evidence.steering:
            signs, _ = self._signs(*fits[0])
            series = signs.series(self._series, ())
            strafes = wheels.strafes([series[name] for name in (*evidence.left, *evidence.right)])
            fits = self._recognised(evidence._replace(went_sideways=strafes))
        # What moves sideways is misread by any plainer type.
        for kind, recognition in fits[:1] if DRIVES[fits[0][0]].strafes else fits:
            yield self._draft(kind, recognition)

    def _recognised(self, evidence: JointEvidence) -> list[tuple[str, Recognition]]:
        fits = [(n, fit) for n, drive in _JOINTED.items() if (fit := drive.recognise(evidence))]
        return sorted(fits, key=lambda each: -each[1].specificity)

    def _signs(self, kind: str, fit: Recognition) -> tuple[Signs, RecordedMotion]:
        search = SignSearch(_JOINTED[kind], fit.lists, self._series, self._references)
        if fit.values:  # The type has found them by itself, or cannot.
            signs = Signs(frozenset(fit.values.get('reversed_wheel_names', ())))
        else:
            may_swap = not self._placed and not self._evidence.steering
            signs = search.best(self._described_signs(fit), self._is_unnamed, may_swap)
        return signs, search.shown(signs)

    def _described_signs(self, fit: Recognition) -> Signs:
        listed = {name for names in fit.lists.values() for name in names}
        backwards = (n for n, each in self._placed.items() if n in listed and each.response[0] < 0)
        downwards = any(n in listed and each.response[2] < 0 for n, each in self._pivots.items())
        return Signs(frozenset(backwards), False, -1 if downwards else 1)

    def _listed_wheels(self, fit: Recognition) -> list[str]:
        return [n for names in fit.lists.values() for n in names if n in self._evidence.wheels]

    def _draft(self, kind: str, fit: Recognition) -> Sheet:
        sheet = Sheet(self._sheet.survey, self._sheet.folder)
        signs, shown = self._signs(kind, fit)
        sheet.put('drive.type', kind)
        sheet.doubt('drive.type', fit.doubt)
        if self._idle:
            sheet.doubt('drive.type', f'{", ".join(self._idle)} never moved, and are left out')
        if self._strays:
            text = 'mostly stood while the others rolled, and are not taken for wheels'
            sheet.doubt('drive.type', f'{", ".join(self._strays)} {text}')
        self._doubt_steering(sheet, fit, shown)
        sheet.put('drive.topic', self._topic.lstrip('/'))
        for name, joints in signs.lists(fit.lists).items():
            sheet.put(f'drive.{name}', list(joints))
        for name, value in fit.values.items():
            sheet.put(f'drive.{name}', value, '' if value is not None else 'see docs/inputs.md.')
        self._add_signs(sheet, fit, signs, shown)
        listed = self._listed_wheels(fit)
        radius = self._references.radius(shown.travel)
        if described := next((self._placed[n].radius for n in listed if n in self._placed), None):
            radius = _compared(sheet, 'wheel_radius', Estimate(described, DESCRIPTION), radius)
        radius = _add_units(sheet, self._motions[listed[0]], radius)
        put_length(sheet, 'wheel_radius', radius)
        if radius and not _USUAL_RADII[0] < radius.value < _USUAL_RADII[1]:
            text = (
                'few wheels are this size. Are the joints in m, or at the motor, and not in rad?'
            )
            sheet.doubt('drive.wheel_radius', text)
        self._add_lengths(sheet, shown, radius, fit)
        return sheet

    def _doubt_steering(self, sheet: Sheet, fit: Recognition, shown: RecordedMotion) -> None:
        """Mark steering joints that are a guess, since the robot was not seen to turn by them."""
        steered = shown.turns.get(('wheelbase',))
        if 'steering_names' not in fit.lists or steered is None:
            return
        if self._references.turn_for(steered) is None:
            source = DESCRIPTION if self._pivots else 'their names'
            text = f'these are guessed from {source}; the bag does not show that they steer'
            sheet.doubt('drive.steering_names', text)

    def _add_signs(
        self, sheet: Sheet, fit: Recognition, signs: Signs, shown: RecordedMotion
    ) -> None:
        turn = self._references.turn
        is_seen = any(self._references.turn_for(each) for each in shown.turns.values())
        by = f'By the turns that {turn.source} shows.' if turn and is_seen else ''
        if signs.reversed:
            is_described = bool(self._placed) and (
                bool(fit.values) or signs.reversed == self._described_signs(fit).reversed
            )
            reversed_ = [name for name in self.names if name in signs.reversed]
            sheet.put(
                'drive.reversed_wheel_names',
                reversed_,
                f'From {DESCRIPTION}.' if is_described else by,
            )
            # A gyro with the wrong sign looks just like wheels that all count down.
            is_all = signs.reversed >= set(self._listed_wheels(fit))
            is_sure = self._references.travel or (by and not is_all and not self._placed)
            if not (is_described or is_sure):
                text = 'these seem to count down; or it drove backwards, or the gyro is mirrored'
                sheet.doubt('drive.reversed_wheel_names', text)
        elif not turn and any(
            abs(t).sum() > 2 * abs(shown.travel).sum() for t in shown.turns.values()
        ):
            text = 'by these joints it spins more than it drives. Does a side count down?'
            sheet.doubt('drive', text)
        if signs.steering < 0:
            sheet.put('drive.steering_scale', -1.0, 'The steering counts up to the right.')
        if signs.is_swapped and not self._is_unnamed:
            text = (
                'the turns show the sides swapped against their names; or the IMU is upside down'
            )
            sheet.doubt('drive.left_wheel_names', text)
        elif self._is_unnamed and 'left_wheel_names' in fit.lists:
            sheet.comments['drive.left_wheel_names'] = by
            sheet.doubt(
                'drive.left_wheel_names', '' if by else 'nothing shows which side is which'
            )

    def _add_lengths(
        self, sheet: Sheet, shown: RecordedMotion, radius: Estimate | None, fit: Recognition
    ) -> None:
        described = self._described_lengths([n for names in fit.lists.values() for n in names])
        for names, steps in shown.turns.items():
            turning, hint = self._references.turn_for(steps), ''
            share = turning and abs(1 / turning.value) / len(names)
            if turning and not radius:
                what = 'it is' if len(names) == 1 else 'with the other length it makes'
                hint = f' (by {turning.source} {what} {abs(1 / turning.value):.3g} wheel radii)'
            for name in names:
                length = None
                if turning and share and radius:
                    source = f'{turning.source}, given that radius'
                    source += '; only the sum shows' * (len(names) > 1)
                    length = Estimate(radius.value * share, source)
                if name in described:
                    # Skidding widens a track, and of two lengths only the sum shows.
                    is_plain = len(names) == 1 and (
                        name != 'wheel_separation' or len(fit.lists['left_wheel_names']) == 1
                    )
                    length = _compared(sheet, name, described[name], length if is_plain else None)
                put_length(sheet, name, length, hint)

    def _described_lengths(self, names: Sequence[str]) -> Mapping[str, Estimate]:
        places = {**self._pivots, **self._placed}
        if not all(name in places for name in names):
            return {}
        x, y = np.array([places[name][:2] for name in names]).T
        rolling = [places[name].y for name in names if name in self._placed]
        lengths = {
            'wheel_separation': np.ptp(rolling),
            'wheelbase': np.ptp(x)
            if len(rolling) > 1
            else x[0] - min((w.x for w in self._unsteered.values()), default=0.0),
            'robot_radius': np.hypot(x - x.mean(), y - y.mean()).mean(),
        }
        return {
            n: Estimate(float(each), DESCRIPTION) for n, each in lengths.items() if each > 0.01
        }


def _strays(
    motions: Mapping[str, wheels.Motion], rolling: Sequence[str], placed: Mapping[str, urdf.Joint]
) -> list[str]:
    """Name those that do not move as wheels. One that rolls sideways may stand on a straight."""
    return [
        name
        for name in wheels.not_rolling_along(motions, rolling)
        if 'wheel' not in name.lower()
        and (name not in placed or abs(placed[name].response[0]) > _ROLLS_AHEAD)
    ]


def put_length(sheet: Sheet, name: str, estimate: Estimate | None, hint: str = '') -> None:
    """Set one of the drive's lengths, or leave a line to fill in."""
    if estimate is None or not 1e-3 < estimate.value < 10:
        sheet.put(f'drive.{name}', None, f'{MEANINGS[name]}{hint}, m.')
    else:
        how = 'From' if estimate.source == DESCRIPTION else 'Estimated from'
        sheet.put(f'drive.{name}', float(f'{estimate.value:.4g}'), f'{how} {estimate.source}.')


def _compared(sheet: Sheet, name: str, described: Estimate, seen: Estimate | None) -> Estimate:
    """Return the description's value, with a doubt if the motion shows another."""
    if seen and not 1 / _FAR_OFF < seen.value / described.value < _FAR_OFF:
        sheet.doubt(f'drive.{name}', f'it is {seen.value:.3g} by {seen.source}')
    return described


def _add_units(sheet: Sheet, motion: wheels.Motion, radius: Estimate | None) -> Estimate | None:
    """Add the scales that the driver's units call for; return the radius that then holds."""
    ratio = motion.position_over_velocity
    if motion.whole_counts:
        text = 'positions are encoder counts; give 2 pi over the counts in one wheel turn.'
        sheet.put('drive.position_scale', None, text)
        if ratio:
            sheet.put('drive.velocity_scale', None, f'{ratio:.4g} times position_scale.')
        return radius if radius and radius.source == DESCRIPTION else None
    if ratio and not 0.75 < ratio < 1.3:
        sheet.put('drive.velocity_scale', float(f'{ratio:.3g}'), 'To match the positions.')
        if radius is None and 2 < ratio < 100:
            return Estimate(1 / ratio, 'the velocities, which look like m/s')
    return radius
