"""Predicts the velocity of a coasting robot, and the distance that it has coasted.

A velocity in the base frame is a complex number, forward + i left.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.motion.doubted.dissent import CHECKED_FOR
from kf_localization.motion.model import (
    COASTED_X,
    COASTED_Y,
    LOOSE_GROUND,
    PIVOT_X,
    VELOCITY_X,
    VELOCITY_Y,
    WHEELS_WRONG,
)
from kf_localization.motion.tilt.correction import VelocityAid, yielding_to_aid
from kf_localization.motion.tilt.filter import TiltFilter
from kf_localization.motion.tilt.prediction import TiltPrediction
from kf_localization.motion.tilt.state import IMU_VELOCITY, IMU_VELOCITY_X, TILT_STATE, TiltState
from kf_localization.motion.unheard.coast import SIDE_SLIP_SIGMA, UNSEEN_START_SIGMA, velocity_of
from kf_localization.motion.unheard.direction import Direction, turn_round

_RESET_SIGMAS = 4.0
"""The two filters' velocities differ by more only if the bank's has been set anew."""
_ERROR_LASTS = 1.0
"""For how long an error of the bank's velocity stays, s. Shorter steps share its weight."""
_STEADY_ERROR_FACTOR = 2.0
"""A factor on the IMU's variance. Its error is steady, and moves a position more than a walk."""


class _VelocityChange(NamedTuple):
    """The change of velocity in a step, m/s, and its variance on each axis."""

    value: complex
    variance: float


class CoastingSpeed:
    """The process model of the bank's velocity while the wheels are silent.

    The accelerometer changes the velocity by way of the tilt filter, which takes it back as its
    aid once other sensors have corrected it. With no accelerometer it is a random walk.
    """

    def __init__(
        self, settings: DriveSettings, tilt_filter: TiltFilter, direction: Direction | None
    ) -> None:
        self._settings = settings
        self._tilt = tilt_filter
        self._direction = direction

    def advance(self, snapshot: Snapshot, end: float, sideways: bool) -> complex:
        """Predict the velocity v and the coasted distance d to `end`; return the change dv.

            v' = v + dv                 F = [[1,  0],      Q = q [[1,  dt  ],
            d' = d + (v + dv / 2) dt         [dt, 1]]             [dt, dt^2]]

        That is done forward, and to the left if the robot can drive `sideways`.
        """
        dt = end - snapshot.time
        walk_variance = self._settings.acceleration_noise**2 * dt
        felt = self._step_tilt_filter(snapshot, end, sideways)
        change, variance = felt or _VelocityChange(0j, walk_variance)
        axes = [(VELOCITY_X, COASTED_X, change.real)]
        if sideways:
            axes.append((VELOCITY_Y, COASTED_Y, change.imag))
        else:
            change = complex(change.real)

        # With no wheels to doubt, their two modes allow for a change that the IMU has missed.
        mask = snapshot.layout.hypotheses.mask
        q = variance + walk_variance * (mask(LOOSE_GROUND) + mask(WHEELS_WRONG))  # (hypotheses,)
        bank = snapshot.belief.bank
        means = bank.means.copy()
        F = snapshot.layout.identity.copy()
        Q = np.zeros(bank.covariances.shape)
        for velocity, coasted, gained in axes:
            means[:, coasted] += (means[:, velocity] + gained / 2) * dt
            means[:, velocity] += gained
            F[coasted, velocity] = dt
            Q[:, velocity, velocity] = q
            Q[:, velocity, coasted] = Q[:, coasted, velocity] = q * dt
            Q[:, coasted, coasted] = q * dt * dt
        snapshot.transition(means, F, Q)
        return change

    def _step_tilt_filter(
        self, snapshot: Snapshot, end: float, sideways: bool
    ) -> _VelocityChange | None:
        """Step the tilt filter to `end`; return the change of velocity, if it can tell that."""
        before = TILT_STATE.get(snapshot)
        prediction = self._tilt.predict(snapshot, end)
        if before is None or prediction is None:
            return None
        bank_ahead_by = velocity_of(snapshot) - before.base_velocity
        variance = prediction.velocity_variance + snapshot.belief.variances[VELOCITY_X]
        if abs(bank_ahead_by) ** 2 > _RESET_SIGMAS**2 * variance:
            self._impose_velocity(snapshot, prediction, abs(bank_ahead_by))
            return None

        is_checked = snapshot.time - snapshot.checked_at < CHECKED_FOR and snapshot.located
        is_usable = prediction.shows_motion and before.has_readings and before.is_aligned
        # A velocity that has come from the accelerometer alone would tell the tilt filter nothing.
        is_news = is_checked or not is_usable
        aid = _aid(snapshot, prediction, bank_ahead_by, is_news=is_news, sideways=sideways)
        corrected = self._tilt.correct(snapshot, prediction, aid)
        if not is_usable:
            return None

        # What other sensors have just taught the tilt filter is in the bank's velocity already.
        after = prediction.state if is_checked else corrected
        change = _change_between(before, after, prediction.dt, sideways)
        if is_checked and self._direction:
            start = before.base_velocity
            if self._direction.is_reversed(snapshot, prediction, start, change.value.real):
                turn_round(snapshot, self._tilt)
        return change

    def _impose_velocity(
        self, snapshot: Snapshot, prediction: TiltPrediction, difference: float
    ) -> None:
        """Give the tilt filter a velocity that was set anew, without its tilt being blamed."""
        yielding = yielding_to_aid(prediction, UNSEEN_START_SIGMA**2 + difference**2)
        variance = SIDE_SLIP_SIGMA**2
        aid = VelocityAid(velocity_of(snapshot), forward_variance=variance, left_variance=variance)
        self._tilt.correct(snapshot, yielding, aid)


def _aid(
    snapshot: Snapshot,
    prediction: TiltPrediction,
    bank_ahead_by: complex,
    *,
    is_news: bool,
    sideways: bool,
) -> VelocityAid:
    """Return the bank's velocity as the tilt filter's aid.

    The bank's is that at the step's start. So the aid is the tilt filter's own mean velocity, plus
    what the bank was ahead of it by then.
    """
    weight = min(prediction.dt / _ERROR_LASTS, 1.0)
    velocity = prediction.mean_velocity + bank_ahead_by
    forward_variance = left_variance = math.inf
    if is_news:
        variances = snapshot.belief.variances
        forward_variance = (variances[VELOCITY_X] + SIDE_SLIP_SIGMA**2) / weight
        left_variance = (variances[VELOCITY_Y] + SIDE_SLIP_SIGMA**2) / weight
    if not sideways:
        # The non-holonomic constraint: the turning point does not move sideways.
        turn_rate = prediction.motion.turn / prediction.dt
        velocity = complex(velocity.real, -snapshot.belief.values[PIVOT_X] * turn_rate)
        left_variance = SIDE_SLIP_SIGMA**2 / weight
    return VelocityAid(velocity, forward_variance=forward_variance, left_variance=left_variance)


def _change_between(
    before: TiltState, after: TiltState, dt: float, sideways: bool
) -> _VelocityChange:
    """Return the change of the tilt filter's velocity, with the variance that this has gained."""
    axes = IMU_VELOCITY if sideways else (IMU_VELOCITY_X,)
    grown = max(float(after.P[axis, axis] - before.P[axis, axis]) for axis in axes)
    variance = _STEADY_ERROR_FACTOR * max(grown, 0.0) + SIDE_SLIP_SIGMA**2 * dt
    return _VelocityChange(after.base_velocity - before.base_velocity, variance)
