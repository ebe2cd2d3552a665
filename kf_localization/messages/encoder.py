"""Turns one joint's positions and velocities into the rotation since its last reading."""

import math
from typing import NamedTuple

_TURN = 2 * math.pi
_COARSEST_COUNT = _TURN / 15
_UNIT_CHECK_AFTER = 3.0
"""Rotation over which velocities are compared with positions, rad."""
_FROZEN_AFTER = 2.0
"""Rotation by the velocities after which a position that never changed is given up, rad."""


class Step(NamedTuple):
    """One wheel's motion, rad and rad/s."""

    angle: float
    rate: float
    sampled: bool = False
    fault: str = ''
    """Why the reading was refused and the angle guessed."""


class CountSize:
    """Finds an encoder's count as the least by which its steps keep differing."""

    def __init__(self) -> None:
        self._least = math.inf
        self._seen = self._missed = 0

    @property
    def angle(self) -> float:
        """One count in rad; zero until it is known."""
        return self._least if self._seen >= 3 else 0.0

    def note(self, difference: float) -> None:
        """Take the difference between two successive steps."""
        if not 1e-7 < difference < _COARSEST_COUNT:
            return
        self._missed += 1
        # A smallest difference that never comes again was a glitch, and not a count.
        if difference < 0.99 * self._least or (self._seen < 3 and self._missed > 4):
            self._least, self._seen, self._missed = difference, 1, 0
        elif difference < 1.01 * self._least:
            self._seen += 1


def _units_differ(gain: float | None) -> bool:
    return gain is not None and not 0.8 < gain < 1.25


class Encoder:
    """Prefers positions, which survive lost messages. An absent value is NaN."""

    def __init__(self, radius: float, max_speed: float, position_scale: float) -> None:
        self._max_rate = max_speed / radius
        self._slack = 0.003 / radius
        self._wrap = _TURN * abs(position_scale)
        self.position = math.nan
        self._velocity = math.nan
        self._rate = self._last_change = 0.0
        self._credited = 0.0
        """Rotation already reported from velocities since the position was last read."""
        self._claimed = 0.0
        self._has_moved = self._has_wrapped = self._unbounded = False
        self._refused_for = self._last_dt = 0.0
        self._unchanged_for = math.inf
        self._large_steps = 0
        self.count = CountSize()
        self.doubt = ''
        """What makes the latest reading doubtful, though it was used."""
        self._by_position = self._by_velocity = 0.0

    @property
    def velocity_gain(self) -> float | None:
        """What velocities must be multiplied by to match positions; None until that is known."""
        if self._by_position < _UNIT_CHECK_AFTER:
            return None
        return self._by_position / self._by_velocity if self._by_velocity else 0.0

    def counted_on(self, position: float, dt: float) -> bool | None:
        """Tell whether a position follows from the last; None if the wheel has yet to show it."""
        if not self._has_moved or math.isnan(position):
            return None
        expected = self._rate * dt
        surprise = position - self.position - expected
        if not self._unbounded:
            surprise = math.remainder(surprise, self._wrap)
        return abs(surprise) <= abs(expected) + 3 * self._slack + 2 * self.count.angle

    def surprised_by_zero(self, dt: float) -> bool:
        """Tell whether a position of zero could not follow from the motion so far."""
        expected = self._rate * dt
        return abs(self.position + expected) > abs(expected) + 1e-9

    def step(self, position: float, velocity: float, dt: float, usual_dt: float) -> Step:
        """Take a reading `dt` seconds after the last."""
        self.doubt = ''
        before, self._velocity = self._velocity, velocity
        mean_velocity = velocity if math.isnan(before) else (before + velocity) / 2
        last = self.position
        if not math.isnan(position):
            self.position = position
            self._unbounded = self._unbounded or abs(position) > 1.01 * self._wrap
        if not dt:
            return Step(0.0, 0.0)
        change = position - last
        if math.isnan(change):
            return self._from_velocity(mean_velocity, velocity, dt)
        brisk = change == 0 and abs(velocity) > 0.003 * self._max_rate
        self._claimed = self._claimed + mean_velocity * dt if brisk else 0.0
        frozen = abs(self._claimed) > _FROZEN_AFTER and self._unchanged_for > 0.5
        never_set = position == change == 0 and not self._has_moved and not math.isnan(velocity)
        if frozen or never_set:
            self.doubt = '' if never_set else 'frozen'
            return self._from_velocity(mean_velocity, velocity, dt)
        # A step may also hold the time before: after a bad stamp, or from a slowly read encoder.
        waited = self._unchanged_for + dt if self._unchanged_for < 0.5 else 0.0
        allowed_dt = max(dt, usual_dt, min(self._last_dt, 0.25), waited, 0.01)
        self._unchanged_for, self._last_dt = 0.0 if change else self._unchanged_for + dt, dt
        change, self._credited = change - self._credited, 0.0
        return self._from_position(position, change, mean_velocity, dt, allowed_dt)

    def _from_velocity(self, mean: float, latest: float, dt: float) -> Step:
        gain = self.velocity_gain
        if gain == 0:
            mean = math.nan
        elif gain and _units_differ(gain):
            mean, latest = mean * gain, latest * gain
        if not abs(mean) <= self._max_rate:
            self._velocity = math.nan
            step = self._guess(self._rate * dt, dt, 'speed')
        else:
            self._rate, self._refused_for = latest, 0.0
            step = Step(mean * dt, latest, True)
        self._credited += step.angle
        return step

    def _from_position(
        self, position: float, change: float, velocity: float, dt: float, allowed_dt: float
    ) -> Step:
        gain = self.velocity_gain
        trusted = 0 < abs(velocity) <= self._max_rate and not _units_differ(gain)
        expected = (velocity if trusted else self._rate) * dt
        if not self._unbounded:
            change = self._unwrapped(position, change, expected, dt, trusted)
        surprise, limit = abs(change - expected), self._max_rate * allowed_dt
        repeats = abs(change - self._last_change) < 0.2 * abs(change)
        self.count.note(abs(change - self._last_change))
        self._last_change = change
        near_zero = abs(position) <= 2 * abs(expected) + self._slack / 10
        near_zero = near_zero or (dt > 0.5 and abs(position) + 5 * self._slack < surprise / 20)
        reset = change != 0 and near_zero and surprise > 3 * abs(expected) + 3 * self._slack
        if abs(change) > limit or reset or (change and surprise > limit / 3 and not repeats):
            return self._guess(expected, dt, 'reset' if near_zero else 'jump')
        self._has_moved = self._has_moved or change != 0
        self._rate, self._refused_for = change / max(dt, allowed_dt / 20), 0.0
        if dt < 1.5 and self._by_position < 100 * _UNIT_CHECK_AFTER:
            self._by_position += abs(change) * (not math.isnan(velocity))
            self._by_velocity += abs(velocity) * dt if abs(velocity) < 1e9 else 0.0
        return Step(change, velocity if trusted and gain else self._rate)

    def _unwrapped(
        self, position: float, change: float, expected: float, dt: float, has_velocity: bool
    ) -> float:
        """Undo a wrap, for an encoder that has so far stayed within one turn."""
        large = abs(change) > self._wrap / 2
        self._large_steps += large
        if large and self._large_steps == 2:  # A plain one would have left by now.
            self._has_wrapped, expected = True, expected * has_velocity
        if abs(change - expected) > self._wrap / 2:
            unwrapped = expected + math.remainder(change - expected, self._wrap)
            close = abs(unwrapped - expected) < 0.2 * abs(expected) + 0.1 * self._wrap
            if close or self._has_wrapped or (dt < 0.25 and abs(position) > 2 * abs(expected)):
                change, self._has_wrapped = unwrapped, True
        if self._has_wrapped and not has_velocity and change and dt > 0.3:
            self.doubt = 'aliased'
        return change

    def _guess(self, expected: float, dt: float, fault: str) -> Step:
        """Bridge a refused reading with the motion so far, but not for long."""
        if self._refused_for > 0.5:
            expected = self._rate = 0.0
        self._refused_for += dt
        return Step(expected, expected / dt, True, fault)
