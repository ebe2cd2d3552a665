"""Turns an interval of the wheels' and gyros' logs into one calibrated, level step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kf_localization.drives.base import Drive
from kf_localization.estimator.layout import Gradient
from kf_localization.estimator.localizer import CALM_STEP, LONGEST_WAIT, STEP
from kf_localization.estimator.prediction import LinearisedStep
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import (
    STANDING,
    Twist,
    TwistCovariance,
    TwistVariance,
)
from kf_localization.models.spatial import Tilt
from kf_localization.motion.doubted import dissent
from kf_localization.motion.model import (
    CREEP_X,
    CREEP_Y,
    GYRO_SCALE,
    PIVOT_X,
    PIVOT_Y,
    SIDE_VEER,
    SLIP_RATIO,
    SLOPE_VEER,
    TRACK,
    VEER,
    WHEEL_SCALE,
    translation,
    translation_gradients,
    wheel_turn,
    wheel_turn_gradient,
)
from kf_localization.motion.noise import MotionNoise, scrubbed
from kf_localization.motion.state import is_parked, state_of
from kf_localization.motion.tilt.filter import Lean
from kf_localization.motion.turn import (
    CLEAR_OF_NOISE,
    UNSEEN_TURN_RATE,
    Blend,
    TurnSource,
    blend_turn,
    persistence,
)
from kf_localization.motion.turn_calibration import SLIP_SIGMAS, mix
from kf_localization.motion.unheard.last_word import last_word
from kf_localization.motion.wheel_faults import WheelFaults, WheelVerdict
from kf_localization.motion.wheel_log import WheelLog, WheelStep

_SIGNIFICANCE_WINDOW = 0.5
"""A motion that one step cannot tell from noise is judged over this long, s."""
_SLIP_MEMORY = 1.0
"""The wheels' usual slip shows in their speed as a mean over about this long, s."""
_LEAST_SPEED = 1e-3
"""A slower creep does not show in the wheels at all, m/s."""
_RADIUS_SPREAD = 0.02
"""By which redundant wheels differ, as a share of their travel, without any slipping."""
_CREEP_NOISE = 0.06
"""Of the creep, for each unit of slope, m/sqrt(m)."""


@dataclass(slots=True)
class Step:
    """The calibrated account of an interval."""

    twist: Twist
    noise: TwistCovariance
    nominal: WheelStep
    blend: Blend
    skidding: bool
    """Whether the wheels contradict each other."""
    verdict: WheelVerdict
    dt: float
    is_calm: bool = False
    """Whether every gyro was read, and nothing was in dispute."""

    @property
    def is_in_dispute(self) -> bool:
        """Whether any wheel or gyro contradicted the others."""
        has_reason = any(each.reason for each in self.blend.comparisons)
        return self.skidding or has_reason or bool(self.verdict.left_out)

    @property
    def leader(self) -> TurnSource | None:
        """The gyro that gave most of the turn, if any did."""
        if not self.blend.gyro_led:
            return None
        return next(each.source for each in self.blend.comparisons if each.weight)

    @property
    def is_at_rest(self) -> bool:
        """Whether the wheels stood, and a gyro showed no turn either."""
        return self.nominal.still and bool(self.blend.comparisons) and not self.blend.slip

    @property
    def is_plain(self) -> bool:
        """Whether the robot drove, with nothing in dispute."""
        return self.is_calm and self.nominal.rolled > 0


class Stepper:
    """It changes nothing, so any interval can be read at any time."""

    def __init__(
        self, drive: Drive, wheels: WheelLog, sources: Sequence[TurnSource], noise: MotionNoise
    ) -> None:
        kinematics = drive.kinematics()
        self._wheels, self._sources, self._noise, self._lever = (
            wheels,
            sources,
            noise,
            kinematics.lever,
        )
        self.faults = WheelFaults(drive.wheels(), kinematics.lever)
        self.verdict = Memory(WheelVerdict(), outlasts_new_pose=True)

    def step(self, snapshot: Snapshot, start: float, end: float, across: float) -> Step:
        """Return an interval's account by a snapshot's calibration. Unused wheels stand.

        `across` is the ground's slope across the robot.
        """
        x, dt = snapshot.belief.values, end - start
        nominal = self._nominal(snapshot, start, end, across)
        readings = [
            (each, seen)
            for each in self._sources
            if (seen := each.turn(snapshot, start, end, nominal.still))
        ]
        noise = self._noise.as_learned(snapshot, nominal, has_gyro=bool(readings))
        # Wheels that contradict each other by more than this are skidding.
        allowed = SLIP_SIGMAS * math.sqrt(
            noise.forward + nominal.quantisation**2 + (_RADIUS_SPREAD * nominal.rolled) ** 2
        )
        skid = nominal.mismatch**2 * persistence(dt) if abs(nominal.mismatch) > allowed else 0.0
        turn_variance = noise.turn + 4 * skid / self._lever**2
        blend = blend_turn(snapshot, nominal, self._lever, turn_variance, readings, dt)
        gyro_turn = None
        # Until the two have agreed in a turn, only a wheel that stands can be blamed by the gyro.
        is_proven = (
            snapshot.belief.variances[TRACK] <= snapshot.layout.states[TRACK].sigma ** 2 / 2
        )
        if blend.slip and (is_proven or not all(nominal.travel)):
            gyro_turn = nominal.twist.turn + blend.slip * x[TRACK]
        verdict, mended = self.faults.judge(
            self.verdict.get(snapshot), nominal, gyro_turn, allowed, dt
        )
        if mended:
            nominal = nominal._replace(twist=mended)
            if verdict.is_outvoted or not blend.gyro_led:
                blend = blend_turn(snapshot, nominal, self._lever, turn_variance, readings, dt)
        turn = x[GYRO_SCALE] * blend.turn
        twist = Twist(*translation(x, nominal.twist.forward, nominal.twist.left, turn), turn)
        step = Step(
            twist, noise, nominal, blend, bool(skid or mended or verdict.misfit), verdict, dt
        )
        step.noise = self._covariance(
            snapshot, step, max(skid, verdict.misfit**2 * persistence(dt))
        )
        step.is_calm = len(readings) == len(self._sources) and not step.is_in_dispute
        return step

    def _nominal(self, snapshot: Snapshot, start: float, end: float, across: float) -> WheelStep:
        """Return the wheels' own account, less the turn that a slope makes them show."""
        wheels, x = self._wheels, snapshot.belief.values
        if state_of(snapshot).is_unheard:
            nominal, knows_turn = wheels.standing, last_word(snapshot).knows_turn
        else:
            nominal = wheels.between(start, end)
            knows_turn = nominal.knows_turn
        if across and nominal.rolled:
            sidehill, (forward, left, turn) = across * nominal.rolled, nominal.twist
            twist = Twist(forward, left, turn - x[SLOPE_VEER] * sidehill)
            nominal = nominal._replace(twist=twist, sidehill=sidehill)
        return nominal if knows_turn else self._with_unknown_turn(snapshot, nominal, start, end)

    def _covariance(self, snapshot: Snapshot, step: Step, skid: float) -> TwistCovariance:
        """Return a step's, given the wheels' nominal noise in it, and their skid's variance."""
        x, noise, blend, lever = snapshot.belief.values, step.noise, step.blend, self._lever
        # One side slipping accounts for the turn, and takes the distance with it.
        slid = (blend.slip * lever * x[TRACK] / 2) ** 2 * persistence(step.dt)
        forward, left = noise.forward + skid + slid, noise.left + skid + slid / 4
        if step.verdict.is_sure and step.verdict.is_dead:  # The others are as good as ever.
            forward, left = 4 * noise.forward, noise.left
        scrub = scrubbed(
            x[TRACK] * x[WHEEL_SCALE], lever, step.twist.forward, step.twist.turn, step.dt
        )
        left += scrub**2 * persistence(step.dt)
        shared = blend.wheel_weight * x[WHEEL_SCALE] * x[GYRO_SCALE] / x[TRACK]
        return TwistCovariance(
            forward * x[WHEEL_SCALE] ** 2,
            noise.forward_left * x[WHEEL_SCALE] ** 2,
            noise.forward_turn * shared,
            left * x[WHEEL_SCALE] ** 2,
            noise.left_turn * shared,
            blend.variance * x[GYRO_SCALE] ** 2,
        )

    def _with_unknown_turn(
        self, snapshot: Snapshot, nominal: WheelStep, start: float, end: float
    ) -> WheelStep:
        """Leave the turn to the gyros. Only they can tell rest from turning on the spot."""
        dt = end - start
        readings = (each.turn(snapshot, start, end, False) for each in self._sources)
        if nominal.still and all(each.is_quiet(snapshot, dt) for each in readings if each):
            return nominal
        noise = nominal.noise._replace(turn=nominal.noise.turn + UNSEEN_TURN_RATE**2 * dt)
        return nominal._replace(noise=noise, still=False, knows_turn=False)

    def linearise(self, snapshot: Snapshot, step: Step, end: float) -> LinearisedStep:
        """Return a step that starts at the snapshot, as the prediction needs it."""
        x, rolled = snapshot.belief.values, step.nominal.rolled
        level = self._noise.level.get(snapshot)
        noises = self._noise.under_each_hypothesis(
            step.noise,
            level,
            rolled,
            step.dt,
            step.blend.gyro_led,
            step.is_at_rest and is_parked(snapshot),
        )
        by_state = self._jacobian(snapshot, step, end)
        # The turn moves a base frame that is off the pivot, and so does the turn's error.
        lever = np.array([[1.0, 0.0, x[PIVOT_Y]], [0.0, 1.0, -x[PIVOT_X]], [0.0, 0.0, 1.0]])
        return LinearisedStep(
            step.twist, lever.dot(by_state), lever @ noises @ lever.T, rolled, SLIP_RATIO
        )

    def continued(self, snapshot: Snapshot, last: Step, end: float) -> Twist | None:
        """Return a short step's twist by the last one's weights, which spares most of the work."""
        x, start = snapshot.belief.values, snapshot.time
        if end - start > STEP + CALM_STEP + LONGEST_WAIT:
            return None
        nominal = self._wheels.twist(start, end)
        turn = wheel_turn(x, nominal)
        for each in last.blend.comparisons:
            if (measured := each.source.proven_turn(snapshot, start, end)) is None:
                return None
            turn += each.weight * (measured - turn)
        turn *= x[GYRO_SCALE]
        return Twist(*translation(x, nominal.forward, nominal.left, turn), turn)

    def velocity(
        self, snapshot: Snapshot, source: TurnSource | None
    ) -> tuple[Twist, TwistVariance]:
        """Return the latest twist per second, with the turn from `source` if there is one."""
        meter = self._wheels.speedometer
        speed = STANDING if state_of(snapshot).is_unheard else meter.speed
        return self.calibrated(snapshot, speed, meter.variance, source)

    def calibrated(
        self, snapshot: Snapshot, speed: Twist, variance: TwistVariance, source: TurnSource | None
    ) -> tuple[Twist, TwistVariance]:
        """Return the true twist per second and its variance, given the wheels' nominal ones."""
        x, spread = snapshot.belief.values, snapshot.belief.variances
        verdict = self.verdict.get(snapshot)
        if verdict.left_out:
            speed = Twist(*verdict.speed, speed.turn)
        var_forward, var_left, var_turn = variance
        objections = dissent.standing(snapshot)
        doubt = sum(each.speed**2 for each in objections.values()) if objections else 0.0
        if source is None:
            rate = wheel_turn(x, speed)
            var_turn += spread[TRACK] * rate**2 + spread[VEER] * speed.forward**2
            var_turn /= x[TRACK] ** 2
            if not (self._wheels.knows_turn or state_of(snapshot).is_standing):
                var_turn += UNSEEN_TURN_RATE**2
        else:
            reading = source.rate(x, self._wheels.times[-1])
            rate, var_turn = reading.value, reading.variance + spread[source.bias]
        forward, left = translation(x, speed.forward, speed.left, x[GYRO_SCALE] * rate)
        grip = 1 - x[SLIP_RATIO]
        doubt += self._noise.per_metre * math.hypot(forward, left) / _SLIP_MEMORY + _LEAST_SPEED**2
        ahead, aside = translation_gradients(x, speed.forward, speed.left, rate)
        return Twist(grip * forward, grip * left, x[GYRO_SCALE] * rate), TwistVariance(
            var_forward + doubt + _variance_by(ahead, spread) + spread[SLIP_RATIO] * forward**2,
            var_left + doubt + _variance_by(aside, spread) + spread[SLIP_RATIO] * left**2,
            var_turn * x[GYRO_SCALE] ** 2 + spread[GYRO_SCALE] * rate**2,
        )

    def _jacobian(self, snapshot: Snapshot, step: Step, end: float) -> Array:
        """Differentiate a step's twist by the state, where the motion stands out from noise."""
        x, blend = snapshot.belief.values, step.blend
        forward, left, _ = step.nominal.twist
        clear_turn, clear_left = blend.clear_turn, left
        if not blend.gyro_led or snapshot.layout.states[SIDE_VEER].sigma:
            recent = self._wheels.between(min(snapshot.time, end - _SIGNIFICANCE_WINDOW), end)
            if not blend.gyro_led:
                is_clear = recent.twist.turn**2 > CLEAR_OF_NOISE**2 * recent.noise.turn
                clear_turn = blend.turn if is_clear else 0.0
            if recent.twist.left**2 <= CLEAR_OF_NOISE**2 * recent.noise.left:
                clear_left = 0.0
        gradient = wheel_turn_gradient(x, forward, clear_left, clear_turn, step.nominal.sidehill)
        for each in blend.comparisons:
            gradient = mix(gradient, each)
        gradient = {index: x[GYRO_SCALE] * slope for index, slope in gradient.items()}
        gradient[GYRO_SCALE] = turn = blend.turn if blend.gyro_led else clear_turn
        ahead, aside = translation_gradients(x, forward, clear_left, x[GYRO_SCALE] * turn)
        by_state = np.zeros((3, snapshot.layout.size))
        for row, slopes in zip(by_state, (ahead, aside, gradient), strict=True):
            for index, slope in slopes.items():
                row[index] = slope
        return by_state


def _variance_by(gradient: Gradient, variances: Sequence[float]) -> float:
    total = 0.0
    for index, slope in gradient.items():
        total += variances[index] * slope * slope
    return total


def crept(snapshot: Snapshot, twist: Twist, up: complex, rolled: float) -> Twist:
    """Add what tyres yield downhill as they roll."""
    if not up:
        return twist
    x = snapshot.belief.values
    return Twist(
        twist.forward - x[CREEP_X] * up.real * rolled,
        twist.left - x[CREEP_Y] * up.imag * rolled,
        twist.turn,
    )


def levelled(twist: Twist, lean: Lean) -> Twist:
    """Return a twist of the base frame as it looks from above."""
    if not lean.up:
        return twist
    tilt = Tilt(lean.up)
    forward, left = tilt.levelled((twist.forward, twist.left, 0.0))
    return Twist(forward, left, tilt.heading_change(lean.nod, twist.turn))


def on_the_slope(
    linearised: LinearisedStep, twist: Twist, lean: Lean, rolled: float
) -> LinearisedStep:
    """Return a step for a twist that has the creep of `rolled` metres in it."""
    if not (up := lean.up):
        return linearised
    by_state, noises = linearised.by_state, linearised.noises
    by_state[0, CREEP_X], by_state[1, CREEP_Y] = -up.real * rolled, -up.imag * rolled
    noises[:, 0, 0] += (_CREEP_NOISE * up.real) ** 2 * rolled
    noises[:, 1, 1] += (_CREEP_NOISE * up.imag) ** 2 * rolled
    return linearised._replace(twist=levelled(twist, lean))
