"""The measurement model of one landmark sensor, over the whole state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.model import Linearisation, Score, score_pair
from kf_localization.filters.core import Array
from kf_localization.models.planar import Point, Pose, wrap
from kf_localization.models.sighting import range_bearing, sighted_position
from kf_localization.sensors.landmarks.settings import LandmarkSettings
from kf_localization.site.landmark_map import LandmarkMap

BATCH = 24
"""Sightings linearised together; more would make the innovation's covariance costly."""


class Sighting(NamedTuple):
    """A landmark in the plane, from the sensor's origin; bearing 0 is the robot's x axis."""

    id: int | None
    range: float
    bearing: float


class Scan(NamedTuple):
    """One sensor's sightings at one time."""

    time: float
    sightings: Sequence[Sighting]
    mount: Point = (0.0, 0.0)

    @property
    def has_ids(self) -> bool:
        """Whether the sightings say which landmarks they are of."""
        return bool(self.sightings) and self.sightings[0].id is not None


Pairing = tuple[Sighting, int]
"""A sighting, and the landmark that it is taken for."""


class Batch(NamedTuple):
    """Stacked range and bearing innovations."""

    residual: Array
    H: Array
    R: Array
    S: Array

    def scores(self) -> list[Score]:
        """Return each sighting's own NIS and log-determinant."""
        value, S = self.residual.tolist(), self.S.tolist()
        return [
            score_pair(value[i], value[i + 1], S[i][i], S[i][i + 1], S[i + 1][i + 1])
            for i in range(0, len(value), 2)
        ]

    def only(self, kept: Sequence[int]) -> 'Batch':
        """Return the batch of some of the sightings."""
        if 2 * len(kept) == len(self.residual):
            return self
        rows = [2 * index + offset for index in kept for offset in (0, 1)]
        square = np.ix_(rows, rows)
        return Batch(self.residual[rows], self.H[rows], self.R[square], self.S[square])


class LandmarkModel:
    """Predicts sightings, and turns them into positions."""

    def __init__(
        self, name: str, settings: LandmarkSettings, layout: Layout, landmarks: LandmarkMap
    ) -> None:
        self.settings, self.landmarks = settings, landmarks
        self._scale = layout.index[f'{name}.range_scale']
        self._wander = layout.index.get(f'{name}.wander_x')

    def _range_variance(self, distance: float) -> float:
        fixed, fraction = self.settings.range_sigma, self.settings.range_sigma_fraction
        return max(fixed**2 + (fraction * distance) ** 2, 1e-10)

    def _apparent_pose(self, belief: Belief) -> Pose:
        x, y, yaw = belief.values[:3]
        if self._wander is None:
            return x, y, yaw
        east, north = belief.values[self._wander : self._wander + 2]
        return x + self.settings.wander * east, y + self.settings.wander * north, yaw

    def _add_wander_columns(self, jacobian: Array) -> None:
        if self._wander is not None:
            jacobian[:, self._wander : self._wander + 2] = self.settings.wander * jacobian[:, :2]

    def sort(
        self, belief: Belief, sightings: Sequence[Sighting]
    ) -> tuple[list[Pairing], list[Sighting]]:
        """Return the sightings whose ids are on the map, and the others."""
        known, unknown = [], []
        for sighting in sightings:
            if sighting.id is not None and self.landmarks.position(belief, sighting.id):
                known.append((sighting, sighting.id))
            else:
                unknown.append(sighting)
        return known, unknown

    def batch(self, belief: Belief, mount: Point, pairings: Sequence[Pairing]) -> Batch:
        """Linearise sightings, and add their innovations' covariance."""
        seen = self.linearise(belief, (mount, pairings))
        return Batch(*seen, belief.project(seen.H) + seen.R)

    def linearise(self, belief: Belief, paired: tuple[Point, Sequence[Pairing]]) -> Linearisation:
        """Compare sightings from a mounting with the landmarks that they are taken for."""
        mount, pairings = paired
        pose, scale = self._apparent_pose(belief), belief.values[self._scale]
        size = 2 * len(pairings)
        H, R = np.zeros((size, belief.size)), np.zeros((size, size))
        value: list[float] = []
        by_pose: list[Pose] = []
        for row, (sighting, identity) in zip(range(0, size, 2), pairings, strict=True):
            position = self.landmarks.position(belief, identity)
            assert position is not None
            (distance, bearing), (radial, angular) = range_bearing(pose, mount, position)
            value += sighting.range - scale * distance, wrap(sighting.bearing - bearing)
            by_pose += (scale * radial[0], scale * radial[1], scale * radial[2]), angular
            H[row, self._scale] = distance
            # By the expected range: the measured one would favour readings that came out short.
            R[row, row] = self._range_variance(scale * distance)
            R[row + 1, row + 1] = self.settings.bearing_sigma**2
            if identity in belief.features.slots:
                column = len(belief.x) + belief.features.slots[identity]
                H[row : row + 2, column : column + 2] = -np.array(by_pose[-2:])[:, :2]
            elif (surveyed := self.landmarks.surveyed[identity]).var_x or surveyed.var_y:
                _, _, xx, xy, yy = surveyed
                J = np.array(by_pose[-2:])[:, :2]
                R[row : row + 2, row : row + 2] += J.dot(np.array([[xx, xy], [xy, yy]])).dot(J.T)
        H[:, :3] = by_pose
        self._add_wander_columns(H)
        return Linearisation(np.array(value), H, R)

    def in_base(self, belief: Belief, mount: Point, sighting: Sighting) -> Point:
        """Return a sighted point in the base frame."""
        distance, bearing = sighting.range / belief.values[self._scale], sighting.bearing
        return mount[0] + distance * math.cos(bearing), mount[1] + distance * math.sin(bearing)

    def variances(self, sighting: Sighting) -> Point:
        """Return a sighted point's variance along and across its ray, m^2."""
        across = (self.settings.bearing_sigma * sighting.range) ** 2
        return self._range_variance(sighting.range), max(across, 1e-10)

    def locate(
        self, belief: Belief, mount: Point, sighting: Sighting
    ) -> tuple[Array, Array, Array]:
        """Return a sighted point in the map, its Jacobian by the state, and its own noise."""
        scale = belief.values[self._scale]
        distance = sighting.range / scale
        position, by_pose, by_sighting = sighted_position(
            self._apparent_pose(belief), mount, distance, sighting.bearing
        )
        G, J = np.array(by_sighting), np.zeros((2, len(belief.x)))
        J[:, :3] = by_pose
        J[:, self._scale] = -G[:, 0] * distance / scale
        self._add_wander_columns(J)
        noise = [self._range_variance(sighting.range) / scale**2, self.settings.bearing_sigma**2]
        return np.array(position), J, (G * noise).dot(G.T)
