"""Judges the steps of anything that counts up: an encoder, a driver's pose, a tracker's pose.

Any of those is called a *counter* here. A *step* is its change between two readings, as a vector
of one to three distances, m; a turn counts as the distance at the wheels' rim. The *claimed*
motion is what the velocity in the same messages adds up to, and is a second account of the step.
Complex numbers stand for plane vectors, forward + i left.
"""

import enum
import math
from collections.abc import Sequence

from kf_localization.models.similarity import Similarity
from kf_localization.models.spatial import Transform

STOPPED = 0.03
"""A slower robot is taken to stand, m/s."""
_SUDDEN_SPEED = 3.0
"""No robot gains or loses this much from one reading to the next, m/s."""
_TOP_OVER_SUDDEN_SPEED = 3
"""Nor does a slow robot gain or lose more than its top speed divided by this."""
_LEAST_RESET = 0.02
"""A shorter step to zero is as likely a wheel that rocks there, m."""
_NEAR_ZERO_STEPS = 2
"""A counter that starts again may have counted this many expected steps by its first message."""
_NEAR_ZERO_SHARE = 0.05
"""It may also have counted this share of what it lost, since the expected step may be zero."""
_RESET_STEPS = 3
"""A counter within this many expected steps of where it should be may just be passing zero."""
_SAME_STEP = 0.2
"""A step that differs from the last by less than this share confirms a sudden speed."""
_FROZEN_TRAVEL = 0.15
"""A counter is frozen only once it has stayed the same over this much claimed travel, m."""
_FROZEN_TIME = 0.7
"""It must also have stayed the same for this long, which outlasts a slowly read one, s."""
_STALE_TIME = _FROZEN_TIME / 2
"""A speed that repeats beside a counter that has stood this long was merely left in place, s."""
_STRETCHES_COMPARED = 7
"""Claimed and counted motion are compared by the median of this many stretches."""
_SHORTEST_STRETCH = 0.1
"""A stretch is at least this long, so that single counts matter little, m."""
_FEWEST_STEPS = 5
"""A stretch is at least this many steps long, so that the jitter of stamps matters little."""


class Fault(enum.Enum):
    """Why a counter's step is not the motion."""

    RESET = enum.auto()
    """It fell back to zero, as when its driver restarts."""
    JUMP = enum.auto()
    """It took a step that no robot could, as at an overflow."""
    FROZEN = enum.auto()
    """It stands while its messages claim motion."""


class Increments:
    """Finds one counter's resets, jumps and freezes, and the scale of its claimed motion.

    `max_speed` is the robot's, m/s. `slack` is what any step may be off by, m, and `stamp_error`
    what a stamp may be off by, s.
    """

    def __init__(self, max_speed: float, slack: float, stamp_error: float = 0.0) -> None:
        self._max_speed = max_speed
        self._slack = slack
        self._stamp_error = stamp_error
        self._sudden_speed = min(_SUDDEN_SPEED, max_speed / _TOP_OVER_SUDDEN_SPEED)
        self._last_step: Sequence[float] = ()
        self._unchanged_for = math.inf
        """How long the counter has stood, s."""
        self._claimed_travel = 0.0
        """The travel that has been claimed while the counter stood, m."""
        self._last_claimed_speed = 0.0
        self._claim_fit = Similarity(_STRETCHES_COMPARED)
        self.is_stale = False
        """Whether the counter stands, and the driver has merely left its last speed in place."""
        self.claim_ratio: float | None = None
        """The claimed motion over the counted one, once that is known. It should be 1."""

    def judge(
        self, step: Sequence[float], expected: Sequence[float], from_zero: float, dt: float
    ) -> Fault | None:
        """Take a step over `dt` seconds; return why it cannot be motion, or None if it can.

        `expected` is the step that the recent speed gives, and `from_zero` the distance of the new
        reading from the counter's zero, m. With surprise = |step - expected|:

            reset: the reading is near zero, and the surprise is several expected steps
            jump:  surprise > sudden_speed T + |expected| / dt * stamp_error + slack,
                   or |step| > max_speed (T + stamp_error)

        T is the time that the step covers. A second step like the last is no surprise.
        """
        last_step = self._last_step
        self._last_step = step
        length = math.hypot(*step)
        if not length:
            return None
        expected_length = math.hypot(*expected)
        surprise = math.dist(step, expected)
        # A counter that is read more seldom than it is sent covers all the time that it stood.
        covered = dt + self._unchanged_for if self._unchanged_for < _FROZEN_TIME else dt
        self._unchanged_for = 0.0
        self._claimed_travel = 0.0

        is_near_zero = (
            from_zero <= _NEAR_ZERO_STEPS * expected_length + _NEAR_ZERO_SHARE * surprise
        )
        if is_near_zero and surprise > _RESET_STEPS * expected_length + _LEAST_RESET:
            return Fault.RESET

        allowed = (
            self._sudden_speed * covered + expected_length / dt * self._stamp_error + self._slack
        )
        is_sudden = surprise > allowed and (
            not last_step or math.dist(step, last_step) > _SAME_STEP * length
        )
        is_too_fast = length > self._max_speed * (covered + self._stamp_error)
        return Fault.JUMP if is_sudden or is_too_fast else None

    def judge_unchanged(self, claimed_speed: float, dt: float) -> Fault | None:
        """Take a reading that has not changed, with the speed that its message claims, m/s.

        A speed that is the very same as the last is no evidence of motion.
        """
        speed_repeats = claimed_speed == self._last_claimed_speed
        self._last_claimed_speed = claimed_speed
        self._unchanged_for += dt
        self.is_stale = speed_repeats and self._unchanged_for > _STALE_TIME
        if abs(claimed_speed) < STOPPED:  # A gyro's bias, or noise.
            self._claimed_travel = 0.0
        elif not speed_repeats:
            self._claimed_travel += claimed_speed * dt
        is_frozen = (
            abs(self._claimed_travel) > _FROZEN_TRAVEL and self._unchanged_for > _FROZEN_TIME
        )
        return Fault.FROZEN if is_frozen else None

    def compare(self, counted: complex, claimed: complex, shortest_stretch: float = 0.0) -> None:
        """Take a good step and its claimed motion, m, until `claim_ratio` is known."""
        if self.claim_ratio is not None:
            return
        stretch = max(shortest_stretch, _SHORTEST_STRETCH, _FEWEST_STEPS * abs(counted))
        self._claim_fit = self._claim_fit.after(counted, claimed, stretch)
        if self._claim_fit.is_full:
            self.claim_ratio = self._claim_fit.scale


class StuckPosition:
    """Notices a pose whose yaw goes on, while its position stays although its twist travels."""

    def __init__(self) -> None:
        self._last_pose: Transform | None = None
        self._has_moved = False
        """Whether the position has ever changed."""
        self._has_turned = False
        """Whether the orientation has changed since the position last did."""
        self._last_speed = 0.0
        self._claimed_travel = 0.0
        """The travel that has been claimed, without a stop, since the position last changed, m."""
        self._claimed_for = 0.0
        """The time that this travel took, s."""
        self.is_stuck = False
        """Whether the twist must give the travel: at once, if the position has never changed."""
        self.is_proven = False
        """Whether the twist has travelled so far that the position cannot merely be late."""

    def note(self, pose: Transform, speed: float, dt: float) -> None:
        """Take a pose, and the speed over the ground that its message claims, m/s."""
        last = self._last_pose
        self._last_pose = pose
        if last is None:
            return
        if pose.translation[:2] != last.translation[:2]:
            self._has_moved = True
            self._has_turned = self.is_stuck = self.is_proven = False
            self._claimed_travel = self._claimed_for = 0.0
            return

        if pose.rotation != last.rotation:
            self._has_turned = True
        speed_is_left_in_place = self._has_moved and speed == self._last_speed
        self._last_speed = speed
        claims_motion = speed >= STOPPED  # A speed that is NaN claims none.
        if not claims_motion:
            self._claimed_travel = self._claimed_for = 0.0
        elif not speed_is_left_in_place:
            self._claimed_travel += speed * dt
            self._claimed_for += dt

        if self._has_turned and self._claimed_travel:
            if self._claimed_travel > _FROZEN_TRAVEL and self._claimed_for > _FROZEN_TIME:
                self.is_proven = True
            self.is_stuck = self.is_proven or not self._has_moved
