"""Joint states to wheel ticks."""

import math
from collections.abc import Sequence

from kf_localization.drives.base import IMPOSSIBLE_SPEED, MAX_BRIDGE, NO_VARIANCE, WheelTick
from kf_localization.drives.encoder import Encoder
from kf_localization.drives.outvoting import Outvoting
from kf_localization.drives.settings import DriveSettings
from kf_localization.drives.side import Side
from kf_localization.drives.steering import Steering
from kf_localization.drives.wheel import Wheel
from kf_localization.drives.wheel_faults import wheel_notice
from kf_localization.estimator.health import Health
from kf_localization.messages.records import SECOND, Joints
from kf_localization.messages.validity import reject_not_finite
from kf_localization.parameters.schema import DRIVE

_LARGEST_READING = 1e19
_SIDES = 'left_wheel_names and drive.right_wheel_names'
_AT_ODDS = (
    'the wheels contradict each other, and no single one explains it. Check the order of the'
    ' joints, drive.reversed_wheel_names, and the sign of drive.steering_scale'
)
_FAULTS = {
    'reset': 'the position of {0} fell back to zero; that was ignored. Did its driver restart?',
    'jump': (
        'the position of {0} took an impossible step, which was ignored. An overflow does this'
        ' once; if it goes on, check drive.position_scale and drive.max_speed, and for a second'
        ' publisher'
    ),
    'frozen': 'the position of {0} stands still while its velocity does not, so that is used',
    'aliased': (
        'the position of {0} wraps and comes too seldom to tell how often. Publish it faster, or'
        ' with velocities'
    ),
    'speed': IMPOSSIBLE_SPEED,
}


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
        self._drive, self._health, self._wheels = drive, health, wheels
        columns = [wheel.joints for wheel in wheels if wheel.joints]
        self._steering = Steering(drive, wheels)
        self._outvoting = Outvoting(wheels) if Outvoting.is_possible(wheels) else None
        self._names = [name for column in columns for name in column]
        self._sides = [Side([self._names.index(name) for name in each]) for each in columns]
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

    def gather(self, joints: Joints, arrival: int) -> bool:
        """Note a message's wheels; tell whether every wheel now has a new reading."""
        layout = self._layouts.get(joints.names)
        if layout is None:
            if len(self._layouts) > 64:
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
            text = f'waiting for the joints {missing + unsteered}; messages have {present}'
            lists = 'wheel_names' if self._drive.wheel_names else _SIDES
            remedy = f'Check drive.{lists if missing else "steering_names"}'
            self._health.warn(DRIVE, 'joints', f'{text}. {remedy}')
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
                        DRIVE,
                        'second publisher',
                        'zero positions come between real ones and are ignored. Stop the second'
                        f' publisher on {self._drive.topic}, most likely joint_state_publisher',
                    )
            return False
        if not any(self._encoders[wheel].surprised_by_zero(self._usual_dt) for wheel in readings):
            return False
        if self._zeros_since is None:
            self._zeros_since = arrival
        if abs(arrival - self._zeros_since) > (3.0 if self._zero_publisher else 0.25) * SECOND:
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
        dt = 0.0 if self._time is None else time - self._time
        self._time = time
        self._usual_dt += (min(dt, 1.0) - self._usual_dt) * (0.1 if self._usual_dt else 1.0)
        travel, speed, sampled, guessed = [], [], False, False
        for wheel, encoder in enumerate(self._encoders):
            step = encoder.step(*self._readings[wheel], dt, self._usual_dt)
            bridged = MAX_BRIDGE / dt if step.sampled and dt > MAX_BRIDGE else 1.0
            travel.append(step.angle * self._radius * bridged)
            speed.append(step.rate * self._radius)
            sampled = sampled or step.sampled
            guessed = guessed or bool(step.fault)
            if fault := step.fault or step.doubt:
                self._health.warn(DRIVE, fault, _FAULTS[fault].format(self._names[wheel]))
        self._readings.clear()
        if guessed:
            self._health.reject(DRIVE, 'impossible step')
        self._ticks += 1
        if self._ticks % 10 == 0:
            self._check_units()
            self._resolution = self._radius * max(each.count.angle for each in self._encoders)
        if len(travel) > len(self._sides):
            travel, speed = self._by_side(travel, speed)
        tick = WheelTick(time, travel, speed, sampled, guessed, NO_VARIANCE, self._resolution)
        if self._steering.names:
            self._steer(tick)
        if self._outvoting:
            self._outvote(tick, self._outvoting)
        return tick

    def _steer(self, tick: WheelTick) -> None:
        tick.travel, tick.speed, tick.rolled = self._steering.split(tick.travel, tick.speed)
        if fault := self._steering.axle.fault:
            name = self._wheels[fault[0]].joints[0]
            self._health.warn(DRIVE, *wheel_notice(name, fault[1] == 'dead'))
        for name, read_at in self._steering.read_at.items():
            if self._health.now - read_at > self._drive.timeout and any(tick.rolled):
                text = f'the position of {name} no longer comes, so its last one is used'
                self._health.warn(DRIVE, 'steering', f'{text}. Check its driver')
                tick.sampled = tick.guessed = True

    def _outvote(self, tick: WheelTick, outvoting: Outvoting) -> None:
        tick.travel, tick.speed = outvoting.note(tick.travel), outvoting.mended(tick.speed)
        if outvoting.is_at_odds:
            tick.sampled = tick.guessed = True
            if outvoting.is_sure:
                self._health.warn(DRIVE, 'at odds', _AT_ODDS)
        elif fault := outvoting.fault:
            self._health.warn(DRIVE, *wheel_notice(self._wheels[fault[0]].joints[0], fault[1]))

    def _by_side(self, travel: list[float], speed: list[float]) -> tuple[list[float], list[float]]:
        for side in self._sides:
            side.note(travel)
            if fault := side.fault:
                self._health.warn(DRIVE, *wheel_notice(self._names[fault[0]], fault[1] == 'dead'))
        return [s.mean(travel) for s in self._sides], [s.mean(speed) for s in self._sides]

    def _check_units(self) -> None:
        gains = [encoder.units.gain or 1.0 for encoder in self._encoders]
        if all(gain > 1.3 for gain in gains) or all(gain < 0.7 for gain in gains):
            gain = sum(gains) / len(gains)
            units = ' (they look like m/s, not rad/s)' if 0.8 < gain * self._radius < 1.25 else ''
            text = f'joint velocities differ from positions by a factor of {gain:.3g}{units}'
            remedy = (
                f'Positions are used; drive.velocity_scale {gain * self._drive.velocity_scale:.3g}'
            )
            self._health.warn(DRIVE, 'units', f'{text}. {remedy} would match them', once=True)


def _value(values: Sequence[float], index: int) -> float:
    if index < len(values) and abs(values[index]) < _LARGEST_READING:
        return values[index]
    return math.nan
