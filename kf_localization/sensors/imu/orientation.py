"""Rates from the change of an IMU's orientation, for one that sends none of its own."""

import math

from kf_localization.messages.records import Imu
from kf_localization.models import spatial
from kf_localization.models.spatial import Quaternion, Vector

_JUMP, _SUDDEN_RATE = 0.1, 3.0
"""A turn beyond the last rate's by the first, rad, and the second, rad/s, is a new zero."""
_NOISE, _ACCELERATION = 0.012, 2.0
"""One whose turns differ by more on average, rad and rad/s^2, is a bare compass."""
_FIRST, _REMEMBERED = 6, 50
_LONGEST_INTERVAL = 2.0
"""Over more time, s, the robot may have made whole turns."""


class OrientationRates:
    """Only changes are used, so the orientation's zero may be anywhere."""

    def __init__(self) -> None:
        self._last: tuple[float, Quaternion] | None = None
        self._rate: Vector = (0.0, 0.0, 0.0)
        self._interval = self._roughness = 0.0
        self._count = 0
        self.has_changed = self._has_jumped = False

    @property
    def may_serve(self) -> bool:
        """Whether orientations come, and have not proved too noisy."""
        return self._last is not None and (self._roughness <= 1 or self._count < _REMEMBERED)

    def step(self, record: Imu, time: float) -> tuple[Vector, float] | None:
        """Return the mean rates since the last message in the IMU's frame, and that interval."""
        rotation, last = spatial.normalised(record.orientation), self._last
        if rotation is None or record.orientation_variance[0] == -1 or (last and time <= last[0]):
            return None
        if last and time - last[0] < self._interval / 3:  # Its turn is left to the next.
            self._interval *= 0.9
            return None
        self._last = time, rotation
        if last is None or (dt := time - last[0]) > _LONGEST_INTERVAL:
            return None
        self._interval = min(dt, 1.5 * self._interval or dt)
        self.has_changed = self.has_changed or rotation != last[1]
        x, y, z, w = spatial.multiply(spatial.conjugate(last[1]), rotation)
        sine = math.hypot(x, y, z) if rotation != last[1] else 0.0
        factor = sine and math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) / dt
        rate = x * factor, y * factor, z * factor
        surprise, self._count = math.dist(rate, self._rate) * dt, self._count + 1
        roughness = min(surprise / (_NOISE + _ACCELERATION * dt * dt), 3.0)
        self._roughness += (roughness - self._roughness) / min(self._count, _REMEMBERED)
        is_sudden = surprise > _JUMP + _SUDDEN_RATE * dt
        self._has_jumped = is_sudden and not self._has_jumped
        self._rate = self._rate if self._has_jumped else rate
        return None if self._count < _FIRST or self._roughness > 1 else (self._rate, dt)
