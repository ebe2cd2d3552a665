"""Warns of wheels that the other sensors have overruled: the robot is stuck, slides or is carried.

The bank itself does the overruling, by its hypothesis `WHEELS_WRONG`. This only decides when that
has become clear enough, and has lasted long enough, to be worth a warning.
"""

import math
from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import wheel_causes
from kf_localization.health.outcome import Outcome
from kf_localization.models.planar import ORIGIN, Pose, between
from kf_localization.motion.doubted.dissent import WARNING_DISTANCE, WARNING_DURATION
from kf_localization.motion.model import SLIP_RATIO, WHEELS_WRONG
from kf_localization.motion.scale_check import scale_is_settled
from kf_localization.parameters.schema import DRIVE

_CLEARLY_WRONG = 0.9
"""The wheels are blamed only from this probability, well after the filter begins to doubt them."""
_STUCK_SLIP_RATIO = 0.85
"""A smaller share of the travel that is lost may yet prove to be a wrong wheel radius."""


class _LastRight(NamedTuple):
    """The last moment at which the wheels were not clearly wrong."""

    time: float
    pose: Pose
    odom_pose: Pose


_LAST_RIGHT = Memory(_LastRight(time=math.inf, pose=ORIGIN, odom_pose=ORIGIN))


def blame_the_wheels(snapshot: Snapshot, still: bool) -> list[Outcome]:
    """Return a warning once the wheels have clearly been wrong for a while.

    `still` says that the wheels stand.
    """
    if snapshot.probability(WHEELS_WRONG) < _CLEARLY_WRONG:
        _LAST_RIGHT.set(snapshot, _LastRight(snapshot.time, snapshot.pose, snapshot.odom_pose))
        return []
    last_right = _LAST_RIGHT.get(snapshot)
    *moved_in_map, _ = between(last_right.pose, snapshot.pose)
    *moved_by_wheels, _ = between(last_right.odom_pose, snapshot.odom_pose)

    has_lasted = snapshot.time - last_right.time >= WARNING_DURATION
    is_large = math.dist(moved_in_map, moved_by_wheels) >= WARNING_DISTANCE
    is_stuck = snapshot.belief.values[SLIP_RATIO] > _STUCK_SLIP_RATIO
    cannot_be_the_radius = still or is_stuck or scale_is_settled(snapshot)
    if has_lasted and is_large and cannot_be_the_radius:
        return [Outcome(DRIVE, 'overruled', notice=wheel_causes.WHEELS_OVERRULED)]
    return []
