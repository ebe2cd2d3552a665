"""Says when the other sensors have overruled the wheels."""

import math

from kf_localization.drives.geometry_check import scale_is_settled
from kf_localization.drives.motion import SPIN, WRONG
from kf_localization.estimator.outcome import Notice, Outcome, Role
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.models.planar import ORIGIN, between
from kf_localization.parameters.schema import DRIVE

_BLAMED_AFTER, _LEAST_MISSED = 2.5, 0.5
"""Wheels that are wrong for less time, s, or by less, m, have met a kerb."""
_STUCK = 0.85
"""A smaller share of the travel that is lost may yet prove to be the geometry."""
_RIGHT_UNTIL = Memory((math.inf, ORIGIN, ORIGIN))
_NOTICE = Notice(
    'wheels',
    "the wheels' account of the motion is wrong by the other sensors, which are followed. Is the"
    ' robot stuck, sliding or being carried?',
    Role.SYMPTOM,
)


def blame_the_wheels(snapshot: Snapshot) -> list[Outcome]:
    """Return a warning once they have clearly been wrong for a while."""
    if snapshot.probability(WRONG) < 0.9:
        _RIGHT_UNTIL.set(snapshot, (snapshot.time, snapshot.pose, snapshot.local_pose))
        return []
    time, pose, local = _RIGHT_UNTIL.get(snapshot)
    missed = math.dist(between(pose, snapshot.pose)[:2], between(local, snapshot.local_pose)[:2])
    is_clear = (
        snapshot.still or snapshot.belief.values[SPIN] > _STUCK or scale_is_settled(snapshot)
    )
    if is_clear and snapshot.time - time >= _BLAMED_AFTER and missed >= _LEAST_MISSED:
        return [Outcome(DRIVE, 'overruled', notice=_NOTICE)]
    return []
