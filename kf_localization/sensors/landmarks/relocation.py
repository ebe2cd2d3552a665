"""Gathers sightings with ids that do not fit the pose, and hands them to the search for one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.estimator import search
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.sensors.landmarks.model import LandmarkModel, Pairing, Scan

_MATCHES_PER_LANDMARK = 4
"""Only the newest few sightings of a landmark are kept, so that it cannot outvote the others."""
_MAX_MATCHES = 48
"""How many are kept in all, which bounds the search's work."""
_MAX_DISTANCE = 30.0
"""Dead reckoning ties sightings together over this distance, m."""
_UNCALIBRATED_SHARE = 0.02
"""The share of its range by which a sighting may be off before the range's scale is learned."""


class _Unexplained(NamedTuple):
    """The sightings of all cameras since they last fitted the belief."""

    since: float = math.inf
    matches: tuple[Match, ...] = ()


_UNEXPLAINED = Memory(_Unexplained())


def offer(
    snapshot: Snapshot, scan: Scan, unexplained: Sequence[Pairing], model: LandmarkModel
) -> bool:
    """Add sightings to the search; tell whether it has now placed the robot by them.

    A pose that was found is given up only if they agree `recovery_time` after the first refusal.
    """
    earlier = _UNEXPLAINED.clear(snapshot)
    since = min(earlier.since, scan.time)
    matches = _with_sightings(earlier.matches, snapshot, scan, unexplained, model)
    agreed = search.agree(snapshot, matches)
    if agreed is None:
        is_placed = False
    elif snapshot.located:
        progress = (scan.time - since) / model.settings.recovery_time
        is_placed = search.contest(snapshot, agreed, progress)
    else:
        is_placed = search.find(snapshot, agreed)
    if not is_placed:
        _UNEXPLAINED.set(snapshot, _Unexplained(since, matches))
    return is_placed


def call_off(snapshot: Snapshot) -> None:
    """Forget the gathered sightings, since newer ones fit the pose."""
    _UNEXPLAINED.clear(snapshot)


def is_pose_in_doubt(snapshot: Snapshot) -> bool:
    """Tell whether more is unexplained than a misread id or one moved landmark would give."""
    matches = _UNEXPLAINED.get(snapshot).matches
    return len(matches) > _MATCHES_PER_LANDMARK and len({each.subject for each in matches}) > 1


def _with_sightings(
    earlier: Sequence[Match],
    snapshot: Snapshot,
    scan: Scan,
    pairings: Sequence[Pairing],
    model: LandmarkModel,
) -> tuple[Match, ...]:
    """Return the matches with a scan's added, keeping the newest few of each landmark."""
    matches = [each for each in earlier if snapshot.distance - each.distance < _MAX_DISTANCE]
    for sighting, identity in pairings[:_MAX_MATCHES]:
        of_this_landmark = [each for each in matches if each.subject == identity]
        if len(of_this_landmark) >= _MATCHES_PER_LANDMARK:
            matches.remove(of_this_landmark[0])
        position = model.landmarks.position(snapshot.belief, identity)
        assert position is not None
        variance = max(model.variances(scan, sighting))
        variance += (_UNCALIBRATED_SHARE * sighting.range) ** 2
        match = Match(
            time=scan.time,
            distance=snapshot.distance,
            in_odom=search.in_odom(snapshot, model.in_base(snapshot.belief, scan, sighting)),
            in_map=complex(*position),
            white_variance=variance,
            subject=identity,
        )
        matches.append(match)
    return tuple(matches[-_MAX_MATCHES:])
