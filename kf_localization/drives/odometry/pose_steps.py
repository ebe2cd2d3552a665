"""Takes the steps of a driver's pose, where they can be motion.

Complex numbers stand for plane vectors, forward + i left.
"""

import math

from kf_localization.drives.kinematics import at_the_rim
from kf_localization.health import wheel_causes
from kf_localization.health.record import Health
from kf_localization.messages.increments import STOPPED, Fault, Increments
from kf_localization.models.planar import STANDING, Pose, Twist, between, mixed, twist_of, wrap
from kf_localization.models.similarity import FAR_OFF
from kf_localization.parameters.schema import DRIVE

_SLACK = 0.05
"""What a pose's step may be off by, m."""
_STAMP_ERROR = 0.3
"""What the stamp of a driver that works out a pose may be off by, and its twist may lag by, s."""
_HELD_SPEED = 0.97
"""A twist that keeps this share of its speed is not fading towards a stop."""
_NO_TWIST = 0.01
"""A twist that shows a smaller share of the pose's motion is not filled in."""
_SPEED_MEMORY = 0.1
"""The time constant over which the speed by the poses is averaged, s."""
_FAULT_NOTICES = {
    Fault.RESET: wheel_causes.POSE_RESET,
    Fault.JUMP: wheel_causes.POSE_JUMPED,
    Fault.FROZEN: wheel_causes.POSE_FROZEN,
}


class PoseSteps:
    """Turns each pose into the motion since the last one, in the base frame.

    The step is the constant twist whose arc leads from the last pose to this one. While the pose
    stands and the twist goes on, the twist's motion is *credited*: it is passed on at once, and
    taken off the pose's next step.

    `reach` is the distance at which a turn counts as travel, m.
    """

    def __init__(self, reach: float, max_speed: float, health: Health) -> None:
        self._reach = reach
        self._health = health
        self._increments = Increments(max_speed, slack=_SLACK, stamp_error=_STAMP_ERROR)
        self._last_pose: Pose | None = None
        self._has_moved = False
        """Whether the pose has ever changed."""
        self._has_turned = False
        """Whether its yaw has ever changed."""
        self._lacks_yaw = False
        """Whether the twist has turned, while the yaw never has."""
        self._is_behind = False
        """Whether the twist has taken over from a standing pose, whose next step is no motion."""
        self._credited = STANDING
        """The motion that has been credited since the pose last changed."""
        self._claimed_speed = 0.0
        """The twist's speed at the rim when the pose last changed, m/s."""
        self.speed = STANDING
        """The velocity by the steps, which is smoothed since single stamps jitter."""
        self.was_refused = False
        """Whether the latest pose had a fault."""

    def follows(self, pose: Pose | None, twist: Twist, dt: float) -> bool | None:
        """Tell whether a pose follows from the last; None if poses have never changed."""
        if not (self._has_moved and pose and self._last_pose):
            return None
        speed = max(at_the_rim(twist, self._reach), at_the_rim(self.speed, self._reach))
        distance = math.dist(pose[:2], self._last_pose[:2])
        return distance <= 2 * speed * dt + _SLACK

    def step(
        self, pose: Pose | None, twist: Twist, claimed: Twist, dt: float, is_wanted: bool
    ) -> Twist | None:
        """Return the motion over the `dt` seconds up to a pose, or None if `claimed` must serve.

        `twist` is the message's velocity, and `claimed` the step by it. Where no step `is_wanted`,
        the pose is only remembered.
        """
        last = self._last_pose
        self._last_pose = pose
        self.was_refused = False
        if last is None or pose is None:
            return None
        if not (dt and is_wanted):
            if pose != last:
                self._has_moved = True
            return None

        if pose == last:
            step = self._unchanged(twist, claimed, dt)
        else:
            x, y, turn = between(last, pose)
            step = self._changed(twist_of((x, y, wrap(turn))), pose, claimed, dt)
        # This is a first-order low-pass filter of motion / dt.
        motion = claimed if step is None else step
        gain = min(dt / _SPEED_MEMORY, 1.0)
        self.speed = mixed(self.speed, 1 - gain, motion, gain / dt)
        return step

    def _unchanged(self, twist: Twist, claimed: Twist, dt: float) -> Twist | None:
        """Return the motion for a pose that is the same as the last: a stop, or a late pose."""
        if self._is_behind or not self._has_moved:
            if any(claimed):
                self._is_behind = True
            return None
        speed = at_the_rim(twist, self._reach)
        fault = self._increments.judge_unchanged(speed, dt)
        if fault:
            self._is_behind = True
            self._refuse(fault)
            return None
        if self._increments.is_stale:  # The robot stands, so what was credited is taken back.
            taken_back = mixed(self._credited, -1)
            self._credited = STANDING
            return taken_back

        # A twist that fades is late for a stop. One that holds shows that the pose is late.
        is_fading = speed < max(_HELD_SPEED * self._claimed_speed, STOPPED)
        if is_fading:
            # Its motion belongs to an earlier step, so it still counts in the comparison.
            self._increments.compare(0j, complex(claimed.forward, claimed.left))
            return STANDING
        self._credited = mixed(self._credited, 1, claimed, 1)
        return claimed

    def _changed(self, counted: Twist, pose: Pose, claimed: Twist, dt: float) -> Twist | None:
        """Return the motion for a pose that has taken the step `counted`."""
        was_behind = self._is_behind
        credited = self._credited
        self._is_behind = False
        self._credited = STANDING
        self._claimed_speed = at_the_rim(claimed, self._reach) / dt
        self._has_moved = True
        if counted.turn != 0:
            self._has_turned = True
            self._lacks_yaw = False
        elif claimed.turn != 0 and not self._has_turned:
            self._lacks_yaw = True

        fault = self._judge(counted, pose, claimed, dt)
        if was_behind or self._lacks_yaw:
            return None
        if fault:
            self._refuse(fault)
            return None
        if self._increments.claim_ratio is None:
            self._compare(counted, mixed(claimed, 1, credited, 1), dt)
        self._warn_if_twist_differs()
        return mixed(counted, 1, credited, -1)

    def _judge(self, counted: Twist, pose: Pose, claimed: Twist, dt: float) -> Fault | None:
        """Look for a reset or a jump. A step may agree with the twist, or with those before it."""
        step, by_twist, by_speed = (
            (forward, left, turn * self._reach)
            for forward, left, turn in (counted, claimed, mixed(self.speed, dt))
        )
        speed_is_nearer = math.dist(by_speed, step) < math.dist(by_twist, step)
        expected = by_speed if speed_is_nearer else by_twist
        from_zero = at_the_rim(Twist(*pose), self._reach)
        return self._increments.judge(step, expected, from_zero, dt)

    def _compare(self, counted: Twist, claimed: Twist, dt: float) -> None:
        """Compare the travel by the pose with that by the twist, since the pose last changed."""
        by_pose = complex(counted.forward, counted.left)
        by_twist = complex(claimed.forward, claimed.left)
        # A twist that lags seems too small while the robot speeds up, so stretches outlast that.
        shortest_stretch = 2 * _STAMP_ERROR * abs(by_pose) / dt
        self._increments.compare(by_pose, by_twist, shortest_stretch)

    def _warn_if_twist_differs(self) -> None:
        ratio = self._increments.claim_ratio or 0.0
        is_filled_in = ratio > _NO_TWIST
        if is_filled_in and not 1 / FAR_OFF < ratio < FAR_OFF:
            self._health.warn(DRIVE, wheel_causes.TWIST_DIFFERS.about(ratio=ratio), once=True)

    def _refuse(self, fault: Fault) -> None:
        self._health.warn(DRIVE, _FAULT_NOTICES[fault])
        self.was_refused = True
