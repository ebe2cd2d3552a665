"""Judges what an IMU can say of the vertical, and brings its readings into the base frame."""

import math
from collections import deque

from kf_localization.health import causes
from kf_localization.health.outcome import Notice
from kf_localization.health.record import Health
from kf_localization.messages.records import Imu
from kf_localization.models import spatial
from kf_localization.models.spatial import Transform, Vector, up_by_gravity
from kf_localization.motion.tilt.log import InertialSample
from kf_localization.motion.tilt.state import GRAVITY, STEEPEST

UP: Vector = (0.0, 0.0, 1.0)
_CHECK_PERIOD = 0.25
"""Between looks, s."""
_SLOWEST = 0.15
"""Samples that are further apart miss too much of a robot's rocking, s."""
_HELD_COPIES = 5
"""An accelerometer whose values change this often in a row after a long hold is a slow one."""
_LARGEST_FORCE, _LARGEST_RATE = 400.0, 10.0
"""No robot on its wheels feels more, m/s^2, or rocks faster, rad/s."""
_FROZEN_AFTER = 10
"""An accelerometer that changed this often in a row, and then repeats as often, is frozen."""
_UPRIGHT = math.sqrt(1 - STEEPEST**2)
_GRAVITY_SPREAD = 1.6
"""A mean force that is further from gravity, by this factor, is in other units or is none."""
_RECENT_LOOKS, _MOST_LOOKS = 5, 400
"""The looks that make the mean over a second or so, and that over minutes."""
_CALM = 0.2
"""A force that is further from its usual value shows the robot speeding up, or a bump, m/s^2."""
_SAID_AFTER = 3.0
"""A shorter lack of gravity is not worth a warning, s."""


class GravityWatch:
    """Looks at a sample a few times a second, and converts all of them."""

    def __init__(self, name: str, health: Health, wanted: bool) -> None:
        self._name, self._health, self._wanted = name, health, wanted
        self.up = UP
        """The robot's z axis in the sensor's frame."""
        self._mount: Transform | None = None
        self._rows: tuple[Vector, Vector] | None = None
        """Its x and y axes, where they are known and are not the sensor's own."""
        self._checked_at = self._changed_at = -math.inf
        self._gravity: Vector | None = None
        self._usual: Vector | None = None
        """Its mean over the last second or so, and over minutes."""
        self._sizes: deque[float] = deque(maxlen=_RECENT_LOOKS)
        self._changes = self._repeats = 0
        self._total: Vector = (0.0, 0.0, 0.0)
        """Of the samples since the last look, whose mean holds little of any vibration."""
        self._count = self._looks = self._held_copies = self._tilted_checks = 0
        self._force: Vector | None = None
        self._was_upright = self._was_quick = self._has_force = self._has_orientation = False
        self._unusable_since = math.inf

    def check(self, record: Imu, mount: Transform | None, time: float) -> bool:
        """Take a message; tell whether `up` may have changed."""
        self._count += 1
        (x, y, z), force = self._total, record.acceleration
        self._total = x + force[0], y + force[1], z + force[2]
        if record.acceleration != self._force:
            held = 2 * _SLOWEST < time - self._changed_at < 2.0
            self._held_copies = min(self._held_copies + 1, 2 * _HELD_COPIES) if held else 0
            self._changes = 1 if self._repeats else self._changes + 1
            self._force, self._changed_at, self._repeats = record.acceleration, time, 0
        else:
            self._repeats += 1
        if mount is self._mount and abs(time - self._checked_at) < _CHECK_PERIOD:
            return False
        period = (time - self._checked_at) / self._count if self._sizes else 0.0
        x, y, z = (each / self._count for each in self._total)
        record, size = record._replace(acceleration=(x, y, z)), math.hypot(x, y, z)
        self._mount, self._checked_at, self._count, self._total = mount, time, 0, (0.0, 0.0, 0.0)
        self._sizes.append(size if size < _LARGEST_FORCE else 0.0)
        is_upright = self._find_up(record)
        self._judge(record, period, is_upright)
        return True

    def sample(self, record: Imu, time: float) -> InertialSample | None:
        """Return a message's readings, if they show the vertical."""
        if self._has_force:
            force = record.acceleration
            if not abs(force[0]) + abs(force[1]) + abs(force[2]) < _LARGEST_FORCE:
                self._health.warn(self._name, causes.IMPOSSIBLE_FORCE)
                return None
        elif self._has_orientation and (rotation := spatial.normalised(record.orientation)):
            force = spatial.rotate(spatial.conjugate(rotation), (0.0, 0.0, GRAVITY))
        else:
            return None
        rate = record.rate if record.rate_variance[0] != -1 else (0.0, 0.0, 0.0)
        if self._rows:
            rocking = complex(_dot(self._rows[0], rate), _dot(self._rows[1], rate))
            force = _dot(self._rows[0], force), _dot(self._rows[1], force), _dot(self.up, force)
        else:
            rocking = complex(rate[0], rate[1])
        if not abs(rocking) < _LARGEST_RATE:
            if not abs(rocking) < math.inf:
                self._health.warn(self._name, causes.RATES_NOT_FINITE)
            return None
        place = self._mount.translation if self._mount else (0.0, 0.0, 0.0)
        is_frozen = self._repeats > _FROZEN_AFTER and self._changes > _FROZEN_AFTER
        gravity_only = is_frozen or not self._has_force
        return InertialSample(time, rocking, complex(*force[:2]), force[2], place, gravity_only)

    def _find_up(self, record: Imu) -> bool:
        """Tell whether the robot stands on its wheels, as far as gravity shows."""
        mount = self._mount
        if 0.5 < self._sizes[-1] / GRAVITY < 2:
            self._gravity = _towards(self._gravity, record.acceleration, 1 / _RECENT_LOOKS)
            self._looks = min(self._looks + 1, _MOST_LOOKS)
            apart = math.dist(self._usual or record.acceleration, record.acceleration)
            weight = 1.0 if self._looks < _RECENT_LOOKS or apart < _CALM else _CALM / apart / 4
            self._usual = _towards(self._usual, record.acceleration, weight / self._looks)
        self.up, self._rows = UP, None
        if mount and mount.rotation != Transform().rotation:
            back = spatial.conjugate(mount.rotation)
            self.up = spatial.rotate(back, UP)
            self._rows = spatial.rotate(back, (1.0, 0, 0)), spatial.rotate(back, (0, 1.0, 0))
        if (gravity := self._gravity) is None or self._usual is None:
            return True
        if not mount and not self._was_upright:
            self.up = up_by_gravity(self._usual)
            self._was_upright = self.up == UP and len(self._sizes) > 4
            return self.up == UP
        is_tilted = _dot(self.up, gravity) < _UPRIGHT * math.hypot(*gravity)
        self._tilted_checks = self._tilted_checks + 1 if is_tilted else 0
        self._was_upright |= not is_tilted and len(self._sizes) > 4
        if self._tilted_checks > 4 and not self._was_upright:
            self._health.warn(self._name, causes.IMU_UPSIDE_DOWN.about(frame=record.frame))
        if is_tilted and self._was_upright:
            self._health.warn(self._name, causes.TIPPED_OVER)
        return not is_tilted and _dot(self.up, record.acceleration) >= _UPRIGHT * self._sizes[-1]

    def _judge(self, record: Imu, period: float, is_upright: bool) -> None:
        size = sorted(self._sizes)[len(self._sizes) // 2] / GRAVITY
        is_slow = _SLOWEST < period < 5.0
        has_force = _is_about_one(size) and self._held_copies < _HELD_COPIES
        rotation = spatial.normalised(record.orientation)
        has_orientation = record.orientation_variance[0] != -1 and any(record.orientation[:2])
        if rotation and has_orientation and not has_force:
            vertical = spatial.rotate(spatial.conjugate(rotation), UP)
            if not (is_upright := is_upright and _dot(self.up, vertical) > _UPRIGHT):
                self._health.warn(self._name, causes.TIPPED_OVER)
        usable = self._wanted and is_upright and not is_slow
        self._has_force, self._has_orientation = has_force and usable, has_orientation and usable
        has_no_accelerometer = not any(record.acceleration)
        has_gravity = not is_slow and (has_force or has_orientation)
        self._was_quick |= 0 < period <= _SLOWEST / 2
        has_stalled = is_slow and self._was_quick
        if has_gravity or has_no_accelerometer or has_stalled or not self._wanted:
            self._unusable_since = math.inf
            return
        self._unusable_since = min(self._unusable_since, self._checked_at)
        if self._checked_at - self._unusable_since > _SAID_AFTER:
            notice = _cause(size, is_slow or self._held_copies >= _HELD_COPIES)
            self._health.warn(self._name, notice, once=True)


def _cause(size: float, is_slow: bool) -> Notice:
    if _is_about_one(size * GRAVITY):
        return causes.GRAVITY_IN_G
    return causes.GRAVITY_TOO_SELDOM if is_slow else causes.NOT_GRAVITY.about(force=size * GRAVITY)


def _is_about_one(size: float) -> bool:
    return 1 / _GRAVITY_SPREAD < size < _GRAVITY_SPREAD


def _towards(old: Vector | None, new: Vector, share: float) -> Vector:
    x, y, z = (a + share * (b - a) for a, b in zip(old or new, new, strict=True))
    return x, y, z


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
