"""The process noise of a step: its learned level, and what each of the drive's modes adds.

Every covariance here is that of a twist (forward m, left m, turn rad) in the base frame.
"""

import math

import numpy as np

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.hypotheses import MISFIT, Hypotheses
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import TwistCovariance, full_matrix
from kf_localization.motion.model import LOOSE_GROUND, WHEELS_WRONG
from kf_localization.motion.state import state_of
from kf_localization.motion.wheel_log import WheelStep

TYRE_WIDENING = 1.1
"""Tyres alone widen the effective track by up to this factor. Anything more is skidding."""

_LOOSE_FACTOR = 12.0
"""Loose ground's factor on the variance. Much less could not be told within half a minute."""
_LOOSE_GYRO_NOISE = 0.002
"""The error of the turn that rough ground causes by shaking a gyro, rad/sqrt(m)."""

_CARRYING_SPEED = 0.5
"""The speed that wrong wheels may miss while they stand, as when the robot is carried, m/s."""
_SLIDING_SPEED = 0.15
"""The speed that they may miss while they roll faster than this, beyond the slip ratio, m/s."""
_MISSED_TURN_RATE = 0.15
"""The rate of turn that wrong wheels may miss, rad/s."""
_MISSED_SHARE_WITH_GYRO = 0.01
"""The share of that turn's variance that is left while a gyro gives the turn."""
_MISSED_FOR = 0.5
"""For how long a missed speed is taken to add up in one direction, s."""

_SCRUB_SHARE = 0.8
"""The share of the wheels' skidding in a turn that may move the body sideways. Empirical."""
_SCRUB_TIME = 1.0
"""Speed adds to that slide as a longer lever would: by the distance driven in this time, s."""

_LEARNING_TIME = 8.0
"""Loose ground for this long raises the usual variance by a factor of e, s."""
_LONGEST_LEARNING_STEP = 1.0
"""A longer interval counts as this in learning the level, so that no gap makes it leap, s."""
_CHECKED_WITHIN = 2.0
"""The modes' weights say something of the level only this soon after a sensor's check, s."""
_SHARE_OF_TURN_LEVEL = 0.5
"""The distance's level is at least this share of the turn's. Skid accounts for the rest."""


class MotionNoise:
    """The wheels' process noise, with two learned factors on the configured variances."""

    def __init__(self, settings: DriveSettings, hypotheses: Hypotheses) -> None:
        self.level = LearnedNoise(
            'drive.wheel_noise',
            low=0.5,
            high=400.0,
            shown=lambda factor: settings.wheel_noise * math.sqrt(factor),
        )
        """The factor on the distance's variance, learned from the sensors that check it."""
        self.turn_level = LearnedNoise('drive.turn_noise_scale', low=0.25, high=1000.0)
        """The factor on the turn's variance, learned from the gyros."""
        self._settings = settings
        always = np.ones(hypotheses.count)
        self._applies = np.column_stack(
            (always, hypotheses.mask(LOOSE_GROUND), hypotheses.mask(WHEELS_WRONG))
        )
        """Whether each hypothesis has the usual, the loose and the wrong noise, (count, 3)."""

    @property
    def per_metre(self) -> float:
        """The configured variance of the mean of two wheels' distances, m^2 for each metre."""
        return self._settings.wheel_noise**2 / 2

    def as_learned(
        self, snapshot: Snapshot, nominal: WheelStep, has_gyro: bool
    ) -> TwistCovariance:
        """Return the covariance of the wheels' nominal twist, at the learned levels."""
        configured = nominal.noise
        level = self.level.get(snapshot)
        turn_level = self.turn_level.get(snapshot)
        # Whatever makes the distance noisy on a real floor does so sideways too.
        excess = max(level - 1, 0.0) * self.per_metre * nominal.rolled
        turn_factor = turn_level
        if not has_gyro:  # Nothing measures the turn's noise, so it follows the distance's partly.
            turn_factor = max(min(level, level**0.5), turn_level)
        # The cross terms shrink with the turn's variance, or the matrix could become indefinite.
        cross_factor = min(turn_level, 1.0)
        return TwistCovariance(
            forward=configured.forward + excess,
            forward_left=configured.forward_left,
            forward_turn=configured.forward_turn * cross_factor,
            left=configured.left + excess,
            left_turn=configured.left_turn * cross_factor,
            turn=configured.turn * turn_factor,
        )

    def under_each_hypothesis(
        self,
        usual: TwistCovariance,
        level: float,
        rolled: float,
        dt: float,
        gyro_led: bool,
        parked: bool = False,
    ) -> Array:
        """Return the twist's covariance under each hypothesis, with the shape (count, 3, 3).

            Q = usual + diag(loose, loose, loose_turn)       under `LOOSE_GROUND`
            Q = usual + diag(missed, missed, missed_turn)    under `WHEELS_WRONG`
            Q = usual                                        under all the others

        `usual` has the learned `level` in it already. A `parked` robot can have missed nothing.
        """
        loose = (_LOOSE_FACTOR - 1) * level * self.per_metre * rolled
        if gyro_led:
            loose_turn = _LOOSE_GYRO_NOISE**2 * level * rolled
        else:
            loose_turn = (_LOOSE_FACTOR - 1) * usual.turn

        missed = missed_turn = 0.0
        if not parked:
            missed = missed_distance_variance(rolled, dt)
            missed_turn = _MISSED_TURN_RATE**2 * dt * _MISSED_FOR
            if gyro_led:
                missed_turn *= _MISSED_SHARE_WITH_GYRO

        forward_row, left_row, turn_row = full_matrix(usual)
        flattened_terms = (
            (*forward_row, *left_row, *turn_row),
            (loose, 0.0, 0.0, 0.0, loose, 0.0, 0.0, 0.0, loose_turn),
            (missed, 0.0, 0.0, 0.0, missed, 0.0, 0.0, 0.0, missed_turn),
        )
        covariances: Array = self._applies.dot(flattened_terms).reshape(-1, 3, 3)
        return covariances

    def learn(self, snapshot: Snapshot, dt: float) -> None:
        """Adapt the distance's level to how likely loose ground has been for `dt` seconds."""
        is_checked = snapshot.time - snapshot.checked_at < _CHECKED_WITHIN
        if is_checked and not state_of(snapshot).is_standing:
            gain = min(dt, _LONGEST_LEARNING_STEP) / _LEARNING_TIME
            self.level.follow_modes(snapshot, (LOOSE_GROUND, MISFIT), gain)
        # Wheels that give a noisy turn give a noisy distance too.
        least_level = self.turn_level.get(snapshot) * _SHARE_OF_TURN_LEVEL
        self.level.set(snapshot, max(self.level.get(snapshot), least_level))


def missed_distance_variance(rolled: float, dt: float) -> float:
    """Return the variance of what wrong wheels miss in `dt` seconds, on each axis, m^2.

    A speed v that lasts for a time T is taken as a random walk with the variance v^2 T dt.
    """
    is_rolling = rolled > _SLIDING_SPEED * dt
    speed = _SLIDING_SPEED if is_rolling else _CARRYING_SPEED
    return speed**2 * dt * _MISSED_FOR


def scrub_sigma(track_scale: float, lever: float, forward: float, turn: float, dt: float) -> float:
    """Return how far a robot that turns by skidding may slide sideways in one step, m.

    `track_scale` is the effective separation over the given one. Its excess over what tyres
    explain is the share of the wheels' travel in a turn that is skid:

        sigma = _SCRUB_SHARE (1 - TYRE_WIDENING / track_scale) |turn| (lever / 2 + _SCRUB_TIME |v|)
    """
    skid_share = max(1 - TYRE_WIDENING / track_scale, 0.0)
    arm = lever / 2 + _SCRUB_TIME * abs(forward) / dt
    return _SCRUB_SHARE * skid_share * abs(turn) * arm
