"""Turns one joint's positions and velocities into the rotation since its last reading."""

import math
from dataclasses import dataclass

from kf_localization.health import wheel_causes
from kf_localization.health.outcome import Notice
from kf_localization.messages.increments import Fault, Increments
from kf_localization.models.similarity import FAR_OFF

_FINEST_COUNT, _COARSEST_COUNT = 1e-7, math.tau / 15
"""Below is rounding; above, a hub motor's Hall sensors are the coarsest encoders in use, rad."""
_COUNT_SIGHTINGS, _COUNT_PATIENCE = 3, 4
"""A count must be seen this often, and within this many differences at first."""
_PROMPT = 0.3
"""Within this time no wheel makes half a turn unseen, s."""
_SLACK = 0.003
"""What backlash and stamps' jitter add to a step at the rim, m."""
_LONGEST_GUESS = 0.5
"""Refused readings are bridged with the last rate for no longer, s."""
_SHORTEST_INTERVAL, _LONGEST_BORROWED = 0.01, 0.25
"""Bounds on the time that a step may hold beyond its stamps' difference, s."""
_FAULTS = {
    Fault.RESET: wheel_causes.POSITION_RESET,
    Fault.JUMP: wheel_causes.POSITION_JUMPED,
}


class CountSize:
    """Finds an encoder's count as the least by which its steps keep differing."""

    def __init__(self) -> None:
        self._least = math.inf
        self._seen = self._missed = 0

    @property
    def angle(self) -> float:
        """One count; zero until it is known."""
        return self._least if self._seen >= _COUNT_SIGHTINGS else 0.0

    def note(self, difference: float) -> None:
        """Take the difference between two successive steps."""
        if not _FINEST_COUNT < difference < _COARSEST_COUNT:
            return
        self._missed += 1
        was_a_glitch = self._seen < _COUNT_SIGHTINGS and self._missed > _COUNT_PATIENCE
        if difference < 0.99 * self._least or was_a_glitch:
            self._least, self._seen, self._missed = difference, 1, 0
        elif difference < 1.01 * self._least:
            self._seen += 1


class Unwrapper:
    """Undoes the wraps of an encoder that has so far stayed within one turn."""

    def __init__(self, position_scale: float) -> None:
        self._span = math.tau * abs(position_scale)
        self.unbounded = self._has_wrapped = False
        self._large_steps = 0

    def note(self, position: float) -> None:
        """Take a position; one outside a turn shows that it never wraps."""
        self.unbounded = abs(position) > 1.01 * self._span

    def shortest(self, difference: float) -> float:
        """Return a difference of positions, less any whole wraps."""
        return difference if self.unbounded else math.remainder(difference, self._span)

    def undo(
        self, position: float, change: float, expected: float, dt: float, has_velocity: bool
    ) -> tuple[float, bool]:
        """Return the true change, and whether whole turns may have been missed."""
        large = abs(change) > self._span / 2
        self._large_steps += int(large)
        if large and self._large_steps == 2:  # One that does not wrap would have left by now.
            self._has_wrapped, expected = True, expected if has_velocity else 0.0
        if abs(change - expected) > self._span / 2:
            unwrapped = expected + self.shortest(change - expected)
            as_expected = abs(unwrapped - expected) < 0.2 * abs(expected) + 0.1 * self._span
            is_no_reset = dt < _PROMPT and abs(position) > 2 * abs(expected)
            if as_expected or is_no_reset or self._has_wrapped:
                change, self._has_wrapped = unwrapped, True
        return change, self._has_wrapped and not has_velocity and change != 0 and dt > _PROMPT


@dataclass(slots=True)
class JointStep:
    """One wheel's motion, rad and rad/s."""

    angle: float
    rate: float
    sampled: bool = False
    guessed: bool = False
    """Whether the reading was refused."""
    notice: Notice | None = None


class Encoder:
    """Prefers positions, which survive lost messages. An absent value is NaN."""

    def __init__(self, radius: float, max_speed: float, position_scale: float) -> None:
        self._radius, self._max_rate = radius, max_speed / radius
        self.count, self._unwrapper = CountSize(), Unwrapper(position_scale)
        self.increments = Increments(max_speed, _COARSEST_COUNT * radius)
        self.position = self._velocity = math.nan
        self._rate = self._last_change = self._last_dt = self._guessed_for = 0.0
        self._credited = 0.0
        """Rotation already reported from velocities since the position was last read."""
        self._has_moved = False

    def counted_on(self, position: float, dt: float) -> bool | None:
        """Tell whether a position follows from the last; None if the wheel has yet to show it."""
        if not self._has_moved or math.isnan(position):
            return None
        expected = self._rate * dt
        surprise = self._unwrapper.shortest(position - self.position - expected)
        return abs(surprise) <= abs(expected) + 3 * _SLACK / self._radius + 2 * self.count.angle

    def surprised_by_zero(self, dt: float) -> bool:
        """Tell whether a position of zero could not follow from the motion so far."""
        expected = self._rate * dt
        return abs(self.position + expected) > abs(expected) + _FINEST_COUNT

    @property
    def _has_other_units(self) -> bool:
        ratio = self.increments.claim_ratio
        return ratio is not None and not 1 / FAR_OFF < ratio < FAR_OFF

    def step(self, position: float, velocity: float, dt: float, usual_dt: float) -> JointStep:
        """Take a reading `dt` seconds after the last."""
        mean = velocity if math.isnan(self._velocity) else (self._velocity + velocity) / 2
        change, self._velocity = position - self.position, velocity
        if not math.isnan(position):
            self.position = position
            if not self._unwrapper.unbounded:
                self._unwrapper.note(position)
        if not dt:
            return JointStep(0.0, 0.0)
        has_velocity = not math.isnan(velocity)
        is_never_set = position == change == 0 and has_velocity and not self._has_moved
        if math.isnan(change) or is_never_set:
            return self._from_velocity(mean, velocity, dt)
        if not change and self.increments.stands(mean * self._radius if has_velocity else 0.0, dt):
            step = self._from_velocity(mean, velocity, dt)
            step.notice = wheel_causes.POSITION_FROZEN
            return step
        change, self._credited = change - self._credited, 0.0
        return self._from_position(change, mean, dt, usual_dt)

    def _from_velocity(self, mean: float, latest: float, dt: float) -> JointStep:
        if self._has_other_units:
            ratio = self.increments.claim_ratio or math.nan  # Zero: they are never filled in.
            mean, latest = mean / ratio, latest / ratio
        if abs(mean) <= self._max_rate:
            self._rate, self._guessed_for = latest, 0.0
            step = JointStep(mean * dt, latest, sampled=True)
        else:
            self._velocity = math.nan
            step = self._guess(self._rate * dt, dt, wheel_causes.IMPOSSIBLE_SPEED)
        self._credited += step.angle
        return step

    def _from_position(
        self, change: float, velocity: float, dt: float, usual_dt: float
    ) -> JointStep:
        radius, increments, is_aliased = self._radius, self.increments, False
        is_usable = 0 < abs(velocity) <= self._max_rate and not self._has_other_units
        expected = (velocity if is_usable else self._rate) * dt
        if not self._unwrapper.unbounded:
            change, is_aliased = self._unwrapper.undo(
                self.position, change, expected, dt, is_usable
            )
        self.count.note(abs(change - self._last_change))
        # After a bad stamp, a step may also hold the time before.
        held = max(dt, usual_dt, min(self._last_dt, _LONGEST_BORROWED), _SHORTEST_INTERVAL)
        self._last_change, self._last_dt = change, dt
        from_zero = abs(self.position) * radius
        if fault := increments.judge((change * radius,), (expected * radius,), from_zero, held):
            return self._guess(expected, dt, _FAULTS[fault])
        self._has_moved = self._has_moved or change != 0
        rate = change / max(dt, held / 20)
        # Stamps that bunch may yet be of readings that were evenly spread.
        if dt < usual_dt / 2 and abs(change / usual_dt - self._rate) < abs(rate - self._rate):
            rate = change / usual_dt
        self._rate, self._guessed_for = rate, 0.0
        if not math.isnan(velocity):
            increments.compare(change * radius, velocity * dt * radius)
        is_proven = is_usable and increments.claim_ratio is not None
        notice = wheel_causes.POSITION_ALIASED if is_aliased else None
        return JointStep(change, velocity if is_proven else rate, notice=notice)

    def _guess(self, expected: float, dt: float, notice: Notice) -> JointStep:
        """Bridge a refused reading with the motion so far, but not for long."""
        if self._guessed_for > _LONGEST_GUESS:
            expected = self._rate = 0.0
        self._guessed_for += dt
        return JointStep(expected, expected / dt, sampled=True, guessed=True, notice=notice)
