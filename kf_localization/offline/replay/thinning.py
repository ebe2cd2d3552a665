"""Keeps what a run records within a fixed size, however long the run is."""

from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kf_localization.filters.core import Array

_JOINED_WITHIN = 2.5
"""Shorter gaps are closed by default, so a warning that comes once a second is one span, s."""
_MOST_SPANS = 80
"""More spans than this could not be told apart on a timeline."""


def evenly(times: Array, count: int, sizes: Array | None = None) -> NDArray[np.bool_]:
    """Choose about `count` of rising times: from each equal interval the first, or the largest."""
    chosen = np.full(len(times), len(times) <= count)
    if len(times) > count:
        # A power of two, so that what was thinned before falls evenly into the wider intervals.
        slots = times // 2.0 ** np.round(np.log2((np.ptp(times) or 1.0) / count))
        order = np.argsort(slots, kind='stable') if sizes is None else np.lexsort((-sizes, slots))
        chosen[order[np.unique(slots[order], return_index=True)[1]]] = chosen[[0, -1]] = True
    return chosen


class Series:
    """Rows that begin with a time. With `peaks`, thinning keeps the largest of that column."""

    def __init__(self, limit: int, peaks: int | None = None) -> None:
        self._limit, self._peaks = limit, peaks
        self._values, self._width = array('d'), 1

    def __len__(self) -> int:
        return len(self._values) // self._width

    def add(self, *row: float) -> None:
        """Append a row."""
        self._width = len(row)
        self._values.extend(row)
        if len(self._values) > 4 * self._limit * self._width:
            self._values = array('d', self.rows.tobytes())

    @property
    def rows(self) -> Array:
        """No more than about the limit."""
        rows = np.array(self._values).reshape(-1, self._width)
        sizes = None if self._peaks is None else rows[:, self._peaks]
        return rows[evenly(rows[:, 0], self._limit, sizes)]


class Spans:
    """The times in which something held. When they are too many, the nearest are joined."""

    def __init__(self, joined_within: float = _JOINED_WITHIN) -> None:
        self._gap = joined_within
        self._spans: list[list[float]] = []

    def add(self, time: float) -> None:
        """Note that it holds now."""
        self._extend(time, time)
        while len(self._spans) > _MOST_SPANS:
            self._gap, spans, self._spans = 1.5 * self._gap, self._spans, []
            for start, end in spans:
                self._extend(start, end)

    def _extend(self, start: float, end: float) -> None:
        if self._spans and start - self._spans[-1][1] <= self._gap:
            self._spans[-1][1] = max(self._spans[-1][1], end)
        else:
            self._spans.append([start, end])

    @property
    def rows(self) -> Sequence[Sequence[float]]:
        """Each one's start and end."""
        return self._spans
