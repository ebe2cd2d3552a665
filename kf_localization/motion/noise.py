"""The motion's noise under each of the drive's modes, and how its usual level is learned."""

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

_LOOSE_FACTOR = 12.0
"""On the variance. Much less could not be told from the usual noise in half a minute."""
_LOOSE_YAW = 0.002
"""Rough ground also rocks a gyro, rad/sqrt(m)."""
_CARRYING_SPEED, _SLIDING_SPEED, _WRONG_TURN_RATE = 0.5, 0.15, 0.15
"""What wrong wheels may miss while they stand and while they roll, m/s, and in turning, rad/s."""
_WRONG_FOR = 0.5
"""For how long such a missed speed adds up in one direction, s."""
_SCRUB, _SLIDE_TIME = 0.8, 1.0
"""Of the skidding, the share that moves the body; and how speed in a curve adds to it, s."""
TYRE_WIDENING = 1.1
"""Tyres alone widen the effective track by up to this factor."""
_HABIT_TIME = 8.0
"""Being loose for this long raises the usual variance by a factor of e, s."""


class MotionNoise:
    """The configured noises are where the learning starts."""

    def __init__(self, settings: DriveSettings, hypotheses: Hypotheses) -> None:
        self.level = LearnedNoise(
            'drive.wheel_noise',
            0.5,
            400.0,
            lambda factor: settings.wheel_noise * math.sqrt(factor),
        )
        """By the sensors that see the map."""
        self.turn_level = LearnedNoise('drive.turn_noise_scale', 0.25, 1000.0)
        """By the gyros."""
        self._settings = settings
        self._masks = np.array(
            [
                np.ones(hypotheses.count),
                hypotheses.mask(LOOSE_GROUND),
                hypotheses.mask(WHEELS_WRONG),
            ]
        ).T

    def as_learned(
        self, snapshot: Snapshot, nominal: WheelStep, has_gyro: bool
    ) -> TwistCovariance:
        """Return the wheels' nominal noise at the learned levels."""
        noise, level, turn_level = (
            nominal.noise,
            self.level.get(snapshot),
            self.turn_level.get(snapshot),
        )
        # Whatever makes the distance noisy on a real floor does so sideways too.
        more, shared = max(level - 1, 0.0) * self.per_metre * nominal.rolled, min(turn_level, 1.0)
        turning = turn_level if has_gyro else max(min(level, level**0.5), turn_level)
        return TwistCovariance(
            noise.forward + more,
            noise.forward_left,
            noise.forward_turn * shared,
            noise.left + more,
            noise.left_turn * shared,
            noise.turn * turning,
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
        """Return the twist's covariance for each; `usual` has the learned `level` in it."""
        more = (_LOOSE_FACTOR - 1) * level * self.per_metre * rolled
        loose_turn = (
            _LOOSE_YAW**2 * level * rolled if gyro_led else (_LOOSE_FACTOR - 1) * usual.turn
        )
        missed, turn = (0.0, 0.0) if parked else wrong_variances(rolled, dt, gyro_led)
        first, second, third = full_matrix(usual)
        parts = (
            (*first, *second, *third),
            (more, 0.0, 0.0, 0.0, more, 0.0, 0.0, 0.0, loose_turn),
            (missed, 0.0, 0.0, 0.0, missed, 0.0, 0.0, 0.0, turn),
        )
        noises: Array = self._masks.dot(parts).reshape(-1, 3, 3)
        return noises

    @property
    def per_metre(self) -> float:
        """The configured variance of the distance that two wheels give, m^2 for each metre."""
        return self._settings.wheel_noise**2 / 2

    def learn(self, snapshot: Snapshot, dt: float) -> None:
        """Follow the evidence for loose wheels, while there is any."""
        if snapshot.time - snapshot.checked_at < 2.0 and not state_of(snapshot).is_standing:
            self.level.follow_modes(snapshot, (LOOSE_GROUND, MISFIT), min(dt, 1.0) / _HABIT_TIME)
        # Wheels that give a noisy turn give a noisy distance too, though skid accounts for some.
        self.level.set(snapshot, max(self.level.get(snapshot), self.turn_level.get(snapshot) / 2))


def wrong_variances(rolled: float, dt: float, gyro_led: bool) -> tuple[float, float]:
    """Return what wrong wheels may miss in `dt` seconds, on each axis and in turning."""
    lasting, speed = (
        dt * _WRONG_FOR,
        _SLIDING_SPEED if rolled > _SLIDING_SPEED * dt else _CARRYING_SPEED,
    )
    return speed**2 * lasting, _WRONG_TURN_RATE**2 * lasting / (100 if gyro_led else 1)


def scrubbed(track: float, lever: float, forward: float, turn: float, dt: float) -> float:
    """Return how far a robot that turns by skidding may slide, given its track's scale."""
    skid = max(1 - TYRE_WIDENING / track, 0.0)
    return _SCRUB * skid * abs(turn) * (lever / 2 + _SLIDE_TIME * abs(forward) / dt)
