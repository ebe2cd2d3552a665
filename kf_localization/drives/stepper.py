"""Turns an interval of the wheels' and gyros' logs into one calibrated step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kf_localization.drives import motion
from kf_localization.drives.base import Drive
from kf_localization.drives.motion import (
    CURVATURE,
    GYRO_SCALE,
    SCALE,
    SLOPE_VEER,
    SPIN,
    TRACK,
)
from kf_localization.drives.noise import MotionNoise, is_parked, scrubbed
from kf_localization.drives.turn_blend import (
    CLEAR_OF_NOISE,
    Blend,
    blend_turn,
    persistence,
)
from kf_localization.drives.turn_calibration import SLIP_SIGMAS, mix
from kf_localization.drives.turn_source import UNSEEN_TURN_RATE, TurnSource
from kf_localization.drives.wheel_faults import WheelFaults, WheelVerdict
from kf_localization.drives.wheel_log import Span, WheelLog
from kf_localization.estimator.localizer import CALM_STEP, LONGEST_WAIT, STEP
from kf_localization.estimator.prediction import Stride
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import (
    Twist,
    TwistCovariance,
    TwistVariance,
)

_SIGNIFICANCE_WINDOW = 0.5
"""A motion that one step cannot tell from noise is judged over this long, s."""
_SLIP_MEMORY = 1.0
"""The wheels' usual slip shows in their speed as a mean over about this long, s."""
_LEAST_SPEED = 1e-3
"""A slower creep does not show in the wheels at all, m/s."""
_RADIUS_SPREAD = 0.02
"""By which redundant wheels differ, as a share of their travel, without any slipping."""


@dataclass(slots=True)
class Step:
    """The calibrated account of an interval."""

    twist: Twist
    noise: TwistCovariance
    span: Span
    blend: Blend
    skidding: bool
    """Whether the wheels contradict each other."""
    verdict: WheelVerdict
    dt: float
    leader: TurnSource | None
    """The gyro that gave most of the turn, if any did."""
    is_calm: bool
    """Whether nothing was in dispute."""

    @property
    def is_at_rest(self) -> bool:
        """Whether the wheels stood, and a gyro showed no turn either."""
        return self.span.still and bool(self.blend.comparisons) and not self.blend.slip

    @property
    def is_plain(self) -> bool:
        """Whether the robot drove, with nothing in dispute."""
        return self.is_calm and self.span.rolled > 0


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
        self.faults = WheelFaults(kinematics, drive.wheel_names())
        self.verdict = Memory(WheelVerdict(), outlasts_new_pose=True)

    def step(self, snapshot: Snapshot, start: float, end: float, across: float) -> Step:
        """Return an interval's account by a snapshot's calibration. Unused wheels stand.

        `across` is the ground's slope across the robot.
        """
        x, lever, dt = snapshot.belief.values, self._lever, end - start
        span = self._wheels.standing if snapshot.coasting else self._wheels.span(start, end)
        if across and span.rolled:
            span.sidehill, (forward, left, turn) = across * span.rolled, span.twist
            span.twist = Twist(forward, left, turn - x[SLOPE_VEER] * span.sidehill)
        if not self._wheels.knows_turn:
            span = self._with_unknown_turn(snapshot, span, start, end)
        noise, level = span.noise, self._noise.level.get(snapshot)
        # Whatever makes the distance noisy on a real floor does so sideways too.
        more = (level - 1) * self._noise.per_metre * span.rolled
        var_forward, var_left = noise.forward + max(more, 0.0), noise.left + max(more, 0.0)
        readings = [
            (each, seen)
            for each in self._sources
            if (seen := each.turn(x, start, end, span.still))
        ]
        turn_level = self._noise.turn_level.get(snapshot)
        var_turn = noise.turn * (
            turn_level if readings else max(min(level, level**0.5), turn_level)
        )
        allowed = var_forward + span.quantisation**2 + (_RADIUS_SPREAD * span.rolled) ** 2
        skidding = span.mismatch**2 > SLIP_SIGMAS**2 * allowed
        skid = span.mismatch**2 * persistence(dt) * skidding
        blend = blend_turn(
            snapshot.belief, span, lever, var_turn + 4 * skid / lever**2, readings, dt
        )
        # One side slipping accounts for the turn, and takes the distance with it.
        slid = (blend.slip * lever * x[TRACK] / 2) ** 2 * persistence(dt)
        verdict, mended = self.faults.judge(
            self.verdict.get(snapshot), span, blend.slip * x[TRACK], skidding, dt
        )
        if mended and not snapshot.coasting:
            span.twist = mended
            if not blend.gyro_led:
                blend.turn = motion.wheel_turn(x, mended)
            if verdict.is_sure and verdict.dead:
                var_forward, skid, slid = 4 * var_forward, 0.0, 0.0
        turn = x[GYRO_SCALE] * blend.turn
        forward, left = motion.translation(x, span.twist.forward, span.twist.left, turn)
        area = x[SCALE] ** 2
        var_left += scrubbed(x[TRACK] * x[SCALE], lever, forward, turn, dt) ** 2 * persistence(dt)
        shared = blend.wheel_weight * x[SCALE] * x[GYRO_SCALE] / x[TRACK] * min(turn_level, 1.0)
        noise = TwistCovariance(
            (var_forward + skid + slid) * area,
            noise.forward_left * area,
            noise.forward_turn * shared,
            (var_left + skid + slid / 4) * area,
            noise.left_turn * shared,
            blend.variance * x[GYRO_SCALE] ** 2,
        )
        leader = (
            next((each.source for each in blend.comparisons if each.weight), None)
            if blend.gyro_led
            else None
        )
        is_calm = (
            not skidding
            and verdict.wheel is None
            and len(readings) == len(self._sources)
            and not any(each.reason for each in blend.comparisons)
        )
        return Step(
            Twist(forward, left, turn), noise, span, blend, skidding, verdict, dt, leader, is_calm
        )

    def _with_unknown_turn(self, snapshot: Snapshot, span: Span, start: float, end: float) -> Span:
        """Leave the turn to the gyros. Only they can tell rest from turning on the spot."""
        x, dt = snapshot.belief.values, end - start
        readings = (each.turn(x, start, end, False) for each in self._sources)
        if span.still and all(each.is_quiet(snapshot, dt) for each in readings if each):
            return span
        noise = span.noise._replace(turn=span.noise.turn + UNSEEN_TURN_RATE**2 * dt)
        return replace(span, noise=noise, still=False)

    def stride(self, snapshot: Snapshot, step: Step, end: float) -> Stride:
        """Return a step that starts at the snapshot, as the prediction needs it."""
        x, rolled = snapshot.belief.values, step.span.rolled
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
        lever = np.array(
            [[1.0, 0.0, x[motion.PIVOT_Y]], [0.0, 1.0, -x[motion.PIVOT_X]], [0.0, 0.0, 1.0]]
        )
        return Stride(step.twist, lever.dot(by_state), lever @ noises @ lever.T, rolled, SPIN)

    def continued(self, snapshot: Snapshot, last: Step, end: float) -> Twist | None:
        """Return a short step's twist by the last one's weights, which spares most of the work."""
        x, start = snapshot.belief.values, snapshot.time
        if end - start > STEP + CALM_STEP + LONGEST_WAIT:
            return None
        nominal = self._wheels.twist(start, end)
        turn = motion.wheel_turn(x, nominal)
        for each in last.blend.comparisons:
            if (measured := each.source.proven_turn(x, start, end)) is None:
                return None
            turn += each.weight * (measured - turn)
        turn *= x[GYRO_SCALE]
        return Twist(*motion.translation(x, nominal.forward, nominal.left, turn), turn)

    def velocity(
        self, snapshot: Snapshot, source: TurnSource | None
    ) -> tuple[Twist, TwistVariance]:
        """Return the latest twist per second, with the turn from `source` if there is one."""
        x, spread = snapshot.belief.values, snapshot.belief.variances
        meter, verdict = self._wheels.speedometer, self.verdict.get(snapshot)
        speed = self._wheels.standing.twist if snapshot.coasting else meter.speed
        if verdict.wheel is not None:
            speed = Twist(*verdict.speed, speed.turn)
        var_forward, var_left, var_turn = meter.variance
        doubt = sum(each.speed**2 for each in snapshot.dissent.values())
        if source is None:
            rate = motion.wheel_turn(x, speed)
            var_turn += spread[TRACK] * rate**2 + spread[CURVATURE] * speed.forward**2
            var_turn /= x[TRACK] ** 2
            var_turn += UNSEEN_TURN_RATE**2 * (not (self._wheels.knows_turn or snapshot.still))
        else:
            reading = source.rate(x, self._wheels.times[-1])
            rate, var_turn = reading.value, reading.variance + spread[source.bias]
        forward, left = motion.translation(x, speed.forward, speed.left, x[GYRO_SCALE] * rate)
        grip = 1 - x[SPIN]
        doubt += self._noise.per_metre * math.hypot(forward, left) / _SLIP_MEMORY + _LEAST_SPEED**2
        ahead, aside = (
            doubt + sum(spread[index] * slope**2 for index, slope in gradient.items())
            for gradient in motion.translation_gradients(x, speed.forward, speed.left, rate)
        )
        return Twist(grip * forward, grip * left, x[GYRO_SCALE] * rate), TwistVariance(
            var_forward + ahead + spread[SPIN] * forward**2,
            var_left + aside + spread[SPIN] * left**2,
            var_turn * x[GYRO_SCALE] ** 2 + spread[GYRO_SCALE] * rate**2,
        )

    def _jacobian(self, snapshot: Snapshot, step: Step, end: float) -> Array:
        """Differentiate a step's twist by the state, where the motion stands out from noise."""
        x, blend = snapshot.belief.values, step.blend
        forward, left, _ = step.span.twist
        clear_turn, clear_left = blend.clear_turn, left
        if not blend.gyro_led or snapshot.layout.states[motion.SIDE_CURVATURE].sigma:
            recent = self._wheels.span(min(snapshot.time, end - _SIGNIFICANCE_WINDOW), end)
            if not blend.gyro_led:
                is_clear = recent.twist.turn**2 > CLEAR_OF_NOISE**2 * recent.noise.turn
                clear_turn = blend.turn * is_clear
            clear_left = left * (recent.twist.left**2 > CLEAR_OF_NOISE**2 * recent.noise.left)
        gradient = motion.wheel_turn_gradient(
            x, forward, clear_left, clear_turn, step.span.sidehill
        )
        for each in blend.comparisons:
            gradient = mix(gradient, each)
        gradient = {index: x[GYRO_SCALE] * slope for index, slope in gradient.items()}
        gradient[GYRO_SCALE] = turn = blend.turn if blend.gyro_led else clear_turn
        ahead, aside = motion.translation_gradients(x, forward, clear_left, x[GYRO_SCALE] * turn)
        by_state = np.zeros((3, snapshot.layout.size))
        for row, slopes in zip(by_state, (ahead, aside, gradient), strict=True):
            for index, slope in slopes.items():
                row[index] = slope
        return by_state
