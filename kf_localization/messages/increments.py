"""Judges the steps of anything that counts up: an encoder, a driver's pose, a tracker's pose.

A step is a vector of one to three distances, m. A turn counts as the distance at the wheels' rim.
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
_LEAST_RESET = 0.02
"""A shorter step to zero is as likely a wheel that rocks there, m."""
_NEAR_ZERO = 0.05
"""Of the step: a counter that starts again may have counted this much by its first message."""
_REPEATS = 0.2
"""A step that differs from the last by less than this share bears that one out."""
_FROZEN_AFTER, _FROZEN_FOR = 0.15, 0.7
"""A counter is given up that stays the same over this claimed travel, m, and this long, s."""
_COMPARED, _LEAST_COMPARED, _FEWEST_STEPS = 7, 0.1, 5
"""Claims are compared with counts over this many stretches, each of this length, m, and steps."""


class Fault(enum.Enum):
    """Why a counter's step is not the motion."""

    RESET = enum.auto()
    JUMP = enum.auto()
    FROZEN = enum.auto()


class Increments:
    """`slack` is what any step may be off by, m, and `stamp_error` what a stamp may, s."""

    def __init__(self, max_speed: float, slack: float, stamp_error: float = 0.0) -> None:
        self._max_speed, self._slack, self._stamp_error = max_speed, slack, stamp_error
        self._sudden_speed = min(_SUDDEN_SPEED, max_speed / 3)
        self._last: Sequence[float] = ()
        self._unchanged_for = math.inf
        self._claimed = self._claimed_speed = 0.0
        self._claims = Similarity(_COMPARED)
        self.is_stale = False
        """Whether the counter stands, and the driver has merely left its last speed in place."""
        self.claim_ratio: float | None = None
        """Of the speeds that its messages claim to those that it counts, once that is known."""

    def judge(
        self, step: Sequence[float], expected: Sequence[float], from_zero: float, dt: float
    ) -> Fault | None:
        """Take a step that ended `from_zero` metres from the counter's zero, over `dt` seconds."""
        last, self._last = self._last or step, step
        length, usual, surprise = (
            math.hypot(*step),
            math.hypot(*expected),
            math.dist(step, expected),
        )
        if not length:
            return None
        # A counter that is read more seldom than it is sent holds all the time that it stood.
        held = dt + self._unchanged_for if self._unchanged_for < _FROZEN_FOR else dt
        self._unchanged_for = self._claimed = 0.0
        is_near_zero = from_zero <= 2 * usual + _NEAR_ZERO * surprise
        if is_near_zero and surprise > 3 * usual + _LEAST_RESET:
            return Fault.RESET
        allowed = self._sudden_speed * held + usual / dt * self._stamp_error + self._slack
        is_sudden = surprise > allowed and (
            last is step or math.dist(step, last) > _REPEATS * length
        )
        is_too_fast = length > self._max_speed * (held + self._stamp_error)
        return Fault.JUMP if is_sudden or is_too_fast else None

    def stands(self, claimed_speed: float, dt: float) -> Fault | None:
        """Take a reading that has not changed, with the speed that its message claims, m/s."""
        repeats, self._claimed_speed = claimed_speed == self._claimed_speed, claimed_speed
        self._unchanged_for += dt
        self.is_stale = repeats and self._unchanged_for > _FROZEN_FOR / 2
        if abs(claimed_speed) < STOPPED:  # A gyro's bias, or noise.
            self._claimed = 0.0
        elif not repeats:
            self._claimed += claimed_speed * dt
        is_frozen = abs(self._claimed) > _FROZEN_AFTER and self._unchanged_for > _FROZEN_FOR
        return Fault.FROZEN if is_frozen else None

    def compare(self, counted: complex, claimed: complex, least: float = 0.0) -> None:
        """Take a good step and what its message's speed claims, for stretches of `least` m."""
        if self.claim_ratio is None:
            least = max(least, _LEAST_COMPARED, _FEWEST_STEPS * abs(counted))
            self._claims = self._claims.after(counted, claimed, least)
            self.claim_ratio = self._claims.scale if self._claims.is_full else None


class StuckPosition:
    """Notices a pose whose yaw goes on, while its position stays although its twist travels."""

    def __init__(self) -> None:
        self._pose: Transform | None = None
        self._has_moved = self._has_turned = False
        self._speed = self._claimed = self._claimed_for = 0.0
        self.is_stuck = False
        """Whether the twist must give the travel: at once, if the position has never changed."""
        self.is_proven = False
        """Whether the twist has travelled so far that the position cannot merely be late."""

    def note(self, pose: Transform, speed: float, dt: float) -> None:
        """Take a pose, and the speed over the ground that its message claims, m/s."""
        last, self._pose = self._pose, pose
        if last is None:
            return
        if pose.translation[:2] != last.translation[:2]:
            self._has_moved = True
            self._has_turned = self.is_stuck = self.is_proven = False
            self._claimed = self._claimed_for = 0.0
            return
        self._has_turned = self._has_turned or pose.rotation != last.rotation
        is_left_in_place, self._speed = self._has_moved and speed == self._speed, speed
        if not speed >= STOPPED:
            self._claimed = self._claimed_for = 0.0
        elif not is_left_in_place:
            self._claimed += speed * dt
            self._claimed_for += dt
        if self._has_turned and self._claimed:
            self.is_proven |= self._claimed > _FROZEN_AFTER and self._claimed_for > _FROZEN_FOR
            self.is_stuck = self.is_proven or not self._has_moved
