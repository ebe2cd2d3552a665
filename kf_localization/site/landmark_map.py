"""Surveyed landmarks, which stay out of the state, beside those that are being mapped."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.models.planar import Point

MAX_SURVEYED = 100_000
FIRST_OWN_ID = 1_000_001
"""Landmarks seen without an id are numbered from here, clear of any tag's."""
_CELL = 2.0
_MAX_REACH = 10.0


class Landmark(NamedTuple):
    """A position in the map frame and its covariance."""

    x: float
    y: float
    var_x: float = 0.0
    cov_xy: float = 0.0
    var_y: float = 0.0


class LandmarkMap:
    """Looks landmarks up by id or by place, at a cost that the survey's size does not affect."""

    def __init__(self, surveyed: Mapping[int, Landmark]) -> None:
        self.surveyed = surveyed
        self._last_id = max(FIRST_OWN_ID - 1, *surveyed, 0)
        self._cells: dict[tuple[int, int], list[int]] = defaultdict(list)
        for identity, landmark in surveyed.items():
            self._cells[_cell(landmark.x), _cell(landmark.y)].append(identity)

    def position(self, belief: Belief, identity: int) -> Point | None:
        """Return where a landmark is, or None if it is unknown."""
        if identity in belief.features.slots:
            slot = belief.features.slots[identity]
            return float(belief.features.mean[slot]), float(belief.features.mean[slot + 1])
        landmark = self.surveyed.get(identity)
        return landmark and (landmark.x, landmark.y)

    def near(self, belief: Belief, point: Point, reach: float, most: int) -> list[int]:
        """Return the `most` nearest landmarks; surveyed ones count only within `reach`."""
        reach = min(reach, _MAX_REACH)
        found = [
            (math.dist(point, self.surveyed[identity][:2]), identity)
            for column in range(_cell(point[0] - reach), _cell(point[0] + reach) + 1)
            for row in range(_cell(point[1] - reach), _cell(point[1] + reach) + 1)
            for identity in self._cells.get((column, row), ())
        ]
        found = [
            each for each in found if each[0] <= reach and each[1] not in belief.features.slots
        ]
        if belief.features.slots:
            distances = np.hypot(*(belief.features.mean.reshape(-1, 2) - point).T)
            identities = list(belief.features.slots)
            found += [(distances[i], identities[i]) for i in np.argsort(distances)[:most]]
        return [identity for _, identity in sorted(found)[:most]]

    def next_id(self, belief: Belief) -> int:
        """Return an unused id, for a landmark that has none of its own."""
        return max(self._last_id, *belief.features.slots, 0) + 1

    @staticmethod
    def mapped(belief: Belief) -> dict[int, Landmark]:
        """Return the landmarks in the state, with their marginal covariances."""
        x, P = belief.features.mean.tolist(), belief.features.covariance
        return {
            identity: Landmark(
                x[i], x[i + 1], *map(float, (P[i, i], P[i, i + 1], P[i + 1, i + 1]))
            )
            for identity, i in belief.features.slots.items()
        }

    def everything(self, belief: Belief) -> dict[int, Landmark]:
        """Return the whole map."""
        return {**self.surveyed, **self.mapped(belief)}


def _cell(coordinate: float) -> int:
    return math.floor(coordinate / _CELL)
