"""Where the map lies on Earth, as three states of the filter, for `datum.learn`.

Fixes come in a plane that is fixed to the Earth. The states are where one point of that plane, the
anchor, is in the map, and the angle from the plane's x axis to the map's. The anchor is near the
robot when learning begins, which keeps the model close to linear however far the origin is.
"""

import cmath
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.layout import State
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose

STATES = tuple(State(f'datum.{axis}') for axis in ('x', 'y', 'yaw'))
_ANCHOR = Memory[complex | None](None, outlasts_new_pose=True)


class Placement(NamedTuple):
    """Brings points of the plane into the map."""

    anchor: complex = 0j
    in_map: complex = 0j
    yaw: float = 0.0
    first: int | None = None
    """The index of its states; None where the datum is given, and the plane is the map."""

    def to_map(self, point: complex) -> complex:
        """Return a point of the plane in the map."""
        return self.in_map + (point - self.anchor) * cmath.rect(1, -self.yaw)

    def jacobian(self, in_map: complex) -> Array:
        """Return how a point of the plane, now at `in_map`, moves in the map with the states."""
        lever = in_map - self.in_map
        return np.array([[1.0, 0.0, lever.imag], [0.0, 1.0, -lever.real]])

    def covariance(self, snapshot: Snapshot, in_map: complex) -> Array:
        """Return the covariance of such a point's x and y, and of the yaw."""
        if self.first is None:
            return np.zeros((3, 3))
        J, axes = np.vstack([self.jacobian(in_map), (0, 0, 1)]), slice(self.first, self.first + 3)
        return np.asarray(J.dot(snapshot.belief.P[axes, axes]).dot(J.T))

    @property
    def map_in_plane(self) -> Pose:
        """The pose of the map frame."""
        origin = self.anchor - self.in_map * cmath.rect(1, self.yaw)
        return origin.real, origin.imag, self.yaw


def placement_of(snapshot: Snapshot) -> Placement | None:
    """Return what is believed, or None while it is yet to be learned."""
    if not snapshot.layout.settings.datum.learn:
        return Placement()
    if (anchor := _ANCHOR.get(snapshot)) is None:
        return None
    first = snapshot.layout.index[STATES[0].name]
    x, y, yaw = snapshot.belief.values[first : first + 3]
    return Placement(anchor, complex(x, y), yaw, first)


def begin(snapshot: Snapshot, guess: Placement, covariance: Array) -> None:
    """Start learning from a placement whose yaw is good enough to linearise about."""
    _ANCHOR.set(snapshot, guess.anchor)
    mean = guess.in_map.real, guess.in_map.imag, guess.yaw
    snapshot.reset_joint_states(snapshot.layout.index[STATES[0].name], mean, covariance)
