"""Finds a sensor's scale that is too far off for its prior, as that of a single camera is."""

import statistics

from kf_localization.drives.motion import SCALE
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.outcome import Notice
from kf_localization.estimator.snapshot import Memory, Snapshot

_LEAST_MOVE, _MOVES = 0.03, 8
"""The scale is judged by this many of the first moves that are this long by the wheels, m."""
_FAR_OFF, _STEADY = 1.2, 0.15
_WHEELS_AT_FAULT = 0.4
"""Of the difference, how far the wheels may be off instead, where no map can tell."""


class OwnScale:
    """A sensor that has once agreed with the wheels is blind when it no longer does."""

    def __init__(self, name: str, layout: Layout) -> None:
        self._index, self._missed = (layout.index[f'{name}.{n}'] for n in ('scale', 'missed'))
        self._ratios = Memory[tuple[float, ...] | None]((), outlasts_new_pose=True)

    def note(self, snapshot: Snapshot, measured: float, driven: float) -> bool:
        """Take a move's length, and that by the wheels; tell whether it is fit to fuse."""
        ratios, layout, x = self._ratios.get(snapshot), snapshot.layout, snapshot.belief.values
        if ratios is None or snapshot.coasting or self._index not in layout.learned:
            return True
        if driven < _LEAST_MOVE:
            return not ratios or _is_near(statistics.median(ratios) / x[self._index])
        ratios = (*ratios[1 - _MOVES :], measured / driven)
        ratio = statistics.median(ratios)
        is_steady = statistics.median(abs(each - ratio) for each in ratios) < _STEADY * ratio
        is_near = _is_near(ratio / x[self._index])
        is_possible = layout.low[self._index] < ratio < layout.high[self._index]
        is_settled = len(ratios) == _MOVES and is_steady and is_possible
        self._ratios.set(snapshot, None if is_settled else ratios)
        if is_settled and not is_near:
            fresh = {self._index: (ratio, (ratio / 2) ** 2), self._missed: (0.0, 0.0)}
            snapshot.forget(fresh)
            if SCALE in layout.learned and not layout.settings.has_map_frame:
                doubt = _WHEELS_AT_FAULT * min(abs(ratio - 1), 1.0) * x[SCALE]
                snapshot.doubt(SCALE, 0.0, doubt * doubt)
        return is_near or is_settled

    def notice(self, snapshot: Snapshot) -> Notice | None:
        """Return a warning if the learned scale is far from that of the wheels as given."""
        x = snapshot.belief.values
        ratio = x[self._index] * x[SCALE] / snapshot.layout.states[SCALE].mean
        if _is_near(ratio):
            return None
        text = f"its distances are {ratio:.2g} times the wheels', which is made up for"
        return Notice('scale', f'{text}. Check its scale, and the radius of the wheels')


def _is_near(ratio: float) -> bool:
    return 1 / _FAR_OFF < ratio < _FAR_OFF
