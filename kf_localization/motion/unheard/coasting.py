"""Carries the pose on while the wheels are silent.

The speed is then a state. The accelerometer changes it, and the other sensors correct it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_localization.drives.base import Drive
from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator import search, trail
from kf_localization.estimator.parts import Extrapolation
from kf_localization.estimator.prediction import LinearisedStep, predict
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, TwistCovariance, TwistVariance, displacement
from kf_localization.motion.doubted.dissent import CHECKED_FOR
from kf_localization.motion.model import (
    COASTED_X,
    COASTED_Y,
    GYRO_SCALE,
    LOOSE_GROUND,
    PIVOT_X,
    SLIP_RATIO,
    VELOCITY_X,
    VELOCITY_Y,
    WHEELS_WRONG,
)
from kf_localization.motion.noise import MotionNoise
from kf_localization.motion.state import Change, RobotState, change_state, state_of
from kf_localization.motion.stepper import levelled
from kf_localization.motion.tilt.correction import NO_AID, Aid, following
from kf_localization.motion.tilt.filter import TiltFilter
from kf_localization.motion.tilt.forecast import Forecast
from kf_localization.motion.tilt.state import INERTIAL, VELOCITY
from kf_localization.motion.turn import UNSEEN_TURN_RATE, Turn, TurnSource
from kf_localization.motion.unheard.direction import SURE_OF_IT, Direction
from kf_localization.motion.unheard.last_word import last_word
from kf_localization.parameters.schema import Sense

HALTED = 0.04
"""A speed that is as small, and no less sure than `SURE_OF_IT`, is none, m/s."""
_HALTED_AFTER = 0.4
"""Once it has been so for this long, s."""
_GENTLE_START, _PULL_MEMORY = 0.05, 4.0
"""A start may be too gentle to show in any one step, but adds up to this speed, m/s, over s."""
SETTING_OFF = 0.5
"""The speed of a robot that only the other sensors have seen leave, m/s."""
SIDE_SLIP = 0.03
"""Of a robot that cannot drive sideways, m/s. No speed is steadier over a second either."""
_LOST_SPEED = 0.55
"""With a speed that is less sure than this, the IMU alone no longer speaks for it, m/s."""


class Coast(NamedTuple):
    """What is remembered of one silence of the wheels."""

    since: float = 0.0
    moved_at: float = -math.inf
    """When the robot was last seen to move."""
    top_speed: float = 0.0
    turn_was_seen: bool = False
    pulled: complex = 0j
    """The velocity that a halted robot's accelerometer has lately added up to, m/s."""
    unseen_turn: float = 0.0
    """The variance of the turn that nothing has measured since the wheels fell silent, rad^2."""


_COAST = Memory(Coast(), outlasts_new_pose=True)


def _note(snapshot: Snapshot, **changes: Any) -> None:
    _COAST.set(snapshot, _COAST.get(snapshot)._replace(**changes))


def velocity_of(snapshot: Snapshot) -> complex:
    """Return the coasting velocity in the base frame."""
    return complex(*snapshot.belief.values[VELOCITY_X : VELOCITY_Y + 1])


def fall_silent(snapshot: Snapshot) -> None:
    """Leave the wheels, with the robot halted."""
    change_state(snapshot, Change.FALLS_SILENT, Change.STOPS)
    _COAST.set(snapshot, Coast(snapshot.time))


def set_off(snapshot: Snapshot, velocity: complex, variance: float, sideways: bool) -> None:
    """Have a robot whose wheels are silent move. Only one that goes `sideways` does so too."""
    left = (velocity.imag, variance) if sideways else (0.0, 0.0)
    snapshot.reset_states({VELOCITY_X: (velocity.real, variance), VELOCITY_Y: left})
    change_state(snapshot, Change.SETS_OFF)
    top_speed = max(abs(velocity_of(snapshot)), HALTED)
    _note(snapshot, moved_at=snapshot.time, top_speed=top_speed, pulled=0j)


def hear_again(snapshot: Snapshot) -> None:
    """Go back to the wheels."""
    change_state(snapshot, Change.HEARD_AGAIN)
    snapshot.reset_states(dict.fromkeys(range(VELOCITY_X, COASTED_Y + 1), (0.0, 0.0)))


def coast_of(snapshot: Snapshot) -> Coast:
    """Return the record of the present silence."""
    return _COAST.get(snapshot)


def _watch_for_a_halt(snapshot: Snapshot) -> None:
    """Take a moving robot to stand, once its speed has clearly gone."""
    coast, speed = _COAST.get(snapshot), abs(velocity_of(snapshot))
    sigma = max(snapshot.belief.variances[VELOCITY_X : VELOCITY_Y + 1]) ** 0.5
    has_slowed = speed < min(HALTED + sigma, coast.top_speed / 2)
    if not (sigma < SURE_OF_IT and has_slowed):
        _note(snapshot, moved_at=snapshot.time, top_speed=max(coast.top_speed, speed))
    elif snapshot.time - coast.moved_at > _HALTED_AFTER:
        change_state(snapshot, Change.STOPS)
        snapshot.reset_states({VELOCITY_X: (0.0, 0.0), VELOCITY_Y: (0.0, 0.0)})


def _watch_the_halt(snapshot: Snapshot, tilt: TiltFilter, sideways: bool) -> None:
    """Have a halted robot set off, if the accelerometer or any other sensor shows that."""
    coast = _COAST.get(snapshot)
    ahead = tilt.forecast(snapshot, snapshot.time) if tilt.is_due(snapshot) else None
    if ahead and _feels_a_start(snapshot, tilt, ahead, sideways):
        return
    if snapshot.probability(WHEELS_WRONG) > 0.5 and snapshot.checked_at > coast.since:
        set_off(snapshot, 0j, SETTING_OFF**2, sideways)


def _feels_a_start(snapshot: Snapshot, tilt: TiltFilter, ahead: Forecast, sideways: bool) -> bool:
    """End a step of the tilt filter, and set off if it shows a start: gentle, or brisk."""
    pulled, can_feel = _COAST.get(snapshot).pulled, ahead.shows_motion and ahead.state.is_believed
    if abs(pulled) > _GENTLE_START:
        # The tilt has taken up some of the start by now, so the speed is no more than a guess.
        tilt.conclude(snapshot, following(ahead, abs(pulled) ** 2), Aid(pulled, 1e-4, 1e-4))
        snapshot.move_in_base_frame((0.0, 0.0), (abs(pulled) * _PULL_MEMORY) ** 2)
        set_off(snapshot, pulled, 4 * abs(pulled) ** 2, sideways)
        return True
    if can_feel and abs(ahead.velocity) ** 2 > 3**2 * ahead.velocity_variance + HALTED**2:
        velocity = tilt.conclude(snapshot, ahead, NO_AID).velocity
        set_off(snapshot, velocity, ahead.velocity_variance + HALTED**2, sideways)
        missed = velocity_of(snapshot) * ahead.dt / 2
        snapshot.move_in_base_frame((missed.real, missed.imag), abs(missed) ** 2)
        return True
    state = tilt.conclude(snapshot, ahead, Aid(0j, HALTED**2 / 4, HALTED**2 / 4))
    pull = ahead.state.velocity - state.velocity + pulled * math.exp(-ahead.dt / _PULL_MEMORY)
    _note(snapshot, pulled=pull if can_feel and ahead.velocity_variance < HALTED**2 / 4 else 0j)
    return False


def _turn_round(snapshot: Snapshot, tilt: TiltFilter) -> None:
    speed = velocity_of(snapshot).real
    set_off(snapshot, -speed, (speed / 4) ** 2, sideways=False)
    tilt.start_afresh(snapshot)
    search.turn_round(snapshot)


class Speed:
    """With no accelerometer it only grows less sure."""

    def __init__(
        self, settings: DriveSettings, tilt_filter: TiltFilter, direction: Direction | None
    ) -> None:
        self._settings, self._tilt, self._direction = settings, tilt_filter, direction

    def advance(self, snapshot: Snapshot, end: float, sideways: bool) -> complex:
        """Change the speed by what the accelerometer has felt up to `end`; return the change."""
        dt = end - snapshot.time
        unseen = self._settings.acceleration_noise**2 * dt
        change, gained = self._by_accelerometer(snapshot, end, sideways) or (0j, unseen)
        change = change if sideways else change.real + 0j
        layout = snapshot.layout
        gains = gained + unseen * (
            layout.hypotheses.mask(LOOSE_GROUND) + layout.hypotheses.mask(WHEELS_WRONG)
        )
        means, F = snapshot.belief.bank.means.copy(), layout.identity.copy()
        Q = np.zeros(snapshot.belief.bank.covariances.shape)
        for axis, part in enumerate((change.real, change.imag)[: 1 + sideways]):
            speed, coasted = VELOCITY_X + axis, COASTED_X + axis
            means[:, coasted] += (means[:, speed] + part / 2) * dt
            means[:, speed] += part
            F[coasted, speed] = dt
            Q[:, speed, speed], Q[:, coasted, coasted] = gains, gains * dt * dt
            Q[:, speed, coasted] = Q[:, coasted, speed] = gains * dt
        snapshot.transition(means, F, Q)
        return change

    def _by_accelerometer(
        self, snapshot: Snapshot, end: float, sideways: bool
    ) -> tuple[complex, float] | None:
        """Step the inertial filter; return its change of velocity, and the variance of that."""
        before, ahead = INERTIAL.get(snapshot), self._tilt.forecast(snapshot, end)
        if before is None or ahead is None:
            return None
        velocity, dt = velocity_of(snapshot), ahead.dt
        is_aided = snapshot.time - snapshot.checked_at < CHECKED_FOR and snapshot.located
        is_usable = ahead.shows_motion and before.is_fed and before.is_believed
        spread = snapshot.belief.variances
        if abs(velocity - before.velocity) ** 2 > 16 * (
            ahead.velocity_variance + spread[VELOCITY_X]
        ):
            # The speed was set anew, which the tilt must not answer for.
            ahead = following(ahead, SETTING_OFF**2 + abs(velocity - before.velocity) ** 2)
            self._tilt.conclude(snapshot, ahead, Aid(velocity, SIDE_SLIP**2, SIDE_SLIP**2))
            return None
        # One step's evidence is worth little: these errors last for a second or so.
        forward = left = math.inf
        if is_aided or not is_usable:
            forward, left = (
                (spread[VELOCITY_X + i] + SIDE_SLIP**2) / min(dt, 1.0) for i in (0, 1)
            )
        expected = ahead.velocity + velocity - before.velocity
        if not sideways:
            pivot = snapshot.belief.values[PIVOT_X] * ahead.gathered.turn / dt
            expected, left = complex(expected.real, -pivot), SIDE_SLIP**2 / min(dt, 1.0)
        after = self._tilt.conclude(snapshot, ahead, Aid(expected, forward, left))
        if not is_usable:
            return None
        # What the other sensors have taught the inertial filter is in the speed already.
        now = ahead.state if is_aided else after
        grown = max(now.P[i, i] - before.P[i, i] for i in range(VELOCITY, VELOCITY + 1 + sideways))
        change = now.velocity - before.velocity
        direction = self._direction if is_aided else None
        if direction and direction.is_reversed(snapshot, ahead, before.velocity, change.real):
            _turn_round(snapshot, self._tilt)
        # The inertial error is nearly steady, which spreads a position more than a walk does.
        return change, 2 * max(float(grown), 0.0) + SIDE_SLIP**2 * dt


class Coasting:
    """Everything that it remembers is in the snapshots."""

    def __init__(
        self,
        drive: Drive,
        sources: Sequence[TurnSource],
        tilt_filter: TiltFilter,
        noise: MotionNoise,
    ) -> None:
        self._settings, self._sources = drive.settings, sources
        self._tilt, self._noise = tilt_filter, noise
        settings = drive.all_settings
        is_headed = settings.senses(Sense.YAW | Sense.NORTH) or (settings.has_wheels and sources)
        by_course = not (is_headed or drive.settings.holonomic)
        self._direction = Direction(bool(sources)) if by_course else None
        self._speed = Speed(drive.settings, tilt_filter, self._direction)

    def is_followed(self, snapshot: Snapshot, now: float) -> bool:
        """Tell whether anything still speaks for the pose."""
        if (
            state_of(snapshot) is not RobotState.COASTING
            or now - max(snapshot.checks) < CHECKED_FOR
        ):
            return True
        is_heard = any((each.awaited_from or -math.inf) > now - 1.0 for each in self._sources)
        return (
            is_heard
            and max(snapshot.belief.variances[VELOCITY_X : VELOCITY_Y + 1]) < _LOST_SPEED**2
        )

    def is_resting(self, snapshot: Snapshot, end: float) -> bool:
        """Tell whether the robot stands as still up to `end` as if its wheels said so."""
        if state_of(snapshot) is not RobotState.HALTED:
            return False
        if end <= snapshot.time or (turn := self._gyro(snapshot, end)) is None:
            return True
        return turn.is_quiet(snapshot, end - snapshot.time)

    def rested(self, snapshot: Snapshot, turn_was_seen: bool) -> None:
        """Look for signs of setting off, after a step at rest."""
        if turn_was_seen:
            _note(snapshot, turn_was_seen=True)
        _watch_the_halt(snapshot, self._tilt, last_word(snapshot).has_strafed)

    def advance(self, snapshot: Snapshot, end: float) -> None:
        """Predict to `end`."""
        is_halted, dt = state_of(snapshot) is RobotState.HALTED, end - snapshot.time
        reading, sideways = self._gyro(snapshot, end), last_word(snapshot).has_strafed
        twist, noise, by_state = self._account(snapshot, reading, dt)
        rolled = math.hypot(twist.forward, twist.left)
        lean = self._tilt.follow(snapshot, end, twist, noise, rolled)
        if not is_halted:
            # The state now holds the speed at the step's end, of which half was gained on the way.
            gained = self._speed.advance(snapshot, end, sideways) * dt / 2
            twist = Twist(twist.forward + gained.real, twist.left + gained.imag, twist.turn)
        noises = self._noise.under_each_hypothesis(noise, 1.0, 0.0, dt, reading is not None)
        predict(
            snapshot,
            LinearisedStep(levelled(twist, lean), by_state, noises, rolled, SLIP_RATIO),
            end,
        )
        if reading:
            _note(snapshot, turn_was_seen=True)
        else:
            _note(snapshot, unseen_turn=coast_of(snapshot).unseen_turn + noise.turn)
        if is_halted:
            _watch_the_halt(snapshot, self._tilt, sideways)
            return
        _watch_for_a_halt(snapshot)
        if self._direction and self._direction.keeps_reversing(
            snapshot, coast_of(snapshot).unseen_turn
        ):
            _turn_round(snapshot, self._tilt)

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion up to `end`, and the latest velocity."""
        dt, x = end - snapshot.time, snapshot.belief.values
        spread, velocity = snapshot.belief.variances, velocity_of(snapshot)
        rate, var_rate = 0.0, UNSEEN_TURN_RATE**2
        if end - snapshot.checks.travel < 1.0:  # A sensor of motion has been turning `odom`.
            rate = trail.turn_rate(snapshot.odometer.trail)
        for source in self._sources:
            if (source.awaited_from or -math.inf) > end - 1.0:
                latest = source.rate(x, end)
                rate = x[GYRO_SCALE] * latest.value
                var_rate = latest.variance + spread[source.bias]
                break
        unfollowed = SIDE_SLIP**2
        forward, left = (spread[VELOCITY_X + axis] + unfollowed for axis in (0, 1))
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
        readings = (each.turn(snapshot, snapshot.time, end, False) for each in self._sources)
        return next((each for each in readings if each), None)

    def _account(
        self, snapshot: Snapshot, reading: Turn | None, dt: float
    ) -> tuple[Twist, TwistCovariance, Array]:
        """Return the twist of a step at the present speed, its noise and its Jacobian."""
        x, travel = snapshot.belief.values, velocity_of(snapshot) * dt
        by_state = np.zeros((3, snapshot.layout.size))
        by_state[0, VELOCITY_X] = by_state[1, VELOCITY_Y] = dt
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
        if not last_word(snapshot).has_strafed:
            left, by_state[1, PIVOT_X] = left - x[PIVOT_X] * turn, -turn
        slipped = SIDE_SLIP**2 * dt
        noise = TwistCovariance(slipped, 0.0, 0.0, slipped, 0.0, var_turn)
        return Twist(travel.real, left, turn), noise, by_state
