"""All that the filter knows at one time, which is what a late measurement rewinds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from kf_localization.estimator.belief import Belief, Limits
from kf_localization.estimator.gaussian import POSE
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import LOCAL, Layout
from kf_localization.estimator.trail import Trail
from kf_localization.filters.core import Array
from kf_localization.models.planar import Covariance, Point, Pose
from kf_localization.models.tilt import LEVEL

_T = TypeVar('_T')
_COPY_VARIANCE = 1e-9
"""It keeps the covariance invertible, for the smoother."""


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
    """One for all hypotheses, or one each."""
    after: Belief


class Rival(NamedTuple):
    """Another account of where the robot is, too far from the belief to be part of it."""

    map_to_odom: Pose
    variance: float
    """Of its position on each axis when it was made, m^2."""
    time: float
    distance: float
    weight: float
    """Its probability then."""
    memory: float
    """The time in which that fades, s."""

    def weight_at(self, time: float) -> float:
        """Return its probability by now."""
        return self.weight * math.exp((self.time - time) / self.memory)


class Dissent(NamedTuple):
    """One witness's running disagreement with the wheels."""

    since: float
    time: float
    missed: complex = 0j
    """What the wheels have missed by its account, in `odom`, m."""
    missed_turn: float = 0.0
    speed: float = 0.0
    """By which the two differ at present, m/s."""


class Snapshot:
    """A belief, how far it can be trusted, and what the drive and the sensors remember."""

    def __init__(self, layout: Layout, belief: Belief) -> None:
        self.layout, self.belief = layout, belief
        self.time = 0.0
        self.distance = 0.0
        """Rolled so far, m."""
        self.still = False
        self.moved_at = 0.0
        """When the wheels, a gyro or an accelerometer last left room for motion."""
        self.dissent: Mapping[str, Dissent] = {}
        self.tilt = LEVEL
        self.coasting = False
        """Whether the wheels are silent, so that the speed is a state."""
        self.position_known = self.heading_known = True
        self.guessed_at: float | None = None
        """The distance at the last guess of the position, while the pose is not known."""
        self.guessed_yaw_variance = math.inf
        """Of that guess's heading."""
        self.heading_overruled = False
        """Whether a compass's heading has just been found wrong."""
        self.provisional = False
        """Whether the pose comes from a state file, and no sensor has borne it out yet."""
        self.lost_at = -math.inf
        """When the pose was last given up."""
        self.aided_at = -math.inf
        """When a sensor last corrected the position."""
        self.followed_at = -math.inf
        """When one last measured how far the robot had gone."""
        self.placings = 0
        """How often the pose has been set or moved by other means than driving."""
        self.guided_at = -math.inf
        """When one last gave a guess of the position, during a search."""
        self.calibration_paused_until = -math.inf
        self.rival: Rival | None = None
        self.switched_at = 0.0
        """When the hypotheses last passed into each other."""
        self.trail: Trail = ()
        self.noises: Mapping[str, float] = {}
        self.units: Array = np.ones(layout.size)
        """A factor on each state's variances, for errors whose size a sensor states."""
        self.remembered: dict[Memory[Any], Any] = {}
        self.links: tuple[Link, ...] = ()
        self.keeps_links = True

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
    def checked_at(self) -> float:
        """When a sensor last bore out or corrected the wheels' travel."""
        return max(self.aided_at, self.followed_at)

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

    def probability(self, mode: Mode) -> float:
        """Return how likely it is that a part is in a mode."""
        return self.layout.hypotheses.probability(mode, self.belief.bank.weights)

    def reweigh(self, log_likelihoods: Array) -> None:
        """Weigh the hypotheses by evidence that says nothing more about the state."""
        self.belief = self.belief.reweighed(log_likelihoods)

    def transition(self, means: Array, F: Array, Q: Array, start: Belief | None = None) -> None:
        """Move the means, and the covariances through `F` and `Q`, from the belief or `start`."""
        before, self.belief = self.belief, (start or self.belief).predicted(means, F, Q)
        if self.keeps_links:
            self.links += (Link(self.time, self.located, before, F, self.belief),)

    def update(
        self,
        residual: Array,
        H: Array,
        R: Array,
        gate: float | None = None,
        hold_map: bool = False,
        move_odom: bool = False,
        barred: Mode | None = None,
        hold: tuple[int, ...] = (),
    ) -> float:
        """Weigh the hypotheses by a measurement and fuse it; return the chance that it was right.

        With a `gate` it may be an outlier. With `hold_map` the cost is linear in the map's size.
        It cannot make a `barred` mode likelier, nor move the states in `hold`.
        """
        layout = self.layout
        paused = self.time < self.calibration_paused_until
        held = LOCAL * (not move_odom) + layout.learned * paused + hold
        limits = Limits(held, (layout.low, layout.high), hold_map, layout.mapping)
        seen = self.belief.weigh(residual, H, R, gate)
        if barred:
            seen = seen._replace(
                weights=layout.hypotheses.capped(barred, seen.weights, self.probability(barred))
            )
        self.belief = self.belief.corrected(seen, residual, H, R, limits)
        return seen.credence

    def forget(self, fresh: Mapping[int, tuple[float, float]]) -> None:
        """Give states a new mean and variance, independent of all else."""
        means, F, Q = self._unchanged()
        self.placings += min(fresh, default=len(POSE)) in POSE
        for index, (mean, variance) in fresh.items():
            means[:, index], F[index, index], Q[index, index] = mean, 0.0, variance
        self.transition(means, F, Q)

    def doubt(self, index: int, shift: float, variance: float) -> None:
        """Move a state and add to its variance, and likewise all that it has affected so far."""
        means, F, _ = self._unchanged()
        effect = self.belief.P[index] / self.belief.variances[index]
        move = shift * effect
        move[list(LOCAL)] = 0.0  # `odom` never jumps.
        self.transition(means + move, F, variance * np.outer(effect, effect))

    def set_pose(self, pose: Pose, covariance: Array, local: bool = False) -> None:
        """Start afresh at `pose`, keeping the calibration and the map."""
        means, F, Q = self._unchanged()
        self.placings += 1
        for index, _ in self.layout.slow_errors:
            means[:, index], F[index, index], Q[index, index] = 0.0, 0.0, self.units[index]
        means[:, self.layout.episodic] = F[self.layout.episodic] = 0.0
        means[:, :3], F[:3], Q[:3, :3] = pose, 0.0, covariance
        if local:
            means[:, 3:6], F[3:6], Q[3:6, 3:6] = pose, 0.0, covariance
            self.trail = ()
        self.transition(means, F, Q)
        # What spoke for a fault may well have been the wrong pose.
        self.belief = Belief.alike(self.layout.hypotheses.usual, self.belief.merged)

    def declare_located(self) -> None:
        """End any search for the pose, and any doubt of it."""
        self.position_known = self.heading_known = True
        self.provisional, self.rival = False, None

    def give_up_pose(self) -> None:
        """Search for the pose as at a start with none."""
        self.position_known = not self.layout.anchored
        self.heading_known = self.provisional = False
        self.guessed_at = self.rival = None
        self.lost_at = self.time

    def widen(self, position_variance: float, yaw_variance: float, in_odom: bool = False) -> None:
        """Allow for a move that dead reckoning did not see; in the map, or `in_odom` as well."""
        means, F, Q = self._unchanged()
        for axes in (POSE, LOCAL) if in_odom else (POSE,):
            Q[axes, axes] = position_variance, position_variance, yaw_variance
        self.transition(means, F, Q)

    def displace(self, step: Point, variance: float) -> None:
        """Make up, in the map and in `odom`, for a move in the base frame that was missed."""
        means, F, Q = self._unchanged()
        self.placings += 1
        for first in (0, LOCAL[0]):
            move = complex(*step) * np.exp(1j * means[:, first + 2])
            means[:, first] += move.real
            means[:, first + 1] += move.imag
            Q[first, first] = Q[first + 1, first + 1] = variance
        self.transition(means, F, Q)

    def keep_pose(self, first: int, local_pose: Pose) -> None:
        """Copy the pose into three states from `first` on, and put the robot in `odom`."""
        means, F, Q = self._unchanged()
        means[:, first : first + 3], F[first : first + 3] = means[:, :3], F[:3]
        means[:, 3:6] += np.subtract(local_pose, self.local_pose)
        Q[first : first + 3, first : first + 3] = _COPY_VARIANCE * np.eye(3)
        self.transition(means, F, Q)

    def _unchanged(self) -> tuple[Array, Array, Array]:
        identity = self.layout.identity
        return self.belief.bank.means.copy(), identity.copy(), np.zeros_like(identity)
