"""Turns one joint's positions and velocities into the rotation since its last reading."""

import math
from dataclasses import dataclass, replace

from kf_localization.drives.encoder_checks import (
    COARSEST_COUNT,
    CountSize,
    Stillness,
    UnitCheck,
    Unwrapper,
)

_SLACK = 0.003
"""What backlash and stamps' jitter add to a step at the rim, m."""
_BRISK_SPEED = 0.045
"""A velocity that the position should show, m/s."""
_SUDDEN_SPEED = 5.0
"""No wheel gains or loses this much from one reading to the next, m/s."""
_LONGEST_GUESS = 0.5
"""Refused readings are bridged with the last rate for no longer, s."""
_RESTART_TIME = 0.5
"""A driver that was silent for longer may have restarted, and counted a little since, s."""
_SHORTEST_INTERVAL, _LONGEST_BORROWED = 0.01, 0.25
"""Bounds on the time that a step may hold beyond its stamps' difference, s."""


@dataclass(slots=True)
class Step:
    """One wheel's motion, rad and rad/s."""

    angle: float
    rate: float
    sampled: bool = False
    fault: str = ''
    """Why the reading was refused and the angle guessed."""
    doubt: str = ''
    """What makes the reading doubtful, though it was used."""


class Encoder:
    """Prefers positions, which survive lost messages. An absent value is NaN."""

    def __init__(self, radius: float, max_speed: float, position_scale: float) -> None:
        self._max_rate, self._slack = max_speed / radius, _SLACK / radius
        self._sudden_rate = min(max_speed / 3, _SUDDEN_SPEED) / radius
        self._brisk_rate = _BRISK_SPEED / radius
        self.count, self.units = CountSize(), UnitCheck()
        self._unwrapper, self._stillness = Unwrapper(position_scale), Stillness()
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
        return abs(surprise) <= abs(expected) + 3 * self._slack + 2 * self.count.angle

    def surprised_by_zero(self, dt: float) -> bool:
        """Tell whether a position of zero could not follow from the motion so far."""
        expected = self._rate * dt
        return abs(self.position + expected) > abs(expected) + 1e-9

    def step(self, position: float, velocity: float, dt: float, usual_dt: float) -> Step:
        """Take a reading `dt` seconds after the last."""
        mean_velocity = velocity if math.isnan(self._velocity) else (self._velocity + velocity) / 2
        change, self._velocity = position - self.position, velocity
        if not math.isnan(position):
            self.position = position
            if not self._unwrapper.unbounded:
                self._unwrapper.note(position)
        if not dt:
            return Step(0.0, 0.0)
        if math.isnan(change):
            return self._from_velocity(mean_velocity, velocity, dt)
        should_move = change == 0 and abs(velocity) > self._brisk_rate
        frozen = self._stillness.is_frozen(mean_velocity * dt if should_move else None)
        never_set = position == change == 0 and not self._has_moved and not math.isnan(velocity)
        if frozen or never_set:
            step = self._from_velocity(mean_velocity, velocity, dt)
            return step if never_set else replace(step, doubt='frozen')
        # A step may also hold the time before: after a bad stamp, or from a slowly read encoder.
        borrowed = self._last_dt if self._last_dt < _LONGEST_BORROWED else _LONGEST_BORROWED
        held_dt = max(dt, usual_dt, borrowed, self._stillness.wait(change, dt), _SHORTEST_INTERVAL)
        change, self._credited, self._last_dt = change - self._credited, 0.0, dt
        return self._from_position(change, mean_velocity, dt, held_dt, usual_dt)

    def _from_velocity(self, mean: float, latest: float, dt: float) -> Step:
        if self.units.differ:
            gain = self.units.gain or math.nan  # Zero: the driver never fills its velocities in.
            mean, latest = mean * gain, latest * gain
        if abs(mean) <= self._max_rate:
            self._rate, self._guessed_for = latest, 0.0
            step = Step(mean * dt, latest, True)
        else:
            self._velocity = math.nan
            step = self._guess(self._rate * dt, dt, 'speed')
        self._credited += step.angle
        return step

    def _from_position(
        self, change: float, velocity: float, dt: float, held_dt: float, usual_dt: float
    ) -> Step:
        velocity_is_usable = 0 < abs(velocity) <= self._max_rate and not self.units.differ
        velocity_is_proven = velocity_is_usable and self.units.gain is not None
        expected = (velocity if velocity_is_usable else self._rate) * dt
        aliased = False
        if not self._unwrapper.unbounded:
            change, aliased = self._unwrapper.undo(
                self.position, change, expected, dt, velocity_is_usable
            )
        if fault := self._fault(change, expected, dt, held_dt):
            return self._guess(expected, dt, fault)
        self._has_moved = self._has_moved or change != 0
        rate = change / max(dt, held_dt / 20)
        # Stamps that bunch may yet be of readings that were evenly spread.
        if dt < usual_dt / 2 and abs(change / usual_dt - self._rate) < abs(rate - self._rate):
            rate = change / usual_dt
        self._rate, self._guessed_for = rate, 0.0
        self.units.note(change, velocity, dt)
        rate = velocity if velocity_is_proven else self._rate
        return Step(change, rate, False, '', 'aliased' if aliased else '')

    def _fault(self, change: float, expected: float, dt: float, held_dt: float) -> str:
        """Say what is wrong with a change of position, if it cannot be motion."""
        last, self._last_change = self._last_change, change
        self.count.note(abs(change - last))
        surprise, limit = abs(change - expected), self._max_rate * held_dt
        sudden = self._sudden_rate * held_dt + COARSEST_COUNT
        if surprise <= self._slack and surprise <= sudden and abs(change) <= limit:
            return ''
        from_zero = abs(self.position)
        within_a_step_of_zero = from_zero <= 2 * abs(expected) + self._slack / 10
        near_zero_after_silence = (
            dt > _RESTART_TIME and from_zero + 5 * self._slack < surprise / 20
        )
        near_zero = within_a_step_of_zero or near_zero_after_silence
        was_reset = near_zero and surprise > 3 * abs(expected) + 3 * self._slack
        repeats_the_last = abs(change - last) < 0.2 * abs(change)
        too_sudden = surprise > sudden and not repeats_the_last
        if abs(change) > limit or (change and (was_reset or too_sudden)):
            return 'reset' if near_zero else 'jump'
        return ''

    def _guess(self, expected: float, dt: float, fault: str) -> Step:
        """Bridge a refused reading with the motion so far, but not for long."""
        if self._guessed_for > _LONGEST_GUESS:
            expected = self._rate = 0.0
        self._guessed_for += dt
        return Step(expected, expected / dt, True, fault)
