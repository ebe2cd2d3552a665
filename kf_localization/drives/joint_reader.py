"""Joint states to wheel ticks."""

import math
from collections.abc import Sequence

from kf_localization.drives.base import MAX_BRIDGE, NO_VARIANCE, WheelTick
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
_SIDES = 'left_wheel_names and drive.right_wheel_names'
_MOST_LAYOUTS = 64
"""Of lists of joint names that are remembered, one for each publisher."""
_RESET_AFTER, _RESET_BESIDE_ZEROS = 0.25, 3.0
"""Zeros that last this long are a reset; beside a known publisher of zeros, this long, s."""
_CHECKED_EVERY = 10
"""Ticks between looks at the encoders' counts and units, which change slowly."""


def match_joint(wanted: str, names: Sequence[str]) -> int | None:
    """Find a joint by its name, or failing that, alone under some namespace prefix."""
    if wanted in names:
        return names.index(wanted)
    bare = [name.replace('::', '/') for name in names]
    found = [index for index, name in enumerate(bare) if name.endswith(f'/{wanted}')]
    return found[0] if len(found) == 1 else None


class JointReader:
    """Gathers the wheels from any mix of JointState messages."""

    def __init__(self, drive: DriveSettings, wheels: Sequence[Wheel], health: Health) -> None:
        self._drive, self._health = drive, health
        self._steering = Steering(drive, wheels)
        self._names = [name for wheel in wheels for name in wheel.joints]
        self._signs = [-1.0 if name in drive.reversed_wheel_names else 1.0 for name in self._names]
        self._radius = drive.wheel_radius or 1.0
        self._encoders = [
            Encoder(self._radius, drive.max_speed, drive.position_scale) for _ in self._names
        ]
        self._layouts: dict[
            Sequence[str], tuple[list[tuple[int, int]], list[tuple[str, int]]]
        ] = {}
        self._readings: dict[int, tuple[float, float]] = {}
        self._time: float | None = None
        self._usual_dt = 0.0
        self._complete_at = health.now
        self._zeros_since: int | None = None
        self._zero_publisher = False
        self._ticks, self._resolution = 0, 0.0
        self._bridge = Bridge()

    def gather(self, joints: Joints, arrival: int) -> bool:
        """Note a message's wheels; tell whether every wheel now has a new reading."""
        layout = self._layouts.get(joints.names)
        if layout is None:
            if len(self._layouts) > _MOST_LAYOUTS:
                self._layouts.clear()
            found = enumerate(match_joint(name, joints.names) for name in self._names)
            steered = ((name, match_joint(name, joints.names)) for name in self._steering.names)
            layout = self._layouts[joints.names] = (
                [(wheel, index) for wheel, index in found if index is not None],
                [(name, index) for name, index in steered if index is not None],
            )
        readings, (_, _, positions, velocities) = {}, joints
        for name, index in layout[1]:
            self._steering.note(name, _value(positions, index), self._health.now)
        for wheel, index in layout[0]:
            position = _value(positions, index) * self._drive.position_scale
            velocity = _value(velocities, index) * self._drive.velocity_scale
            if math.isnan(position) and math.isnan(velocity):
                reject_not_finite(DRIVE, self._health)
                return False
            readings[wheel] = position * self._signs[wheel], velocity * self._signs[wheel]
        may_be_stray = self._zeros_since is not None or (readings and position == 0)
        if may_be_stray and readings and self._is_stray_zero(readings, arrival):
            return False
        self._readings.update(readings)
        unsteered = self._steering.missing
        if readings and len(self._readings) == len(self._names) and not unsteered:
            self._complete_at = self._health.now
            return True
        if self._health.now - self._complete_at > self._drive.timeout:
            missing = [n for wheel, n in enumerate(self._names) if wheel not in self._readings]
            present = list(joints.names[:12])
            lists = 'wheel_names' if self._drive.wheel_names else _SIDES
            notice = wheel_causes.JOINTS_MISSING.about(
                missing=missing + unsteered,
                present=present,
                lists=lists if missing else 'steering_names',
            )
            self._health.warn(DRIVE, notice)
        return False

    def _is_stray_zero(self, readings: dict[int, tuple[float, float]], arrival: int) -> bool:
        """Hold back sudden zeros until it is clear whether the encoders were really reset."""
        if any(position != 0 for position, _ in readings.values()):
            if self._zeros_since is not None:
                self._zeros_since = None
                if any(
                    abs(position - self._encoders[wheel].position) < abs(position)
                    for wheel, (position, _) in readings.items()
                ):
                    self._zero_publisher = True
                    self._health.warn(
                        DRIVE, wheel_causes.SECOND_PUBLISHER.about(topic=self._drive.topic)
                    )
            return False
        if not any(self._encoders[wheel].surprised_by_zero(self._usual_dt) for wheel in readings):
            return False
        if self._zeros_since is None:
            self._zeros_since = arrival
        if (
            abs(arrival - self._zeros_since)
            > (_RESET_BESIDE_ZEROS if self._zero_publisher else _RESET_AFTER) * SECOND
        ):
            self._zeros_since = None
            return False
        self._health.reject(DRIVE, 'sudden zero')
        return True

    def counted_on(self, dt: float) -> bool | None:
        """Tell whether the gathered positions follow from the last; None if they cannot tell."""
        verdicts = {e.counted_on(self._readings[w][0], dt) for w, e in enumerate(self._encoders)}
        return False not in verdicts if verdicts != {None} else None

    def discard(self) -> None:
        """Drop the gathered readings."""
        self._readings.clear()

    def tick(self, time: float) -> WheelTick:
        """Turn the gathered readings into a tick."""
        turned = 0.0
        for wheel, encoder in enumerate(self._encoders):
            change = abs(self._readings[wheel][0] - encoder.position)
            if not change <= turned:  # A joint with no position gives NaN, which is no repeat.
                turned = change
        tick = self._bridge.predicted(turned * self._radius, time) or self._counted(time, turned)
        self._readings.clear()
        if self._steering.names:
            self._steer(tick)
        return tick

    def _counted(self, time: float, turned: float) -> WheelTick:
        """Return the tick of readings in which a wheel has `turned` by at most so much, rad."""
        dt = 0.0 if self._time is None else time - self._time
        self._time = time
        interval = self._bridge.polling.interval(dt) if turned > 0 else dt
        self._usual_dt += (min(dt, 1.0) - self._usual_dt) * (0.1 if self._usual_dt else 1.0)
        travel, speed, sampled, guessed = [], [], False, False
        for wheel, encoder in enumerate(self._encoders):
            step = encoder.step(*self._readings[wheel], interval, self._usual_dt)
            bridged = MAX_BRIDGE / dt if step.sampled and dt > MAX_BRIDGE else 1.0
            travel.append(step.angle * self._radius * bridged)
            speed.append(step.rate * self._radius)
            sampled = sampled or step.sampled
            guessed = guessed or step.guessed
            if step.notice:
                self._health.warn(DRIVE, step.notice.about(source=self._names[wheel]))
        if guessed:
            self._health.reject(DRIVE, 'impossible step')
        self._ticks += 1
        if self._ticks % _CHECKED_EVERY == 0:
            self._check_units()
            self._resolution = self._radius * max(each.count.angle for each in self._encoders)
        tick = WheelTick(time, travel, speed, sampled, guessed, NO_VARIANCE, self._resolution)
        self._bridge.settle(tick, dt)
        return tick

    def _steer(self, tick: WheelTick) -> None:
        tick.travel, tick.speed, tick.rolled = self._steering.split(tick.travel, tick.speed)
        for name, read_at in self._steering.read_at.items():
            if self._health.now - read_at > self._drive.timeout and any(tick.rolled):
                self._health.warn(DRIVE, wheel_causes.STEERING_SILENT.about(joint=name))
                tick.sampled = tick.guessed = True

    def _check_units(self) -> None:
        ratios = [encoder.increments.claim_ratio or 1.0 for encoder in self._encoders]
        if min(ratios) > FAR_OFF or max(ratios) < 1 / FAR_OFF:
            gain = len(ratios) / sum(ratios)
            cause = wheel_causes.VELOCITY_UNITS
            if 1 / FAR_OFF < gain * self._radius < FAR_OFF:
                cause = wheel_causes.VELOCITIES_IN_METRES
            notice = cause.about(gain=gain, fitting=gain * self._drive.velocity_scale)
            self._health.warn(DRIVE, notice, once=True)


def _value(values: Sequence[float], index: int) -> float:
    if index < len(values) and abs(values[index]) < _LARGEST_READING:
        return values[index]
    return math.nan
