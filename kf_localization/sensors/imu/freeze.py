"""Detects a frozen sensor: one that used to show noise, and now repeats a single value.

Repeats alone prove nothing, since a simulated or coarsely quantised sensor repeats itself whenever
the robot is steady. So the sensor must first have been seen to change from sample to sample.
"""

from typing import NamedTuple

_NOISY_AFTER = 10
"""A value that changes more often than this in a row is taken to show noise, samples."""


class Streak(NamedTuple):
    """How a sensor's latest samples have changed, and then repeated."""

    changes: int = 0
    """How often in a row the value changed. Counting may stop once that shows noise."""
    repeats: int = 0
    """How often in a row it has stayed the same since."""
    is_frozen: bool = False


class FreezeDetector:
    """The rule that takes a `Streak` from one sample to the next.

    The caller keeps the streak, so that a log can go back to an earlier one for a late sample.
    A run of changes survives up to `chance_repeats` repeats in a row. After such a run, more than
    `most_repeats` repeats are a freeze, which ends with the next change.
    """

    def __init__(self, *, chance_repeats: int, most_repeats: int) -> None:
        self._chance_repeats = chance_repeats
        self._most_repeats = most_repeats

    def after(self, streak: Streak, has_changed: bool) -> Streak:
        """Return the streak after one more sample."""
        was_noisy = streak.changes > _NOISY_AFTER
        if not has_changed:
            repeats = streak.repeats + 1
            return Streak(streak.changes, repeats, was_noisy and repeats > self._most_repeats)
        if was_noisy and not streak.repeats:
            return streak  # The usual case, for which nothing new need be built.
        if streak.repeats > self._chance_repeats:
            return Streak(changes=1)
        return Streak(changes=streak.changes + 1)
