"""The measurement model of one landmark sensor: a range and a bearing for each sighting."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import (
    MAP_X,
    MAP_Y,
    POSE,
    POSE_BLOCK,
    POSITION_BLOCK,
    Layout,
)
from kf_localization.estimator.parts import Linearisation, Score, score_pair
from kf_localization.estimator.trail import Shift
from kf_localization.filters.core import Array
from kf_localization.models.planar import Point, Pose, wrap
from kf_localization.models.sighting import mounted_position, range_bearing, sighted_position
from kf_localization.models.spatial import Tilt
from kf_localization.sensors.landmarks.settings import LandmarkSettings
from kf_localization.site.landmark_map import LandmarkMap

BATCH = 24
"""How many sightings are linearised together. More would make their joint covariance costly."""
SIGHTING_AXES = RANGE, BEARING = 0, 1
"""The rows of one sighting. A batch stacks them, one sighting after the other."""
SIGHTING_SIZE = len(SIGHTING_AXES)
_WIDEST_COSINE = 0.5
"""The cosine of the widest bearing that a camera has, 60 deg. The curve is level beyond it."""
_LEAST_CURVE_FACTOR = 0.1
"""Keeps the range's gain positive, wherever the curve's state is within its bounds."""
_LEAST_VARIANCE = 1e-10
"""Keeps a sighting's noise invertible where it is configured as zero, m^2."""


class Sighting(NamedTuple):
    """A landmark in the plane, from the sensor's origin; bearing 0 is the robot's x axis."""

    id: int | None
    range: float
    bearing: float


class Errors(NamedTuple):
    """The size of a sensor's errors."""

    range_factor: float = 1.0
    """The factor on a range's configured variance."""
    bearing_factor: float = 1.0
    """The factor on a bearing's configured variance."""
    wander_sigma: float = 0.0
    """The sigma of the slow position error that all its sightings share, m."""


class Scan(NamedTuple):
    """One sensor's sightings at one time."""

    time: float
    sightings: Sequence[Sighting]
    mount: Point = (0.0, 0.0)
    """The sensor's place in the base frame, m."""
    view_bearing: float = 0.0
    """The bearing in which the sensor looks, rad."""
    mount_height: float = 0.0
    heights: Sequence[float] = ()
    """The height of each sighted point above the sensor, along the robot's z axis, m."""
    shift: Shift = Shift()
    """The robot's motion from the stamp to the true time. The updater fills it in."""
    errors: Errors = Errors()
    """The size of the errors as learned so far. The updater fills it in."""

    def levelled(self, tilt: Tilt) -> 'Scan':
        """Return the scan as a robot that stood level would have seen it."""
        if not tilt.up:
            return self
        sightings = []
        for (identity, distance, bearing), height in zip(
            self.sightings, self.heights, strict=True
        ):
            point = distance * math.cos(bearing), distance * math.sin(bearing), height
            forward, left = tilt.levelled(point)
            sighting = Sighting(identity, math.hypot(forward, left), math.atan2(left, forward))
            sightings.append(sighting)
        mount = tilt.levelled((*self.mount, self.mount_height))
        return self._replace(sightings=sightings, mount=mount)

    @property
    def has_ids(self) -> bool:
        """Whether the sightings say which landmarks they are of."""
        return bool(self.sightings) and self.sightings[0].id is not None


Pairing = tuple[Sighting, int]
"""A sighting, and the id of the landmark that it is taken for."""


class Batch(NamedTuple):
    """The stacked innovations of n sightings."""

    residual: Array
    """The innovations, of shape (2 n,), in m and rad."""
    H: Array
    """Their Jacobian, of shape (2 n, states), with the columns of the landmarks in the state."""
    R: Array
    """Their white noise, of shape (2 n, 2 n)."""
    S: Array
    """Their covariance, H P H' + R."""

    def scores(self) -> list[Score]:
        """Return each sighting's own NIS and log-determinant."""
        return scores_by_sighting(self.residual, self.S)

    def only(self, kept: Sequence[int]) -> 'Batch':
        """Return the batch of some of the sightings, given by their positions in rising order."""
        if SIGHTING_SIZE * len(kept) == len(self.residual):
            return self
        rows = [SIGHTING_SIZE * index + axis for index in kept for axis in SIGHTING_AXES]
        square = np.ix_(rows, rows)
        return Batch(self.residual[rows], self.H[rows], self.R[square], self.S[square])


def scores_by_sighting(stacked: Array, covariance: Array) -> list[Score]:
    """Score each sighting's two rows of a vector by their own block of its covariance."""
    values = stacked.tolist()
    C = covariance.tolist()
    scores = []
    for first in range(0, len(values), SIGHTING_SIZE):
        r = first + RANGE
        b = first + BEARING
        scores.append(score_pair(values[r], values[b], C[r][r], C[r][b], C[b][b]))
    return scores


class LandmarkModel:
    """Predicts sightings from the state, and turns sightings into positions.

    A scan seems to be taken from the *apparent pose*: the pose in the map, carried on by the
    sensor's time offset, with the wander added to its position. From there, with the sensor at p
    and the landmark at m, both in the map:

        range   = gain |m - p| + white noise
        bearing = atan2(m - p) - yaw + white noise
        gain    = scale (1 + curve (cos(bearing - view_bearing) - 1))

    A curve of 0 gives the true range, and one of 1 gives the depth along the sensor's axis. The
    gain is taken at the measured bearing, so it does not depend on the pose.
    """

    def __init__(
        self, name: str, settings: LandmarkSettings, layout: Layout, landmarks: LandmarkMap
    ) -> None:
        self.settings = settings
        self.landmarks = landmarks
        # The indices of its states.
        self._scale = layout.index[f'{name}.range_scale']
        self._curve = layout.index[f'{name}.range_curve']
        self._wander_east = layout.index[f'{name}.wander_x']
        self._wander_north = layout.index[f'{name}.wander_y']
        self.time_offset = layout.index[f'{name}.time_offset']

    def pair_by_id(
        self, belief: Belief, sightings: Sequence[Sighting]
    ) -> tuple[list[Pairing], list[Sighting]]:
        """Return the sightings whose ids are on the map, and the others."""
        known = []
        unknown = []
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
        """Compare a scan's sightings with the landmarks that they are taken for.

        The shapes are those of `Batch`. A landmark that is in the state has columns in H. For
        any other, the survey's covariance C adds J C J' to R, where J is the same 2 x 2 block.
        """
        scan, pairings = paired
        pose, pose_by_state = self._apparent_pose(belief, scan)
        size = SIGHTING_SIZE * len(pairings)
        moving_states = len(belief.x)
        slots = belief.features.slots
        bearing_variance = self.settings.bearing_sigma**2 * scan.errors.bearing_factor

        residual: list[float] = []
        by_pose: list[Sequence[float]] = []
        H = np.zeros((size, belief.size))
        R = np.zeros((size, size))
        for row, (sighting, identity) in zip(range(0, size, SIGHTING_SIZE), pairings, strict=True):
            position = self.landmarks.position(belief, identity)
            assert position is not None
            (distance, bearing), jacobian = range_bearing(pose, scan.mount, position)
            (by_east, by_north, by_yaw), bearing_by_pose = jacobian
            gain, log_gain_by_curve = self._range_gain(belief, scan, sighting)
            expected_range = gain * distance
            residual += sighting.range - expected_range, wrap(sighting.bearing - bearing)

            sighting_by_pose = (gain * by_east, gain * by_north, gain * by_yaw), bearing_by_pose
            by_pose += sighting_by_pose
            range_row = row + RANGE
            bearing_row = row + BEARING
            H[range_row, self._scale] = expected_range / belief.values[self._scale]
            H[range_row, self._curve] = expected_range * log_gain_by_curve
            # By the expected range: the measured one would favour readings that came out short.
            R[range_row, range_row] = self._range_variance(scan, expected_range)
            R[bearing_row, bearing_row] = bearing_variance

            if identity in slots:
                column = moving_states + slots[identity]
                by_landmark = _by_landmark(sighting_by_pose)
                H[row : row + SIGHTING_SIZE, column : column + len(position)] = by_landmark
                continue
            _, _, xx, xy, yy = self.landmarks.surveyed[identity]
            if xx or yy:
                rows = slice(row, row + SIGHTING_SIZE)
                by_landmark = _by_landmark(sighting_by_pose)
                R[rows, rows] += by_landmark.dot(np.array([[xx, xy], [xy, yy]])).dot(by_landmark.T)
        H[:, :moving_states] += np.dot(by_pose, pose_by_state)
        return Linearisation(np.array(residual), H, R)

    def in_base(self, belief: Belief, scan: Scan, sighting: Sighting) -> Point:
        """Return a sighted point in the base frame, as of the scan's stamp."""
        gain, _ = self._range_gain(belief, scan, sighting)
        distance = sighting.range / gain
        mount_x, mount_y = scan.mount
        when_seen = (
            mount_x + distance * math.cos(sighting.bearing),
            mount_y + distance * math.sin(sighting.bearing),
        )
        point, _ = mounted_position(scan.shift.step, when_seen)
        return point

    def variances(self, scan: Scan, sighting: Sighting) -> Point:
        """Return a sighted point's variance along and across its ray, m^2."""
        across = (self.settings.bearing_sigma * sighting.range) ** 2 * scan.errors.bearing_factor
        return self._range_variance(scan, sighting.range), max(across, _LEAST_VARIANCE)

    def locate(self, belief: Belief, scan: Scan, sighting: Sighting) -> tuple[Array, Array, Array]:
        """Return a sighted point in the map, its Jacobian by the state, and its own noise.

        This inverts the model, to start a new landmark. The shapes are (2,), (2, moving states)
        and (2, 2). With G the point's Jacobian by the distance and the bearing:

            distance = range / gain
            noise    = G diag(distance's variance, bearing's variance) G'
        """
        gain, log_gain_by_curve = self._range_gain(belief, scan, sighting)
        distance = sighting.range / gain
        pose, pose_by_state = self._apparent_pose(belief, scan)
        position, by_pose, by_sighting = sighted_position(
            pose, scan.mount, distance, sighting.bearing
        )
        G = np.array(by_sighting)
        by_log_gain = -G[:, RANGE] * distance
        jacobian = np.dot(by_pose, pose_by_state)
        jacobian[:, self._scale] = by_log_gain / belief.values[self._scale]
        jacobian[:, self._curve] = by_log_gain * log_gain_by_curve
        along, across = self.variances(scan, sighting)
        variances = [along / gain**2, across / sighting.range**2]
        return np.array(position), jacobian, (G * variances).dot(G.T)

    def _apparent_pose(self, belief: Belief, scan: Scan) -> tuple[Pose, Array]:
        """Return the pose from which a scan seems to be taken, and its Jacobian (3, states)."""
        x = belief.values
        wander_sigma = scan.errors.wander_sigma
        (east, north, yaw), by_pose, by_time_offset = scan.shift.apply(x, x[self.time_offset])
        east += wander_sigma * x[self._wander_east]
        north += wander_sigma * x[self._wander_north]
        jacobian = np.zeros((len(POSE), len(x)))
        jacobian[:, POSE_BLOCK] = by_pose
        jacobian[:, self.time_offset] = by_time_offset
        jacobian[MAP_X, self._wander_east] = wander_sigma
        jacobian[MAP_Y, self._wander_north] = wander_sigma
        return (east, north, yaw), jacobian

    def _range_gain(self, belief: Belief, scan: Scan, sighting: Sighting) -> tuple[float, float]:
        """Return the reported range over the true one, and d log(gain) / d curve."""
        off_axis = max(math.cos(sighting.bearing - scan.view_bearing), _WIDEST_COSINE) - 1
        curve_factor = max(1 + belief.values[self._curve] * off_axis, _LEAST_CURVE_FACTOR)
        return belief.values[self._scale] * curve_factor, off_axis / curve_factor

    def _range_variance(self, scan: Scan, distance: float) -> float:
        """Return the variance of a range's white noise, which grows with the distance, m^2."""
        settings = self.settings
        configured = settings.range_sigma**2 + (settings.range_sigma_fraction * distance) ** 2
        return max(configured, _LEAST_VARIANCE) * scan.errors.range_factor


def _by_landmark(by_pose: Sequence[Sequence[float]]) -> Array:
    """Return a sighting's Jacobian by its landmark: moving that is moving the robot back."""
    return -np.array(by_pose)[:, POSITION_BLOCK]
