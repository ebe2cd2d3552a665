"""Decides which landmark each sighting without an id is, or that it cannot be told."""

import math
from collections import defaultdict
from typing import NamedTuple

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.sighting import mounted_position
from kf_localization.sensors.landmarks.model import BATCH, LandmarkModel, Pairing, Scan, Sighting

_CANDIDATES = 3
_MARGIN = 2 * math.log(20)
"""A pairing must be twenty times likelier than its rival."""
_MAX_GATE = 3.5
"""Without ids a wide gate lets clutter in."""
_NEW_SIGMAS = 6.0
"""Only a sighting this far from every landmark may be a new one."""


class Association(NamedTuple):
    """A scan's sightings, sorted."""

    paired: list[Pairing]
    ambiguous: list[Sighting]
    strange: list[Sighting]
    """Far from every known landmark."""


def associate(snapshot: Snapshot, scan: Scan, model: LandmarkModel) -> Association:
    """Pair by Mahalanobis distance, one sighting to a landmark."""
    gate = min(model.settings.gate, _MAX_GATE) ** 2
    spread = snapshot.belief.variances
    candidates: list[tuple[int, int]] = []
    for index, sighting in enumerate(scan.sightings):
        point, _ = mounted_position(snapshot.pose, model.in_base(snapshot.belief, scan, sighting))
        variance = max(model.variances(scan, sighting)) + max(spread[:2])
        reach = 1.5 * _NEW_SIGMAS * math.sqrt(variance + spread[2] * sighting.range**2)
        candidates += [
            (index, i) for i in model.landmarks.near(snapshot.belief, point, reach, _CANDIDATES)
        ]

    close = set()
    by_sighting: dict[int, list[tuple[float, int]]] = defaultdict(list)
    by_landmark: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for start in range(0, len(candidates), BATCH):
        some = candidates[start : start + BATCH]
        batch = model.batch(snapshot.belief, scan, [(scan.sightings[s], i) for s, i in some])
        for (index, identity), (nis, log_det) in zip(some, batch.scores(), strict=True):
            if nis < _NEW_SIGMAS**2:
                close.add(index)
            if nis < gate:
                by_sighting[index].append((nis + log_det, identity))
                by_landmark[identity].append((nis + log_det, index))

    result = Association([], [], [])
    for index, sighting in enumerate(scan.sightings):
        best = _clear_best(by_sighting[index])
        if best is not None and _clear_best(by_landmark[best]) == index:
            result.paired.append((sighting, best))
        else:
            (result.ambiguous if index in close else result.strange).append(sighting)
    return result


def _clear_best(options: list[tuple[float, int]]) -> int | None:
    ranked = sorted(options)
    if not ranked or (len(ranked) > 1 and ranked[1][0] - ranked[0][0] < _MARGIN):
        return None
    return ranked[0][1]
