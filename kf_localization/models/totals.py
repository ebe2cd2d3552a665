"""Running totals over time, so that what happened between any two recent times can be read."""

from bisect import bisect_left
from collections.abc import Sequence
from operator import add
from typing import Any, Generic, TypeVar

_S = TypeVar('_S')
_MAX_ROWS = 20_000
"""While nothing reads them, as when the wheels are silent, every other row is dropped here."""


def interpolate(
    times: Sequence[float], rows: Sequence[Sequence[Any]], time: float
) -> Sequence[Any]:
    """Return the row at a time. Beyond either end, that end's row holds."""
    if time >= times[-1]:
        return rows[-1]
    index = bisect_left(times, time)
    if index == 0 or times[index] == time:
        return rows[index]
    share = (time - times[index - 1]) / (times[index] - times[index - 1])
    return [a + share * (b - a) for a, b in zip(rows[index - 1], rows[index], strict=True)]


class RunningTotals(Generic[_S]):
    """At each of its times: the totals so far, and a note of whatever else its owner needs."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.totals: list[Sequence[Any]] = []
        self.notes: list[_S] = []

    def append(self, time: float, increments: Sequence[Any], note: _S) -> None:
        """Add what happened since the last time."""
        totals = self.totals
        totals.append(tuple(map(add, totals[-1], increments)) if totals else increments)
        self.times.append(time)
        self.notes.append(note)
        if len(totals) > _MAX_ROWS:
            del self.times[1:-1:2], totals[1:-1:2], self.notes[1:-1:2]

    def at(self, time: float) -> Sequence[Any]:
        """Return the totals up to a time."""
        return interpolate(self.times, self.totals, time)

    def index(self, time: float) -> int:
        """Return that of the first row that is not before a time."""
        return bisect_left(self.times, time)

    def row_at(self, time: float) -> int:
        """Return the index of the row whose interval holds a time, or else -1 for the last.

        A prediction reads its facts from this row. The newest row would give it other facts each
        time that a late message makes it run again.
        """
        times = self.times
        return -1 if time >= times[-1] else bisect_left(times, time)

    def take_back(self, time: float) -> list[_S] | None:
        """Remove the rows after a late sample's time and return their notes; None for a repeat."""
        if self.times and time > self.times[-1]:
            return []
        index = self.index(time)
        if self.times[index : index + 1] == [time]:
            return None
        later = self.notes[index:]
        del self.times[index:], self.totals[index:], self.notes[index:]
        return later

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
        count = max(self.index(time) - 1, 0)
        del self.times[:count], self.totals[:count], self.notes[:count]
