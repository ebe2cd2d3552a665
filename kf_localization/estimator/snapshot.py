"""All that the filter knows at one time, which is what a late measurement rewinds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from kf_localization.estimator.belief import POSE, Belief
from kf_localization.estimator.layout import LOCAL, Layout
from kf_localization.filters.core import Array
from kf_localization.models.planar import Covariance, Pose

_T = TypeVar('_T')


class Memory(Generic[_T]):
    """One thing that its owner remembers in each snapshot. Values are replaced, never changed."""

    def __init__(self, initial: _T, *, outlasts_new_pose: bool = False) -> None:
        self._initial, self.outlasts_new_pose = initial, outlasts_new_pose

    def get(self, snapshot: 'Snapshot') -> _T:
        """Return the value as of a snapshot."""
        value: _T = snapshot.remembered.get(self, self._initial)
        return value

    def set(self, snapshot: 'Snapshot', value: _T) -> None:
        """Replace the value."""
        snapshot.remembered[self] = value

    def clear(self, snapshot: 'Snapshot') -> _T:
        """Go back to the initial value, and return the one that there was."""
        value: _T = snapshot.remembered.pop(self, self._initial)
        return value


@dataclass(slots=True)
class Link:
    """One prediction, as the smoother needs it."""

    time: float
    located: bool
    before: Belief
    F: Array
    after: Belief


class Alternative(NamedTuple):
    """A second account of the robot that is predicted along with the first, for a while."""

    snapshot: 'Snapshot'
    until: float


class Snapshot:
    """A belief, how far it can be trusted, and what the drive and the sensors remember."""

    def __init__(self, layout: Layout, belief: Belief) -> None:
        self.layout, self.belief = layout, belief
        self.time = 0.0
        self.distance = 0.0
        """Rolled so far, m."""
        self.still = False
        self.position_known = self.heading_known = True
        self.guessed_at: float | None = None
        """The distance at the last guess of the position, while the pose is not known."""
        self.provisional = False
        """Whether the pose comes from a state file, and no sensor has borne it out yet."""
        self.aided_at = -math.inf
        """When a sensor last corrected the position."""
        self.calibration_paused_until = -math.inf
        self.alternative: Alternative | None = None
        self.remembered: dict[Memory[Any], Any] = {}
        self.links: tuple[Link, ...] = ()

    def copy(self) -> 'Snapshot':
        """Return an independent snapshot that starts with no links."""
        twin = object.__new__(Snapshot)
        twin.__dict__.update(self.__dict__)
        twin.remembered = self.remembered.copy()
        twin.links = ()
        return twin

    @property
    def located(self) -> bool:
        """Whether the whole pose is known well enough to linearise about."""
        return self.position_known and self.heading_known

    @property
    def pose(self) -> Pose:
        """In the map; yaw is not wrapped."""
        x = self.belief.values
        return x[0], x[1], x[2]

    @property
    def local_pose(self) -> Pose:
        """By dead reckoning."""
        x = self.belief.values
        return x[3], x[4], x[5]

    def pose_covariances(self) -> tuple[Covariance, Covariance]:
        """Return those of `pose` and `local_pose`."""
        a, b, c, d, e, f = self.belief.P[:6, :6].tolist()
        return Covariance._make((*a[:3], *b[1:3], c[2])), Covariance._make((*d[3:], *e[4:], f[5]))

    def transition(self, x: Array, F: Array, Q: Array) -> None:
        """Move the mean to `x`, and the covariance through `F` and `Q`."""
        before, self.belief = self.belief, self.belief.predicted(x, F, Q)
        self.links += (Link(self.time, self.located, before, F, self.belief),)

    def update(self, residual: Array, H: Array, R: Array, hold_map: bool = False) -> None:
        """Fuse a measurement. With `hold_map` the cost is linear in the map's size."""
        layout = self.layout
        paused = self.time < self.calibration_paused_until
        self.belief = self.belief.corrected(
            residual,
            H,
            R,
            held=LOCAL + layout.learned if paused else LOCAL,
            bounds=(layout.low, layout.high),
            hold_features=hold_map,
            invariant=layout.mapping,
        )

    def forget(self, fresh: Mapping[int, tuple[float, float]]) -> None:
        """Give states a new mean and variance, independent of all else."""
        x, F, Q = self._unchanged()
        for index, (mean, variance) in fresh.items():
            x[index], F[index, index], Q[index, index] = mean, 0.0, variance
        self.transition(x, F, Q)

    def set_pose(self, pose: Pose, covariance: Array, local: bool = False) -> None:
        """Start afresh at `pose`, keeping the calibration and the map."""
        x, F, Q = self._unchanged()
        for index, _ in self.layout.slow_errors:
            x[index], F[index, index], Q[index, index] = 0.0, 0.0, 1.0
        x[:3], F[:3], Q[:3, :3] = pose, 0.0, covariance
        if local:
            x[3:6], F[3:6], Q[3:6, 3:6] = pose, 0.0, covariance
        self.transition(x, F, Q)

    def declare_located(self) -> None:
        """End any search for the pose, and any doubt of it."""
        self.position_known = self.heading_known = True
        self.provisional, self.alternative = False, None

    def give_up_pose(self) -> None:
        """Search for the pose as at a start with none."""
        self.position_known = not self.layout.anchored
        self.heading_known = self.provisional = False
        self.guessed_at = self.alternative = None

    def widen(self, position_variance: float, yaw_variance: float) -> None:
        """Allow for a move that dead reckoning did not see."""
        x, F, Q = self._unchanged()
        Q[POSE, POSE] = position_variance, position_variance, yaw_variance
        self.transition(x, F, Q)

    def adopt(self, other: Belief) -> None:
        """Take over another belief for the same time; dead reckoning goes on."""
        x = other.x.copy()
        x[3:6] = self.belief.x[3:6]
        self.transition(x, np.zeros_like(other.P), other.P)
        self.belief = Belief(x, self.belief.P, other.features)

    def _unchanged(self) -> tuple[Array, Array, Array]:
        return self.belief.x.copy(), self.layout.identity.copy(), np.zeros_like(self.belief.P)
