"""Rates from the change of an IMU's orientation, for one that sends none of its own."""

import math

from kf_localization.messages.records import Imu
from kf_localization.models import spatial
from kf_localization.models.spatial import Quaternion, Vector

_JUMP, _SUDDEN_RATE = 0.5, 3.0
"""A turn beyond the last rate's by the first, rad, and the second, rad/s, is a new zero."""
_LONGEST_INTERVAL = 2.0
"""Over more time, s, the robot may have made whole turns."""


class OrientationRates:
    """The rates add up to the orientation's whole change, however rough or late it is."""

    def __init__(self) -> None:
        self._last: tuple[float, Quaternion] | None = None
        self._rate: Vector = (0.0, 0.0, 0.0)
        self._interval = 0.0
        self.has_changed = False

    @property
    def is_heard(self) -> bool:
        """Whether any orientation has come."""
        return self._last is not None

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
        if math.dist(rate, self._rate) * dt < _JUMP + _SUDDEN_RATE * dt:
            self._rate = rate
        return self._rate, dt
