"""The wheels' velocity at their latest tick, with a variance that is measured from the ticks.

A counted step gives the mean speed since the last tick, which is half a period old, and has the
noise of counts and stamps. A Kalman filter of speed and acceleration on each axis removes both.
"""

from kf_localization.models.planar import Twist, TwistVariance

_JERK = 1.0
"""How fast a robot's acceleration usually changes, (m/s^2)^2 or (rad/s^2)^2 for each second."""
_SURPRISE = 4.0
"""A squared innovation beyond this many variances shows that it has changed by more."""
_MEMORY = 50
"""Ticks over which the noise and the period are measured."""
_LONGEST_INTERVAL = 2.0
"""After a longer one the acceleration before it says nothing, s."""


class _Axis:
    """Speed and acceleration, with their covariance."""

    __slots__ = (
        '_aa',
        '_bend',
        '_change',
        '_reading',
        '_va',
        'acceleration',
        'noise',
        'speed',
        'variance',
    )

    def __init__(self, speed: float = 0.0, variance: float = 0.0) -> None:
        self.speed, self.acceleration, self.variance = speed, 0.0, variance
        self._va, self._aa = 0.0, _JERK
        self._reading, self._change, self._bend = speed, 0.0, 0.0
        self.noise = 0.0
        """The variance of one reading."""

    def update(self, reading: float, dt: float, age: float, share: float, floor: float) -> None:
        """Take a speed that is `age` seconds old. It counts towards the noise by `share`."""
        # Noise makes successive second differences alternate, which driving does not.
        change = reading - self._reading
        bend = change - self._change
        self.noise += share * (max(-bend * self._bend / 4, 0.0) - self.noise)
        self._reading, self._change, self._bend = reading, change, bend
        noise = self.noise + floor

        speed, aa = self.speed + self.acceleration * dt, self._aa
        va = self._va + aa * dt
        vv = self.variance + (self._va + va) * dt
        innovation = reading - speed + self.acceleration * age
        spread = vv - age * (2 * va - age * aa) + noise
        reach = dt * (dt * dt / 3 - age * (dt - age))
        jerk = max(_JERK, (innovation**2 / _SURPRISE - spread) / reach)
        vv, va, aa = vv + jerk * dt**3 / 3, va + jerk * dt * dt / 2, aa + jerk * dt
        spread += jerk * reach

        by_speed, by_acceleration = vv - age * va, va - age * aa
        self.speed = speed + by_speed * innovation / spread
        self.acceleration += by_acceleration * innovation / spread
        self.variance = max(vv - by_speed**2 / spread, 0.0)
        self._va = va - by_speed * by_acceleration / spread
        self._aa = aa - by_acceleration**2 / spread
        if not reading and self.speed * (reading - change) < 0:  # Braking ends at a standstill.
            self.speed = self.acceleration = 0.0


class Speedometer:
    """In the wheels' nominal size."""

    def __init__(self, speed: Twist, reach: float) -> None:
        self._axes, self._reach = [_Axis(each) for each in speed], reach
        self._ticks, self._is_counted = 0, True
        self.period = 0.0
        """The usual time between two ticks, s."""

    @property
    def speed(self) -> Twist:
        """At the latest tick."""
        forward, left, turn = self._axes
        return Twist(forward.speed, left.speed, turn.speed)

    @property
    def acceleration(self) -> Twist:
        """At the latest tick."""
        return Twist._make(each.acceleration for each in self._axes)

    @property
    def variance(self) -> TwistVariance:
        """Of the speed. One that a driver reports may be the mean over its last period."""
        forward, left, turn = self._axes
        if self._is_counted:
            return TwistVariance(forward.variance, left.variance, turn.variance)
        age = self.period / 2
        return TwistVariance._make(a.variance + (a.acceleration * age) ** 2 for a in self._axes)

    def count(self, step: Twist, dt: float, quantisation: float) -> None:
        """Take a step that was counted over stamps `dt` seconds apart."""
        # Either the stamps are right, or they jitter about a steady period; the speed shows which.
        (forward, left, turn), reach = self._axes, self._reach
        expected = (
            forward.speed + forward.acceleration * dt / 2,
            left.speed + left.acceleration * dt / 2,
            (turn.speed + turn.acceleration * dt / 2) * reach,
        )
        along = (
            step.forward * expected[0] + step.left * expected[1] + step.turn * reach * expected[2]
        )
        size = expected[0] ** 2 + expected[1] ** 2 + expected[2] ** 2
        fitting = along / size if size else dt
        shortest, longest = sorted((dt, self.period if 0 < dt < 3 * self.period else dt))
        took = min(max(fitting, shortest), longest)
        mean = Twist(step.forward / took, step.left / took, step.turn / took)
        self._update(mean, dt, took, took / 2, (quantisation / took) ** 2)
        self._is_counted = True

    def report(self, speed: Twist, dt: float) -> None:
        """Take a speed that the driver has worked out."""
        self._update(speed, dt, dt, 0.0, 0.0)
        self._is_counted = False

    def _update(self, speed: Twist, dt: float, took: float, age: float, floor: float) -> None:
        self._ticks = min(self._ticks + 1, _MEMORY)
        share, took = 1 / self._ticks, min(took, _LONGEST_INTERVAL)
        self.period += share * (min(dt, 5 * self.period or dt) - self.period)
        (forward, left, turn), age = self._axes, min(age, took / 2)
        forward.update(speed.forward, took, age, share, floor)
        turn.update(speed.turn, took, age, share, floor / self._reach**2)
        if speed.left or left.speed or self._ticks < _MEMORY:  # Most robots never go sideways.
            left.update(speed.left, took, age, share, floor)
