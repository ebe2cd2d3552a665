"""Finds joints that count backwards, and sides that are swapped."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from kf_localization.drives.jointed import JointedDrive, Lists, RecordedMotion, Series
from kf_localization.offline.drafting.references import Reference, References, in_windows

_MOST_WHEELS = 8
"""With more wheels their signs are not searched, since each one doubles the patterns."""
_BAD_FIT = 0.04
"""With a smaller share of the wheels' motion unexplained, no wheel is flipped."""
_CLEARLY_BETTER = 0.5
"""Flipping wheels must shrink that share by this factor at least."""
_SPINNING = 0.3
"""With no turn to compare with, this share of turning counts as unexplained."""
_STRAFING = 0.05
"""This share of sideways motion counts as unexplained, since robots mostly drive ahead."""
_ALIKE = 0.6
"""A correlation that shows a sign."""
_CONTRADICTED = 10.0
"""An account's cost for each reference that it contradicts, which outweighs all others."""
_BACKWARDS = 2.0
"""The cost of driving backwards all the time, which is less likely than a wiring fault."""
_SWAPPED = 1.5
"""The cost of swapping the sides against the joints' names."""
_REVERSED = 1.2
"""The cost of reversing all wheels, or the steering: the likeliest of these faults."""


class Signs(NamedTuple):
    """One account of how the joints are wired."""

    reversed: frozenset[str] = frozenset()
    is_swapped: bool = False
    steering: int = 1

    def lists(self, lists: Lists) -> Lists:
        """Return the lists with their sides put right."""
        if not self.is_swapped:
            return lists
        left, right = lists['left_wheel_names'], lists['right_wheel_names']
        return {**lists, 'left_wheel_names': right, 'right_wheel_names': left}

    def series(self, series: Series, steering: Sequence[str]) -> Series:
        """Return the joints' motion with its signs put right."""
        signs = {**dict.fromkeys(steering, self.steering), **dict.fromkeys(self.reversed, -1)}
        return {name: signs.get(name, 1) * values for name, values in series.items()}


class SignSearch:
    """First makes the wheels agree with each other, and then with forward and left."""

    def __init__(
        self, drive: type[JointedDrive], lists: Lists, series: Series, references: References
    ) -> None:
        self._drive, self._lists, self._series, self._references = drive, lists, series, references
        self._steering = lists.get('steering_names', ())
        self._wheels = [n for each in lists.values() for n in each if n not in self._steering]
        self._size = float(np.mean([_square(in_windows(series[n])) for n in self._wheels])) or 1.0

    def best(self, start: Signs, swap_is_free: bool, may_swap: bool) -> Signs:
        """Return the likeliest account, starting from that of a description."""
        pattern = min(self._patterns(start), key=self._misfit)
        if self._misfit(pattern) > _CLEARLY_BETTER * self._misfit(start) - _BAD_FIT / 2:
            pattern = start
        flips = pattern.reversed, frozenset(self._wheels) - pattern.reversed
        swaps = (False, True) if may_swap and 'left_wheel_names' in self._lists else (False,)
        accounts = product(flips, swaps, (1, -1) if self._steering else (1,))

        def cost(signs: Signs) -> float:
            changed = len(signs.reversed ^ start.reversed) / len(self._wheels)
            prior = _REVERSED * (changed + (signs.steering != start.steering))
            return (
                prior + _SWAPPED * signs.is_swapped * (not swap_is_free) + self._wrongness(signs)
            )

        return min((Signs(*each) for each in accounts), key=cost)

    def shown(self, signs: Signs) -> RecordedMotion:
        """Return the motion under an account."""
        series = signs.series(self._series, self._steering)
        return self._drive.shown(signs.lists(self._lists), series)

    def _patterns(self, start: Signs) -> Iterator[Signs]:
        others = self._wheels[1:] if len(self._wheels) <= _MOST_WHEELS else []
        for count in range(len(others) + 1):
            for chosen in combinations(others, count):
                yield start._replace(reversed=start.reversed ^ frozenset(chosen))

    def _misfit(self, signs: Signs) -> float:
        """Return the share of the motion that is unexplained, whichever way is forward."""
        shown, references = self.shown(signs), self._references
        total = sum(_square(in_windows(each)) for each in shown.misfits)
        for steps in shown.turns.values():
            total += _unexplained(in_windows(steps) / 2, references.turn, _SPINNING)
        travel = in_windows(shown.travel)
        if references.travel:
            total += _unexplained(travel, references.travel, 0.0)
        return (total + _STRAFING * _square(travel.imag)) / self._size

    def _wrongness(self, signs: Signs) -> float:
        shown, references = self.shown(signs), self._references
        forward = in_windows(shown.travel).real
        pairs = [(in_windows(each), references.turn) for each in shown.turns.values()]
        pairs.append((forward, references.travel))
        if not references.turn and len(shown.turns) == 2:  # Then they can check each other.
            pairs.append((pairs[0][0], Reference(pairs[1][0], '')))
        contradictions = sum(_correlation(ours, theirs) < -_ALIKE for ours, theirs in pairs)
        backwards = max(-forward.sum(), 0.0) / (np.abs(forward).sum() or 1.0)
        return float(_CONTRADICTED * contradictions + _BACKWARDS * backwards)


def _square(values: Any) -> float:
    return float(np.vdot(values, values).real)


def _correlation(ours: Any, theirs: Reference | None) -> float:
    size = theirs and (_square(ours) * _square(theirs.values.real)) ** 0.5
    return float(np.dot(ours, theirs.values.real) / size) if theirs and size else 0.0


def _unexplained(ours: Any, theirs: Reference | None, share_without: float) -> float:
    if theirs is None:
        return share_without * _square(ours)
    common = float(np.vdot(theirs.values, ours).real)
    return _square(ours) - common**2 / (_square(theirs.values) or 1.0)
