"""Running totals over time, so that what happened between any two recent times can be read."""

from bisect import bisect_left
from collections.abc import Sequence
from operator import add
from typing import Any, Generic, TypeVar

_S = TypeVar('_S')
_MAX_ROWS = 20_000
"""Rows are thinned beyond this many, as they pile up while the wheels are silent."""
_EVERY_OTHER_ROW = slice(1, -1, 2)
"""The rows that thinning drops. The first and the last stay, and so the whole sum does."""


def interpolate(
    times: Sequence[float], rows: Sequence[Sequence[Any]], time: float
) -> Sequence[Any]:
    """Interpolate the row at a time linearly. Beyond either end, that end's row holds."""
    if time >= times[-1]:
        return rows[-1]
    index = bisect_left(times, time)
    if index == 0 or times[index] == time:
        return rows[index]
    share = (time - times[index - 1]) / (times[index] - times[index - 1])
    pairs = zip(rows[index - 1], rows[index], strict=True)
    return [before + share * (after - before) for before, after in pairs]


class RunningTotals(Generic[_S]):
    """A log of cumulative sums, such as the distance rolled or a gyro's integrated rate.

    Each row has a time, the totals up to then, and a note of whatever else the owner needs. What
    happened from t0 to t1 is at(t1) - at(t0), however many rows lie between them.
    """

    def __init__(self) -> None:
        self.times: list[float] = []
        self.totals: list[Sequence[Any]] = []
        self.notes: list[_S] = []

    def append(self, time: float, increments: Sequence[Any], note: _S) -> None:
        """Add a row, with what has happened since the last one."""
        totals = self.totals
        if totals:
            totals.append(tuple(map(add, totals[-1], increments)))
        else:
            totals.append(increments)
        self.times.append(time)
        self.notes.append(note)
        if len(totals) > _MAX_ROWS:
            self._drop(_EVERY_OTHER_ROW)

    def at(self, time: float) -> Sequence[Any]:
        """Return the totals up to a time."""
        return interpolate(self.times, self.totals, time)

    def index(self, time: float) -> int:
        """Return the index of the first row that is not before a time."""
        return bisect_left(self.times, time)

    def row_at(self, time: float) -> int:
        """Return the index of the row whose interval holds a time, or else -1 for the last.

        A prediction reads its facts from this row. The newest row would give it other facts each
        time that a late message makes it run again.
        """
        times = self.times
        return -1 if time >= times[-1] else bisect_left(times, time)

    def take_back(self, time: float) -> list[_S] | None:
        """Make room for a sample: remove the rows after its time, and return their notes.

        The owner appends the sample, and then those again. If a row has that very time, the sample
        is a repeat: nothing is removed, and the result is None.
        """
        if self.times and time > self.times[-1]:
            return []
        index = self.index(time)
        if index < len(self.times) and self.times[index] == time:
            return None
        later = self.notes[index:]
        self._drop(slice(index, None))
        return later

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
        last_before = max(self.index(time) - 1, 0)
        self._drop(slice(last_before))

    def _drop(self, rows: slice) -> None:
        del self.times[rows], self.totals[rows], self.notes[rows]
