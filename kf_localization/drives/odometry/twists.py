"""Integrates a driver's twists, whichever way it has worked them out."""

from kf_localization.drives.base import MAX_BRIDGE
from kf_localization.drives.kinematics import at_the_rim
from kf_localization.models.planar import Twist

STANDING = Twist(0.0, 0.0, 0.0)
_SUDDEN_SPEED, _HARDEST_ACCELERATION = 1.0, 15.0
"""No wheel's speed changes by more than the first, m/s, plus what the second adds, m/s^2."""
_KEPT = 0.98
_CLEARLY_SMOOTHER = 0.6


def mixed(a: Twist, of_a: float, b: Twist = STANDING, of_b: float = 0.0) -> Twist:
    """Return a weighted sum."""
    return Twist(a[0] * of_a + b[0] * of_b, a[1] * of_a + b[1] * of_b, a[2] * of_a + b[2] * of_b)


class TwistSteps:
    """A twist is a sample at its stamp, unless it proves to be the mean since the last one."""

    def __init__(self, reach: float) -> None:
        self._reach = reach
        self.speed = STANDING
        """The latest that is believed."""
        self._last, self._last_dt = STANDING, 0.0
        self._withheld: Twist | None = None
        self._rough_speed = self._rough_travel = 0.0

    def step(self, twist: Twist, dt: float) -> Twist:
        """Return the motion over the `dt` seconds before a twist."""
        before, dt, withheld = self.speed, min(dt, MAX_BRIDGE), self._withheld
        is_mean, self._withheld = self._are_means(twist, dt), None
        if not dt or is_mean:
            self.speed = twist
            return mixed(twist, dt)
        is_sudden = at_the_rim(mixed(twist, 1, before, -1), self._reach) > (
            _SUDDEN_SPEED + _HARDEST_ACCELERATION * dt
        )
        if is_sudden and withheld is None:  # The next twist will show whether it is a spike.
            self._withheld = mixed(twist, dt / 2, before, -dt / 2)
            return mixed(before, dt)
        self.speed = twist
        if is_sudden and withheld:
            return mixed(twist, dt, withheld, 1)
        return mixed(before, dt / 2, twist, dt / 2)

    def _are_means(self, twist: Twist, dt: float) -> bool:
        """Tell whether the travel is steadier than the speed, as when counts meet late stamps."""
        last, last_dt, self._last, self._last_dt = self._last, self._last_dt, twist, dt
        if dt and last_dt:
            by_speed = at_the_rim(mixed(twist, 1, last, -1), self._reach) * (dt + last_dt) / 2
            by_travel = at_the_rim(mixed(twist, dt, last, -last_dt), self._reach)
            self._rough_speed = _KEPT * self._rough_speed + by_speed
            self._rough_travel = _KEPT * self._rough_travel + by_travel
        return self._rough_travel < _CLEARLY_SMOOTHER * self._rough_speed
