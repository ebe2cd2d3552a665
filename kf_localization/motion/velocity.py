"""The velocity that is published: the speedometer's and a gyro's, through the calibration."""

import math

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.models.planar import STANDING, Twist, TwistVariance
from kf_localization.motion.doubted import dissent
from kf_localization.motion.model import (
    GYRO_SCALE,
    SLIP_RATIO,
    TRACK,
    VEER,
    propagated_variance,
    translation,
    translation_gradients,
    wheel_turn,
)
from kf_localization.motion.noise import MotionNoise
from kf_localization.motion.state import state_of
from kf_localization.motion.turn import UNSEEN_TURN_RATE, TurnSource
from kf_localization.motion.wheel_faults import WheelVerdict
from kf_localization.motion.wheel_log import WheelLog

_SLIP_AVERAGING_TIME = 1.0
"""The wheels' usual slip shows in their speed as a mean over about this long, s."""
_LEAST_SPEED = 1e-3
"""A slower motion does not show in the wheels at all, so no speed is known better, m/s."""


class CalibratedVelocity:
    """Gives the body's true velocity in the base frame, m/s and rad/s, with its variance.

    It applies the equations of `model.py` to rates instead of steps. It only reads.
    """

    def __init__(
        self, wheels: WheelLog, noise: MotionNoise, verdict: Memory[WheelVerdict]
    ) -> None:
        self._wheels = wheels
        self._noise = noise
        self._verdict = verdict

    def latest(self, snapshot: Snapshot, gyro: TurnSource | None) -> tuple[Twist, TwistVariance]:
        """Return the velocity at the latest tick, with the rate from `gyro` if there is one."""
        meter = self._wheels.speedometer
        nominal = STANDING if state_of(snapshot).is_unheard else meter.speed
        return self.from_nominal(snapshot, nominal, meter.variance, gyro)

    def from_nominal(
        self, snapshot: Snapshot, nominal: Twist, noise: TwistVariance, gyro: TurnSource | None
    ) -> tuple[Twist, TwistVariance]:
        """Return the true velocity and its variance, given the wheels' nominal one and its noise.

        With the slip ratio r, and the true translation v that the wheels give on one axis:

            speed = (1 - r) v        variance = noise + unmodelled + J P J' + P_r v^2
            rate  = g w              variance = g^2 var(w) + P_g w^2

        J is the gradient of v by the calibration, and w the rate in the gyro's scale.
        """
        x = snapshot.belief.values
        variances = snapshot.belief.variances
        verdict = self._verdict.get(snapshot)
        if verdict.left_out:  # The speedometer still listens to the faulty wheel.
            nominal = Twist(*verdict.speed, nominal.turn)

        if gyro is None:
            rate, rate_variance = self._wheel_rate(snapshot, nominal, noise.turn)
        else:
            reading = gyro.rate(x, self._wheels.times[-1])
            rate = reading.value
            rate_variance = reading.variance + variances[gyro.bias]
        true_rate = x[GYRO_SCALE] * rate

        forward, left = translation(x, nominal.forward, nominal.left, true_rate)
        forward_gradient, left_gradient = translation_gradients(
            x, nominal.forward, nominal.left, true_rate
        )

        # No state holds the usual slip, nor what another sensor says against the wheels.
        usual_slip = self._noise.per_metre * math.hypot(forward, left) / _SLIP_AVERAGING_TIME
        unmodelled = usual_slip + _LEAST_SPEED**2
        for objection in dissent.standing(snapshot).values():
            unmodelled += objection.speed**2

        forward_variance = noise.forward + unmodelled + variances[SLIP_RATIO] * forward**2
        left_variance = noise.left + unmodelled + variances[SLIP_RATIO] * left**2
        variance = TwistVariance(
            forward_variance + propagated_variance(forward_gradient, variances),
            left_variance + propagated_variance(left_gradient, variances),
            rate_variance * x[GYRO_SCALE] ** 2 + variances[GYRO_SCALE] * rate**2,
        )
        grip = 1 - x[SLIP_RATIO]
        return Twist(grip * forward, grip * left, true_rate), variance

    def _wheel_rate(self, snapshot: Snapshot, nominal: Twist, noise: float) -> tuple[float, float]:
        """Return the wheels' rate of turn in the gyro's scale, rad/s, and its variance."""
        x = snapshot.belief.values
        variances = snapshot.belief.variances
        rate = wheel_turn(x, nominal)
        by_calibration = variances[TRACK] * rate**2 + variances[VEER] * nominal.forward**2
        variance = (noise + by_calibration) / x[TRACK] ** 2
        may_turn_unseen = not self._wheels.knows_turn and not state_of(snapshot).is_standing
        if may_turn_unseen:
            variance += UNSEEN_TURN_RATE**2
        return rate, variance
