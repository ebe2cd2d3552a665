"""The wheels' velocity at their latest tick, with a variance that is measured from the ticks.

A counted step gives the mean speed since the last tick, which is half a period old, and has the
noise of counts and stamps. A small Kalman filter on each axis removes both faults.
"""

from kf_localization.models.planar import Twist, TwistVariance

_USUAL_JERK = 1.0
"""The density of the jerk: how fast an acceleration usually changes, (m/s^2)^2/s or the same in
rad. More would follow a change sooner, and smooth less."""
_FIRST_ACCELERATION_VARIANCE = 1.0
"""What one second of the usual jerk gives, (m/s^2)^2 or (rad/s^2)^2."""
_LARGEST_NIS = 4.0
"""An innovation beyond two sigmas shows more jerk than is usual."""
_AVERAGED_TICKS = 50
"""The noise and the period are means over about this many ticks."""
_LONGEST_INTERVAL = 2.0
"""A longer interval counts as this, s, since the acceleration before it says nothing by then."""
_LONGEST_JITTER = 3
"""An interval of this many periods or more is a gap, and no jitter of the stamps."""
_LONGEST_AVERAGED = 5
"""A gap counts towards the usual period as no more than this many periods."""


class _AxisFilter:
    """A constant-acceleration Kalman filter for one axis, with the state (v, a).

        F = | 1  dt |     Q = jerk | dt^3/3  dt^2/2 |     H = | 1  -age |
            | 0   1 |              | dt^2/2  dt     |

    It runs at every tick, so the matrices are written out: P is [[p_vv, p_va], [p_va, p_aa]].
    """

    def __init__(self, speed: float) -> None:
        self.speed = speed
        self.acceleration = 0.0
        self.variance = 0.0
        """The speed's variance, p_vv."""
        self._p_va = 0.0
        self._p_aa = _FIRST_ACCELERATION_VARIANCE
        self._scatter = 0.0
        """The variance of one reading, as it is measured from the readings."""
        self._last_reading = speed
        self._last_difference = 0.0
        self._last_second_difference = 0.0

    def update(
        self, reading: float, dt: float, age: float, weight: float, count_variance: float
    ) -> None:
        """Predict by `dt` seconds, and fuse a speed that is `age` seconds old.

        The reading has this `weight` in the mean that gives the scatter. Its variance is that
        scatter plus `count_variance`.
        """
        # Measure the noise. White noise of the variance R makes successive second differences
        # alternate, with E[d2_k d2_(k-1)] = -4 R. Smooth driving does not.
        last_reading = self._last_reading
        difference = reading - last_reading
        second_difference = difference - self._last_difference
        sample = max(-second_difference * self._last_second_difference / 4, 0.0)
        self._scatter += weight * (sample - self._scatter)
        self._last_reading = reading
        self._last_difference = difference
        self._last_second_difference = second_difference
        R = self._scatter + count_variance

        # Predict, as yet without process noise: P = F P F'.
        speed = self.speed + self.acceleration * dt
        p_aa = self._p_aa
        p_va = self._p_va + p_aa * dt
        p_vv = self.variance + (self._p_va + p_va) * dt
        innovation = reading - speed + self.acceleration * age
        S = p_vv - age * (2 * p_va - age * p_aa) + R

        # Add Q, with as much jerk as keeps the NIS within its limit, so that a step is followed.
        S_per_jerk = dt * (dt * dt / 3 - age * (dt - age))  # H Q H' / jerk
        jerk = max(_USUAL_JERK, (innovation**2 / _LARGEST_NIS - S) / S_per_jerk)
        p_vv += jerk * dt**3 / 3
        p_va += jerk * dt * dt / 2
        p_aa += jerk * dt
        S += jerk * S_per_jerk

        # Update, with C = P H': x += C y / S, and P -= C C' / S.
        c_v = p_vv - age * p_va
        c_a = p_va - age * p_aa
        self.speed = speed + c_v * innovation / S
        self.acceleration += c_a * innovation / S
        self.variance = max(p_vv - c_v**2 / S, 0.0)
        self._p_va = p_va - c_v * c_a / S
        self._p_aa = p_aa - c_a**2 / S

        # Braking ends at a standstill, and does not go on into reverse.
        if not reading and self.speed * last_reading < 0:
            self.speed = self.acceleration = 0.0


class Speedometer:
    """Estimates the body's velocity at the latest wheel tick.

    Each axis has a constant-acceleration Kalman filter with the state (v, a). A counted step
    measures the mean speed over its interval dt, which is z = v - a dt / 2. Speeds are nominal:
    in the base frame, before calibration.

    `half_lever` is a rim's travel for a turn of 1 rad, m. It makes turns comparable to distances.
    """

    def __init__(self, speed: Twist, half_lever: float) -> None:
        self.speed = speed
        """The velocity at the latest tick, m/s and rad/s."""
        self.period = 0.0
        """The usual time between two ticks, s."""
        self._forward = _AxisFilter(speed.forward)
        self._left = _AxisFilter(speed.left)
        self._turn = _AxisFilter(speed.turn)
        self._half_lever = half_lever
        self._ticks = 0
        """How many ticks the running means hold."""
        self._is_counted = True
        """Whether the latest tick was a counted step, and not a speed from the driver."""

    @property
    def acceleration(self) -> Twist:
        """The acceleration at the latest tick, m/s^2 and rad/s^2."""
        return Twist(self._forward.acceleration, self._left.acceleration, self._turn.acceleration)

    @property
    def variance(self) -> TwistVariance:
        """The variance of `speed`."""
        if self._is_counted:
            return TwistVariance(self._forward.variance, self._left.variance, self._turn.variance)
        # A driver's speed may be the mean over its last period, and so be half a period old.
        age = self.period / 2
        axes = self._forward, self._left, self._turn
        return TwistVariance(*[axis.variance + (axis.acceleration * age) ** 2 for axis in axes])

    def count(self, step: Twist, dt: float, quantisation: float) -> None:
        """Take a step that was counted between two stamps, `dt` seconds apart.

        `quantisation` is the sigma of a rim's travel that comes from whole counts, m.
        """
        duration = self._duration(step, dt)
        mean_speed = Twist(step.forward / duration, step.left / duration, step.turn / duration)
        count_variance = (quantisation / duration) ** 2
        self._update(mean_speed, dt, duration, duration / 2, count_variance)
        self._is_counted = True

    def report(self, speed: Twist, dt: float) -> None:
        """Take a speed that the driver has worked out, `dt` seconds after the last tick."""
        self._update(speed, dt, duration=dt, age=0.0, count_variance=0.0)
        self._is_counted = False

    def _duration(self, step: Twist, dt: float) -> float:
        """Return how long a counted step really took, s.

        Either the stamps are right, or they jitter about a steady period. The expected mean
        velocity v shows which: the least-squares fit of step = v T is T = (step . v) / (v . v),
        and that is kept between `dt` and the period.
        """
        if not 0 < dt < _LONGEST_JITTER * self.period:
            return dt
        forward = self._forward.speed + self._forward.acceleration * dt / 2
        left = self._left.speed + self._left.acceleration * dt / 2
        rim = (self._turn.speed + self._turn.acceleration * dt / 2) * self._half_lever
        squared_speed = forward**2 + left**2 + rim**2
        if not squared_speed:
            return dt
        along = step.forward * forward + step.left * left + step.turn * self._half_lever * rim
        shortest, longest = sorted((dt, self.period))
        return min(max(along / squared_speed, shortest), longest)

    def _update(
        self, reading: Twist, dt: float, duration: float, age: float, count_variance: float
    ) -> None:
        """Follow the period by the stamps' `dt`, and move each axis on by the true `duration`."""
        self._ticks = min(self._ticks + 1, _AVERAGED_TICKS)
        weight = 1 / self._ticks
        interval = min(dt, _LONGEST_AVERAGED * self.period) if self.period else dt
        self.period += weight * (interval - self.period)

        duration = min(duration, _LONGEST_INTERVAL)
        age = min(age, duration / 2)
        turn_count_variance = count_variance / self._half_lever**2
        self._forward.update(reading.forward, duration, age, weight, count_variance)
        self._turn.update(reading.turn, duration, age, weight, turn_count_variance)
        # Most drives cannot go sideways, so their counts put no noise on that axis. Once it has
        # settled at exactly zero it is left alone, which also saves a third of the work.
        is_settled_at_zero = self._ticks == _AVERAGED_TICKS and not self._left.speed
        if reading.left or not is_settled_at_zero:
            self._left.update(reading.left, duration, age, weight, count_variance)
        self.speed = Twist(self._forward.speed, self._left.speed, self._turn.speed)
