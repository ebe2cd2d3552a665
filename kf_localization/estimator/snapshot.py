"""All that the filter knows at one time, which is what a late measurement rewinds."""

import enum
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from kf_localization.estimator.belief import Belief, Limits
from kf_localization.estimator.gaussian import POSE
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import ODOM_POSE, Layout
from kf_localization.estimator.trail import Trail
from kf_localization.filters.core import Array
from kf_localization.models.planar import Covariance, Point, Pose

_T = TypeVar('_T')
_COPY_VARIANCE = 1e-9
"""It keeps the covariance invertible, for the smoother."""


class Memory(Generic[_T]):
    """A record that one part keeps in each snapshot. Values are replaced, never changed.

    Only its owner writes it. What other parts may know of it, the owner gives them by a function.
    """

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
    is_former: bool
    """Whether it is a pose that the filter has left, and not one that it may yet take."""

    def weight_at(self, time: float) -> float:
        """Return its probability by now."""
        return self.weight * math.exp((self.time - time) / self.memory)


class Stage(enum.Enum):
    """How much of the pose is known well enough to linearise about."""

    LOST = enum.auto()
    HEADING_ONLY = enum.auto()
    POSITION_ONLY = enum.auto()
    RESTORED = enum.auto()
    """All of it, by a state file that no sensor has borne out yet."""
    FOUND = enum.auto()


class Guess(NamedTuple):
    """Says that the belief holds the best guess so far of a pose that is not found."""

    distance: float
    """Rolled when it was made, m."""
    yaw_variance: float = math.inf


class Status(NamedTuple):
    """Where the search for the pose stands. Only `search` writes it."""

    stage: Stage = Stage.FOUND
    guess: Guess | None = None
    rival: Rival | None = None
    lost_at: float = -math.inf
    """When the pose was last given up."""
    headings_overruled: int = 0
    """How often measurements have turned a pose that had been found."""

    @property
    def has_position(self) -> bool:
        """Whether the position is known."""
        return self.stage not in (Stage.LOST, Stage.HEADING_ONLY)

    @property
    def has_heading(self) -> bool:
        """Whether the heading is known."""
        return self.stage not in (Stage.LOST, Stage.POSITION_ONLY)

    @property
    def is_placed(self) -> bool:
        """Whether the position is known, or at least guessed."""
        return self.has_position or self.guess is not None


class Odometer(NamedTuple):
    """What the predictions have added up. Only `predict` extends it."""

    distance: float = 0.0
    """Rolled so far, m."""
    trail: Trail = ()
    switched_at: float = 0.0
    """When the hypotheses last passed into each other."""


class Checks(NamedTuple):
    """When a sensor last gave each kind of `Evidence`. Only the timeline writes it."""

    position: float = -math.inf
    travel: float = -math.inf
    guess: float = -math.inf
    in_the_map: float = -math.inf
    """A position from one of the settings' `map_holders`."""


class Snapshot:
    """The belief at one time, and the records that belong with it."""

    def __init__(self, layout: Layout, belief: Belief, time: float) -> None:
        self.layout, self.belief, self.time = layout, belief, time
        self.status, self.odometer, self.checks = Status(), Odometer(switched_at=time), Checks()
        self.noises: Mapping[str, float] = {}
        """The value of each `LearnedNoise`."""
        self.remembered: dict[Memory[Any], Any] = {}
        self.variance_scales: Array = np.ones(layout.size)
        """A factor on each state's variances, for errors whose size a sensor states."""
        self.pose_resets = 0
        """How often the pose has been set or moved by other means than driving."""
        self.calibration_paused_until = -math.inf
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
        return self.status.stage in (Stage.FOUND, Stage.RESTORED)

    @property
    def distance(self) -> float:
        """Rolled so far, m."""
        return self.odometer.distance

    @property
    def checked_at(self) -> float:
        """When a sensor last bore out or corrected the wheels' travel."""
        return max(self.checks.position, self.checks.travel)

    @property
    def pose(self) -> Pose:
        """In the map; yaw is not wrapped."""
        x = self.belief.values
        return x[0], x[1], x[2]

    @property
    def odom_pose(self) -> Pose:
        """By dead reckoning."""
        x = self.belief.values
        return x[3], x[4], x[5]

    def pose_covariances(self) -> tuple[Covariance, Covariance]:
        """Return those of `pose` and `odom_pose`."""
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
        held = hold if move_odom else ODOM_POSE + hold
        if self.time < self.calibration_paused_until:
            held += layout.learned
        limits = Limits(held, (layout.low, layout.high), hold_map, layout.mapping)
        seen = self.belief.weigh(residual, H, R, gate)
        if barred:
            seen = seen._replace(
                weights=layout.hypotheses.capped(barred, seen.weights, self.probability(barred))
            )
        self.belief = self.belief.corrected(seen, residual, H, R, limits)
        return seen.credence

    def reset_states(self, fresh: Mapping[int, tuple[float, float]]) -> None:
        """Give states a new mean and variance, independent of all else."""
        means, F, Q = self._unchanged()
        if not fresh.keys().isdisjoint(POSE):
            self.pose_resets += 1
        for index, (mean, variance) in fresh.items():
            means[:, index], F[index, index], Q[index, index] = mean, 0.0, variance
        self.transition(means, F, Q)

    def relearn(self, fresh: Mapping[int, tuple[float, float]], *, noises_too: bool) -> None:
        """Start calibration states afresh after a gross error, and the noises that covered it."""
        self.reset_states(fresh)
        if noises_too:
            self.noises = {}

    def pause_calibration(self, until: float) -> None:
        """Have no update move the calibration before a time."""
        self.calibration_paused_until = until

    def add_feature(self, identity: int, position: Array, J: Array, noise: Array) -> None:
        """Put a map point in the state. Its error is `J` times the moving states' plus `noise`."""
        self.belief = self.belief.with_feature(identity, position, J, noise)

    def drop_features(self, identities: Collection[int]) -> None:
        """Take map points out of the state."""
        self.belief = self.belief.without_features(identities)

    def scale_variances(self, first: int, scales: Sequence[float]) -> None:
        """Set the factors on the process noises of the states from `first` on."""
        self.variance_scales = self.variance_scales.copy()
        self.variance_scales[first : first + len(scales)] = scales

    def reset_joint_states(self, first: int, mean: Sequence[float], covariance: Array) -> None:
        """Give the states from `first` on a new joint distribution, independent of all else."""
        (means, F, Q), axes = self._unchanged(), slice(first, first + len(mean))
        means[:, axes], F[axes], Q[axes, axes] = mean, 0.0, covariance
        self.transition(means, F, Q)

    def inflate_state(self, index: int, shift: float, variance: float) -> None:
        """Move a state and add to its variance, and likewise all that it has affected so far."""
        means, F, _ = self._unchanged()
        effect = self.belief.P[index] / self.belief.variances[index]
        move = shift * effect
        move[list(ODOM_POSE)] = 0.0  # `odom` never jumps.
        self.transition(means + move, F, variance * np.outer(effect, effect))

    def set_pose(self, pose: Pose, covariance: Array, local: bool = False) -> None:
        """Start afresh at `pose`, keeping the calibration and the map."""
        if local:
            self.odometer = self.odometer._replace(trail=((self.time, pose),))
            self.reset_joint_states(ODOM_POSE[0], pose, covariance)
        means, F, Q = self._unchanged()
        self.pose_resets += 1
        for index, _ in self.layout.slow_errors:
            means[:, index], F[index, index], Q[index, index] = (
                0.0,
                0.0,
                self.variance_scales[index],
            )
        means[:, self.layout.episodic] = F[self.layout.episodic] = 0.0
        means[:, :3], F[:3], Q[:3, :3] = pose, 0.0, covariance
        self.transition(means, F, Q)
        # What spoke for a fault may well have been the wrong pose.
        self.belief = Belief.alike(self.layout.hypotheses.usual, self.belief.merged)

    def shift_pose(self, offset: Pose) -> None:
        """Add an offset d to the pose, and d d' to its covariance, since either may be right."""
        means, F, Q = self._unchanged()
        self.pose_resets += 1
        means[:, :3] += offset
        Q[:2, :2] = np.outer(offset[:2], offset[:2])
        Q[2, 2] = offset[2] ** 2
        self.transition(means, F, Q)

    def widen_pose(
        self, position_variance: float, yaw_variance: float, in_odom: bool = False
    ) -> None:
        """Allow for a move that dead reckoning did not see; in the map, or `in_odom` as well."""
        means, F, Q = self._unchanged()
        for axes in (POSE, ODOM_POSE) if in_odom else (POSE,):
            Q[axes, axes] = position_variance, position_variance, yaw_variance
        self.transition(means, F, Q)

    def move_in_base_frame(self, step: Point, variance: float) -> None:
        """Make up, in the map and in `odom`, for a move in the base frame that was missed."""
        means, F, Q = self._unchanged()
        self.pose_resets += 1
        for first in (0, ODOM_POSE[0]):
            move = complex(*step) * np.exp(1j * means[:, first + 2])
            means[:, first] += move.real
            means[:, first + 1] += move.imag
            Q[first, first] = Q[first + 1, first + 1] = variance
        self.transition(means, F, Q)

    def clone_pose(self, first: int, odom_pose: Pose) -> None:
        """Copy the pose into three states from `first` on, and put the robot in `odom`."""
        means, F, Q = self._unchanged()
        means[:, first : first + 3], F[first : first + 3] = means[:, :3], F[:3]
        means[:, 3:6] += np.subtract(odom_pose, self.odom_pose)
        Q[first : first + 3, first : first + 3] = _COPY_VARIANCE * np.eye(3)
        self.transition(means, F, Q)

    def _unchanged(self) -> tuple[Array, Array, Array]:
        identity = self.layout.identity
        return self.belief.bank.means.copy(), identity.copy(), np.zeros_like(identity)
