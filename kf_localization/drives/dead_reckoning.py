"""Moves a snapshot through time on the wheels and gyros."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kf_localization.drives import motion
from kf_localization.drives.base import Drive
from kf_localization.drives.motion import CURVATURE, GYRO_SCALE, SCALE, SIDE_SCALE, TRACK
from kf_localization.drives.turn_blend import (
    CLEAR_OF_NOISE,
    SLIP,
    SLIP_TIME,
    Blend,
    blend_turn,
    persistence,
)
from kf_localization.drives.turn_calibration import SLIP_SIGMAS, TurnCalibration, mix
from kf_localization.drives.turn_source import TurnSource
from kf_localization.drives.wheel_log import Span, WheelLog
from kf_localization.estimator.layout import Gradient
from kf_localization.estimator.outcome import Outcome
from kf_localization.estimator.parts import Extrapolation
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.timeline import SAME_TIME
from kf_localization.filters.core import Array
from kf_localization.models.planar import (
    Twist,
    TwistCovariance,
    TwistVariance,
    arc,
    arc_jacobian,
    compose,
    displacement,
    full_matrix,
)
from kf_localization.parameters.schema import DRIVE

_SIGNIFICANCE_WINDOW = 0.5
"""A motion that one step cannot tell from noise is judged over this long, s."""
_REVIEW_PERIOD = 0.25
_RADIUS_SPREAD = 0.02
"""By which redundant wheels differ, as a share of their travel, without any slipping."""


@dataclass(slots=True)
class _Step:
    """The calibrated account of an interval."""

    twist: Twist
    noise: TwistCovariance
    span: Span
    blend: Blend
    skidding: bool
    """Whether the wheels contradict each other."""

    @property
    def leader(self) -> TurnSource | None:
        """The gyro that gave most of the turn, if any did."""
        if self.blend.gyro_led:
            return next(each.source for each in self.blend.comparisons if each.weight)
        return None


class DeadReckoning:
    """The estimator's `Motion`. Give its ticks to `wheels`."""

    def __init__(self, drive: Drive, sources: Sequence[TurnSource], start: float) -> None:
        kinematics = drive.kinematics()
        self.wheels = WheelLog(kinematics, drive.settings, start)
        self._sources, self._lever, self._settings = sources, kinematics.lever, drive.all_settings
        self._calibration = TurnCalibration(sources)
        self._leader: Memory[TurnSource | None] = Memory(None, outlasts_new_pose=True)
        self._reviewed_until = start

    def known_until(self, now: float) -> float:
        """Return how far the wheels and every working gyro have reported."""
        until, oldest = min(now, self.wheels.times[-1]), now - self._settings.history
        for source in self._sources:
            latest = source.awaited_from
            if latest is not None and oldest <= latest < until:
                until = latest
        return until

    def advance(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Learn from how wheels and gyros differ, then predict to `end`."""
        step, dt = self._step(snapshot, end), end - snapshot.time
        if step.skidding or step.blend.slip:
            snapshot.calibration_paused_until = end + SLIP_TIME
        outcomes = self._calibration.learn(snapshot, step.span, step.blend, dt)
        if step.skidding and not step.blend.slip:
            outcomes.append(Outcome(DRIVE, SLIP))
        x, F, G = _linearise(snapshot, *self._calibrated_twist(snapshot, step, end))
        Q = G.dot(np.array(full_matrix(step.noise))).dot(G.T)
        snapshot.layout.add_drift(snapshot.belief.variances, x, F, Q, dt, step.span.rolled)
        snapshot.transition(x, F, Q)
        snapshot.time, snapshot.still = end, step.span.still
        snapshot.distance += step.span.rolled
        self._leader.set(snapshot, step.leader)
        return outcomes

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion up to `end`, and the latest velocity."""
        if end - snapshot.time > SAME_TIME:
            step = self._step(snapshot, end)
            return Extrapolation(
                displacement(step.twist, step.noise), *self._velocity(snapshot, step.leader)
            )
        return Extrapolation(None, *self._velocity(snapshot, self._leader.get(snapshot)))

    def review(self, snapshot: Snapshot, until: float) -> None:
        """Have each gyro compared with the wheels, over the time since the last review."""
        start = max(self._reviewed_until, self.wheels.times[0])
        if self._sources and until - start >= _REVIEW_PERIOD:
            self._reviewed_until, span = until, self.wheels.span(start, until)
            for source in self._sources:
                source.review(start, until, span, snapshot.belief.values[source.bias])

    def forget_before(self, time: float, now: float) -> None:
        """Trim the logs."""
        needed = min(time - _SIGNIFICANCE_WINDOW, now - 2 * _REVIEW_PERIOD)
        self.wheels.forget_before(needed)
        for source in self._sources:
            source.forget_before(needed)

    def _step(self, snapshot: Snapshot, end: float) -> _Step:
        x, start, lever = snapshot.belief.values, snapshot.time, self._lever
        span, dt = self.wheels.span(start, end), end - start
        noise = span.noise
        var_forward, var_left = noise.forward, noise.left
        var_turn = noise.turn * self._calibration.turn_noise_factor.get(snapshot)
        allowed = var_forward + span.quantisation**2 + (_RADIUS_SPREAD * span.rolled) ** 2
        if skidding := span.mismatch**2 > SLIP_SIGMAS**2 * allowed:
            skid = span.mismatch**2 * persistence(dt)
            var_forward, var_left = var_forward + skid, var_left + skid
            var_turn += 4 * skid / lever**2
        readings = [(each, turn) for each in self._sources if (turn := each.turn(start, end))]
        blend = blend_turn(snapshot.belief, span, lever, var_turn, readings, dt)
        if blend.slip:
            # One side slipping accounts for the turn, and takes the distance with it.
            slid = (blend.slip * lever * x[TRACK] / 2) ** 2 * persistence(dt)
            var_forward, var_left = var_forward + slid, var_left + slid / 4
        forward, left = motion.translation(x, span.twist.forward, span.twist.left)
        area, shared = x[SCALE] ** 2, blend.wheel_weight * x[SCALE] / x[TRACK]
        noise = TwistCovariance(
            var_forward * area,
            noise.forward_left * area,
            noise.forward_turn * shared,
            var_left * area,
            noise.left_turn * shared,
            blend.variance,
        )
        return _Step(
            Twist(forward, left, x[GYRO_SCALE] * blend.turn), noise, span, blend, skidding
        )

    def _calibrated_twist(
        self, snapshot: Snapshot, step: _Step, end: float
    ) -> tuple[Twist, Sequence[Gradient]]:
        """Evaluate the step again at the updated calibration, with its Jacobian."""
        x, dt, blend = snapshot.belief.values, end - snapshot.time, step.blend
        forward, left, _ = step.span.twist
        turn = motion.wheel_turn(x, step.span.twist)
        clear_turn, clear_left = blend.clear_turn, left
        if not blend.gyro_led or snapshot.layout.states[motion.SIDE_CURVATURE].sigma:
            recent = self.wheels.span(min(snapshot.time, end - _SIGNIFICANCE_WINDOW), end)
            if not blend.gyro_led:
                clear_turn = turn * (recent.twist.turn**2 > CLEAR_OF_NOISE**2 * recent.noise.turn)
            clear_left = left * (recent.twist.left**2 > CLEAR_OF_NOISE**2 * recent.noise.left)
        gradient = motion.wheel_turn_gradient(x, forward, clear_left, clear_turn)
        for each in blend.comparisons:
            turn += each.weight * (each.turn - x[each.source.bias] * dt - turn)
            gradient = mix(gradient, each, dt)
        gradient = {index: x[GYRO_SCALE] * slope for index, slope in gradient.items()}
        gradient[GYRO_SCALE] = turn if blend.gyro_led else clear_turn
        twist = Twist(*motion.translation(x, forward, left), x[GYRO_SCALE] * turn)
        return twist, (*motion.translation_gradients(x, forward, clear_left), gradient)

    def _velocity(
        self, snapshot: Snapshot, source: TurnSource | None
    ) -> tuple[Twist, TwistVariance]:
        x, spread, speed = snapshot.belief.values, snapshot.belief.variances, self.wheels.speed
        forward, left = motion.translation(x, speed.forward, speed.left)
        var_forward, var_left, var_turn = self.wheels.speed_variance
        if source is None:
            rate = motion.wheel_turn(x, speed)
            var_turn += spread[TRACK] * rate**2 + spread[CURVATURE] * forward**2
            var_turn /= x[TRACK] ** 2
        else:
            rate, var_turn = source.rate
            rate, var_turn = rate - x[source.bias], var_turn + spread[source.bias]
        return Twist(forward, left, x[GYRO_SCALE] * rate), TwistVariance(
            var_forward + spread[SCALE] * forward**2,
            var_left + (spread[SCALE] + spread[SIDE_SCALE]) * left**2,
            var_turn + spread[GYRO_SCALE] * rate**2,
        )


def _linearise(
    snapshot: Snapshot, twist: Twist, gradients: Sequence[Gradient]
) -> tuple[Array, Array, Array]:
    """Move both poses by a twist; return the state and its Jacobians by state and by twist."""
    layout, step = snapshot.layout, arc(twist)
    pose, local = snapshot.pose, snapshot.local_pose
    moved, local_moved = compose(pose, step), compose(local, step)
    x = snapshot.belief.x.copy()
    x[:6] = moved + local_moved
    G = np.zeros((layout.size, 3))
    G[:6] = arc_jacobian(pose[2], twist) + arc_jacobian(local[2], twist)
    by_state = np.zeros((3, layout.size))
    for row, gradient in enumerate(gradients):
        for index, slope in gradient.items():
            by_state[row, index] = slope
    F = G.dot(by_state)
    F += layout.identity
    F[0, 2], F[1, 2] = pose[1] - moved[1], moved[0] - pose[0]
    F[3, 5], F[4, 5] = local[1] - local_moved[1], local_moved[0] - local[0]
    return x, F, G
