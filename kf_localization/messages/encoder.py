"""Turns one joint's positions and velocities into the rotation since its last reading."""

import math
from typing import NamedTuple

_TURN = 2 * math.pi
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
        self._refused_for = 0.0
        self._by_position = self._by_velocity = 0.0

    @property
    def velocity_gain(self) -> float | None:
        """What velocities must be multiplied by to match positions; None until that is known."""
        if self._by_position < _UNIT_CHECK_AFTER:
            return None
        return self._by_position / self._by_velocity if self._by_velocity else 0.0

    def surprised_by_zero(self, dt: float) -> bool:
        """Tell whether a position of zero could not follow from the motion so far."""
        expected = self._rate * dt
        return abs(self.position + expected) > abs(expected) + 1e-9

    def step(self, position: float, velocity: float, dt: float, usual_dt: float) -> Step:
        """Take a reading `dt` seconds after the last."""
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
        if not self._has_moved and change == 0 and not math.isnan(velocity):
            self._claimed += mean_velocity * dt
            if position == 0 or abs(self._claimed) > _FROZEN_AFTER:
                return self._from_velocity(mean_velocity, velocity, dt)
        change, self._credited = change - self._credited, 0.0
        return self._from_position(position, change, mean_velocity, dt, max(dt, usual_dt, 0.01))

    def _from_velocity(self, mean: float, latest: float, dt: float) -> Step:
        gain = self.velocity_gain
        if gain == 0:
            mean = math.nan
        elif gain and not 0.8 < gain < 1.25:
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
        trusted = 0 < abs(velocity) <= self._max_rate and (gain is None or 0.8 < gain < 1.25)
        expected = (velocity if trusted else self._rate) * dt
        if not self._unbounded and abs(change - expected) > self._wrap / 2:
            unwrapped = expected + math.remainder(change - expected, self._wrap)
            close = abs(unwrapped - expected) < 0.2 * abs(expected) + 0.1 * self._wrap
            if close or self._has_wrapped or (dt < 0.25 and abs(position) > 2 * abs(expected)):
                change, self._has_wrapped = unwrapped, True
        surprise, limit = abs(change - expected), self._max_rate * allowed_dt
        repeats = abs(change - self._last_change) < 0.2 * abs(change)
        self._last_change = change
        near_zero = abs(position) <= 2 * abs(expected) + self._slack / 10
        reset = near_zero and surprise > 3 * abs(expected) + 3 * self._slack
        if abs(change) > limit or reset or (surprise > limit / 3 and not repeats):
            return self._guess(expected, dt, 'reset' if near_zero else 'jump')
        self._has_moved = self._has_moved or change != 0
        self._rate, self._refused_for = change / max(dt, allowed_dt / 20), 0.0
        if dt < 1.5 and self._by_position < 100 * _UNIT_CHECK_AFTER:
            self._by_position += abs(change) * (not math.isnan(velocity))
            self._by_velocity += abs(velocity) * dt if abs(velocity) < 1e9 else 0.0
        return Step(change, velocity if trusted and gain else self._rate)

    def _guess(self, expected: float, dt: float, fault: str) -> Step:
        """Bridge a refused reading with the motion so far, but not for long."""
        if self._refused_for > 0.5:
            expected = self._rate = 0.0
        self._refused_for += dt
        return Step(expected, expected / dt, True, fault)
