"""Integrates a driver's twists into steps."""

from kf_localization.drives.base import MAX_BRIDGE
from kf_localization.drives.kinematics import at_the_rim
from kf_localization.models.planar import STANDING, Twist, mixed

_SUDDEN_SPEED = 1.0
"""Noise changes no wheel's speed by more than this between two messages, m/s."""
_HARDEST_ACCELERATION = 15.0
"""No wheel's speed really changes faster, m/s^2."""
_ROUGHNESS_KEPT = 0.98
"""Each message keeps this share of the roughness so far, which remembers about 50 of them."""
_CLEARLY_SMOOTHER = 0.6
"""Twists are means if the travel's roughness is below this share of the speed's."""


class TwistSteps:
    """Turns each twist into the motion since the last one, in the base frame.

    A twist v is taken for a sample at its stamp, and integrated by the trapezoid rule. Some
    drivers instead divide their counts by the time between their stamps, so that v is the mean
    since the last message:

        step = (v_last + v) dt / 2      for samples
        step = v dt                     for means

    `reach` is the distance at which a turn counts as travel, m.
    """

    def __init__(self, reach: float) -> None:
        self._reach = reach
        self.speed = STANDING
        """The latest twist that is believed."""
        self._withheld: Twist | None = None
        """The motion that the last step lacks, if its sudden twist was no spike after all."""
        self._last_twist = STANDING
        self._last_dt = 0.0
        self._speed_roughness = 0.0
        """A fading sum of |v - v_last| (dt + dt_last) / 2, at the rim, m."""
        self._travel_roughness = 0.0
        """A fading sum of |v dt - v_last dt_last|, at the rim, m."""

    def step(self, twist: Twist, dt: float) -> Twist:
        """Return the motion over the `dt` seconds before a twist."""
        dt = min(dt, MAX_BRIDGE)
        believed = self.speed
        withheld = self._withheld
        self._withheld = None
        are_means = self._note_roughness(twist, dt)
        if are_means or not dt:
            self.speed = twist
            return mixed(twist, dt)

        change = at_the_rim(mixed(twist, 1, believed, -1), self._reach)
        is_sudden = change > _SUDDEN_SPEED + _HARDEST_ACCELERATION * dt
        if not is_sudden:
            self.speed = twist
            return mixed(believed, dt / 2, twist, dt / 2)
        if withheld is None:  # The next twist will show whether this one is a spike.
            self._withheld = mixed(twist, dt / 2, believed, -dt / 2)
            return mixed(believed, dt)
        self.speed = twist
        return mixed(twist, dt, withheld, 1)

    def _note_roughness(self, twist: Twist, dt: float) -> bool:
        """Take a twist, and tell whether the twists are means.

        Where steady counts are divided by intervals that jitter, the speed jitters too, while
        the speed times its interval does not.
        """
        last = self._last_twist
        last_dt = self._last_dt
        self._last_twist = twist
        self._last_dt = dt
        if dt and last_dt:
            by_speed = at_the_rim(mixed(twist, 1, last, -1), self._reach) * (dt + last_dt) / 2
            by_travel = at_the_rim(mixed(twist, dt, last, -last_dt), self._reach)
            self._speed_roughness = _ROUGHNESS_KEPT * self._speed_roughness + by_speed
            self._travel_roughness = _ROUGHNESS_KEPT * self._travel_roughness + by_travel
        return self._travel_roughness < _CLEARLY_SMOOTHER * self._speed_roughness
