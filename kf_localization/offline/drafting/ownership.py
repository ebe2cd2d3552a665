"""Tells this robot's poses from those of another, such as motion capture records for many."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.messages.records import SECOND
from kf_localization.models.spatial import yaw_of

Timed = Sequence[tuple[int, Any]]
"""A topic's records with their arrival times, which one clock gave."""
_WINDOW = SECOND
"""Motions are compared over this time, which is long against delays of delivery, ns."""
_ALIKE = 0.4
"""Two accounts of one robot's motion are correlated at least this much."""
_FEWEST_WINDOWS = 10
"""With fewer windows a correlation may be chance."""
_LEAST_VARIED = 0.3
"""A motion's sigma must be this share of its mean, since a steady one correlates with none."""
_LEAST_TURN = 0.05
"""A gyro that never turns more in a window shows only noise, rad."""
_LEVER = 0.3
"""Turns a rotation into the wheels' travel, as half of a usual track does, m."""


def moves_unlike_the_robot(poses: Timed, gyros: Sequence[Timed], joints: Sequence[Timed]) -> bool:
    """Tell whether some gyro or joints can judge the poses, and none moves when they do."""
    times = np.array([arrival for arrival, _ in poses])
    edges = np.arange(times[0], times[-1], _WINDOW)
    rows = np.array(
        [(*each.pose.translation[:2], yaw_of(each.pose.rotation)) for _, each in poses]
    )
    rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
    x, y, yaw = (_changes(edges, times, each) for each in (*rows.T[:2], np.unwrap(rows[:, 2])))
    pairs = [(np.hypot(x, y) + _LEVER * yaw, _rolled(edges, each)) for each in joints]
    pairs += [(yaw, _turned(edges, each)) for each in gyros if yaw.any()]
    pairs = [(theirs, ours) for theirs, ours in pairs if _is_varied(ours)]
    if not pairs or not (x.any() or y.any()):  # With no pose it has only a twist.
        return False
    return not any(_correlation(theirs, ours) > _ALIKE for theirs, ours in pairs)


def _changes(edges: Array, times: Array, totals: Array) -> Array:
    return np.asarray(np.abs(np.diff(np.interp(edges, times, totals))))


def _rolled(edges: Array, joints: Timed) -> Array:
    usual = [(t, each.positions) for t, each in joints if each.names == joints[-1][1].names]
    rows = [(t, *each) for t, each in usual if len(each) == len(usual[-1][1])]
    times, *positions = np.nan_to_num(np.array(rows), posinf=0.0, neginf=0.0).T
    steps = (np.abs(np.diff(np.unwrap(each), prepend=each[0])) for each in positions)
    return _changes(edges, times, np.cumsum(sum(steps, np.zeros(len(times)))))


def _turned(edges: Array, samples: Timed) -> Array:
    times, *rates = np.nan_to_num(np.array([(t, *each.rate) for t, each in samples])).T
    dt = np.diff(times, prepend=times[0]) / SECOND
    turns = np.linalg.norm(
        [_changes(edges, times, np.cumsum(each * dt)) for each in rates], axis=0
    )
    return np.asarray(turns if turns.max(initial=0.0) > _LEAST_TURN else 0 * turns)


def _is_varied(motion: Array) -> bool:
    return len(motion) >= _FEWEST_WINDOWS and motion.std() > _LEAST_VARIED * motion.mean()


def _correlation(a: Array, b: Array) -> float:
    """Return it with the largest values clipped, since resets and jumps would rule it."""
    a, b = (np.minimum(each, np.percentile(each, 95)) for each in (a, b))
    return float(np.corrcoef(a, b)[0, 1]) if a.std() and b.std() else 0.0
