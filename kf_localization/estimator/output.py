"""The estimate for the present: the newest snapshot, predicted on to it."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import allowances
from kf_localization.estimator.layout import ODOM_YAW, YAW
from kf_localization.estimator.limiter import (
    CATCH_UP_RATE,
    Easing,
    Limiter,
    correction_rate,
    covering,
)
from kf_localization.estimator.parts import Elevation, Motion
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.estimator.timeline import Event
from kf_localization.filters.core import Array
from kf_localization.models.planar import (
    ORIGIN,
    STANDING,
    Covariance,
    Pose,
    Twist,
    TwistVariance,
    between,
    compose,
    full_matrix,
    inverse,
    mixed,
    move,
    wrap,
)
from kf_localization.models.steady_motion import steady_step
from kf_localization.parameters.schema import Sense

UNKNOWN_POSITION_VARIANCE = allowances.UNKNOWN_POSITION_VARIANCE
UNKNOWN_YAW_VARIANCE = allowances.UNKNOWN_YAW_VARIANCE
"""These two are here for those who read an `Estimate`, whose covariance may hold them."""
_HEADING = Sense.NORTH | Sense.COURSE
"""What a sensor must sense to give a heading that does not drift."""
_HINDSIGHT_SHARE = 0.05
"""The share of its own motion by which `odom` may make up for what a sensor of motion shows."""

_UncertainPose = tuple[Pose, Covariance]


class Estimate(NamedTuple):
    """What the node publishes. Yaws are wrapped; the twist is in the base frame."""

    time: float
    pose: Pose
    covariance: Covariance
    odom_pose: Pose
    odom_covariance: Covariance
    twist: Twist
    twist_variance: TwistVariance
    located: bool
    elevation: Elevation | None = None
    """The height and the tilt, if they are estimated and `two_d_mode` is not set."""

    @property
    def map_to_odom(self) -> Pose:
        """The pose of `odom` in `map`."""
        return compose(self.pose, inverse(self.odom_pose))

    def predicted(self, ahead: float) -> 'Estimate':
        """Return the estimate for `ahead` seconds later, at the same velocity."""
        step, noise, twist_variance = steady_step(self.twist, self.twist_variance, ahead)
        pose, covariance = move(self.pose, self.covariance, step, noise)
        odom_pose, odom_covariance = move(self.odom_pose, self.odom_covariance, step, noise)
        return self._replace(
            time=self.time + ahead,
            pose=_wrapped(pose),
            covariance=covariance,
            odom_pose=_wrapped(odom_pose),
            odom_covariance=odom_covariance,
            twist_variance=twist_variance,
        )

    def held_at(self, earlier: 'Estimate') -> 'Estimate':
        """Return it with earlier poses and no velocity, and with covariances that allow for it."""
        axes = zip(self.twist_variance, self.twist, strict=True)
        return earlier._replace(
            time=self.time,
            covariance=covering(self.covariance, earlier.pose, self.pose),
            odom_covariance=covering(self.odom_covariance, earlier.odom_pose, self.odom_pose),
            twist=STANDING,
            twist_variance=TwistVariance(*(own + speed * speed for own, speed in axes)),
        )


class Output:
    """Turns the timeline's newest snapshot into the `Estimate` for each tick.

    Late data rewrites the snapshots, but the pose in `odom` must never jump. So the output keeps
    that pose itself, and adds each interval's motion to it once. What is published depends on the
    robot's sensors:

        The robot has             The pose is            The pose in `odom` is
        a map frame               the filter's, eased    dead reckoning
        else a heading sensor     the filter's           drawn to the filter's
        else a sensor of motion   that in `odom`         drawn to the filter's, slowly
        none of these             that in `odom`         dead reckoning
    """

    def __init__(self, start: Event, motion: Motion) -> None:
        self._motion = motion
        self._settings = settings = start.snapshot.layout.settings
        self._time_offsets = start.snapshot.layout.time_offsets
        self._is_flat = settings.two_d_mode
        self._has_map_frame = settings.has_map_frame
        self._has_own_pose = self._has_map_frame or settings.senses(_HEADING)
        """Whether the filter's pose is published beside that in `odom`."""
        self._corrects_odom = not self._has_map_frame and settings.senses(_HEADING | Sense.MOTION)
        """Whether the pose in `odom` is drawn to the filter's."""
        self.limiter = Limiter()
        self._easing = Easing()

        self._odom_pose = start.snapshot.odom_pose
        """The pose in the published `odom`, as of the event that was last followed."""
        self._followed_event = start
        self._followed_snapshot = start.snapshot
        """The snapshot that the event had then. It gets another if it is run again."""
        self._odom_turn = 0.0
        """The angle from the filter's dead-reckoned frame to a published `odom` that was set."""

        # These are worked out once for each snapshot.
        self._prepared_for: Snapshot | None = start.snapshot
        self._covariances = start.snapshot.pose_covariances()
        self._wheels_late_by = 0.0

    def move_to(self, pose: Pose, head: Event) -> None:
        """Put the `odom` pose at `pose`, as of the event `head`."""
        self.follow(head)
        self._easing.follow_odom(self._odom_pose, pose)
        self._odom_pose = pose
        _, _, yaw = pose
        self._odom_turn = yaw - head.snapshot.belief.values[ODOM_YAW]
        self._prepared_for = None
        self.limiter.move_to(head.time, pose)

    def follow(self, head: Event) -> None:
        """Bring the `odom` pose up to an event. Call it while the logs reach the last one."""
        if head.snapshot is not self._followed_snapshot:
            self._odom_pose = compose(self._odom_pose, self._motion_up_to(head.snapshot))
            self._followed_event = head
            self._followed_snapshot = head.snapshot

    def estimate(self, head: Event, time: float) -> Estimate:
        """Return the estimate at `time`, which is not before `head`."""
        snapshot = head.snapshot
        self.follow(head)
        step, velocity, velocity_variance = self._motion.extrapolate(snapshot, time)
        if snapshot is not self._prepared_for:
            self._prepare(snapshot, velocity)

        # Carry both poses on from the snapshot to the present.
        pose = snapshot.pose
        driven = self._odom_pose
        covariance, odom_covariance = self._covariances
        if step:
            driven, odom_covariance = move(driven, odom_covariance, *step)
            pose, covariance = move(pose, covariance, *step)

        is_unheard = self._motion.is_unheard(snapshot)
        odom_pose, odom_covariance = self._shown_in_odom(
            time, velocity, is_unheard, (driven, odom_covariance), (pose, covariance)
        )

        located = snapshot.located
        if not self._has_own_pose:
            pose = odom_pose
            covariance = odom_covariance
        elif not located:
            covariance = allowances.for_a_pose_not_found(snapshot, covariance)
        elif self._wheels_late_by:
            pose = compose(pose, mixed(velocity, self._wheels_late_by))

        # While the wheels are unheard, corrections are how the robot is followed at all.
        may_ease = self._has_map_frame and located and not is_unheard
        if may_ease and self._settings.correction_speed:
            best = pose
            rate = correction_rate(self._settings.correction_speed, velocity)
            pose = self._easing.shown(
                time, best, covariance, odom_pose, rate, snapshot.pose_resets
            )
            covariance = covering(covariance, pose, best)

        elevation = None if self._is_flat else self._elevation(snapshot, time, velocity)
        return Estimate(
            time,
            _wrapped(pose),
            covariance,
            _wrapped(odom_pose),
            odom_covariance,
            velocity,
            velocity_variance,
            located,
            elevation,
        )

    def _prepare(self, snapshot: Snapshot, velocity: Twist) -> None:
        """Work out a snapshot's covariances with their allowances, and how late its wheels are."""
        x = snapshot.belief.values
        offsets = [x[index] for index in self._time_offsets]
        covariance, odom_covariance = snapshot.pose_covariances()
        if self._odom_turn:
            odom_covariance = _turned(odom_covariance, self._odom_turn)

        if self._has_own_pose:
            if snapshot.located:
                covariance = allowances.for_the_arc(covariance)
                if snapshot.status.rival:
                    covariance = allowances.for_a_rival(
                        snapshot, snapshot.status.rival, covariance
                    )
            if offsets:
                largest = max(offsets, key=abs)
                covariance = allowances.for_the_wheels_clock(largest, x[YAW], velocity, covariance)
        else:
            covariance = allowances.for_the_arc(covariance)
            odom_covariance = allowances.for_the_arc(odom_covariance)
        self._covariances = covariance, odom_covariance

        if offsets and not self._corrects_odom:
            # If every sensor seems early, it is the wheels that are late, and so is the belief.
            self._wheels_late_by = max(min(offsets), 0.0)
        self._prepared_for = snapshot

    def _shown_in_odom(
        self,
        time: float,
        velocity: Twist,
        is_unheard: bool,
        driven: _UncertainPose,
        best: _UncertainPose,
    ) -> _UncertainPose:
        """Return the pose to show in `odom`, given that by dead reckoning and the filter's best.

        With no map frame both are in `odom`, and the best is approached if a sensor of heading or
        motion stands behind it.
        """
        driven_pose, _ = driven
        target, covariance = best if self._corrects_odom else driven
        rate = CATCH_UP_RATE
        if self._corrects_odom and not self._has_own_pose:
            rate = min(_HINDSIGHT_SHARE * math.hypot(*velocity), rate)
        shown = self.limiter.planar(time, driven_pose, target, velocity, rate, is_unheard)
        if shown is not target:
            covariance = covering(covariance, shown, target)

        if not self._has_own_pose:
            # `odom` is the only output, so it must own up to a drift that the filter knows of.
            best_pose, best_covariance = best
            in_hindsight = covering(best_covariance, shown, best_pose)
            if in_hindsight.xx + in_hindsight.yy > covariance.xx + covariance.yy:
                covariance = in_hindsight
        return shown, covariance

    def _motion_up_to(self, snapshot: Snapshot) -> Pose:
        """Return the motion since the event that was last followed, in the base frame of then.

        That event may have been run again meanwhile. The motion is then measured from its new
        result, so that what late data has changed before it does not reach `odom`.
        """
        as_followed = self._followed_snapshot
        as_it_is_now = self._followed_event.snapshot
        if as_followed is as_it_is_now:
            return between(as_followed.odom_pose, snapshot.odom_pose)
        if self._motion.is_unheard(as_followed) and not self._motion.is_unheard(as_it_is_now):
            # The one exception: late wheels replace what was only coasted.
            return between(as_followed.odom_pose, snapshot.odom_pose)
        moved = between(as_it_is_now.odom_pose, snapshot.odom_pose)

        # A step that waited in one run and not in the other ends at another time.
        if as_followed.time < as_it_is_now.time:
            return compose(self._motion_from(as_followed, as_it_is_now.time), moved)
        if as_it_is_now.time < as_followed.time:
            return compose(inverse(self._motion_from(as_it_is_now, as_followed.time)), moved)
        return moved

    def _motion_from(self, snapshot: Snapshot, end: float) -> Pose:
        """Return the motion from a snapshot up to a later time, in its base frame."""
        step = self._motion.extrapolate(snapshot, end).step
        if step is None:
            return ORIGIN
        displacement, _ = step
        return displacement

    def _elevation(self, snapshot: Snapshot, time: float, velocity: Twist) -> Elevation | None:
        """Return the height and the tilt to show, if they are estimated."""
        elevation = self._motion.elevation(snapshot, time, velocity)
        if elevation is None:
            return None
        elevation = self.limiter.spatial(time, elevation, velocity)
        return elevation if self._has_map_frame else elevation.in_odom


def rotation_matrix(angle: float) -> Array:
    """Return the 3 x 3 matrix that turns an error of (x, y, yaw) anticlockwise by an angle."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def _turned(covariance: Covariance, angle: float) -> Covariance:
    """Return R P R' for the rotation R by an angle."""
    rotation = rotation_matrix(angle)
    turned = rotation @ np.array(full_matrix(covariance)) @ rotation.T
    return Covariance._make(turned[np.triu_indices_from(turned)].tolist())


def _wrapped(pose: Pose) -> Pose:
    """Return a pose with its yaw in [-pi, pi]."""
    position_x, position_y, yaw = pose
    return position_x, position_y, wrap(yaw)
