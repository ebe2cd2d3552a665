"""Notices, while the wheels are silent, that the robot has stopped or has set off again.

A velocity in the base frame is a complex number, forward + i left.
"""

import math

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.motion.model import WHEELS_WRONG
from kf_localization.motion.tilt.correction import NO_AID, VelocityAid, yielding_to_aid
from kf_localization.motion.tilt.filter import TiltFilter
from kf_localization.motion.tilt.prediction import TiltPrediction
from kf_localization.motion.unheard.coast import (
    HALTED_SPEED,
    SURE_SPEED_SIGMA,
    UNSEEN_START_SIGMA,
    coast_of,
    halt,
    set_off,
    update_coast,
    velocity_of,
    velocity_variance_of,
)

_HALTED_AFTER = 0.4
"""For how long the speed must have been gone, s. A robot that reverses passes zero sooner."""
_SLOWED_SHARE = 0.5
"""The share of its top speed that a robot must fall below. One that always crept is moving."""
_BRISK_START_SIGMAS = 3.0
"""A velocity of this many sigmas in one step of the tilt filter is a start."""
_GENTLE_START_SPEED = 0.05
"""A start that is too gentle to show in any one step is noticed at this speed, m/s."""
_GENTLE_START_MEMORY = 4.0
"""The time over which such a start is added up, s. What is slower is taken for a bias."""
_GENTLE_START_SIGMA_FACTOR = 2.0
"""The sigma of that speed over its size. The tilt has taken up some of the start by then."""
_IMPOSED_VARIANCE = 1e-4
"""The variance of an aid that is to set the tilt filter's velocity, (m/s)^2."""
_STANDING_VARIANCE = (HALTED_SPEED / 2) ** 2
"""The variance of a halted robot's velocity, with `HALTED_SPEED` at two sigmas, (m/s)^2."""
_STANDING = VelocityAid(0j, forward_variance=_STANDING_VARIANCE, left_variance=_STANDING_VARIANCE)


def watch_for_a_halt(snapshot: Snapshot) -> None:
    """Take a coasting robot to stand, once its speed has clearly gone."""
    coast = coast_of(snapshot)
    speed = abs(velocity_of(snapshot))
    sigma = velocity_variance_of(snapshot) ** 0.5
    is_sure = sigma < SURE_SPEED_SIGMA
    has_slowed = speed < min(HALTED_SPEED + sigma, _SLOWED_SHARE * coast.top_speed)
    if not (is_sure and has_slowed):
        update_coast(snapshot, moved_at=snapshot.time, top_speed=max(coast.top_speed, speed))
    elif snapshot.time - coast.moved_at > _HALTED_AFTER:
        halt(snapshot)


def watch_for_a_start(snapshot: Snapshot, tilt: TiltFilter, sideways: bool) -> None:
    """Have a halted robot set off, if the accelerometer or any other sensor shows that."""
    prediction = tilt.predict(snapshot, snapshot.time) if tilt.is_due(snapshot) else None
    if prediction:
        if abs(coast_of(snapshot).gentle_velocity) > _GENTLE_START_SPEED:
            _start_gently(snapshot, tilt, prediction, sideways)
            return
        if _is_brisk_start(prediction):
            _start_briskly(snapshot, tilt, prediction, sideways)
            return
        _stay_halted(snapshot, tilt, prediction)

    # To the bank, a halted robot that moves looks like one that is carried.
    seems_carried = snapshot.probability(WHEELS_WRONG) > 0.5
    is_seen_in_this_silence = snapshot.checked_at > coast_of(snapshot).since
    if seems_carried and is_seen_in_this_silence:
        set_off(snapshot, 0j, UNSEEN_START_SIGMA**2, sideways)


def _can_feel_a_start(prediction: TiltPrediction) -> bool:
    return prediction.shows_motion and prediction.state.is_aligned


def _is_brisk_start(prediction: TiltPrediction) -> bool:
    """Tell whether the accelerometer has felt a start within one step."""
    if not _can_feel_a_start(prediction):
        return False
    limit_squared = _BRISK_START_SIGMAS**2 * prediction.velocity_variance + HALTED_SPEED**2
    return abs(prediction.mean_velocity) ** 2 > limit_squared


def _start_briskly(
    snapshot: Snapshot, tilt: TiltFilter, prediction: TiltPrediction, sideways: bool
) -> None:
    """Set off at the accelerometer's velocity, and make up for the travel within its step."""
    velocity = tilt.correct(snapshot, prediction, NO_AID).base_velocity
    set_off(snapshot, velocity, prediction.velocity_variance + HALTED_SPEED**2, sideways)
    missed = velocity_of(snapshot) * prediction.dt / 2
    snapshot.move_in_base_frame((missed.real, missed.imag), abs(missed) ** 2)


def _start_gently(
    snapshot: Snapshot, tilt: TiltFilter, prediction: TiltPrediction, sideways: bool
) -> None:
    """Set off at the velocity that has added up, and widen the pose by the travel it implies."""
    velocity = coast_of(snapshot).gentle_velocity
    speed = abs(velocity)
    aid = VelocityAid(
        velocity, forward_variance=_IMPOSED_VARIANCE, left_variance=_IMPOSED_VARIANCE
    )
    tilt.correct(snapshot, yielding_to_aid(prediction, speed**2), aid)
    snapshot.move_in_base_frame((0.0, 0.0), (speed * _GENTLE_START_MEMORY) ** 2)
    set_off(snapshot, velocity, (_GENTLE_START_SIGMA_FACTOR * speed) ** 2, sideways)


def _stay_halted(snapshot: Snapshot, tilt: TiltFilter, prediction: TiltPrediction) -> None:
    """Give the tilt filter a zero-velocity update, and add up the velocity that this removes.

    Such updates would hide a gentle start for good. Noise cancels in the sum, and a start grows.
    """
    corrected = tilt.correct(snapshot, prediction, _STANDING)
    total = 0j
    if _can_feel_a_start(prediction) and prediction.velocity_variance < _STANDING_VARIANCE:
        removed = prediction.state.base_velocity - corrected.base_velocity
        kept = math.exp(-prediction.dt / _GENTLE_START_MEMORY)
        total = removed + kept * coast_of(snapshot).gentle_velocity
    update_coast(snapshot, gentle_velocity=total)
