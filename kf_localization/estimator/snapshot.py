"""All that the filter knows at one time, which is what a late measurement rewinds."""

import enum
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from kf_localization.estimator.belief import Belief, Limits
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import (
    BOTH_POSES_BLOCK,
    MAP_X,
    MAP_Y,
    ODOM_POSE,
    ODOM_POSE_BLOCK,
    ODOM_X,
    ODOM_Y,
    ODOM_YAW,
    POSE,
    POSE_BLOCK,
    POSITION_BLOCK,
    YAW,
    Layout,
)
from kf_localization.estimator.trail import Trail
from kf_localization.filters.core import Array
from kf_localization.models.planar import Covariance, Point, Pose

_T = TypeVar('_T')
_CLONE_VARIANCE = 1e-9
"""Added to a cloned pose, to keep the covariance invertible for the smoother, m^2 and rad^2."""


class Memory(Generic[_T]):
    """The key to a value that one part keeps in each snapshot, so that late data rewinds it.

    Snapshots share the values, so a value is replaced and never changed. Only its owner writes it.
    What other parts may know of it, the owner gives them by a function. When the user sets the
    pose, it goes back to its initial value, unless it `outlasts_new_pose`.
    """

    def __init__(self, initial: _T, *, outlasts_new_pose: bool = False) -> None:
        self._initial = initial
        self.outlasts_new_pose = outlasts_new_pose

    def get(self, snapshot: 'Snapshot') -> _T:
        """Return the value as of a snapshot."""
        return snapshot.remembered.get(self, self._initial)  # type: ignore[no-any-return]

    def set(self, snapshot: 'Snapshot', value: _T) -> None:
        """Replace the value."""
        snapshot.remembered[self] = value

    def clear(self, snapshot: 'Snapshot') -> _T:
        """Go back to the initial value, and return the one that there was."""
        value: _T = snapshot.remembered.pop(self, self._initial)
        return value


@dataclass(slots=True)
class Link:
    """The record of one transition, which the smoother needs for its backward pass."""

    time: float
    """The snapshot's time before the transition, s."""
    located: bool
    before: Belief
    F: Array
    """The transition's Jacobian: one for all hypotheses, or a stack of one each."""
    after: Belief


class Rival(NamedTuple):
    """A second possible pose, too far from the belief to be part of it. See `search`."""

    map_to_odom: Pose
    """The pose of `odom` in `map` if the rival is right. So dead reckoning carries it along."""
    variance: float
    """The variance of its position on each axis when it was made, m^2."""
    time: float
    """When it was made, s."""
    distance: float
    """The distance rolled by then, m."""
    weight: float
    """Its probability then."""
    fading_time: float
    """The time in which that probability falls by a factor of e, s."""
    is_former: bool
    """Whether it is a pose that the filter has left, and not one that it may yet take."""

    def weight_at(self, time: float) -> float:
        """Return the rival's probability at a later time."""
        return self.weight * math.exp((self.time - time) / self.fading_time)


class Stage(enum.Enum):
    """How much of the pose is known well enough to linearise about."""

    LOST = enum.auto()
    HEADING_ONLY = enum.auto()
    POSITION_ONLY = enum.auto()
    RESTORED = enum.auto()
    """All of it, from a state file that no sensor has confirmed yet."""
    FOUND = enum.auto()


_LOCATED = (Stage.FOUND, Stage.RESTORED)
"""The stages at which the whole pose is known."""


class Guess(NamedTuple):
    """Says that the belief holds the best guess so far of a pose that is not found."""

    distance: float
    """The distance rolled when the guess was made, m."""
    yaw_variance: float = math.inf
    """The variance of the guessed yaw, which the belief does not hold, rad^2."""


class Status(NamedTuple):
    """Where the search for the pose stands. Only `search` writes it."""

    stage: Stage = Stage.FOUND
    guess: Guess | None = None
    rival: Rival | None = None
    lost_at: float = -math.inf
    """When the pose was last given up, s."""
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
    """The distance rolled so far, m."""
    trail: Trail = ()
    """The last seconds' poses in `odom`."""
    switched_at: float = 0.0
    """When the modes were last mixed, s."""


class Checks(NamedTuple):
    """When a sensor last gave each kind of `Evidence`, s. Only the timeline writes it."""

    position: float = -math.inf
    travel: float = -math.inf
    guess: float = -math.inf
    in_the_map: float = -math.inf
    """When a position last came from one of the settings' `map_holders`."""


class Snapshot:
    """The belief at one time, and the records that belong with it.

    Each event of the timeline works on a copy of the last event's snapshot. Other parts read
    `belief` freely, but change it only by these operations:

        Evidence     update               fuse a measurement, and weigh the hypotheses by it
                     reweigh              weigh the hypotheses, and leave the states alone
        Any states   transition           x <- f(x) and P <- F P F' + Q
                     reset_states         give states a new mean and variance
                     reset_joint_states   the same for a block, with a full covariance
                     inflate_state        widen a state, and all that is correlated with it
                     scale_variances      size the process noise of a sensor's wander
        Calibration  relearn              reset it after a gross error
                     pause_calibration    keep updates from moving it for a while
        The pose     set_pose             start afresh at a pose
                     shift_pose           move it in `map`, by an offset that may be wrong
                     move_in_base_frame   move it in `map` and `odom`, by a step that was missed
                     widen_pose           add to its variances
                     clone_pose           copy it, for a later measurement of the motion
        The map      add_feature, drop_features

    Whatever moves or widens states without evidence goes through `transition`, which leaves a
    `Link`, so that the smoother can follow it backwards.
    """

    def __init__(self, layout: Layout, belief: Belief, time: float) -> None:
        self.layout = layout
        self.belief = belief
        self.time = time
        self.status = Status()
        self.odometer = Odometer(switched_at=time)
        self.checks = Checks()
        self.noises: Mapping[str, float] = {}
        """The value of each `LearnedNoise`."""
        self.remembered: dict[Memory[Any], Any] = {}
        """The value of each `Memory`."""
        self.variance_scales: Array = np.ones(layout.size)
        """A factor on each state's process noise, for errors whose size a sensor states."""
        self.pose_resets = 0
        """How often the pose has been set or moved by other means than driving."""
        self.calibration_paused_until = -math.inf
        self.links: tuple[Link, ...] = ()
        """The transitions since this snapshot was copied, if it `keeps_links`."""
        self.keeps_links = True

    def copy(self) -> 'Snapshot':
        """Return an independent snapshot that starts with no links."""
        twin = object.__new__(Snapshot)
        twin.__dict__.update(self.__dict__)
        twin.remembered = self.remembered.copy()  # No other attribute is changed in place.
        twin.links = ()
        return twin

    # Reading

    @property
    def located(self) -> bool:
        """Whether the whole pose is known well enough to linearise about."""
        return self.status.stage in _LOCATED

    @property
    def distance(self) -> float:
        """The distance rolled so far, m."""
        return self.odometer.distance

    @property
    def checked_at(self) -> float:
        """When a sensor last confirmed or corrected the wheels' travel, s."""
        return max(self.checks.position, self.checks.travel)

    @property
    def pose(self) -> Pose:
        """The mean pose in `map`. Its yaw is not wrapped."""
        x = self.belief.values
        return x[MAP_X], x[MAP_Y], x[YAW]

    @property
    def odom_pose(self) -> Pose:
        """The mean pose by dead reckoning. Its yaw is not wrapped."""
        x = self.belief.values
        return x[ODOM_X], x[ODOM_Y], x[ODOM_YAW]

    def pose_covariances(self) -> tuple[Covariance, Covariance]:
        """Return the covariances of `pose` and of `odom_pose`."""
        P = self.belief.P[BOTH_POSES_BLOCK, BOTH_POSES_BLOCK].tolist()
        return _covariance_of(P, *POSE), _covariance_of(P, *ODOM_POSE)

    def probability(self, mode: Mode) -> float:
        """Return how likely it is that a part is in a mode."""
        return self.layout.hypotheses.probability(mode, self.belief.bank.weights)

    # Evidence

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
        """Weigh the hypotheses by a measurement and fuse it; return its inlier probability.

        `Belief.weigh` and `Belief.corrected` have the equations.

        Args:
            residual: What was measured less what the mean state gives, (m,).
            H: The Jacobian of the latter by the state. The features' columns may be left out.
            R: The measurement's covariance, (m, m), or a stack of one for each hypothesis.
            gate: The sigmas at which it is as likely an outlier as not. With None it is never one.
            hold_map: Leave the features where they are, at a cost linear in the map's size.
            move_odom: Correct the pose in `odom` too, which is otherwise held.
            barred: A mode that this measurement must not make likelier.
            hold: Further states that keep their value.

        """
        layout = self.layout
        held = hold if move_odom else ODOM_POSE + hold
        if self.time < self.calibration_paused_until:
            held += layout.learned
        limits = Limits(
            held,
            bounds=(layout.low, layout.high),
            hold_features=hold_map,
            invariant=layout.mapping,
        )
        weighing = self.belief.weigh(residual, H, R, gate)
        if barred:
            weights = layout.hypotheses.capped(barred, weighing.weights, self.probability(barred))
            weighing = weighing._replace(weights=weights)
        self.belief = self.belief.corrected(weighing, residual, H, R, limits)
        return weighing.inlier_probability

    def reweigh(self, log_likelihoods: Array) -> None:
        """Weigh the hypotheses by evidence that says nothing more about the state."""
        self.belief = self.belief.reweighed(log_likelihoods)

    # Any states

    def transition(self, means: Array, F: Array, Q: Array, start: Belief | None = None) -> None:
        """Give the hypotheses new `means`, and the covariances F P F' + Q.

        `F` and `Q` may each be one matrix for all hypotheses, or a stack. A prediction that has
        mixed the modes passes the result as `start`, which then stands in for the belief.
        """
        before = self.belief
        self.belief = (start or before).predicted(means, F, Q)
        if self.keeps_links:
            self.links += (Link(self.time, self.located, before, F, self.belief),)

    def reset_states(self, fresh: Mapping[int, tuple[float, float]]) -> None:
        """Give states, by their index, a new mean and variance, independent of all else."""
        means, F, Q = self._identity_transition()
        if not fresh.keys().isdisjoint(POSE):
            self.pose_resets += 1
        for index, (mean, variance) in fresh.items():
            means[:, index] = mean
            F[index, index] = 0.0
            Q[index, index] = variance
        self.transition(means, F, Q)

    def reset_joint_states(self, first: int, mean: Sequence[float], covariance: Array) -> None:
        """Give the states from `first` on a new joint distribution, independent of all else."""
        means, F, Q = self._identity_transition()
        block = slice(first, first + len(mean))
        means[:, block] = mean
        F[block] = 0.0
        Q[block, block] = covariance
        self.transition(means, F, Q)

    def inflate_state(self, index: int, shift: float, variance: float) -> None:
        """Move a state and add to its variance, and likewise all that it has affected so far.

        With b = P[:, index] / P[index, index], the regression of every state on this one:

            x <- x + shift b,    P <- P + variance b b'
        """
        means, F, _ = self._identity_transition()
        regression = self.belief.P[index] / self.belief.variances[index]
        move = shift * regression
        move[ODOM_POSE_BLOCK] = 0.0  # `odom` never jumps.
        self.transition(means + move, F, variance * np.outer(regression, regression))

    def scale_variances(self, first: int, scales: Sequence[float]) -> None:
        """Set the factors on the process noises of the states from `first` on."""
        self.variance_scales = self.variance_scales.copy()
        self.variance_scales[first : first + len(scales)] = scales

    # The calibration

    def relearn(self, fresh: Mapping[int, tuple[float, float]], *, noises_too: bool) -> None:
        """Reset calibration states after a gross error, and perhaps the noises that covered it."""
        self.reset_states(fresh)
        if noises_too:
            self.noises = {}

    def pause_calibration(self, until: float) -> None:
        """Have no update move the calibration before a time."""
        self.calibration_paused_until = until

    # The pose

    def set_pose(self, pose: Pose, covariance: Array, in_odom: bool = False) -> None:
        """Start afresh at `pose` in the map, or `in_odom` as well. Keep the calibration and map.

        What spoke for a sensor's error or for a fault may well have been the wrong pose. So the
        wanders, the episodes and the hypotheses' weights start afresh too.
        """
        if in_odom:
            self.odometer = self.odometer._replace(trail=((self.time, pose),))
            self.reset_joint_states(ODOM_X, pose, covariance)
        self.pose_resets += 1
        means, F, Q = self._identity_transition()
        for forgotten in (POSE_BLOCK, self.layout.wanders, self.layout.episodic):
            means[:, forgotten] = 0.0
            F[forgotten] = 0.0
        means[:, POSE_BLOCK] = pose
        Q[POSE_BLOCK, POSE_BLOCK] = covariance
        for index in self.layout.wanders:
            Q[index, index] = self.variance_scales[index]
        self.transition(means, F, Q)
        self.belief = Belief.alike(self.layout.hypotheses.usual, self.belief.merged)

    def shift_pose(self, offset: Pose) -> None:
        """Add an offset d to the pose, and d d' to its covariance, since either may be right.

        The position's part and the yaw's are taken to be independent.
        """
        dx, dy, turn = offset
        self.pose_resets += 1
        means, F, Q = self._identity_transition()
        means[:, POSE_BLOCK] += offset
        Q[POSITION_BLOCK, POSITION_BLOCK] = np.outer((dx, dy), (dx, dy))
        Q[YAW, YAW] = turn**2
        self.transition(means, F, Q)

    def move_in_base_frame(self, step: Point, variance: float) -> None:
        """Make up, in `map` and in `odom`, for a step in the base frame that was missed.

        The step is (forward, left) in m, and has the `variance` on each axis.
        """
        self.pose_resets += 1
        means, F, Q = self._identity_transition()
        for x_index, y_index, yaw_index in (POSE, ODOM_POSE):
            move = complex(*step) * np.exp(1j * means[:, yaw_index])  # Turned by each one's yaw.
            means[:, x_index] += move.real
            means[:, y_index] += move.imag
            Q[x_index, x_index] = Q[y_index, y_index] = variance
        self.transition(means, F, Q)

    def widen_pose(
        self, position_variance: float, yaw_variance: float, in_odom: bool = False
    ) -> None:
        """Allow for a move that dead reckoning did not see; in the map, or `in_odom` as well."""
        means, F, Q = self._identity_transition()
        added = position_variance, position_variance, yaw_variance
        Q[POSE, POSE] = added  # Two tuples of indices pick a diagonal.
        if in_odom:
            Q[ODOM_POSE, ODOM_POSE] = added
        self.transition(means, F, Q)

    def clone_pose(self, first: int, odom_pose: Pose) -> None:
        """Copy the pose into three states from `first` on (stochastic cloning).

        The copy keeps all the pose's correlations, so a later measurement can be of the motion
        between the two. The pose in `odom` becomes `odom_pose`, which is how a sensor of motion
        passes on its correction of the last step.
        """
        means, F, Q = self._identity_transition()
        clone = slice(first, first + len(POSE))
        means[:, clone] = means[:, POSE_BLOCK]
        F[clone] = F[POSE_BLOCK]
        Q[clone, clone] = _CLONE_VARIANCE * np.eye(len(POSE))
        means[:, ODOM_POSE_BLOCK] += np.subtract(odom_pose, self.odom_pose)
        self.transition(means, F, Q)

    # The map

    def add_feature(self, identity: int, position: Array, J: Array, noise: Array) -> None:
        """Put a map point in the state. Its error is `J` times the moving states' plus `noise`."""
        self.belief = self.belief.with_feature(identity, position, J, noise)

    def drop_features(self, identities: Collection[int]) -> None:
        """Take map points out of the state."""
        self.belief = self.belief.without_features(identities)

    def _identity_transition(self) -> tuple[Array, Array, Array]:
        """Return the means, F = I and Q = 0, for an operation to edit.

        A row of zeros in F makes a state forget its past, and Q then gives its new variance.
        """
        identity = self.layout.identity
        return self.belief.bank.means.copy(), identity.copy(), np.zeros(identity.shape)


def _covariance_of(P: list[list[float]], x_index: int, y_index: int, yaw_index: int) -> Covariance:
    """Pick one pose's covariance out of a larger one."""
    x_row, y_row, yaw_row = P[x_index], P[y_index], P[yaw_index]
    return Covariance(
        xx=x_row[x_index],
        xy=x_row[y_index],
        x_yaw=x_row[yaw_index],
        yy=y_row[y_index],
        y_yaw=y_row[yaw_index],
        yaw=yaw_row[yaw_index],
    )
