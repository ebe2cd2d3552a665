"""The steps of a driver's pose, where they can be motion. Unlike twists, they are never late."""

import math

from kf_localization.drives.kinematics import at_the_rim
from kf_localization.drives.odometry.twists import STANDING, mixed
from kf_localization.drives.wheel_log import STOPPED
from kf_localization.estimator.health import Health
from kf_localization.models.planar import Pose, Twist, between, twist_of, wrap
from kf_localization.parameters.schema import DRIVE

_SLACK = 0.05
"""By which a step may differ from what the speed leads to expect, m."""
_SUDDEN_SPEED, _STAMP_ERROR = 1.5, 0.2
"""What a robot may gain from one message to the next, m/s, and a stamp may be off by, s."""
_FROZEN_AFTER, _FROZEN_FOR = 0.3, 1.2
"""A pose is given up that stays the same over this travel by the twist, m, and this long, s."""
_HELD = 0.97
"""A twist that keeps this share of its speed is not fading towards a stop."""
_SLOWEST_REFRESH = 0.3
"""A twist that repeats exactly for longer, while the pose stands, is stale, s."""
_SPEED_WINDOW = 0.1
_COMPARED_OVER, _COMPARED_AFTER, _FAR_OFF = 3.0, 2.0, 1.3
"""Twist and pose are compared over windows, s, and named after this travel, m, at this factor."""
_FAULTS = {
    'reset': 'its pose fell back to zero; that was ignored. Did its driver restart?',
    'jump': (
        'its pose took an impossible step, which was ignored. If that goes on, look for a second'
        ' publisher, or set drive.use_pose to false'
    ),
    'frozen': 'its pose stands still while its twist does not, so that is used',
}


class PoseSteps:
    """Checks each step against the twist's, and gives way to that where the pose fails."""

    def __init__(self, reach: float, max_speed: float, health: Health) -> None:
        self._reach, self._max_speed, self._health = reach, max_speed, health
        self._pose: Pose | None = None
        self._has_moved = self._has_turned = self._lacks_yaw = self._is_behind = False
        self._claimed = self._credited = STANDING
        """By the twist since the pose last changed: all of it, and what has been passed on."""
        self._claimed_speed = self._unchanged_for = 0.0
        self._last_step = STANDING
        self._recent: list[tuple[float, Twist]] = []
        self._window = 0.0, STANDING, STANDING
        self._by_pose = self._by_twist = 0.0
        self.speed = STANDING
        """Over the last few steps, since single stamps jitter."""
        self.was_refused = False

    def follows(self, pose: Pose | None, twist: Twist, dt: float) -> bool | None:
        """Tell whether a pose follows from the last; None if poses have never changed."""
        if not (self._has_moved and pose and self._pose):
            return None
        speed = max(at_the_rim(twist, self._reach), at_the_rim(self.speed, self._reach))
        return math.dist(pose[:2], self._pose[:2]) <= 2 * speed * dt + _SLACK

    def step(self, pose: Pose | None, claimed: Twist, dt: float, wanted: bool) -> Twist | None:
        """Return the motion up to a pose, or None where the twist's, `claimed`, must serve."""
        last, self._pose, self.was_refused = self._pose, pose, False
        if not (last and pose and dt and wanted):
            self._has_moved |= bool(last and pose and pose != last)
            return None
        if pose == last:
            step = self._unchanged(claimed, dt)
        else:
            x, y, turn = between(last, pose)
            step = self._changed(twist_of((x, y, wrap(turn))), pose, claimed, dt)
        self._note_speed(claimed if step is None else step, dt)
        if step:
            self._compare(step, claimed, dt)
        return step

    def _unchanged(self, claimed: Twist, dt: float) -> Twist | None:
        travel = at_the_rim(claimed, self._reach)
        if self._is_behind or not self._has_moved:
            self._is_behind = self._is_behind or travel > 0
            return None
        if travel < STOPPED * dt:  # A gyro's bias, or noise.
            self._claimed, self._unchanged_for = self._credited, 0.0
            return STANDING
        self._claimed = mixed(self._claimed, 1, claimed, 1)
        self._unchanged_for += dt
        is_stale = math.isclose(travel / dt, self._claimed_speed, rel_tol=1e-6)
        if is_stale and self._unchanged_for > _SLOWEST_REFRESH:
            # The driver has left its last twist in place, so what was passed on is taken back.
            step, self._claimed, self._credited = mixed(self._credited, -1), STANDING, STANDING
            return step
        if (
            at_the_rim(self._claimed, self._reach) > _FROZEN_AFTER
            and self._unchanged_for > _FROZEN_FOR
        ):
            self._refuse('frozen')
            self._is_behind = True
            return mixed(self._claimed, 1, self._credited, -1)
        # A twist that fades is late for a stop. One that holds shows that the pose is behind.
        if travel / dt < _HELD * self._claimed_speed:
            return STANDING
        self._credited = mixed(self._credited, 1, claimed, 1)
        return claimed

    def _changed(self, step: Twist, pose: Pose, claimed: Twist, dt: float) -> Twist | None:
        was_behind, self._is_behind = self._is_behind, False
        waited, credited = self._unchanged_for, self._credited
        self._claimed = self._credited = STANDING
        self._unchanged_for, self._claimed_speed = 0.0, at_the_rim(claimed, self._reach) / dt
        last, self._last_step = self._last_step, step
        self._has_moved, self._has_turned = True, self._has_turned or step.turn != 0
        self._lacks_yaw = not self._has_turned and (self._lacks_yaw or claimed.turn != 0)
        if was_behind or self._lacks_yaw:
            return None
        travel, held = at_the_rim(step, self._reach), dt + waited
        speed = max(at_the_rim(claimed, self._reach) / dt, at_the_rim(self.speed, self._reach))
        expected = min(speed, self._max_speed) * (held + _STAMP_ERROR)
        from_zero = at_the_rim(Twist(*pose), self._reach)
        if from_zero <= min(speed * dt, travel / 20) + 1e-9 and travel > 2 * speed * dt + 1e-3:
            return self._refuse('reset')
        repeats = at_the_rim(mixed(step, 1, last, -1), self._reach) < 0.2 * travel
        is_sudden = travel > 1.5 * expected + _SUDDEN_SPEED * held + _SLACK and not repeats
        if is_sudden or travel > self._max_speed * (held + _STAMP_ERROR):
            return self._refuse('reset' if from_zero < travel / 20 else 'jump')
        return mixed(step, 1, credited, -1)

    def _refuse(self, fault: str) -> Twist | None:
        self._health.warn(DRIVE, fault, _FAULTS[fault])
        self.was_refused = True
        return None

    def _note_speed(self, step: Twist, dt: float) -> None:
        recent, total, lasted = self._recent, STANDING, 0.0
        recent.insert(0, (dt, step))
        for count, (interval, each) in enumerate(recent, 1):
            total, lasted = mixed(total, 1, each, 1), lasted + interval
            if lasted > 0.99 * _SPEED_WINDOW:
                del recent[count:]
                break
        self.speed = mixed(total, 1 / max(lasted, _SPEED_WINDOW / 2))

    def _compare(self, step: Twist, claimed: Twist, dt: float) -> None:
        lasted, by_pose, by_twist = self._window
        by_pose, by_twist = mixed(by_pose, 1, step, 1), mixed(by_twist, 1, claimed, 1)
        self._window = lasted + dt, by_pose, by_twist
        if lasted + dt < _COMPARED_OVER:
            return
        self._window = 0.0, STANDING, STANDING
        self._by_pose += at_the_rim(by_pose, self._reach)
        self._by_twist += at_the_rim(by_twist, self._reach)
        if self._by_pose > _COMPARED_AFTER and self._by_twist > self._by_pose / 100:
            ratio = self._by_twist / self._by_pose
            if not 1 / _FAR_OFF < ratio < _FAR_OFF:
                text = f'its twist shows {ratio:.2g} times the motion of its pose, which is used'
                remedy = 'If the twist is the right one, set drive.use_pose to false'
                self._health.warn(DRIVE, 'twist', f'{text}. {remedy}', once=True)
