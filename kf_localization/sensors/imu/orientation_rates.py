"""Angular rates from successive orientations, for an IMU that reports no rates of its own."""

import math
from typing import NamedTuple

from kf_localization.models import spatial
from kf_localization.models.spatial import Quaternion, Vector

_LONGEST_INTERVAL = 2.0
"""Over more time the robot may have made whole turns, s."""
_JUMP_ANGLE = 0.5
"""A turn this far beyond what the rates can give is the driver choosing a new zero, rad."""
_LARGEST_RATE_CHANGE = 3.0
"""The most by which the mean rate really changes from one interval to the next, rad/s."""
_BUNCHED_SHARE = 1 / 3
"""A stamp that follows in less than this share of the usual interval is taken to be off."""
_INTERVAL_SHRINKAGE = 0.9
"""The factor on the usual interval at each such stamp, in case the IMU has really sped up."""
_INTERVAL_GROWTH = 1.5
"""The largest factor by which the usual interval grows at once, so that a gap does not set it."""


class MeanRates(NamedTuple):
    """The mean angular velocity between two orientations."""

    rates: Vector
    """About the IMU's axes, rad/s."""
    interval: float
    """The time between the two, s."""


class OrientationRates:
    """Differentiates an orientation.

    The rates add up to the orientation's whole change, however rough or late it is.
    """

    def __init__(self) -> None:
        self.has_changed = False
        """Whether the orientation has ever changed, and so is really filled in."""
        self._last_orientation: Quaternion | None = None
        self._last_time = -math.inf
        self._last_rates: Vector = (0.0, 0.0, 0.0)
        self._usual_interval = 0.0

    @property
    def is_heard(self) -> bool:
        """Whether any orientation has come."""
        return self._last_orientation is not None

    def step(self, orientation: Quaternion, time: float) -> MeanRates | None:
        """Take a unit quaternion, and return the mean rates since the last one that was used."""
        last = self._last_orientation
        dt = time - self._last_time
        if dt <= 0:
            return None
        if dt < _BUNCHED_SHARE * self._usual_interval:  # Its turn is left to the next.
            self._usual_interval *= _INTERVAL_SHRINKAGE
            return None
        self._last_orientation = orientation
        self._last_time = time
        if last is None or dt > _LONGEST_INTERVAL:
            return None
        if self._usual_interval:
            self._usual_interval = min(dt, _INTERVAL_GROWTH * self._usual_interval)
        else:
            self._usual_interval = dt

        rates = (0.0, 0.0, 0.0)
        if orientation != last:
            self.has_changed = True
            rates = _mean_rates(last, orientation, dt)
        surprise = math.dist(rates, self._last_rates) * dt
        if surprise < _JUMP_ANGLE + _LARGEST_RATE_CHANGE * dt:  # Over a jump, the last rates hold.
            self._last_rates = rates
        return MeanRates(self._last_rates, dt)


def _mean_rates(before: Quaternion, after: Quaternion, dt: float) -> Vector:
    """Return the rotation vector from one orientation to another, over `dt`.

    The rotation before^-1 after is the quaternion (axis sin(angle / 2), cos(angle / 2)). Its
    negative is the same rotation, so the sign of w picks the shorter way round.
    """
    x, y, z, w = spatial.multiply(spatial.conjugate(before), after)
    half_sine = math.hypot(x, y, z)
    if half_sine == 0:
        return 0.0, 0.0, 0.0
    angle = 2 * math.atan2(half_sine, abs(w))
    factor = math.copysign(angle / half_sine, w) / dt
    return x * factor, y * factor, z * factor
