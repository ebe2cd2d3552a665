"""Checks the line between two antennas against the way in which the robot drives."""

from collections.abc import Mapping
from typing import NamedTuple

from kf_localization.estimator.search import Match
from kf_localization.health import causes
from kf_localization.health.outcome import Notice
from kf_localization.models.similarity import CLEAR_SIGMAS, Mismatch, Similarity

_COMPARED = 3
_LEAST_COURSE = 0.5
"""A shorter drive gives no direction, however good the fixes, m."""
_SAME_TIME = 0.5
"""Dead reckoning ties two fixes together over this long, s."""


class Baseline(NamedTuple):
    """One sensor's course, and the line to it from a sensor that is listed before it."""

    course: Similarity = Similarity(1)
    """Its angle is that of `odom` in the map."""
    line: Similarity = Similarity(_COMPARED)
    other: str = ''

    def after(self, last: Match, fix: Match, others: Mapping[str, Match]) -> 'Baseline':
        """Take a fix, and the latest of those other sensors."""
        least = max(CLEAR_SIGMAS * fix.white_variance**0.5, _LEAST_COURSE)
        course = self.course.after(fix.in_odom - last.in_odom, fix.in_map - last.in_map, least)
        has_direction = course.ratios is not self.course.ratios and course.scale > 0
        for name, other in others.items() if has_direction else ():
            expected = (fix.in_odom - other.in_odom) * course.ratios[0] / course.scale
            variance = sum(each.white_variance + each.wander_sigma**2 for each in (fix, other))
            if fix.time - other.time < _SAME_TIME:
                line = self.line.interrupted().after(
                    expected, fix.in_map - other.in_map, _LEAST_COURSE / 4, variance
                )
                return Baseline(course, line, name)
        return self._replace(course=course)

    def fault(self) -> Notice | None:
        """Return a warning if the line points the wrong way."""
        mismatch = self.line.mismatch() if self.line.is_full else Mismatch.NONE
        if mismatch not in (Mismatch.BACKWARDS, Mismatch.QUARTER_TURN):
            return None
        return causes.ANTENNAS_SWAPPED.about(other=self.other, how=mismatch.value)
