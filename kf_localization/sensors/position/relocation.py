"""Decides whether fixes that the filter does not explain should move a pose that was found."""

from kf_localization.estimator import search
from kf_localization.estimator.snapshot import Snapshot, Stage
from kf_localization.motion.state import moved_at
from kf_localization.sensors.position.history import Recent
from kf_localization.sensors.position.settings import PositionSettings

_PATIENCE_AFTER_OUTAGE = 0.5
"""After an outage, refused fixes need agree only for this share of the time for which the fixes
before them were followed: those first few may have been the false ones."""


def relocate(
    snapshot: Snapshot,
    recent: Recent,
    settings: PositionSettings,
    *,
    is_refused: bool,
    is_map_held: bool,
) -> bool:
    """Set the unexplained fixes against the pose, and tell whether they have moved it.

    Refused fixes that agree with each other are the rival at first, and win after `recovery_time`.
    If the latest was fused, they can win only by showing that the heading is wrong. `is_map_held`
    tells whether another sensor is placing the robot on the map, which then counts for more.
    """
    if snapshot.status.stage is Stage.RESTORED:
        return False
    agreed = search.agree(snapshot, recent.matches, settings.wander_time)
    if agreed is None:
        return False

    progress = None
    if is_refused:
        agreeing_since = agreed.group[0].time
        patience = _patience(recent, agreeing_since, settings.recovery_time)
        progress = (snapshot.time - agreeing_since) / patience

    # A robot that has stood since the fixes last confirmed its pose is still there.
    is_well_confirmed = recent.confirmed_time > settings.recovery_time
    has_stood_since = moved_at(snapshot) < recent.matches[0].time
    is_pose_sure = (is_well_confirmed and has_stood_since) or is_map_held

    # A pose that no fix has ever confirmed, such as a wrong start, is not worth remembering.
    former_lasts = settings.recovery_time if recent.confirmed_time else 0.0
    return search.contest(snapshot, agreed, progress, former_lasts, may_relocate=not is_pose_sure)


def _patience(recent: Recent, agreeing_since: float, recovery_time: float) -> float:
    """Return for how long refused fixes must agree with each other before they win, s."""
    time_since_outage = agreeing_since - recent.resumed_at
    if time_since_outage > 0:
        return min(_PATIENCE_AFTER_OUTAGE * time_since_outage, recovery_time)
    return recovery_time
