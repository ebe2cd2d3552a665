"""Checks that an accelerometer points the way that its mounting says, against the wheels.

Vectors in the base frame's plane are complex numbers, x + iy.
"""

import cmath
from typing import NamedTuple

from kf_localization.models.similarity import CLEAR_SIGMAS, Mismatch, Similarity
from kf_localization.motion.tilt.correction import VelocityAid
from kf_localization.motion.tilt.prediction import TiltPrediction
from kf_localization.motion.tilt.state import GRAVITY

_CLEAR_CHANGE = 0.25
"""Changes of velocity are compared once the wheels show this much, m/s. Less is mostly noise."""
_CHANGE_TIME = 1.0
"""The time over which a change is summed, s. A slower one cannot be told from a slope."""
_CHANGES_KEPT = 7
"""The number of changes in the fit, whose medians a few slips then do not move."""
_FAR_OFF = 2.0
"""The factor within which the two accelerations count as being of one size."""


class Alignment(NamedTuple):
    """A fit of the accelerometer's raw readings to the wheels' acceleration.

    Both go through the same high-pass filter. That removes gravity and the bias without the tilt
    filter, whose estimate would be wrong if the accelerometer were turned.
    """

    velocity: complex
    """The wheels' mean velocity in the last step, m/s."""
    specific_force: complex
    """The accelerometer's mean reading in the last step, m/s^2."""
    slow_acceleration: complex
    """The slow part of the wheels' acceleration, m/s^2."""
    slow_force: complex
    """The slow part of the specific force, m/s^2."""
    fit: Similarity = Similarity(_CHANGES_KEPT)
    """The factor and the angle from the wheels' changes of velocity to the accelerometer's."""

    @classmethod
    def begin(cls, prediction: TiltPrediction, wheels: VelocityAid) -> 'Alignment':
        """Return a fit that takes all of the present specific force for gravity and bias."""
        assert prediction.readings
        force = prediction.readings.whole.delta_velocity / prediction.dt
        return cls(wheels.velocity, force, slow_acceleration=0j, slow_force=force)

    def after(self, prediction: TiltPrediction, wheels: VelocityAid) -> 'Alignment':
        """Return the fit after one more step of the tilt filter."""
        assert prediction.readings
        dt = prediction.dt
        turn_back = cmath.exp(-1j * prediction.motion.turn)
        fading = min(dt / _CHANGE_TIME, 1.0)

        # The slow parts are fixed in the world, and a change of tilt brings in more of gravity.
        slow_acceleration = self.slow_acceleration * turn_back
        slow_force = self.slow_force * turn_back + 1j * GRAVITY * prediction.roll_pitch_change

        # Two steps' mean velocities give the acceleration between their middles. So the force is
        # the mean of both steps too.
        force = prediction.readings.whole.delta_velocity / dt
        by_wheels = (wheels.velocity - self.velocity * turn_back) / dt - slow_acceleration
        by_accelerometer = (force + self.specific_force) / 2 - slow_force

        # The fit sums both into changes of velocity, from which what is old leaks away.
        fit = self.fit.after(
            by_wheels * dt - fading * self.fit.first,
            by_accelerometer * dt - fading * self.fit.other,
            max(_CLEAR_CHANGE, CLEAR_SIGMAS * wheels.forward_variance**0.5),
        )
        # The slow parts follow with twice that time constant.
        return Alignment(
            velocity=wheels.velocity,
            specific_force=force,
            slow_acceleration=slow_acceleration + by_wheels * fading / 2,
            slow_force=slow_force + by_accelerometer * fading / 2,
            fit=fit,
        )

    @property
    def mismatch(self) -> Mismatch:
        """How the accelerometer is turned, once it has often felt as much as the wheels show."""
        has_enough = len(self.fit.ratios) > _CHANGES_KEPT // 2
        if has_enough and 1 / _FAR_OFF < self.fit.scale < _FAR_OFF:
            return self.fit.mismatch(_FAR_OFF)
        return Mismatch.NONE

    @property
    def is_plausible(self) -> bool:
        """Whether nothing so far speaks against the accelerometer's direction or its scale."""
        return self.fit.mismatch(_FAR_OFF) is Mismatch.NONE
