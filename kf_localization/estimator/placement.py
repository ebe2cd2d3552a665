"""Finds the pose afresh from measurements that agree with each other and with the odometry."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.outcome import Notice, Role
from kf_localization.estimator.snapshot import Rival, Snapshot
from kf_localization.models.alignment import Alignment, align, consensus
from kf_localization.models.planar import Point, Pose, compose, inverse, wrap
from kf_localization.models.sighting import mounted_position

USABLE_YAW_SIGMA = 0.2
"""The filter can linearise about a heading as good as this, rad."""
_BEYOND_LINEAR = 0.45
"""A heading's error that a linearised update cannot mend, rad."""
_CONTRADICTION_SIGMAS = 3.0
RESTORED_POSE_GIVEN_UP = Notice(
    'restored pose',
    'its measurements contradict the pose from state_file, so that was given up. If the robot is'
    ' often moved while it is off, set restore_pose to false',
)
_ODOMETRY_DRIFT = 0.04
"""Of the distance rolled; it allows for wheels that are not calibrated yet."""


class Match(NamedTuple):
    """A point known both by dead reckoning and in the map."""

    time: float
    distance: float
    in_odom: complex
    in_map: complex
    white_variance: float
    wander_sigma: float = 0.0
    subject: int | None = None
    heading: float = 0.0
    """In `odom`."""
    source: str = ''
    """Only one sensor's matches share their wander."""


def in_odom(snapshot: Snapshot, point: Point) -> complex:
    """Return a point of the base frame in the dead-reckoned frame."""
    return complex(*mounted_position(snapshot.local_pose, point)[0])


def fit(
    snapshot: Snapshot, matches: Sequence[Match], wander_time: float = 1.0
) -> tuple[Alignment, list[Match]]:
    """Return the present pose by the largest group of matches that agree, and that group."""
    x, y, yaw = snapshot.local_pose
    seen = (np.array([m.in_odom for m in matches]) - complex(x, y)) * np.exp(-1j * yaw)
    in_map = np.array([m.in_map for m in matches])
    time, distance, white, wander = np.array(
        [(m.time, m.distance, m.white_variance, m.wander_sigma) for m in matches]
    ).T
    drift = _ODOMETRY_DRIFT * (snapshot.distance - distance)
    agree = consensus(seen, in_map, white + wander**2 + drift**2)
    time, white, wander, drift = time[agree], white[agree], wander[agree], drift[agree]
    covariance = np.outer(wander, wander) * np.exp(-np.abs(time[:, None] - time) / wander_time)
    group = [match for match, agrees in zip(matches, agree, strict=True) if agrees]
    sources = np.array([match.source for match in group])
    covariance *= sources[:, None] == sources
    covariance += np.minimum.outer(drift, drift) ** 2 + np.diag(white + drift**2 / 4)
    return align(seen[agree], in_map[agree], covariance), group


def place(snapshot: Snapshot, pose: Pose, position_variance: float, yaw_variance: float) -> None:
    """Declare the pose found. Callers give a wide variance, then fuse their newest measurement."""
    yaw = snapshot.pose[2] + wrap(pose[2] - snapshot.pose[2])
    covariance = np.diag([position_variance, position_variance, yaw_variance])
    snapshot.set_pose((pose[0], pose[1], yaw), covariance)
    snapshot.declare_located()


def choose_yaw(snapshot: Snapshot, found: Alignment) -> tuple[float, float]:
    """Return the yaw and its variance to go on with: the belief's, unless the fit refutes it."""
    yaw, sigma = snapshot.pose[2], found.yaw_sigma
    refuted = sigma < USABLE_YAW_SIGMA and abs(wrap(found.pose[2] - yaw)) > 2 * sigma
    if refuted or not snapshot.heading_known:
        return found.pose[2], (1.3 * sigma) ** 2
    doubt = min(sigma, USABLE_YAW_SIGMA) if snapshot.position_known else 0.0
    return yaw, snapshot.belief.variances[YAW] + doubt**2


def rival_at(
    snapshot: Snapshot, pose: Pose, variance: float, weight: float, memory: float
) -> Rival:
    """Return the account by which the robot is now at `pose`."""
    map_to_odom = compose(pose, inverse(snapshot.local_pose))
    return Rival(map_to_odom, variance, snapshot.time, snapshot.distance, weight, memory)


def bears_out(snapshot: Snapshot, rival: Rival, found: Alignment) -> bool:
    """Tell whether a fit agrees with a rival account, and better than with the belief."""
    place = compose(rival.map_to_odom, snapshot.local_pose)[:2]
    drift = _ODOMETRY_DRIFT**2 * (snapshot.distance - rival.distance)
    apart = math.dist(place, found.pose[:2])
    allowed = _CONTRADICTION_SIGMAS**2 * (rival.variance + found.position_variance + drift)
    return apart**2 < allowed and 2 * apart < math.dist(snapshot.pose[:2], found.pose[:2])


def faces_away(snapshot: Snapshot, found: Alignment) -> bool:
    """Tell whether a fit shows a heading too far from the belief's for updates to reach it."""
    apart = abs(wrap(found.pose[2] - snapshot.pose[2]))
    return found.yaw_sigma < USABLE_YAW_SIGMA and apart > _BEYOND_LINEAR + 3 * found.yaw_sigma


def contradicts(snapshot: Snapshot, found: Alignment) -> bool:
    """Tell whether a fit puts the robot elsewhere than the belief does, or facing another way."""
    xx, yy, aa = snapshot.belief.variances[:3]
    apart = math.dist(found.pose[:2], snapshot.pose[:2]) ** 2 / (
        found.position_variance + max(xx, yy)
    )
    turned = wrap(found.pose[2] - snapshot.pose[2]) ** 2 / (found.yaw_sigma**2 + aa)
    return max(apart, turned) > _CONTRADICTION_SIGMAS**2


def recovery_notice(name: str, before: Pose, after: Pose) -> Notice:
    """Word the warning for a pose that had to be found again."""
    moved = math.dist(before[:2], after[:2])
    turned = abs(math.degrees(wrap(after[2] - before[2])))
    return Notice(
        'recovered',
        f'its measurements agreed with each other but not with the filter, so the pose was moved'
        f' by {moved:.2f} m and {turned:.0f} deg. Either the robot was moved, or {name} is wrong'
        f' for now. Right after a start, check the start pose and {name}.mount',
        Role.SYMPTOM,
    )
