"""Where the map lies on Earth, as three states of the filter, for `datum.learn`.

Fixes come in a plane that is fixed to the Earth. The states are where one point of that plane, the
*anchor*, is in the map, and the yaw from the plane's x axis to the map's. With complex numbers for
points, x + iy in m, a point of the plane lies in the map at

    in_map = anchor_in_map + exp(-i yaw) * (point - anchor)

The anchor is near the robot when learning begins, which keeps the model close to linear however
far away the map's origin is.
"""

import cmath
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.layout import State
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose

STATES = (State('datum.x'), State('datum.y'), State('datum.yaw'))
"""The anchor's x and y in the map, and the yaw. They are held at zero until learning begins."""
_ANCHOR = Memory[complex | None](None, outlasts_new_pose=True)
"""The anchor in the plane, or None until learning begins."""


class Placement(NamedTuple):
    """The rigid transform from the plane of the fixes to the map. The default changes nothing."""

    anchor: complex = 0j
    """A point of the plane, m."""
    anchor_in_map: complex = 0j
    """The same point in the map, m."""
    yaw: float = 0.0
    """The angle from the plane's x axis to the map's, anticlockwise, rad."""
    states: slice | None = None
    """Where `STATES` are in the state vector. None if the datum is given, and so is exact."""

    def to_map(self, point: complex) -> complex:
        """Return a point of the plane in the map."""
        return self.anchor_in_map + (point - self.anchor) * cmath.rect(1, -self.yaw)

    def jacobian(self, in_map: complex) -> Array:
        """Return the Jacobian of `to_map` by `STATES`, shape (2, 3), for a point now at `in_map`.

        d in_map / d anchor_in_map = 1        d in_map / d yaw = -i (in_map - anchor_in_map)
        """
        lever = in_map - self.anchor_in_map
        return np.array([[1.0, 0.0, lever.imag], [0.0, 1.0, -lever.real]])

    def covariance(self, snapshot: Snapshot, in_map: complex) -> Array:
        """Return the covariance J P J' of such a point's x and y and of the yaw, shape (3, 3)."""
        if self.states is None:
            return np.zeros((3, 3))
        yaw_row = (0.0, 0.0, 1.0)
        jacobian = np.vstack([self.jacobian(in_map), yaw_row])
        P = snapshot.belief.P[self.states, self.states]
        return np.asarray(jacobian.dot(P).dot(jacobian.T))

    @property
    def map_in_plane(self) -> Pose:
        """The pose of the map frame in the plane."""
        origin = self.anchor - self.anchor_in_map * cmath.rect(1, self.yaw)
        return origin.real, origin.imag, self.yaw


def placement_of(snapshot: Snapshot) -> Placement | None:
    """Return the believed placement, or None while it is yet to be learned."""
    if not snapshot.layout.settings.datum.learn:
        return Placement()
    anchor = _ANCHOR.get(snapshot)
    if anchor is None:
        return None
    states = _states_in(snapshot)
    anchor_x, anchor_y, yaw = snapshot.belief.values[states]
    return Placement(anchor, complex(anchor_x, anchor_y), yaw, states)


def begin_learning(snapshot: Snapshot, guess: Placement, covariance: Array) -> None:
    """Start the states from a placement whose yaw is good enough to linearise about."""
    _ANCHOR.set(snapshot, guess.anchor)
    mean = guess.anchor_in_map.real, guess.anchor_in_map.imag, guess.yaw
    snapshot.reset_joint_states(_states_in(snapshot).start, mean, covariance)


def _states_in(snapshot: Snapshot) -> slice:
    first = snapshot.layout.index[STATES[0].name]
    return slice(first, first + len(STATES))
