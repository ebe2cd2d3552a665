"""Turns an interval of the wheels' and the gyros' logs into one calibrated, linearised step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kf_localization.drives.base import Drive
from kf_localization.estimator.localizer import CALM_STEP, LONGEST_WAIT, STEP
from kf_localization.estimator.prediction import LinearisedStep
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, TwistCovariance
from kf_localization.motion.model import (
    FORWARD,
    GYRO_SCALE,
    LEFT,
    PIVOT_X,
    PIVOT_Y,
    SIDE_VEER,
    SLIP_RATIO,
    SLOPE_VEER,
    TRACK,
    TURN,
    WHEEL_SCALE,
    translation,
    translation_gradients,
    wheel_turn,
    wheel_turn_gradient,
)
from kf_localization.motion.noise import MotionNoise, scrub_sigma
from kf_localization.motion.state import is_parked, state_of
from kf_localization.motion.turn import (
    CLEAR_OF_NOISE,
    UNSEEN_TURN_RATE,
    Blend,
    Turn,
    TurnSource,
    blend_turn,
    persistence,
)
from kf_localization.motion.unheard.last_wheel_state import last_wheel_state
from kf_localization.motion.wheel_faults import WheelFaults, WheelVerdict
from kf_localization.motion.wheel_log import WheelLog, WheelStep

_SKID_SIGMAS = 4.5
"""Wheels that contradict each other by more standard deviations than this are skidding."""
_RADIUS_SIGMA = 0.02
"""The share of their travel by which redundant wheels differ without any slipping."""
_SIDEWAYS_SLIP_SHARE = 0.25
"""A slip is mostly along the wheels. Sideways it has this share of the variance. Empirical."""
_PROVEN_SHARE = 0.5
"""Wheels and gyro have agreed in a turn once the track has this share of its prior variance."""
_SIGNIFICANCE_WINDOW = 0.5
"""A motion that one step cannot tell from noise is judged over this long, s."""
_LONGEST_CONTINUATION = STEP + CALM_STEP + LONGEST_WAIT
"""While all is well, the present is never further ahead of the last step than this, s."""


@dataclass(slots=True)
class Step:
    """The calibrated motion over an interval, and how the wheels and gyros agreed on it."""

    twist: Twist
    """The true motion in the base frame, m and rad, before a slope's creep."""
    noise: TwistCovariance
    """The twist's covariance while all is well."""
    nominal: WheelStep
    """What the wheels alone say, without a faulty one."""
    blend: Blend
    verdict: WheelVerdict
    dt: float
    skidding: bool
    """Whether the wheels contradict each other."""
    is_calm: bool
    """Whether every gyro was read, and no wheel or gyro contradicted the others."""
    leading_gyro: TurnSource | None
    """The first gyro in the blend, if the gyros gave most of the turn."""

    @property
    def is_at_rest(self) -> bool:
        """Whether the wheels stood, and a gyro showed no turn either."""
        return self.nominal.still and bool(self.blend.comparisons) and not self.blend.slip

    @property
    def is_calm_driving(self) -> bool:
        """Whether the step was calm, and the robot moved."""
        return self.is_calm and self.nominal.rolled > 0


class Stepper:
    """Works out the calibrated motion over an interval, with its covariance and its Jacobian.

    It applies equations 1 to 3 of `model.py` to the logs of the wheels and the gyros. It changes
    neither the logs nor the snapshot, so any interval can be read at any time, and read again.
    """

    def __init__(
        self, drive: Drive, wheels: WheelLog, gyros: Sequence[TurnSource], noise: MotionNoise
    ) -> None:
        self._wheels = wheels
        self._gyros = gyros
        self._noise = noise
        self._lever = drive.kinematics().lever
        self.faults = WheelFaults(drive.wheels(), self._lever)
        self.verdict = Memory(WheelVerdict(), outlasts_new_pose=True)
        """The verdict of the last step that was taken. Whoever takes a step sets it."""

    def step(self, snapshot: Snapshot, start: float, end: float, cross_slope: float) -> Step:
        """Return the motion from `start` to `end`, by a snapshot's calibration.

        `cross_slope` is up_y, the ground's slope across the robot. Unheard wheels stand.
        """
        x = snapshot.belief.values
        dt = end - start

        # 1. Read the logs.
        nominal = self._read_wheels(snapshot, start, end, cross_slope)
        readings = self._read_gyros(snapshot, start, end, nominal.still)
        wheel_noise = self._noise.as_learned(snapshot, nominal, has_gyro=bool(readings))

        # 2. Check the wheels against each other.
        tolerance = _SKID_SIGMAS * math.sqrt(
            wheel_noise.forward + nominal.quantisation**2 + (_RADIUS_SIGMA * nominal.rolled) ** 2
        )
        skid = abs(nominal.mismatch) if abs(nominal.mismatch) > tolerance else 0.0
        turn_variance = wheel_noise.turn
        if skid:  # If it is all on one side, the turn is off by the skid over half the lever.
            turn_variance += (2 * skid / self._lever) ** 2 * persistence(dt)

        # 3. Blend their turn with the gyros'.
        blend = blend_turn(snapshot, nominal, self._lever, turn_variance, readings, dt)

        # 4. Do without a faulty wheel.
        gyro_turn = _turn_against_the_wheels(snapshot, nominal, blend) if blend.slip else None
        verdict, mended_twist = self.faults.judge(
            self.verdict.get(snapshot), nominal, gyro_turn, tolerance, dt
        )
        if mended_twist:
            nominal = nominal._replace(twist=mended_twist)
            # A twist that was mended with a leading gyro's help has that gyro's turn in it.
            if verdict.is_outvoted or not blend.gyro_led:
                blend = blend_turn(snapshot, nominal, self._lever, turn_variance, readings, dt)

        # 5. Calibrate.
        turn = x[GYRO_SCALE] * blend.turn
        twist = Twist(*translation(x, nominal.twist.forward, nominal.twist.left, turn), turn)
        noise = self._covariance(x, twist, wheel_noise, blend, verdict, skid, dt)

        skidding = bool(skid or mended_twist or verdict.residual)
        agreeing = [comparison for comparison in blend.comparisons if not comparison.reason]
        all_gyros_agree = len(agreeing) == len(self._gyros)
        return Step(
            twist=twist,
            noise=noise,
            nominal=nominal,
            blend=blend,
            verdict=verdict,
            dt=dt,
            skidding=skidding,
            is_calm=all_gyros_agree and not skidding and not verdict.left_out,
            leading_gyro=_leading_gyro(blend),
        )

    def _read_wheels(
        self, snapshot: Snapshot, start: float, end: float, cross_slope: float
    ) -> WheelStep:
        """Return what the wheels alone say, less the false turn that a slope makes them show."""
        if state_of(snapshot).is_unheard:
            nominal = self._wheels.standing
            knows_turn = last_wheel_state(snapshot).knows_turn
        else:
            nominal = self._wheels.between(start, end)
            knows_turn = nominal.knows_turn
        if cross_slope and nominal.rolled:
            cross_slope_travel = cross_slope * nominal.rolled
            false_turn = snapshot.belief.values[SLOPE_VEER] * cross_slope_travel
            forward, left, turn = nominal.twist
            twist = Twist(forward, left, turn - false_turn)
            nominal = nominal._replace(twist=twist, cross_slope_travel=cross_slope_travel)
        return nominal if knows_turn else self._with_unknown_turn(snapshot, nominal, start, end)

    def _with_unknown_turn(
        self, snapshot: Snapshot, nominal: WheelStep, start: float, end: float
    ) -> WheelStep:
        """Return the step of a drive that reports no turn, so noisy that the gyros give it.

        Only they can tell rest from turning on the spot.
        """
        dt = end - start
        if nominal.still:
            readings = self._read_gyros(snapshot, start, end, still=False)
            if all(reading.is_quiet(snapshot, dt) for _, reading in readings):
                return nominal
        noise = nominal.noise._replace(turn=nominal.noise.turn + UNSEEN_TURN_RATE**2 * dt)
        return nominal._replace(noise=noise, still=False, knows_turn=False)

    def _read_gyros(
        self, snapshot: Snapshot, start: float, end: float, still: bool
    ) -> list[tuple[TurnSource, Turn]]:
        """Return each gyro that has a usable reading of the interval, with that reading."""
        readings = []
        for gyro in self._gyros:
            reading = gyro.turn(snapshot, start, end, still)
            if reading:
                readings.append((gyro, reading))
        return readings

    def _covariance(
        self,
        x: Sequence[float],
        twist: Twist,
        wheel_noise: TwistCovariance,
        blend: Blend,
        verdict: WheelVerdict,
        skid: float,
        dt: float,
    ) -> TwistCovariance:
        """Return the covariance of the true twist, at the turning point.

        The wheels' noise is widened by what went wrong in the step, and scaled: both distances
        by s, and the wheels' turn by g / A times their weight in the blend. The sideways scale m
        is left out, since it is near 1 and the sideways noise is a rough figure.
        """
        lasting = persistence(dt)
        if verdict.is_sure and verdict.is_dead:
            # The others are as good as ever, but one side now counts in full and not by half.
            forward = 4 * wheel_noise.forward
            left = wheel_noise.left
        else:
            skid_variance = max(skid, verdict.residual) ** 2 * lasting
            # One side slipping accounts for the turn that was missed, and moves the centre too.
            slip_variance = (blend.slip * x[TRACK] * self._lever / 2) ** 2 * lasting
            forward = wheel_noise.forward + skid_variance + slip_variance
            left = wheel_noise.left + skid_variance + _SIDEWAYS_SLIP_SHARE * slip_variance
        scrub = scrub_sigma(x[TRACK] * x[WHEEL_SCALE], self._lever, twist.forward, twist.turn, dt)
        left += scrub**2 * lasting

        distance_factor = x[WHEEL_SCALE] ** 2
        cross_factor = blend.wheel_weight * x[WHEEL_SCALE] * x[GYRO_SCALE] / x[TRACK]
        return TwistCovariance(
            forward=forward * distance_factor,
            forward_left=wheel_noise.forward_left * distance_factor,
            forward_turn=wheel_noise.forward_turn * cross_factor,
            left=left * distance_factor,
            left_turn=wheel_noise.left_turn * cross_factor,
            turn=blend.variance * x[GYRO_SCALE] ** 2,
        )

    def linearise(self, snapshot: Snapshot, step: Step, end: float) -> LinearisedStep:
        """Return a step from the snapshot to `end` as the prediction needs it.

        The Jacobian J, (3, states), and each hypothesis's covariance Q, (3, 3), are first worked
        out with the turn taken as known in `translation`. But an error of the turn also moves a
        base frame that is off the turning point (p, q). So they become T J and T Q T', with

            T = | 1  0   q |
                | 0  1  -p |
                | 0  0   1 |
        """
        x = snapshot.belief.values
        rolled = step.nominal.rolled
        covariances = self._noise.under_each_hypothesis(
            step.noise,
            level=self._noise.level.get(snapshot),
            rolled=rolled,
            dt=step.dt,
            gyro_led=step.blend.gyro_led,
            parked=step.is_at_rest and is_parked(snapshot),
        )
        jacobian = self._jacobian(snapshot, step, end)
        T = np.array([[1.0, 0.0, x[PIVOT_Y]], [0.0, 1.0, -x[PIVOT_X]], [0.0, 0.0, 1.0]])
        return LinearisedStep(
            step.twist, T.dot(jacobian), T @ covariances @ T.T, rolled, SLIP_RATIO
        )

    def _jacobian(self, snapshot: Snapshot, step: Step, end: float) -> Array:
        """Return the J of `linearise`, at as much of the motion as stands out from noise."""
        x = snapshot.belief.values
        blend = step.blend
        forward = step.nominal.twist.forward
        left, clear_turn = self._clear_left_and_turn(snapshot, step, end)
        turn = blend.turn if blend.gyro_led else clear_turn

        blend_gradient = wheel_turn_gradient(
            x, forward, left, clear_turn, step.nominal.cross_slope_travel
        )
        for comparison in blend.comparisons:
            blend_gradient = comparison.blended_gradient(blend_gradient)
        forward_gradient, left_gradient = translation_gradients(
            x, forward, left, x[GYRO_SCALE] * turn
        )

        jacobian = np.zeros((len(Twist._fields), snapshot.layout.size))
        for index, derivative in forward_gradient.items():
            jacobian[FORWARD, index] = derivative
        for index, derivative in left_gradient.items():
            jacobian[LEFT, index] = derivative
        # The true turn is g times the blend.
        for index, derivative in blend_gradient.items():
            jacobian[TURN, index] = x[GYRO_SCALE] * derivative
        jacobian[TURN, GYRO_SCALE] = turn
        return jacobian

    def _clear_left_and_turn(
        self, snapshot: Snapshot, step: Step, end: float
    ) -> tuple[float, float]:
        """Return a step's nominal leftward motion and its turn, or zero where either may be noise.

        Noise in a Jacobian would teach the calibration something. See `Blend.clear_turn`.
        """
        blend = step.blend
        left = step.nominal.twist.left
        learns_side_veer = snapshot.layout.states[SIDE_VEER].sigma > 0
        if blend.gyro_led and not learns_side_veer:
            return left, blend.clear_turn

        recent = self._wheels.between(min(snapshot.time, end - _SIGNIFICANCE_WINDOW), end)
        if recent.twist.left**2 <= CLEAR_OF_NOISE**2 * recent.noise.left:
            left = 0.0
        if blend.gyro_led:
            return left, blend.clear_turn
        is_turning = recent.twist.turn**2 > CLEAR_OF_NOISE**2 * recent.noise.turn
        return left, blend.turn if is_turning else 0.0

    def continued(self, snapshot: Snapshot, last: Step, end: float) -> Twist | None:
        """Return the true twist from the snapshot to `end`, blended by the `last` step's weights.

        This is the fast path for each tick's estimate: it skips the checks and the covariance.
        It returns None if the interval is too long for that, or a gyro needs checking.
        """
        x = snapshot.belief.values
        start = snapshot.time
        if end - start > _LONGEST_CONTINUATION:
            return None
        nominal = self._wheels.twist(start, end)
        turn = wheel_turn(x, nominal)
        for comparison in last.blend.comparisons:
            gyro_turn = comparison.source.proven_turn(snapshot, start, end)
            if gyro_turn is None:
                return None
            turn += comparison.weight * (gyro_turn - turn)
        turn *= x[GYRO_SCALE]
        return Twist(*translation(x, nominal.forward, nominal.left, turn), turn)


def _turn_against_the_wheels(snapshot: Snapshot, nominal: WheelStep, blend: Blend) -> float | None:
    """Return the gyro's turn during a slip, in the wheels' nominal scale, if it may blame a wheel.

    Until the two have agreed in a turn, the track may be what is wrong. The gyro can then blame
    only a wheel that stands.
    """
    prior_variance = snapshot.layout.states[TRACK].sigma ** 2
    is_track_proven = snapshot.belief.variances[TRACK] <= _PROVEN_SHARE * prior_variance
    a_wheel_stands = not all(nominal.travel)
    if is_track_proven or a_wheel_stands:
        return nominal.twist.turn + blend.slip * snapshot.belief.values[TRACK]
    return None


def _leading_gyro(blend: Blend) -> TurnSource | None:
    if blend.gyro_led:
        for comparison in blend.comparisons:
            if comparison.weight:
                return comparison.source
    return None
