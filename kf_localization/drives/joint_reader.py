"""Turns JointState messages into wheel ticks."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kf_localization.drives.base import MAX_BRIDGE, WheelTick
from kf_localization.drives.bridging import Bridge
from kf_localization.drives.encoder import Encoder
from kf_localization.drives.kinematics import Wheel
from kf_localization.drives.settings import DriveSettings
from kf_localization.drives.steering import Steering
from kf_localization.health import wheel_causes
from kf_localization.health.record import Health
from kf_localization.messages.records import SECOND, Joints
from kf_localization.messages.validity import reject_not_finite
from kf_localization.models.similarity import FAR_OFF
from kf_localization.parameters.schema import DRIVE

_LARGEST_READING = 1e19
"""A larger position or velocity is junk, even as the count of a 64-bit encoder."""
_MOST_NAME_LISTS = 64
"""At most this many lists of joint names are remembered, which is one for each publisher."""
_MOST_NAMES_SHOWN = 12
"""A warning lists at most this many of a message's joints."""
_RESET_AFTER = 0.25
"""Sudden zeros that last this long are a reset of the encoders, s."""
_RESET_BESIDE_ZEROS_AFTER = 3.0
"""Beside a known publisher of zeros they must last this long, as the real one may pause, s."""
_TICKS_BETWEEN_CHECKS = 10
"""The encoders' counts and units change slowly, so they are looked at once in so many ticks."""
_USUAL_DT_GAIN = 0.1
"""The weight of each new interval in the running mean of the intervals."""
_LONGEST_USUAL_DT = 1.0
"""A longer interval is a gap, and counts as this in that mean, s."""
_SIDE_LISTS = 'left_wheel_names and drive.right_wheel_names'

Reading = tuple[float, float]
"""A wheel joint's position, rad, and velocity, rad/s. Either may be NaN."""


class _MessageIndices(NamedTuple):
    """Where the drive's joints are in the messages that have one list of names."""

    wheels: list[tuple[int, int]]
    """For each wheel joint that is there, its number in the drive and its index in the message."""
    steering: list[tuple[str, int]]
    """For each steering joint that is there, its name and its index in the message."""


def match_joint(wanted: str, names: Sequence[str]) -> int | None:
    """Find a joint by its name, or failing that, alone under some namespace prefix."""
    if wanted in names:
        return names.index(wanted)
    with_slashes = [name.replace('::', '/') for name in names]
    found = [index for index, name in enumerate(with_slashes) if name.endswith(f'/{wanted}')]
    return found[0] if len(found) == 1 else None


class JointReader:
    """The `DriveReader` for joint states. It gathers the wheels from any mix of messages.

    Wheel joints are numbered in the order in which the drive's wheels list them.
    """

    def __init__(self, drive: DriveSettings, wheels: Sequence[Wheel], health: Health) -> None:
        self._drive = drive
        self._health = health
        self._radius = drive.wheel_radius or 1.0
        self._names = [name for wheel in wheels for name in wheel.joints]
        signs = [-1.0 if name in drive.reversed_wheel_names else 1.0 for name in self._names]
        self._position_scales = [sign * drive.position_scale for sign in signs]
        self._velocity_scales = [sign * drive.velocity_scale for sign in signs]
        self._encoders = [
            Encoder(self._radius, drive.max_speed, drive.position_scale) for _ in self._names
        ]
        self._steering = Steering(drive, wheels)
        self._bridge = Bridge()

        self._indices: dict[Sequence[str], _MessageIndices] = {}
        self._gathered: dict[int, Reading] = {}
        """The readings since the last tick, by the joint's number."""
        self._complete_at = health.now
        """When every joint last had a reading, s."""
        self._zeros_since: int | None = None
        """The arrival of the first of the sudden zeros that are being held back, ns."""
        self._has_zero_publisher = False

        self._last_counted_at: float | None = None
        """The time of the last tick that was no mere repeat, s."""
        self._usual_dt = 0.0
        self._counted_ticks = 0
        self._resolution = 0.0
        """One count of the coarsest encoder at the rim, m; zero until it is known."""

    def gather(self, joints: Joints, arrival: int) -> bool:
        """Note a message's joints; tell whether every wheel now has a new reading."""
        indices = self._indices.get(joints.names) or self._find_indices(joints.names)
        for name, index in indices.steering:
            self._steering.note(name, _value(joints.positions, index), self._health.now)

        readings: dict[int, Reading] = {}
        are_all_zero = True
        for joint, index in indices.wheels:
            position = _value(joints.positions, index) * self._position_scales[joint]
            velocity = _value(joints.velocities, index) * self._velocity_scales[joint]
            if math.isnan(position) and math.isnan(velocity):
                reject_not_finite(DRIVE, self._health)
                return False
            readings[joint] = position, velocity
            if position != 0:
                are_all_zero = False

        if readings:
            if are_all_zero and self._holds_back_zeros(readings, arrival):
                self._health.reject(DRIVE, 'sudden zero')
                return False
            if not are_all_zero and self._zeros_since is not None:
                self._note_end_of_zeros(readings)
            self._gathered.update(readings)
            if len(self._gathered) == len(self._names) and not self._steering.missing:
                self._complete_at = self._health.now
                return True
        if self._health.now - self._complete_at > self._drive.timeout:
            self._warn_of_missing_joints(joints.names)
        return False

    def _find_indices(self, names: Sequence[str]) -> _MessageIndices:
        """Look for the drive's joints in a new list of names, and remember where they are."""
        if len(self._indices) > _MOST_NAME_LISTS:
            self._indices.clear()
        wheels = enumerate(match_joint(name, names) for name in self._names)
        steering = ((name, match_joint(name, names)) for name in self._steering.names)
        self._indices[names] = _MessageIndices(
            wheels=[(joint, index) for joint, index in wheels if index is not None],
            steering=[(name, index) for name, index in steering if index is not None],
        )
        return self._indices[names]

    def _warn_of_missing_joints(self, present: Sequence[str]) -> None:
        wheels = [name for joint, name in enumerate(self._names) if joint not in self._gathered]
        wheel_lists = 'wheel_names' if self._drive.wheel_names else _SIDE_LISTS
        notice = wheel_causes.JOINTS_MISSING.about(
            missing=wheels + self._steering.missing,
            present=list(present[:_MOST_NAMES_SHOWN]),
            lists=wheel_lists if wheels else 'steering_names',
        )
        self._health.warn(DRIVE, notice)

    def _holds_back_zeros(self, readings: Mapping[int, Reading], arrival: int) -> bool:
        """Tell whether to drop positions that are all zero.

        Sudden zeros are either a reset of the encoders or a second publisher's, such as
        joint_state_publisher. They are held back until they have lasted, which shows a reset.
        """
        if not any(self._encoders[joint].surprised_by_zero(self._usual_dt) for joint in readings):
            return False
        if self._zeros_since is None:
            self._zeros_since = arrival
        patience = _RESET_BESIDE_ZEROS_AFTER if self._has_zero_publisher else _RESET_AFTER
        were_reset = abs(arrival - self._zeros_since) > patience * SECOND
        if were_reset:
            self._zeros_since = None
        return not were_reset

    def _note_end_of_zeros(self, readings: Mapping[int, Reading]) -> None:
        """Take the first readings after zeros that were held back, and name a second publisher."""
        self._zeros_since = None
        go_on_from_before = any(
            abs(position - self._encoders[joint].position) < abs(position)
            for joint, (position, _) in readings.items()
        )
        if go_on_from_before:
            self._has_zero_publisher = True
            self._health.warn(DRIVE, wheel_causes.SECOND_PUBLISHER.about(topic=self._drive.topic))

    def counted_on(self, dt: float) -> bool | None:
        """Tell whether the gathered positions follow from the last; None if they cannot tell."""
        verdicts = {
            self._encoders[joint].counted_on(position, dt)
            for joint, (position, _) in self._gathered.items()
        }
        if verdicts == {None}:
            return None
        return False not in verdicts

    def discard(self) -> None:
        """Drop the gathered readings."""
        self._gathered.clear()

    def tick(self, time: float) -> WheelTick:
        """Turn the gathered readings into a tick."""
        largest_change = 0.0
        for joint, encoder in enumerate(self._encoders):
            position, _ = self._gathered[joint]
            change = abs(position - encoder.position)
            # A joint with no position gives NaN, which passes this test and is no repeat.
            if not change <= largest_change:
                largest_change = change
        tick = self._bridge.predicted(largest_change * self._radius, time)
        if tick is None:
            tick = self._counted(time, is_fresh=largest_change > 0)
        self._gathered.clear()
        if self._steering.names:
            self._steer(tick)
        return tick

    def _counted(self, time: float, is_fresh: bool) -> WheelTick:
        """Return the encoders' tick, with a distance for each joint.

        The readings are fresh if a position differs from the last.
        """
        dt = 0.0 if self._last_counted_at is None else time - self._last_counted_at
        self._last_counted_at = time
        interval = self._bridge.polling.interval(dt) if is_fresh else dt
        gain = _USUAL_DT_GAIN if self._usual_dt else 1.0
        self._usual_dt += (min(dt, _LONGEST_USUAL_DT) - self._usual_dt) * gain

        travel = []
        speed = []
        sampled = guessed = False
        for joint, encoder in enumerate(self._encoders):
            position, velocity = self._gathered[joint]
            step = encoder.step(position, velocity, interval, self._usual_dt)
            distance = step.angle * self._radius
            if step.sampled:
                sampled = True
                if dt > MAX_BRIDGE:
                    distance *= MAX_BRIDGE / dt
            if step.guessed:
                guessed = True
            if step.notice:
                self._health.warn(DRIVE, step.notice.about(source=self._names[joint]))
            travel.append(distance)
            speed.append(step.rate * self._radius)
        if guessed:
            self._health.reject(DRIVE, 'impossible step')

        self._counted_ticks += 1
        if self._counted_ticks % _TICKS_BETWEEN_CHECKS == 0:
            self._warn_of_velocity_units()
            self._resolution = self._radius * max(each.count.angle for each in self._encoders)
        tick = WheelTick(time, travel, speed, sampled, guessed, resolution=self._resolution)
        self._bridge.settle(tick, dt)
        return tick

    def _steer(self, tick: WheelTick) -> None:
        """Change a tick's distances from the joints' to the columns of the kinematics."""
        tick.travel, tick.speed, tick.rolled = self._steering.split(tick.travel, tick.speed)
        for name, read_at in self._steering.read_at.items():
            is_silent = self._health.now - read_at > self._drive.timeout
            if is_silent and any(tick.rolled):
                self._health.warn(DRIVE, wheel_causes.STEERING_SILENT.about(joint=name))
                tick.sampled = tick.guessed = True

    def _warn_of_velocity_units(self) -> None:
        """Warn if every joint's velocities are too large for its positions, or too small."""
        ratios = [encoder.increments.claim_ratio or 1.0 for encoder in self._encoders]
        are_far_off = min(ratios) > FAR_OFF or max(ratios) < 1 / FAR_OFF
        if not are_far_off:
            return
        gain = len(ratios) / sum(ratios)  # This factor would make them match.
        are_rim_speeds = 1 / FAR_OFF < gain * self._radius < FAR_OFF
        cause = (
            wheel_causes.VELOCITIES_IN_METRES if are_rim_speeds else wheel_causes.VELOCITY_UNITS
        )
        notice = cause.about(gain=gain, fitting=gain * self._drive.velocity_scale)
        self._health.warn(DRIVE, notice, once=True)


def _value(values: Sequence[float], index: int) -> float:
    """Return one of a message's values, or NaN if it is absent or junk."""
    if index < len(values) and abs(values[index]) < _LARGEST_READING:
        return values[index]
    return math.nan
