"""Turns one joint's positions and velocities into the rotation since its last reading.

Positions are radians of the wheel and velocities rad/s, after the drive's scales and signs. A
value that a message lacks is NaN.
"""

import math
from dataclasses import dataclass

from kf_localization.health import wheel_causes
from kf_localization.health.notice import Notice
from kf_localization.messages.increments import Fault, Increments
from kf_localization.models.similarity import FAR_OFF

_FINEST_COUNT = 1e-7
"""A smaller angle is a rounding error, and no count, rad."""
_COARSEST_COUNT = math.tau / 15
"""One count of a hub motor's Hall sensors, the coarsest encoders in use, rad."""
_COUNT_TOLERANCE = 0.01
"""Differences within this share of each other are the same count, but for rounding."""
_COUNT_SIGHTINGS = 3
"""A count is known once it has been seen this often."""
_COUNT_PATIENCE = 4
"""A count that is not known after this many further differences was a glitch."""

_BEYOND_ONE_TURN = 1.01
"""A position of more turns than this, which allows for rounding, shows that it never wraps."""
_LARGE_STEPS_PROVING_WRAPS = 2
"""After so many steps of over half a turn, a position that does not wrap has left its turn."""
_EXPECTED_STEP_ERROR = 0.2
"""An unwrapped step may differ by this share from the expected one, as the speed changes."""
_TURN_ERROR = 0.1
"""It may differ by this share of a turn besides; a reset from a random place seldom fits so."""
_PROMPT = 0.3
"""Within this time no wheel makes half a turn unseen, s."""

_SLACK = 0.009
"""What backlash and the stamps' jitter may add to a step at the rim, m."""
_LONGEST_GUESS = 0.5
"""Refused readings are bridged with the last rate for no longer, s."""
_SHORTEST_INTERVAL = 0.01
"""A step is taken to cover at least this time, however near its stamps are, s."""
_LONGEST_BORROWED = 0.25
"""After a bad stamp a step may cover the interval before it too, but no more than this, s."""
_MOST_BUNCHED = 20
"""Stamps that bunch raise a step's rate by at most this factor."""
_FAULT_NOTICES = {
    Fault.RESET: wheel_causes.POSITION_RESET,
    Fault.JUMP: wheel_causes.POSITION_JUMPED,
}


class CountSize:
    """Finds the angle of one count of an encoder.

    Each step is a whole number of counts, and so is the difference between two steps. At a steady
    speed that difference is often a single count, so the least one that recurs is taken.
    """

    def __init__(self) -> None:
        self._candidate = math.inf
        """The least difference so far, rad."""
        self._sightings = 0
        self._differences_since = 0
        """How many differences have come since the candidate was chosen."""

    @property
    def angle(self) -> float:
        """The angle of one count, rad; zero until it is known."""
        return self._candidate if self._sightings >= _COUNT_SIGHTINGS else 0.0

    def note(self, difference: float) -> None:
        """Take the size of the difference between two successive steps, rad."""
        if not _FINEST_COUNT < difference < _COARSEST_COUNT:
            return
        self._differences_since += 1
        was_a_glitch = (
            self._sightings < _COUNT_SIGHTINGS and self._differences_since > _COUNT_PATIENCE
        )
        if difference < (1 - _COUNT_TOLERANCE) * self._candidate or was_a_glitch:
            self._candidate = difference
            self._sightings = 1
            self._differences_since = 0
        elif difference < (1 + _COUNT_TOLERANCE) * self._candidate:
            self._sightings += 1


class Unwrapper:
    """Undoes the wraps of a position that has so far stayed within one turn of its joint."""

    def __init__(self, position_scale: float) -> None:
        self._turn = math.tau * abs(position_scale)
        """One turn of the joint, in radians of the wheel."""
        self.is_unbounded = False
        """Whether a position outside one turn has shown that it never wraps."""
        self._is_known_to_wrap = False
        self._large_steps = 0

    def note(self, position: float) -> None:
        """Take a position, while it may yet wrap."""
        self.is_unbounded = abs(position) > _BEYOND_ONE_TURN * self._turn

    def shortest(self, difference: float) -> float:
        """Return a difference of positions, less any whole wraps."""
        return difference if self.is_unbounded else math.remainder(difference, self._turn)

    def undo(
        self, position: float, change: float, expected: float, dt: float, has_velocity: bool
    ) -> tuple[float, bool]:
        """Return the true change of a position, and whether whole turns may have been missed.

        Whole turns are added to `change` until it is nearest to `expected`. A reset to zero looks
        like a wrap too, so a first wrap needs evidence, or is left for `Increments` to judge.
        """
        half_turn = self._turn / 2
        if abs(change) > half_turn:
            self._large_steps += 1
            if self._large_steps == _LARGE_STEPS_PROVING_WRAPS:
                self._is_known_to_wrap = True
                if not has_velocity:  # The rate may then come from a wrap that was not undone.
                    expected = 0.0

        if abs(change - expected) > half_turn:
            unwrapped = expected + self.shortest(change - expected)
            allowed = _EXPECTED_STEP_ERROR * abs(expected) + _TURN_ERROR * self._turn
            is_as_expected = abs(unwrapped - expected) < allowed
            # A counter that has just been reset is within two steps of zero.
            is_no_reset = dt < _PROMPT and abs(position) > 2 * abs(expected)
            if is_as_expected or is_no_reset or self._is_known_to_wrap:
                change = unwrapped
                self._is_known_to_wrap = True

        is_aliased = self._is_known_to_wrap and not has_velocity and change != 0 and dt > _PROMPT
        return change, is_aliased


@dataclass(slots=True)
class JointStep:
    """One joint's motion since its last reading."""

    angle: float
    """The rotation, rad."""
    rate: float
    """The rate of rotation, rad/s."""
    sampled: bool = False
    """Whether the angle was integrated from rates, and not counted."""
    guessed: bool = False
    """Whether the reading was refused, so that the angle carries on the motion before it."""
    notice: Notice | None = None
    """A warning about the reading."""


class Encoder:
    """Reads one wheel's joint. It prefers positions, which survive lost messages, to velocities.

    `radius` is the wheel's, m, and `max_speed` the fastest that its rim can go, m/s.
    """

    def __init__(self, radius: float, max_speed: float, position_scale: float) -> None:
        self._radius = radius
        self._max_rate = max_speed / radius
        self._unwrapper = Unwrapper(position_scale)
        self.count = CountSize()
        self.increments = Increments(max_speed, slack=_COARSEST_COUNT * radius)
        self.position = math.nan
        """The last position that was read, rad."""
        self._last_velocity = math.nan
        self._rate = 0.0
        """The last rate that was believed, from positions or velocities, rad/s."""
        self._last_change = 0.0
        self._last_dt = 0.0
        self._guessed_for = 0.0
        """For how long readings have been refused, s."""
        self._credited = 0.0
        """The rotation already reported from velocities since the position was last used, rad."""
        self._has_moved = False
        """Whether the position has ever taken a good step."""
        self._has_other_units = False
        """Whether the velocities have proved not to match the positions."""

    def counted_on(self, position: float, dt: float) -> bool | None:
        """Tell whether a position follows from the last; None if the wheel has yet to show it."""
        if not self._has_moved or math.isnan(position):
            return None
        expected = self._rate * dt
        surprise = self._unwrapper.shortest(position - self.position - expected)
        # The wheel may have stopped or doubled its speed, and each reading may be a count off.
        allowed = abs(expected) + _SLACK / self._radius + 2 * self.count.angle
        return abs(surprise) <= allowed

    def surprised_by_zero(self, dt: float) -> bool:
        """Tell whether a position of zero, `dt` seconds on, could not follow from the motion."""
        expected = self._rate * dt
        return abs(self.position + expected) > abs(expected) + _FINEST_COUNT

    def step(self, position: float, velocity: float, dt: float, usual_dt: float) -> JointStep:
        """Take a reading `dt` seconds after the last; they usually come every `usual_dt`."""
        last_velocity = self._last_velocity
        self._last_velocity = velocity
        mean_velocity = velocity if math.isnan(last_velocity) else (last_velocity + velocity) / 2
        change = position - self.position
        if not math.isnan(position):
            self.position = position
            if not self._unwrapper.is_unbounded:
                self._unwrapper.note(position)
        if not dt:
            return JointStep(angle=0.0, rate=0.0)

        if math.isnan(change):
            return self._from_velocity(mean_velocity, velocity, dt)
        if not change:
            has_velocity = not math.isnan(velocity)
            is_never_filled_in = position == 0 and not self._has_moved
            if is_never_filled_in and has_velocity:
                return self._from_velocity(mean_velocity, velocity, dt)
            claimed_speed = mean_velocity * self._radius if has_velocity else 0.0
            if self.increments.judge_unchanged(claimed_speed, dt) is Fault.FROZEN:
                step = self._from_velocity(mean_velocity, velocity, dt)
                step.notice = wheel_causes.POSITION_FROZEN
                return step

        change -= self._credited
        self._credited = 0.0
        return self._from_position(change, mean_velocity, dt, usual_dt)

    def _from_velocity(self, mean_velocity: float, velocity: float, dt: float) -> JointStep:
        """Integrate the velocity by the trapezoid rule."""
        if self._has_other_units:
            # A ratio of zero shows velocities that are never filled in, and NaN refuses them.
            ratio = self.increments.claim_ratio or math.nan
            mean_velocity /= ratio
            velocity /= ratio
        if abs(mean_velocity) <= self._max_rate:
            self._rate = velocity
            self._guessed_for = 0.0
            step = JointStep(mean_velocity * dt, velocity, sampled=True)
        else:
            self._last_velocity = math.nan
            step = self._guess(self._rate * dt, dt, wheel_causes.IMPOSSIBLE_SPEED)
        self._credited += step.angle
        return step

    def _from_position(
        self, change: float, mean_velocity: float, dt: float, usual_dt: float
    ) -> JointStep:
        """Unwrap a change of position and judge it, and find the rate that goes with it."""
        radius = self._radius
        velocity_is_usable = 0 < abs(mean_velocity) <= self._max_rate and not self._has_other_units
        expected = (mean_velocity if velocity_is_usable else self._rate) * dt
        notice = None
        if not self._unwrapper.is_unbounded:
            change, is_aliased = self._unwrapper.undo(
                self.position, change, expected, dt, has_velocity=velocity_is_usable
            )
            if is_aliased:
                notice = wheel_causes.POSITION_ALIASED
        self.count.note(abs(change - self._last_change))
        self._last_change = change

        # This is the longest time that the step may really cover, given stamps that are bad.
        covered = max(dt, usual_dt, min(self._last_dt, _LONGEST_BORROWED), _SHORTEST_INTERVAL)
        self._last_dt = dt
        from_zero = abs(self.position) * radius
        fault = self.increments.judge((change * radius,), (expected * radius,), from_zero, covered)
        if fault:
            return self._guess(expected, dt, _FAULT_NOTICES[fault])
        if change:
            self._has_moved = True
        self._guessed_for = 0.0

        rate = change / max(dt, covered / _MOST_BUNCHED)
        # Stamps that bunch may yet be of readings that were evenly spread.
        stamps_bunch = dt < usual_dt / 2
        if stamps_bunch and abs(change / usual_dt - self._rate) < abs(rate - self._rate):
            rate = change / usual_dt
        self._rate = rate

        if self.increments.claim_ratio is None and not math.isnan(mean_velocity):
            self._check_units(change, claimed=mean_velocity * dt)
        # Velocities are smoother than counts, and serve once they have been checked against them.
        velocity_is_proven = velocity_is_usable and self.increments.claim_ratio is not None
        return JointStep(change, mean_velocity if velocity_is_proven else rate, notice=notice)

    def _check_units(self, counted: float, claimed: float) -> None:
        """Compare a step by the positions with the same step by the velocities, rad."""
        self.increments.compare(counted * self._radius, claimed * self._radius)
        ratio = self.increments.claim_ratio
        self._has_other_units = ratio is not None and not 1 / FAR_OFF < ratio < FAR_OFF

    def _guess(self, expected: float, dt: float, notice: Notice) -> JointStep:
        """Bridge a refused reading with the expected rotation, but not for long."""
        if self._guessed_for > _LONGEST_GUESS:
            expected = 0.0
            self._rate = 0.0
        self._guessed_for += dt
        return JointStep(expected, expected / dt, sampled=True, guessed=True, notice=notice)
