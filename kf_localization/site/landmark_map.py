"""The landmark map, which all sensors share.

A *surveyed* landmark comes from a file, and is taken as known. A *mapped* one is a feature of the
belief, which the filter estimates. Where an id is both, the feature counts.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.models.planar import Point

MAX_SURVEYED = 100_000
"""The most landmarks that a map file may have, which bounds the time to load it."""
FIRST_OWN_ID = 1_000_001
"""Landmarks seen without an id are numbered from here, clear of any tag's."""
_CELL_SIZE = 2.0
"""The side of a square in the grid that indexes the surveyed landmarks, m."""
_MAX_REACH = 10.0
"""The farthest that `near` looks for surveyed landmarks, which bounds the squares to visit, m."""


class Landmark(NamedTuple):
    """A position in the map frame, m, and its covariance, m^2."""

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
        features = belief.features
        if identity in features.slots:
            x_index = features.slots[identity]
            y_index = x_index + 1
            return float(features.mean[x_index]), float(features.mean[y_index])
        landmark = self.surveyed.get(identity)
        return None if landmark is None else (landmark.x, landmark.y)

    def near(self, belief: Belief, point: Point, reach: float, most: int) -> list[int]:
        """Return the ids of the `most` nearest landmarks. Surveyed ones must be within `reach`."""
        reach = min(reach, _MAX_REACH)
        features = belief.features
        point_x, point_y = point
        candidates: list[tuple[float, int]] = []  # Each a distance and an id.
        for column in range(_cell(point_x - reach), _cell(point_x + reach) + 1):
            for row in range(_cell(point_y - reach), _cell(point_y + reach) + 1):
                for identity in self._cells.get((column, row), ()):
                    landmark = self.surveyed[identity]
                    distance = math.dist(point, (landmark.x, landmark.y))
                    if distance <= reach and identity not in features.slots:
                        candidates.append((distance, identity))
        if features.slots:
            offsets = features.mean.reshape(-1, 2) - point
            distances = np.hypot(*offsets.T)
            identities = list(features.slots)
            candidates += [(distances[i], identities[i]) for i in np.argsort(distances)[:most]]
        return [identity for _, identity in sorted(candidates)[:most]]

    def next_id(self, belief: Belief) -> int:
        """Return an unused id, for a landmark that has none of its own."""
        return max(self._last_id, *belief.features.slots, 0) + 1

    @staticmethod
    def mapped(belief: Belief) -> dict[int, Landmark]:
        """Return the landmarks in the state, with their marginal covariances."""
        features = belief.features
        mean = features.mean.tolist()
        landmarks = {}
        for identity, x_index in features.slots.items():
            y_index = x_index + 1
            landmarks[identity] = Landmark(
                x=mean[x_index],
                y=mean[y_index],
                var_x=float(features.covariance[x_index, x_index]),
                cov_xy=float(features.covariance[x_index, y_index]),
                var_y=float(features.covariance[y_index, y_index]),
            )
        return landmarks

    def everything(self, belief: Belief) -> dict[int, Landmark]:
        """Return the surveyed and the mapped landmarks together."""
        return {**self.surveyed, **self.mapped(belief)}


def _cell(coordinate: float) -> int:
    """Return the grid's column for an x, or its row for a y."""
    return math.floor(coordinate / _CELL_SIZE)
