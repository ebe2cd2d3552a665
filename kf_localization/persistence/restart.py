"""How far a saved pose can be trusted, from how the run that saved it ended."""

import math

import numpy as np

from kf_localization.estimator.output import UNKNOWN_YAW_VARIANCE, Estimate
from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose, full_matrix
from kf_localization.persistence.state_file import LastSeen, SavedState

SAVE_PERIOD = 30.0
"""Between saves while the robot moves, s. Shorter would wear an SD card for little gain."""
TRUSTED_REACH = 0.1
"""A robot that may have driven farther than this may also face anywhere, m."""
_FARTHEST = 1e3
"""A longer reach means no more than that the position is unknown, m."""
_NUDGE_SIGMAS = (0.05, 0.05, 0.02)
"""A robot is nudged while it is off: m, m and rad."""
_BRAKING_TIME = 0.5
"""A robot that was moving at a clean stop rolls on for about this long, s."""
_AT_REST = 0.02
"""Slower is a twist's noise, m/s."""
_TURN_LEVER = 0.5
"""Counts a turn on the spot as driving, m."""


def speed_of(estimate: Estimate) -> float:
    """Return how fast the robot's rim moves, m/s; zero at rest."""
    forward, left, turn = estimate.twist
    speed = math.hypot(forward, left) + _TURN_LEVER * abs(turn)
    return speed if speed > _AT_REST else 0.0


def pose_to_save(estimate: Estimate) -> tuple[Pose, Array]:
    """Return the pose, with a covariance that covers the way to a standstill."""
    forward, left, turn = estimate.twist
    speed = math.hypot(forward, left)
    braking = np.diag(np.square([speed, speed, turn])) * _BRAKING_TIME**2
    return estimate.pose, np.array(full_matrix(estimate.covariance)) + braking


def reach(seen: LastSeen | None, stamp: int) -> float:
    """Return how far the robot may have driven from a saved pose by the time `stamp`, m."""
    if seen is None:
        return 0.0
    elapsed = (stamp - seen.stamp) * 1e-9
    if seen.clean:
        return min(seen.speed * max(elapsed, 0.0), _FARTHEST)
    if elapsed < 0:  # Another clock, which does not tell how long the robot was left to drive.
        return _FARTHEST
    return min(seen.speed * max(elapsed, SAVE_PERIOD), _FARTHEST)


def restored_pose(saved: tuple[Pose, Array], distance: float) -> tuple[Pose, Array]:
    """Widen a saved pose so that its 95 % ellipse holds all that is within `distance`."""
    pose, covariance = saved
    yaw_variance = UNKNOWN_YAW_VARIANCE if distance > TRUSTED_REACH else 0.0
    driven = np.diag([(distance / 2) ** 2, (distance / 2) ** 2, yaw_variance])
    return pose, covariance + np.diag(np.square(_NUDGE_SIGMAS)) + driven


def describe(saved: SavedState) -> str:
    """Say what a state file gives to this run."""
    parts = [f'{len(saved.calibration)} calibration values'] if saved.calibration else []
    parts += ['the datum'] if saved.datum else []
    parts += [f'{len(saved.landmarks)} landmarks'] if saved.landmarks else []
    if saved.pose:
        (x, y, yaw), seen = saved.pose[0], saved.last_seen
        parts.append(f'the pose ({x:.2f}, {y:.2f}, {math.degrees(yaw):.0f} deg)')
        if seen and not seen.clean:
            parts[-1] += ', which is a guess as the last run did not end cleanly on a known pose'
        elif seen and seen.speed:
            parts[-1] += ', which is a guess as the robot was moving when the last run ended'
    return ', '.join(parts) or 'nothing that holds for these settings'
