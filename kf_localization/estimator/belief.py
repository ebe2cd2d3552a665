"""The filter's state at one time, and the few ways in which it may change."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from kf_localization.estimator.layout import Layout
from kf_localization.filters.core import Array, correct, propagate
from kf_localization.models.motion import LOCAL, POSE, YAW
from kf_localization.models.planar import Covariance, Pose, arc_factors, between


class Link(NamedTuple):
    """One prediction, as the smoother needs it."""

    time: float
    located: bool
    x: Array
    P: Array
    F: Array
    x_prior: Array
    P_prior: Array


class Fallback(NamedTuple):
    """Dead reckoning kept up after an outage, in case the first fixes were false."""

    belief: 'Belief'
    until: float
    accepted_since: float
    first_nis: float


class Belief:
    """A Gaussian over the layout's states and the landmarks being mapped.

    Arrays and remembered values are replaced, never changed, so a copy for the history is cheap.
    The landmarks' block is kept apart, which makes prediction linear in their number.
    """

    def __init__(self, layout: Layout, x: Array, P: Array) -> None:
        self.layout = layout
        self.time = 0.0
        self.distance = 0.0
        """Rolled so far, m."""
        self.position_known = self.heading_known = True
        self.guessed_at: float | None = None
        """The distance at the last guess of the position, while the pose is not known."""
        self.provisional = False
        """Whether the pose comes from a state file, and no sensor has borne it out yet."""
        self.aided_at = -math.inf
        """When a position or a sighting was last fused."""
        self.paused_until = -math.inf
        self.disputed_turn = 0.0
        """How much more turning wheels and gyro have disagreed on than agreed on, rad."""
        self.scrub = 1.0
        """How many times their configured variance the wheels' turns have lately had."""
        self.still = False
        self.turn_source: str | None = None
        self.landmarks: Array = np.zeros(0)
        self.slots: Mapping[int, int] = {}
        """Each mapped landmark's offset in `landmarks`."""
        self.cross: Array = np.zeros((layout.size, 0))
        self.map_covariance: Array = np.zeros((0, 0))
        self.memory: dict[str, Any] = {}
        """What each sensor remembers; it is rewound with the rest."""
        self.fallback: Fallback | None = None
        self.links: tuple[Link, ...] = ()
        self._store(x, P)

    def _store(self, x: Array, P: Array) -> None:
        self.x, self.P = x, P
        self.values: list[float] = x.tolist()
        self.variances: list[float] = P.diagonal().tolist()

    def copy(self) -> 'Belief':
        """Return an independent belief that starts with no links."""
        twin = object.__new__(Belief)
        twin.__dict__.update(self.__dict__)
        twin.memory = self.memory.copy()
        twin.links = ()
        return twin

    @property
    def located(self) -> bool:
        """Whether the whole pose is known well enough to linearise about."""
        return self.position_known and self.heading_known

    @property
    def pose(self) -> Pose:
        """In the map; yaw is not wrapped."""
        return self.values[0], self.values[1], self.values[2]

    @property
    def local_pose(self) -> Pose:
        """By dead reckoning."""
        return self.values[3], self.values[4], self.values[5]

    @property
    def size(self) -> int:
        """The number of states, landmarks included."""
        return self.layout.size + len(self.landmarks)

    def pose_covariances(self) -> tuple[Covariance, Covariance]:
        """Return those of `pose` and `local_pose`."""
        a, b, c, d, e, f = self.P[:6, :6].tolist()
        return (a[0], a[1], a[2], b[1], b[2], c[2]), (d[3], d[4], d[5], e[4], e[5], f[5])

    def motion_since(self, earlier: 'Belief') -> Pose:
        """Return the dead-reckoned displacement."""
        return between(earlier.local_pose, self.local_pose)

    def transition(self, x: Array, F: Array, Q: Array) -> None:
        """Move the mean to `x`, and the covariance through `F` and `Q`."""
        P = propagate(self.P, F, Q)
        self.links += (Link(self.time, self.located, self.x, self.P, F, x, P),)
        if self.slots:
            self.cross = F.dot(self.cross)
        self._store(x, P)

    def forget(self, fresh: Mapping[int, tuple[float, float]]) -> None:
        """Give states a new mean and variance, independent of all else."""
        x, F, Q = self.x.copy(), self.layout.identity.copy(), np.zeros_like(self.P)
        for index, (mean, variance) in fresh.items():
            x[index], F[index, index], Q[index, index] = mean, 0.0, variance
        self.transition(x, F, Q)

    def set_pose(self, pose: Pose, covariance: Array, local: bool = False) -> None:
        """Start afresh at `pose`, keeping the calibration and the map."""
        x, F, Q = self.x.copy(), self.layout.identity.copy(), np.zeros_like(self.P)
        for index, _ in self.layout.wander:
            x[index], F[index, index], Q[index, index] = 0.0, 0.0, 1.0
        x[:3], F[:3], Q[:3, :3] = pose, 0.0, covariance
        if local:
            x[3:6], F[3:6], Q[3:6, 3:6] = pose, 0.0, covariance
        self.transition(x, F, Q)

    def give_up_pose(self) -> None:
        """Search for the pose as at a start with none."""
        self.position_known = not self.layout.anchored
        self.heading_known = self.provisional = False
        self.guessed_at = self.fallback = None

    def widen(self, position_variance: float, yaw_variance: float) -> None:
        """Allow for a move that the wheels did not see."""
        Q = np.zeros_like(self.P)
        Q[POSE, POSE] = position_variance, position_variance, yaw_variance
        self.transition(self.x, self.layout.identity, Q)

    def restore(self, other: 'Belief') -> None:
        """Take over another belief's estimate for the same time; dead reckoning goes on."""
        x = other.x.copy()
        x[3:6] = self.x[3:6]
        self.transition(x, np.zeros_like(self.P), other.P)
        self.landmarks, self.slots = other.landmarks, other.slots
        self.cross, self.map_covariance = other.cross, other.map_covariance

    def project(self, H: Array) -> Array:
        """Return H P H'. `H` may leave out the landmarks' columns."""
        core = self.layout.size
        near = H[:, :core]
        result: Array = near.dot(self.P).dot(near.T)
        if H.shape[1] > core:
            used = np.flatnonzero(H[:, core:].any(axis=0))
            far = H[:, core + used]
            mixed = near.dot(self.cross[:, used]).dot(far.T)
            result += mixed + mixed.T + far.dot(self.map_covariance[np.ix_(used, used)]).dot(far.T)
        return result

    def update(self, innovation: Array, H: Array, R: Array, hold_map: bool = False) -> None:
        """Fuse a measurement. With `hold_map` the cost is linear in the landmarks."""
        layout = self.layout
        paused = self.time < self.paused_until
        held = LOCAL + layout.learned if paused else LOCAL
        whole = bool(self.slots) and not hold_map
        x, P = self._joint() if whole else (self.x, self.P)
        if H.shape[1] < len(x):
            H = np.hstack((H, np.zeros((len(H), len(x) - H.shape[1]))))
        result = correct(x, P, innovation, H, R, held)
        updated, P = result.x, result.P
        if layout.mapping:
            updated, lever = _invariant_correction(x, updated, layout.size)
            half = np.outer(lever, P[YAW] + P[YAW, YAW] / 2 * lever)
            P += half + half.T
            if not whole and self.slots:
                cross = self.cross - result.K.dot(H.dot(self.cross))
                self.cross = cross + np.outer(lever, cross[YAW])
        if whole:
            updated, P = self._split(updated, P)
        self._store(np.minimum(np.maximum(updated, layout.low), layout.high), P)

    def add_landmark(self, identity: int, position: Array, J: Array, noise: Array) -> None:
        """Append a landmark whose error is `J` times the layout's states' plus `noise`."""
        x, P = self._joint()
        shared = J.dot(P[: self.layout.size])
        own = shared[:, : self.layout.size].dot(J.T) + noise
        self.slots = {**self.slots, identity: len(self.landmarks)}
        self._split(np.concatenate((x, position)), np.block([[P, shared.T], [shared, own]]))

    def drop_landmarks(self, identities: Collection[int]) -> None:
        """Marginalise landmarks out."""
        kept = {key: slot for key, slot in self.slots.items() if key not in identities}
        rows = [slot + axis for slot in kept.values() for axis in (0, 1)]
        self.slots = {key: 2 * index for index, key in enumerate(kept)}
        self.landmarks, self.cross = self.landmarks[rows], self.cross[:, rows]
        self.map_covariance = self.map_covariance[rows][:, rows]

    def _joint(self) -> tuple[Array, Array]:
        core = self.layout.size
        P = np.empty((self.size, self.size))
        P[:core, :core], P[:core, core:] = self.P, self.cross
        P[core:, :core], P[core:, core:] = self.cross.T, self.map_covariance
        return np.concatenate((self.x, self.landmarks)), P

    def _split(self, x: Array, P: Array) -> tuple[Array, Array]:
        core = self.layout.size
        self.landmarks, self.cross, self.map_covariance = (
            x[core:],
            P[:core, core:],
            P[core:, core:],
        )
        return x[:core], P[:core, :core].copy()


def _invariant_correction(before: Array, after: Array, core: int) -> tuple[Array, Array]:
    """Apply a correction as a rigid motion; return it and how the yaw error's lever arms moved.

    Carrying the covariance along by these arms makes the filter the right-invariant EKF. A plain
    EKF-SLAM skips it, and so comes to believe that it has observed the yaw of its own map.
    """
    east = np.concatenate(([POSE[0]], np.arange(core, len(before), 2)))
    dx, dy = after[east] - before[east], after[east + 1] - before[east + 1]
    a, b = arc_factors(after[YAW] - before[YAW])
    dx, dy = a * dx - b * dy, b * dx + a * dy
    moved, lever = after.copy(), np.zeros(len(before))
    moved[east], moved[east + 1] = before[east] + dx, before[east + 1] + dy
    lever[east], lever[east + 1] = -dy, dx
    return moved, lever
