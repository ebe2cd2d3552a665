"""Predicts the pose by the coasting speed and the gyro."""

import math
from collections.abc import Sequence

import numpy as np

from kf_localization.drives import slope
from kf_localization.drives.base import Drive
from kf_localization.drives.coasting import halting
from kf_localization.drives.coasting.direction import Direction
from kf_localization.drives.coasting.speed import Speed
from kf_localization.drives.coasting.spell import (
    COAST,
    SIDE_SLIP,
    velocity_of,
)
from kf_localization.drives.motion import GYRO_SCALE, PIVOT_X, SPEED, SPIN
from kf_localization.drives.noise import MotionNoise
from kf_localization.drives.turn_source import UNSEEN_TURN_RATE, Turn, TurnSource
from kf_localization.drives.wheel_log import WheelLog
from kf_localization.estimator import trail
from kf_localization.estimator.dissent import CHECKED_FOR
from kf_localization.estimator.parts import Extrapolation
from kf_localization.estimator.prediction import Stride, predict
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.inertial.navigator import Navigator
from kf_localization.models.planar import Twist, TwistCovariance, TwistVariance, displacement
from kf_localization.parameters.schema import Sense

_LOST_SPEED = 0.55
"""With a speed that is less sure than this, the IMU alone no longer speaks for it, m/s."""


class Coasting:
    """Everything that it remembers is in the snapshots."""

    def __init__(
        self,
        drive: Drive,
        wheels: WheelLog,
        sources: Sequence[TurnSource],
        navigator: Navigator,
        noise: MotionNoise,
    ) -> None:
        self._settings, self._wheels, self._sources = drive.settings, wheels, sources
        self._navigator, self._noise = navigator, noise
        settings = drive.all_settings
        is_headed = settings.senses(Sense.YAW | Sense.NORTH) or (settings.has_wheels and sources)
        by_course = not (is_headed or drive.settings.holonomic)
        self._direction = Direction(wheels, navigator, bool(sources)) if by_course else None
        self._speed = Speed(drive.settings, navigator, self._direction)

    def vouches(self, snapshot: Snapshot, now: float) -> bool:
        """Tell whether anything still speaks for the pose."""
        coast = COAST.get(snapshot)
        if coast is None or coast.is_halted:
            return True
        if now - max(snapshot.checked_at, snapshot.guided_at) < CHECKED_FOR:
            return True
        is_heard = any((each.awaited_from or -math.inf) > now - 1.0 for each in self._sources)
        return is_heard and max(snapshot.belief.variances[SPEED : SPEED + 2]) < _LOST_SPEED**2

    def is_resting(self, snapshot: Snapshot, end: float) -> bool:
        """Tell whether the robot stands as still up to `end` as if its wheels said so."""
        coast = COAST.get(snapshot)
        if not (coast and coast.is_halted):
            return False
        if end <= snapshot.time or (turn := self._gyro(snapshot, end)) is None:
            return True
        return turn.is_quiet(snapshot, end - snapshot.time)

    def rested(self, snapshot: Snapshot) -> None:
        """Look for signs of setting off, after a step at rest."""
        coast = COAST.get(snapshot)
        assert coast
        if not coast.turn_was_seen and any(each.awaited_from for each in self._sources):
            COAST.set(snapshot, coast._replace(turn_was_seen=True))
        halting.watch_the_halt(snapshot, self._navigator, self._wheels.has_strafed)

    def advance(self, snapshot: Snapshot, end: float) -> None:
        """Predict to `end`."""
        coast, dt = COAST.get(snapshot), end - snapshot.time
        assert coast
        reading = self._gyro(snapshot, end)
        twist, noise, by_state = self._account(snapshot, reading, dt)
        rolled = math.hypot(twist.forward, twist.left)
        lean = self._navigator.follow(snapshot, end, twist, noise, rolled)
        if not coast.is_halted:
            change = self._speed.advance(snapshot, end, self._wheels.has_strafed)
            # The state now holds the speed at the step's end, of which half was gained on the way.
            twist = Twist(
                twist.forward + change.real * dt / 2, twist.left + change.imag * dt / 2, twist.turn
            )
        noises = self._noise.under_each_hypothesis(noise, 1.0, 0.0, dt, reading is not None)
        predict(snapshot, Stride(slope.levelled(twist, lean), by_state, noises, rolled, SPIN), end)
        snapshot.still = False
        coast = coast._replace(
            turn_was_seen=coast.turn_was_seen or reading is not None,
        )
        COAST.set(snapshot, coast)
        if coast.is_halted:
            halting.watch_the_halt(snapshot, self._navigator, self._wheels.has_strafed)
            return
        halting.watch_for_a_halt(snapshot, coast)
        if self._direction:
            self._direction.prefer_forward(snapshot)

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion up to `end`, and the latest velocity."""
        dt, x = end - snapshot.time, snapshot.belief.values
        spread, velocity = snapshot.belief.variances, velocity_of(snapshot)
        rate, var_rate = 0.0, UNSEEN_TURN_RATE**2
        if end - snapshot.followed_at < 1.0:  # A sensor of motion has been turning `odom`.
            rate = trail.turn_rate(snapshot.trail)
        for source in self._sources:
            if (source.awaited_from or -math.inf) > end - 1.0:
                latest = source.rate(x, end)
                rate = x[GYRO_SCALE] * latest.value
                var_rate = latest.variance + spread[source.bias]
                break
        unfollowed = SIDE_SLIP**2
        forward, left = (spread[SPEED + axis] + unfollowed for axis in (0, 1))
        step = None
        if dt > 0:
            twist, noise, _ = self._account(snapshot, self._gyro(snapshot, end), dt)
            unseen = self._settings.acceleration_noise**2 * dt**3 / 3
            noise = noise._replace(
                forward=noise.forward + 3 * forward * dt * dt + unseen,
                left=noise.left + 3 * left * dt * dt,
            )
            step = displacement(twist, noise)
        return Extrapolation(
            step, Twist(velocity.real, velocity.imag, rate), TwistVariance(forward, left, var_rate)
        )

    def _gyro(self, snapshot: Snapshot, end: float) -> Turn | None:
        x = snapshot.belief.values
        readings = (each.turn(x, snapshot.time, end, False) for each in self._sources)
        return next((each for each in readings if each), None)

    def _account(
        self, snapshot: Snapshot, reading: Turn | None, dt: float
    ) -> tuple[Twist, TwistCovariance, Array]:
        """Return the twist of a step at the present speed, its noise and its Jacobian."""
        x, travel = snapshot.belief.values, velocity_of(snapshot) * dt
        by_state = np.zeros((3, snapshot.layout.size))
        by_state[0, SPEED] = by_state[1, SPEED + 1] = dt
        if reading:
            turn, var_turn = (
                x[GYRO_SCALE] * reading.value,
                reading.variance,
            )
            by_state[2, GYRO_SCALE] = reading.value
            for index, by_error in reading.gradient.items():
                by_state[2, index] = x[GYRO_SCALE] * by_error
        else:
            turn, var_turn = 0.0, UNSEEN_TURN_RATE**2 * dt
        left = travel.imag
        if not self._wheels.has_strafed:
            left, by_state[1, PIVOT_X] = left - x[PIVOT_X] * turn, -turn
        slipped = SIDE_SLIP**2 * dt
        noise = TwistCovariance(slipped, 0.0, 0.0, slipped, 0.0, var_turn)
        return Twist(travel.real, left, turn), noise, by_state
