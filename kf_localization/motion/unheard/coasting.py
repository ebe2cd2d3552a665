"""Predicts the pose while the wheels are silent, from the bank's velocity and a gyro's turn.

A velocity in the base frame is a complex number, forward + i left.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.drives.base import Drive
from kf_localization.estimator import trail
from kf_localization.estimator.parts import Extrapolation
from kf_localization.estimator.prediction import LinearisedStep, predict
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, TwistCovariance, TwistVariance, displacement
from kf_localization.motion.doubted.dissent import CHECKED_FOR
from kf_localization.motion.model import GYRO_SCALE, PIVOT_X, SLIP_RATIO, VELOCITY_X, VELOCITY_Y
from kf_localization.motion.noise import MotionNoise
from kf_localization.motion.slope import levelled
from kf_localization.motion.state import RobotState, state_of
from kf_localization.motion.tilt.filter import TiltFilter
from kf_localization.motion.turn import UNSEEN_TURN_RATE, Turn, TurnSource
from kf_localization.motion.unheard.coast import (
    SIDE_SLIP_SIGMA,
    coast_of,
    update_coast,
    velocity_of,
    velocity_variance_of,
)
from kf_localization.motion.unheard.direction import Direction, turn_round
from kf_localization.motion.unheard.halting import watch_for_a_halt, watch_for_a_start
from kf_localization.motion.unheard.last_wheel_state import last_wheel_state
from kf_localization.motion.unheard.speed import CoastingSpeed
from kf_localization.parameters.schema import Sense

_LOST_SPEED_SIGMA = 0.55
"""With a speed that is less sure than this, the IMU alone no longer follows the robot, m/s."""
_HEARD_FOR = 1.0
"""For how long after its last message a gyro or a sensor of motion gives the turn rate, s."""
_EXTRAPOLATION_FACTOR = 3.0
"""A factor on the velocity's variance in an extrapolated step, whose errors repeat and add up."""


class _CoastedStep(NamedTuple):
    """A step at the present velocity."""

    twist: Twist
    noise: TwistCovariance
    jacobian: Array
    """The derivative of the twist by the state, (3, n)."""


class Coasting:
    """The motion model for the time in which the wheels are silent.

    All that it remembers is in the snapshots, so a silence can be predicted again.
    """

    def __init__(
        self,
        drive: Drive,
        sources: Sequence[TurnSource],
        tilt_filter: TiltFilter,
        noise: MotionNoise,
    ) -> None:
        self._settings = drive.settings
        self._sources = sources
        self._tilt = tilt_filter
        self._noise = noise
        settings = drive.all_settings
        has_gyro = bool(sources)
        senses_heading = settings.senses(Sense.YAW | Sense.NORTH)
        carries_heading = settings.has_wheels and has_gyro
        heads_by_course = not (senses_heading or carries_heading or drive.settings.holonomic)
        self._direction = Direction(has_gyro) if heads_by_course else None
        self._speed = CoastingSpeed(drive.settings, tilt_filter, self._direction)

    def is_followed(self, snapshot: Snapshot, now: float) -> bool:
        """Tell whether anything still follows the robot, so that its pose may be published."""
        if state_of(snapshot) is not RobotState.COASTING:
            return True
        if now - max(snapshot.checks) < CHECKED_FOR:
            return True
        has_gyro = self._live_gyro(now) is not None
        return has_gyro and velocity_variance_of(snapshot) < _LOST_SPEED_SIGMA**2

    def is_resting(self, snapshot: Snapshot, end: float) -> bool:
        """Tell whether the robot stands as still up to `end` as if its wheels said so."""
        if state_of(snapshot) is not RobotState.HALTED:
            return False
        if end <= snapshot.time:
            return True
        turn = self._gyro_turn(snapshot, end)
        return turn is None or turn.is_quiet(snapshot, end - snapshot.time)

    def rested(self, snapshot: Snapshot, turn_was_seen: bool) -> None:
        """Look for signs of setting off, after a step at rest."""
        if turn_was_seen:
            update_coast(snapshot, turn_was_seen=True)
        watch_for_a_start(snapshot, self._tilt, last_wheel_state(snapshot).has_strafed)

    def advance(self, snapshot: Snapshot, end: float) -> None:
        """Predict to `end`, for a robot that coasts, or that is halted and turns on the spot."""
        is_halted = state_of(snapshot) is RobotState.HALTED
        sideways = last_wheel_state(snapshot).has_strafed
        dt = end - snapshot.time
        gyro_turn = self._gyro_turn(snapshot, end)
        twist, noise, jacobian = _coasted_step(snapshot, gyro_turn, dt)
        rolled = math.hypot(twist.forward, twist.left)
        lean = self._tilt.follow(snapshot, end, twist, noise, rolled)
        if not is_halted:
            # The mean velocity of the step has half of what is gained in it.
            gained = self._speed.advance(snapshot, end, sideways) * dt / 2
            twist = Twist(twist.forward + gained.real, twist.left + gained.imag, twist.turn)

        # No wheels roll, so their learned noise and their modes add nothing for the distance.
        noises = self._noise.under_each_hypothesis(
            noise, level=1.0, rolled=0.0, dt=dt, gyro_led=gyro_turn is not None
        )
        step = LinearisedStep(levelled(twist, lean), jacobian, noises, rolled, SLIP_RATIO)
        predict(snapshot, step, end)

        if gyro_turn:
            update_coast(snapshot, turn_was_seen=True)
        else:
            unseen = coast_of(snapshot).unseen_turn_variance + noise.turn
            update_coast(snapshot, unseen_turn_variance=unseen)
        if is_halted:
            watch_for_a_start(snapshot, self._tilt, sideways)
        else:
            watch_for_a_halt(snapshot)
            self._check_direction(snapshot)

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion up to `end` at a steady velocity, and that velocity."""
        dt = end - snapshot.time
        velocity = velocity_of(snapshot)
        turn_rate, turn_rate_variance = self._turn_rate(snapshot, end)
        variances = snapshot.belief.variances
        variance = TwistVariance(
            forward=variances[VELOCITY_X] + SIDE_SLIP_SIGMA**2,
            left=variances[VELOCITY_Y] + SIDE_SLIP_SIGMA**2,
            turn=turn_rate_variance,
        )
        step = None
        if dt > 0:
            twist, noise, _ = _coasted_step(snapshot, self._gyro_turn(snapshot, end), dt)
            # White noise of density q on the acceleration gives the distance q dt^3 / 3.
            of_acceleration = self._settings.acceleration_noise**2 * dt**3 / 3
            by_velocity = _EXTRAPOLATION_FACTOR * dt * dt
            noise = noise._replace(
                forward=noise.forward + by_velocity * variance.forward + of_acceleration,
                left=noise.left + by_velocity * variance.left,
            )
            step = displacement(twist, noise)
        return Extrapolation(step, Twist(velocity.real, velocity.imag, turn_rate), variance)

    def _check_direction(self, snapshot: Snapshot) -> None:
        """Turn the estimate round if it has a course for its heading, and keeps reversing."""
        unseen = coast_of(snapshot).unseen_turn_variance
        if self._direction and self._direction.keeps_reversing(snapshot, unseen):
            turn_round(snapshot, self._tilt)

    def _turn_rate(self, snapshot: Snapshot, now: float) -> tuple[float, float]:
        """Return the latest turn rate, rad/s, and its variance."""
        gyro = self._live_gyro(now)
        if gyro:
            x = snapshot.belief.values
            latest = gyro.rate(x, now)
            variance = latest.variance + snapshot.belief.variances[gyro.bias]
            return x[GYRO_SCALE] * latest.value, variance
        if (
            now - snapshot.checks.travel < _HEARD_FOR
        ):  # A sensor of motion has been turning `odom`.
            return trail.turn_rate(snapshot.odometer.trail), UNSEEN_TURN_RATE**2
        return 0.0, UNSEEN_TURN_RATE**2

    def _live_gyro(self, now: float) -> TurnSource | None:
        """Return the first gyro that has been heard lately."""
        for source in self._sources:
            heard_at = source.awaited_from
            if heard_at and heard_at > now - _HEARD_FOR:
                return source
        return None

    def _gyro_turn(self, snapshot: Snapshot, end: float) -> Turn | None:
        """Return the turn up to `end` by the first gyro that has measured it."""
        for source in self._sources:
            turn = source.turn(snapshot, snapshot.time, end, still=False)
            if turn:
                return turn
        return None


def _coasted_step(snapshot: Snapshot, gyro_turn: Turn | None, dt: float) -> _CoastedStep:
    """Return a step of `dt` at the bank's velocity v.

        forward = v_x dt      left = v_y dt - pivot_x turn      turn = gyro_scale gyro_turn

    The turning point's term is left out for a robot that drives sideways, whose v_y holds it. With
    no gyro the turn is a random walk.
    """
    x = snapshot.belief.values
    jacobian = np.zeros((len(Twist._fields), snapshot.layout.size))
    forward_row, left_row, turn_row = jacobian

    if gyro_turn:
        turn = x[GYRO_SCALE] * gyro_turn.value
        turn_variance = gyro_turn.variance
        turn_row[GYRO_SCALE] = gyro_turn.value
        for index, derivative in gyro_turn.gradient.items():
            turn_row[index] = x[GYRO_SCALE] * derivative
    else:
        turn = 0.0
        turn_variance = UNSEEN_TURN_RATE**2 * dt

    forward = x[VELOCITY_X] * dt
    left = x[VELOCITY_Y] * dt
    forward_row[VELOCITY_X] = left_row[VELOCITY_Y] = dt
    if not last_wheel_state(snapshot).has_strafed:
        left -= x[PIVOT_X] * turn
        left_row[PIVOT_X] = -turn

    slip_variance = SIDE_SLIP_SIGMA**2 * dt
    noise = TwistCovariance(
        forward=slip_variance,
        forward_left=0.0,
        forward_turn=0.0,
        left=slip_variance,
        left_turn=0.0,
        turn=turn_variance,
    )
    return _CoastedStep(Twist(forward, left, turn), noise, jacobian)
