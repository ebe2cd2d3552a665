"""Holds unknown landmarks on probation until they have been seen consistently.

Positions are complex numbers x + iy in `odom`, which no correction of the map pose moves.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.estimator import search
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.sensors.landmarks.model import LandmarkModel, Scan, Sighting

_HITS_WITH_ID = 3
"""This many sightings in one place confirm a landmark with an id, and rule out a misread one."""
_HITS_WITHOUT_ID = 12
"""Without an id it takes more, since any clutter near the place counts as a sighting."""
_LEAST_SHARE_OF_SCANS = 0.75
"""Without ids, only being there in most scans tells a landmark from clutter."""
_FORGOTTEN_AFTER = 5.0
"""A candidate that has not been seen for this long is dropped, s."""
_MAX_CANDIDATES = 200
"""Bounds the work for each scan, which grows with the square of this."""
_GATE = 3.5
"""A sighting is of a candidate if it lies within this many standard deviations."""
_ODOM_DRIFT = 0.05
"""The error of `odom` for each metre driven, both in m and in rad."""


class Candidate(NamedTuple):
    """A possible landmark."""

    id: int | None
    position: complex
    """The mean of its sightings, in `odom`, m."""
    seen_at: float
    """The time of its last sighting, s."""
    distance: float
    """How far the robot had rolled by then, m."""
    hits: int = 1
    """How many scans have shown it."""
    misses: int = 0
    """How many scans have not."""


def review(
    snapshot: Snapshot,
    scan: Scan,
    unknown: Sequence[Sighting],
    candidates: Sequence[Candidate],
    model: LandmarkModel,
) -> tuple[tuple[Candidate, ...], list[Sighting]]:
    """Return the candidates after this scan, and the `unknown` sightings that confirm one."""
    unseen = [each for each in candidates if scan.time - each.seen_at < _FORGOTTEN_AFTER]
    kept = []
    confirmed = []
    for sighting in unknown[:_MAX_CANDIDATES]:
        point = search.in_odom(snapshot, model.in_base(snapshot.belief, scan, sighting))
        nearest = _nearest(snapshot, sighting, point, model.variances(scan, sighting), unseen)
        if nearest is None:
            kept.append(Candidate(sighting.id, point, scan.time, snapshot.distance))
            continue
        unseen.remove(nearest)
        hits = nearest.hits + 1
        needed = _HITS_WITHOUT_ID if sighting.id is None else _HITS_WITH_ID
        if hits >= needed:
            confirmed.append(sighting)
        else:
            mean = nearest.position + (point - nearest.position) / hits
            kept.append(
                Candidate(nearest.id, mean, scan.time, snapshot.distance, hits, nearest.misses)
            )

    for each in unseen:
        misses = each.misses + 1
        # One miss is free. Beyond it, hits / (hits + misses) must keep to the least share.
        allowed = 1 + each.hits * (1 / _LEAST_SHARE_OF_SCANS - 1)
        if each.id is not None or misses <= allowed:
            kept.append(each._replace(misses=misses))
    kept.sort(key=lambda each: each.hits, reverse=True)
    return tuple(kept[:_MAX_CANDIDATES]), confirmed


def _nearest(
    snapshot: Snapshot,
    sighting: Sighting,
    point: complex,
    variances: tuple[float, float],
    candidates: Sequence[Candidate],
) -> Candidate | None:
    """Return the candidate of a sighting's id with the least NIS, if that is within the gate.

    The sighting lies at `point`, with `variances` along and across its ray. On each of those
    axes, its difference from the mean of n earlier sightings has the variance

        (1 + 1 / n) variance + (drift * distance driven since * (1 + range))^2
    """
    along, across = variances
    _, _, odom_yaw = snapshot.odom_pose
    odom_to_ray = cmath.rect(1, -odom_yaw - sighting.bearing)
    nearest = None
    least_nis = math.inf
    for candidate in candidates:
        if candidate.id != sighting.id:
            continue
        residual = (point - candidate.position) * odom_to_ray
        factor = 1 + 1 / candidate.hits
        driven = snapshot.distance - candidate.distance
        drift_variance = (_ODOM_DRIFT * driven * (1 + sighting.range)) ** 2
        nis = residual.real**2 / (factor * along + drift_variance)
        nis += residual.imag**2 / (factor * across + drift_variance)
        if nis < least_nis:
            nearest = candidate
            least_nis = nis
    return nearest if least_nis <= _GATE**2 else None
