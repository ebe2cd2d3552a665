"""Holds unknown landmarks on probation until they have been seen consistently."""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.estimator import search
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.sensors.landmarks.model import LandmarkModel, Scan, Sighting

_SIGHTINGS_WITH_ID = 3
_SIGHTINGS_WITHOUT_ID = 12
_LEAST_SHARE_OF_SCANS = 0.75
"""Without ids, only being there in most scans tells a landmark from clutter."""
_PATIENCE = 5.0
_MAX_CANDIDATES = 200
_GATE = 3.5


class Candidate(NamedTuple):
    """A possible landmark, in the dead-reckoned frame."""

    id: int | None
    position: complex
    seen_at: float
    distance: float
    hits: int = 1
    misses: int = 0


def review(
    snapshot: Snapshot,
    scan: Scan,
    unknown: Sequence[Sighting],
    candidates: Sequence[Candidate],
    model: LandmarkModel,
) -> tuple[tuple[Candidate, ...], list[Sighting]]:
    """Return the candidates after this scan, and the sightings that confirm one."""
    waiting = [each for each in candidates if scan.time - each.seen_at < _PATIENCE]
    kept, confirmed = [], []
    for sighting in unknown[:_MAX_CANDIDATES]:
        point = search.in_odom(snapshot, model.in_base(snapshot.belief, scan, sighting))
        rivals = [each for each in waiting if each.id == sighting.id]
        scored = [
            (_mismatch(snapshot, scan, sighting, point, each, model), each) for each in rivals
        ]
        score, match = min(scored, key=lambda pair: pair[0], default=(0.0, None))
        if match is None or score > _GATE**2:
            kept.append(Candidate(sighting.id, point, scan.time, snapshot.distance))
            continue
        waiting.remove(match)
        hits = match.hits + 1
        if hits >= (_SIGHTINGS_WITHOUT_ID if sighting.id is None else _SIGHTINGS_WITH_ID):
            confirmed.append(sighting)
        else:
            mean = match.position + (point - match.position) / hits
            kept.append(
                Candidate(match.id, mean, scan.time, snapshot.distance, hits, match.misses)
            )
    for each in waiting:
        allowed = 1 + each.hits * (1 / _LEAST_SHARE_OF_SCANS - 1)
        if each.id is not None or each.misses + 1 <= allowed:
            kept.append(each._replace(misses=each.misses + 1))
    kept.sort(key=lambda each: -each.hits)
    return tuple(kept[:_MAX_CANDIDATES]), confirmed


def _mismatch(
    snapshot: Snapshot,
    scan: Scan,
    sighting: Sighting,
    point: complex,
    candidate: Candidate,
    model: LandmarkModel,
) -> float:
    """Return the squared Mahalanobis distance, along and across the sighting's ray."""
    error = (point - candidate.position) * cmath.rect(1, -snapshot.odom_pose[2] - sighting.bearing)
    along, across = model.variances(scan, sighting)
    both = 1 + 1 / candidate.hits
    drift = (0.05 * (snapshot.distance - candidate.distance) * (1 + sighting.range)) ** 2
    return error.real**2 / (both * along + drift) + error.imag**2 / (both * across + drift)
