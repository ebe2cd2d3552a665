"""The measurement model of one landmark sensor, over the whole state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import Linearisation, Score, score_pair
from kf_localization.estimator.trail import Shift
from kf_localization.filters.core import Array
from kf_localization.models.planar import Point, Pose, wrap
from kf_localization.models.sighting import mounted_position, range_bearing, sighted_position
from kf_localization.models.spatial import Tilt
from kf_localization.sensors.landmarks.settings import LandmarkSettings
from kf_localization.site.landmark_map import LandmarkMap

_WIDEST_CURVE = 0.5
"""The cosine of the widest bearing that a camera has; the curve is level beyond it."""
BATCH = 24
"""Sightings linearised together; more would make the innovation's covariance costly."""


class Sighting(NamedTuple):
    """A landmark in the plane, from the sensor's origin; bearing 0 is the robot's x axis."""

    id: int | None
    range: float
    bearing: float


class Errors(NamedTuple):
    """The size of a sensor's errors."""

    range_factor: float = 1.0
    bearing_factor: float = 1.0
    """On the configured variances."""
    shared: float = 0.0
    """The slow position error that all its sightings share, m."""


class Scan(NamedTuple):
    """One sensor's sightings at one time."""

    time: float
    sightings: Sequence[Sighting]
    mount: Point = (0.0, 0.0)
    axis: float = 0.0
    """The bearing in which the sensor looks."""
    mount_height: float = 0.0
    heights: Sequence[float] = ()
    """Of each sighted point above the sensor, along the robot's z axis."""
    shift: Shift = Shift()
    errors: Errors = Errors()
    """As learned so far. The updater fills this in, and the shift."""

    def levelled(self, tilt: Tilt) -> 'Scan':
        """Return the scan as a robot that stood level would have seen it."""
        if not tilt.up:
            return self
        sightings = []
        for (identity, distance, bearing), height in zip(
            self.sightings, self.heights, strict=True
        ):
            seen = distance * math.cos(bearing), distance * math.sin(bearing), height
            x, y = tilt.levelled(seen)
            sightings.append(Sighting(identity, math.hypot(x, y), math.atan2(y, x)))
        mount = tilt.levelled((*self.mount, self.mount_height))
        return self._replace(sightings=sightings, mount=mount)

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
        self._curve = layout.index[f'{name}.range_curve']
        self._wander = layout.index[f'{name}.wander_x']
        self.offset = layout.index[f'{name}.time_offset']

    def range_variance(self, distance: float) -> float:
        """Return a range's configured variance."""
        fixed, fraction = self.settings.range_sigma, self.settings.range_sigma_fraction
        return max(fixed**2 + (fraction * distance) ** 2, 1e-10)

    def _range_gain(self, belief: Belief, scan: Scan, sighting: Sighting) -> tuple[float, float]:
        """Return the reported range over the true one, and the curve's part in that."""
        off_axis = max(math.cos(sighting.bearing - scan.axis), _WIDEST_CURVE) - 1
        bend = max(1 + belief.values[self._curve] * off_axis, 0.1)
        return belief.values[self._scale] * bend, off_axis / bend

    def _apparent_pose(self, belief: Belief, scan: Scan) -> tuple[Pose, Array]:
        """Return the pose from which a scan seems to be taken, and its Jacobian by the state."""
        x, shared, first = belief.values, scan.errors.shared, self._wander
        (east, north, yaw), by_pose, by_offset = scan.shift.apply(x, x[self.offset])
        J = np.zeros((3, len(x)))
        J[:, :3], J[:, self.offset] = by_pose, by_offset
        J[0, first] = J[1, first + 1] = shared
        return (east + shared * x[first], north + shared * x[first + 1], yaw), J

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

    def batch(self, belief: Belief, scan: Scan, pairings: Sequence[Pairing]) -> Batch:
        """Linearise sightings, and add their innovations' covariance."""
        seen = self.linearise(belief, (scan, pairings))
        return Batch(*seen, belief.project(seen.H) + seen.R)

    def linearise(self, belief: Belief, paired: tuple[Scan, Sequence[Pairing]]) -> Linearisation:
        """Compare a scan's sightings with the landmarks that they are taken for."""
        scan, pairings = paired
        pose, by_state = self._apparent_pose(belief, scan)
        size, moving, slots = 2 * len(pairings), len(belief.x), belief.features.slots
        H, R = np.zeros((size, belief.size)), np.zeros((size, size))
        residual: list[float] = []
        by_pose: list[Sequence[float]] = []
        for row, (sighting, identity) in zip(range(0, size, 2), pairings, strict=True):
            position = self.landmarks.position(belief, identity)
            assert position is not None
            (distance, bearing), (radial, angular) = range_bearing(pose, scan.mount, position)
            gain, by_curve = self._range_gain(belief, scan, sighting)
            expected = gain * distance
            residual += sighting.range - expected, wrap(sighting.bearing - bearing)
            by_pose += (gain * radial[0], gain * radial[1], gain * radial[2]), angular
            H[row, self._scale] = expected / belief.values[self._scale]
            H[row, self._curve] = expected * by_curve
            # By the expected range: the measured one would favour readings that came out short.
            R[row, row] = self.range_variance(expected) * scan.errors.range_factor
            R[row + 1, row + 1] = self.settings.bearing_sigma**2 * scan.errors.bearing_factor
            if identity in slots:
                column = moving + slots[identity]
                H[row : row + 2, column : column + 2] = -np.array(by_pose[-2:])[:, :2]
            elif (surveyed := self.landmarks.surveyed[identity]).var_x or surveyed.var_y:
                _, _, xx, xy, yy = surveyed
                J = np.array(by_pose[-2:])[:, :2]
                R[row : row + 2, row : row + 2] += J.dot(np.array([[xx, xy], [xy, yy]])).dot(J.T)
        H[:, :moving] += np.dot(by_pose, by_state)
        return Linearisation(np.array(residual), H, R)

    def in_base(self, belief: Belief, scan: Scan, sighting: Sighting) -> Point:
        """Return a sighted point in the base frame, as of the scan's stamp."""
        distance, bearing = (
            sighting.range / self._range_gain(belief, scan, sighting)[0],
            sighting.bearing,
        )
        point = (
            scan.mount[0] + distance * math.cos(bearing),
            scan.mount[1] + distance * math.sin(bearing),
        )
        return mounted_position(scan.shift.step, point)[0]

    def variances(self, scan: Scan, sighting: Sighting) -> Point:
        """Return a sighted point's variance along and across its ray, m^2."""
        across = (self.settings.bearing_sigma * sighting.range) ** 2 * scan.errors.bearing_factor
        return self.range_variance(sighting.range) * scan.errors.range_factor, max(across, 1e-10)

    def locate(self, belief: Belief, scan: Scan, sighting: Sighting) -> tuple[Array, Array, Array]:
        """Return a sighted point in the map, its Jacobian by the state, and its own noise."""
        gain, by_curve = self._range_gain(belief, scan, sighting)
        distance, (pose, by_state) = sighting.range / gain, self._apparent_pose(belief, scan)
        position, by_pose, by_sighting = sighted_position(
            pose, scan.mount, distance, sighting.bearing
        )
        G, J = np.array(by_sighting), np.dot(by_pose, by_state)
        J[:, self._scale] = -G[:, 0] * distance / belief.values[self._scale]
        J[:, self._curve] = -G[:, 0] * distance * by_curve
        along, across = self.variances(scan, sighting)
        noise = [along / gain**2, across / sighting.range**2]
        return np.array(position), J, (G * noise).dot(G.T)
