"""Chooses a datum where none is given: the place at which the first good fixes agree."""

import math

from kf_localization.messages.records import Fix

_AGREEING_FIXES = 3
_METRES_PER_DEGREE = 111_320.0
_TOP_SPEED, _LONGEST_DRIVE = 10.0, 5.0
"""The robot may drive this fast between two fixes, for this long, m/s and s."""


class DatumSearch:
    """One for each receiver."""

    def __init__(self) -> None:
        self._agreeing: list[tuple[float, Fix]] = []

    def is_confirmed(self, fix: Fix, time: float, variance: float) -> bool:
        """Take a good fix, and tell whether enough earlier ones agree with it."""
        slack = 4 * math.sqrt(variance)
        self._agreeing = [
            (then, other)
            for then, other in self._agreeing
            if _distance(fix, other) < slack + _TOP_SPEED * min(time - then, _LONGEST_DRIVE)
        ] + [(time, fix)]
        return len(self._agreeing) >= _AGREEING_FIXES


def _distance(a: Fix, b: Fix) -> float:
    east = math.remainder(a.longitude - b.longitude, 360) * math.cos(math.radians(a.latitude))
    return math.hypot(east, a.latitude - b.latitude) * _METRES_PER_DEGREE
