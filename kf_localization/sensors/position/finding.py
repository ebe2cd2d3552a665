"""Finds a pose that is not known from a sensor's fixes, and tests one that was restored."""

import math
from collections.abc import Mapping, Sequence

from kf_localization.estimator import search
from kf_localization.estimator.parts import score
from kf_localization.estimator.search import Consensus, Match
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.sensors.position.course import place_by_course
from kf_localization.sensors.position.model import Position, PositionModel
from kf_localization.sensors.position.settings import PositionSettings

_LEAST_AGREEING_SHARE = 0.75
"""Where a smaller share of several antennas' fixes agree, one of the antennas is misplaced."""
_POOLING_LEAD = 1.0
"""Other antennas' fixes count from this long before the sensor's first, to include a round, s."""
_CONFIRMING_YAW_SIGMA = search.USABLE_YAW_SIGMA / 2
"""Fixes confirm a restored pose only once they give the heading this well, rad."""

MatchesBySensor = Mapping[str, Sequence[Match]]


class PoseFinder:
    """Hands one sensor's fixes to `estimator.search` while the pose is unknown or untested."""

    def __init__(self, name: str, settings: PositionSettings, model: PositionModel) -> None:
        self._name = name
        self._settings = settings
        self._model = model

    def refutes_restored(self, snapshot: Snapshot, fix: Position, own: Sequence[Match]) -> bool:
        """Test a restored pose, and tell whether it was given up.

        One fix with a yaw decides it. Plain positions decide it once they contradict the pose, or
        agree with it and give a heading.
        """
        if fix.yaw is not None:
            nis, _ = score(snapshot.belief, self._model.linearise(snapshot.belief, fix))
            fits = nis <= self._settings.gate**2
        else:
            agreed = search.agree(snapshot, own, self._settings.wander_time)
            if agreed is None:
                return False
            fits = not search.contradicts(snapshot, agreed.fit)
            shows_heading = agreed.fit.yaw_sigma < _CONFIRMING_YAW_SIGMA
            if fits and not shows_heading:
                return False
        return search.refutes_restored(snapshot, seen=1, fitting=int(fits), needed=1)

    def find(
        self, snapshot: Snapshot, fix: Position, own: Sequence[Match], pooled: MatchesBySensor
    ) -> bool:
        """Search for the pose with the sensor's `own` matches, and tell whether it was placed."""
        agreed = self._consensus(snapshot, own, pooled)
        gives_heading = agreed is not None and (
            fix.yaw is not None or agreed.fit.yaw_sigma < search.USABLE_YAW_SIGMA
        )
        if not gives_heading:
            lever = math.hypot(*fix.mount)
            if place_by_course(snapshot, own, lever, self._settings.wander_time):
                return True
        return agreed is not None and search.find(snapshot, agreed)

    def _consensus(
        self, snapshot: Snapshot, own: Sequence[Match], pooled: MatchesBySensor
    ) -> Consensus | None:
        """Fit all antennas together, since two give a heading at rest, or else this one alone."""
        wander_time = self._settings.wander_time
        since = max(snapshot.status.lost_at, own[0].time - _POOLING_LEAD)
        others = [
            match
            for name in sorted(pooled.keys() - {self._name})
            for match in pooled[name]
            if match.time >= since
        ]
        matches = sorted([*others, *own], key=lambda match: match.time)
        agreed = search.agree(snapshot, matches, wander_time)
        agreeing = len(agreed.group) if agreed else 0
        do_antennas_agree = agreeing >= _LEAST_AGREEING_SHARE * len(matches)
        if others and not do_antennas_agree:
            return search.agree(snapshot, own, wander_time)
        return agreed
