"""Small things that an encoder's readings show about it over time. Angles are in rad."""

import math

_TURN = 2 * math.pi
_FINEST_COUNT, COARSEST_COUNT = 1e-7, _TURN / 15
"""Below is rounding; above, a hub motor's Hall sensors are the coarsest encoders in use."""
_COUNT_SIGHTINGS, _COUNT_PATIENCE = 3, 4
_UNIT_CHECK_AFTER, _UNIT_CHECK_UNTIL = 3.0, 300.0
"""The rotation over which velocities are compared with positions."""
_FEWEST_COMPARED = 20
"""Readings in motion. A few, as the robot starts, differ by their lag alone."""
_LONGEST_COMPARED = 1.5
"""Over a longer interval the velocities at its ends say little, s."""
_FROZEN_AFTER = 2.0
"""Rotation by the velocities after which a position that never changed is given up."""
_SLOWEST_REFRESH = 0.5
"""A position that is unchanged for longer is at rest or frozen, and not slowly read, s."""
_PROMPT, _SELDOM = 0.25, 0.3
"""Within the first no wheel makes half a turn unseen; beyond the second one may, s."""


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
        if not _FINEST_COUNT < difference < COARSEST_COUNT:
            return
        self._missed += 1
        was_a_glitch = self._seen < _COUNT_SIGHTINGS and self._missed > _COUNT_PATIENCE
        if difference < 0.99 * self._least or was_a_glitch:
            self._least, self._seen, self._missed = difference, 1, 0
        elif difference < 1.01 * self._least:
            self._seen += 1


class UnitCheck:
    """Compares the rotation by the velocities with that by the positions."""

    def __init__(self) -> None:
        self._by_position = self._by_velocity = 0.0
        self._compared = 0
        self.gain: float | None = None
        """What velocities must be multiplied by to match; zero if they are all zero."""
        self.differ = False

    def note(self, change: float, velocity: float, dt: float) -> None:
        """Take one interval's change of position and mean velocity."""
        is_settled = self.gain is not None and self._by_position > _UNIT_CHECK_UNTIL
        if dt < _LONGEST_COMPARED and not is_settled:
            self._by_position += 0.0 if math.isnan(velocity) else abs(change)
            self._by_velocity += abs(velocity) * dt if abs(velocity) < 1e9 else 0.0
            self._compared += change != 0
            if self._by_position >= _UNIT_CHECK_AFTER and self._compared >= _FEWEST_COMPARED:
                self.gain = self._by_position / self._by_velocity if self._by_velocity else 0.0
                self.differ = not 0.8 < self.gain < 1.25


class Stillness:
    """Follows a position while it does not change."""

    def __init__(self) -> None:
        self._unchanged_for = math.inf
        self._claimed = 0.0

    def is_frozen(self, claimed: float | None) -> bool:
        """Take a rotation that the velocity claims and the position lacks, if there is one."""
        self._claimed = 0.0 if claimed is None else self._claimed + claimed
        return abs(self._claimed) > _FROZEN_AFTER and self._unchanged_for > _SLOWEST_REFRESH

    def wait(self, change: float, dt: float) -> float:
        """Return the time since the last change, if that may be how seldom it is read."""
        waited = self._unchanged_for + dt if self._unchanged_for < _SLOWEST_REFRESH else 0.0
        self._unchanged_for = 0.0 if change else self._unchanged_for + dt
        return waited


class Unwrapper:
    """Undoes the wraps of an encoder that has so far stayed within one turn."""

    def __init__(self, position_scale: float) -> None:
        self._span = _TURN * abs(position_scale)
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
        self._large_steps += large
        if large and self._large_steps == 2:  # One that does not wrap would have left by now.
            self._has_wrapped, expected = True, expected * has_velocity
        if abs(change - expected) > self._span / 2:
            unwrapped = expected + self.shortest(change - expected)
            as_expected = abs(unwrapped - expected) < 0.2 * abs(expected) + 0.1 * self._span
            is_no_reset = dt < _PROMPT and abs(position) > 2 * abs(expected)
            if as_expected or is_no_reset or self._has_wrapped:
                change, self._has_wrapped = unwrapped, True
        return change, self._has_wrapped and not has_velocity and change != 0 and dt > _SELDOM
