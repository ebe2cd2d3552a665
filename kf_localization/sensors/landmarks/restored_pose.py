"""Judges a pose from the state file by the first sightings."""

from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.sensors.landmarks.association import associate
from kf_localization.sensors.landmarks.model import BATCH, LandmarkModel, Scan


class _Tally(NamedTuple):
    seen: float
    fitting: float


_TALLY = Memory(_Tally(0, 0))
_NEEDED_WITH_IDS = _Tally(4, 2.4)
_NEEDED_WITHOUT_IDS = _Tally(20, 8)
"""Clutter fits no pose, so a smaller share needs to."""


def overrules(snapshot: Snapshot, scan: Scan, model: LandmarkModel) -> bool:
    """Count the sightings that fit the pose, and give it up if too few do."""
    if not snapshot.layout.anchored or not scan.sightings:
        return False
    if scan.has_ids:
        known = model.sort(snapshot.belief, scan.sightings[:BATCH])[0]
        scores = model.batch(snapshot.belief, scan, known).scores() if known else []
        fitting = sum(nis <= model.settings.gate**2 for nis, _ in scores)
        seen, needed = len(known), _NEEDED_WITH_IDS
    else:
        fitting = len(associate(snapshot, scan, model).paired)
        seen, needed = len(scan.sightings), _NEEDED_WITHOUT_IDS
    earlier = _TALLY.get(snapshot)
    tally = _Tally(earlier.seen + seen, earlier.fitting + fitting)
    _TALLY.set(snapshot, tally)
    if tally.seen < needed.seen:
        return False
    snapshot.provisional = False
    if wrong := tally.fitting / tally.seen < needed.fitting / needed.seen:
        snapshot.give_up_pose()
    return wrong
