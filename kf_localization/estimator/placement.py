"""Finds the pose afresh from measurements that agree with each other and with the odometry."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.models.alignment import Alignment, align, consensus
from kf_localization.models.motion import YAW
from kf_localization.models.planar import Point, Pose, wrap
from kf_localization.models.sensors import mounted_position

USABLE_YAW_SIGMA = 0.2
"""The filter can linearise about a heading as good as this, rad."""
_CONTRADICTION_SIGMAS = 3.0
_ODOMETRY_DRIFT = 0.04
"""Of the distance rolled; it allows for wheels that are not calibrated yet."""


class Match(NamedTuple):
    """A point known both by dead reckoning and in the map."""

    time: float
    distance: float
    reckoned: complex
    in_map: complex
    white_variance: float
    wander_sigma: float = 0.0
    landmark: int | None = None


def reckoned(belief: Belief, point: Point) -> complex:
    """Return a point of the base frame in the dead-reckoned frame."""
    return complex(*mounted_position(belief.local_pose, point)[0])


def fit(
    belief: Belief, matches: Sequence[Match], wander_time: float = 1.0
) -> tuple[Alignment, list[Match]]:
    """Return the present pose by the largest group of matches that agree, and that group."""
    x, y, yaw = belief.local_pose
    seen = (np.array([m.reckoned for m in matches]) - complex(x, y)) * np.exp(-1j * yaw)
    in_map = np.array([m.in_map for m in matches])
    time, distance, white, wander = np.array(
        [(m.time, m.distance, m.white_variance, m.wander_sigma) for m in matches]
    ).T
    drift = _ODOMETRY_DRIFT * (belief.distance - distance)
    agree = consensus(seen, in_map, white + wander**2 + drift**2)
    time, white, wander, drift = time[agree], white[agree], wander[agree], drift[agree]
    covariance = np.outer(wander, wander) * np.exp(-np.abs(time[:, None] - time) / wander_time)
    covariance += np.minimum.outer(drift, drift) ** 2 + np.diag(white + drift**2 / 4)
    group = [match for match, agrees in zip(matches, agree, strict=True) if agrees]
    return align(seen[agree], in_map[agree], covariance), group


def place(belief: Belief, pose: Pose, position_variance: float, yaw_variance: float) -> None:
    """Declare the pose found. Callers give a wide variance, then fuse their newest measurement."""
    yaw = belief.pose[2] + wrap(pose[2] - belief.pose[2])
    covariance = np.diag([position_variance, position_variance, yaw_variance])
    belief.set_pose((pose[0], pose[1], yaw), covariance)
    belief.position_known = belief.heading_known = True
    belief.provisional, belief.fallback = False, None


def choose_yaw(belief: Belief, found: Alignment) -> tuple[float, float]:
    """Return the yaw and its variance to go on with: the belief's, unless the fit refutes it."""
    yaw, sigma = belief.pose[2], found.yaw_sigma
    refuted = sigma < USABLE_YAW_SIGMA and abs(wrap(found.pose[2] - yaw)) > 2 * sigma
    if refuted or not belief.heading_known:
        return found.pose[2], (1.3 * sigma) ** 2
    doubt = min(sigma, USABLE_YAW_SIGMA) if belief.position_known else 0.0
    return yaw, belief.variances[YAW] + doubt**2


def contradicts(belief: Belief, found: Alignment) -> bool:
    """Tell whether a fit puts the robot elsewhere than the belief does, or facing another way."""
    xx, yy, aa = belief.variances[:3]
    apart = math.dist(found.pose[:2], belief.pose[:2]) ** 2 / (
        found.position_variance + max(xx, yy)
    )
    turned = wrap(found.pose[2] - belief.pose[2]) ** 2 / (found.yaw_sigma**2 + aa)
    return max(apart, turned) > _CONTRADICTION_SIGMAS**2


def restored_pose_notice() -> tuple[str, str]:
    """Word the warning for a saved pose that a sensor contradicts."""
    return 'restored pose', (
        'its measurements contradict the pose from state_file, so that was given up. If the robot'
        ' is often moved while it is off, set restore_pose to false'
    )


def recovery_notice(name: str, before: Pose, after: Pose) -> tuple[str, str]:
    """Word the warning for a pose that had to be found again."""
    moved = math.dist(before[:2], after[:2])
    turned = abs(math.degrees(wrap(after[2] - before[2])))
    return 'recovered', (
        f'its measurements agreed with each other but not with the filter, so the pose was moved'
        f' by {moved:.2f} m and {turned:.0f} deg. If the robot was not carried, check the start'
        f' pose, the wheel geometry and {name}.mount'
    )
