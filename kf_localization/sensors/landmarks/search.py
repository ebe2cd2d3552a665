"""Finds the robot from sightings with ids: at the start, and after it was carried away."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.estimator import placement
from kf_localization.estimator.placement import Match
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.sensors.landmarks.model import LandmarkModel, Pairing, Scan

_PER_LANDMARK = 4
_MAX_MATCHES = 48
_MAX_DISTANCE = 30.0
"""Dead reckoning ties sightings together over this distance, m."""


class Evidence(NamedTuple):
    """Sightings that the belief does not explain, from all cameras."""

    since: float = math.inf
    matches: tuple[Match, ...] = ()

    @property
    def casts_doubt(self) -> bool:
        """Whether it is more than a misread id or one moved landmark would give."""
        return len(self.matches) > _PER_LANDMARK and len({m.subject for m in self.matches}) > 1

    def plus(
        self, snapshot: Snapshot, scan: Scan, pairings: Sequence[Pairing], model: LandmarkModel
    ) -> 'Evidence':
        """Add sightings, keeping the newest few of each landmark."""
        matches = [m for m in self.matches if snapshot.distance - m.distance < _MAX_DISTANCE]
        for sighting, identity in pairings[:_MAX_MATCHES]:
            position = model.landmarks.position(snapshot.belief, identity)
            assert position is not None
            same = [match for match in matches if match.subject == identity]
            if len(same) >= _PER_LANDMARK:
                matches.remove(same[0])
            point = placement.in_odom(snapshot, model.in_base(snapshot.belief, scan, sighting))
            variance = max(model.variances(scan, sighting)) + (0.02 * sighting.range) ** 2
            matches.append(
                Match(
                    scan.time, snapshot.distance, point, complex(*position), variance, 0, identity
                )
            )
        return Evidence(min(self.since, scan.time), tuple(matches[-_MAX_MATCHES:]))


def relocate(snapshot: Snapshot, evidence: Evidence) -> bool:
    """Place the robot if two or more landmarks agree on where it is."""
    if len({match.subject for match in evidence.matches}) < 2:
        return False
    found, group = placement.fit(snapshot, evidence.matches)
    counts = Counter(match.subject for match in group)
    # Overruling a working filter takes more than starting one.
    repeats = 3 if snapshot.located else 2
    steady = sum(count >= repeats for count in counts.values())
    enough = steady >= 2 or (not snapshot.located and len(counts) >= 3)
    current = group[-1].time == evidence.matches[-1].time
    if not (enough and current and 2 * len(group) >= len(evidence.matches)):
        return False
    if found.yaw_sigma < placement.USABLE_YAW_SIGMA:
        variance = 9 * found.position_variance + 0.1**2
        variance += (3 * found.yaw_sigma * abs(group[-1].in_map - complex(*found.pose[:2]))) ** 2
        placement.place(snapshot, found.pose, variance, (3 * found.yaw_sigma) ** 2 + 0.05**2)
        return True
    if not snapshot.located:
        return False
    # The landmarks are too close together to give a heading, but they do show the pose is wrong.
    variance = math.dist(found.pose[:2], snapshot.pose[:2]) ** 2 + found.position_variance
    snapshot.widen(min(variance, 4.0), placement.USABLE_YAW_SIGMA**2)
    return True
