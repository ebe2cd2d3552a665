"""Fits a sensor's motion to the wheels', in order to name a gross error of scale or direction.

Travel is a complex number, forward + i left, or east + i north for a sensor that measures so.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.health import causes
from kf_localization.health.notice import Notice
from kf_localization.models.planar import wrap
from kf_localization.models.similarity import FAR_OFF, Mismatch, Similarity
from kf_localization.sensors.relative.model import FORWARD, LEFT, STEP_AXES, TURN, SensorStep

_LEAST_TRAVEL = 0.1
"""A shorter stretch gives no ratio, however good the sensor, m."""
_LEAST_TURN = 0.1
"""Nor does a smaller turn, rad."""
_LEAST_COURSE_CHANGE = math.pi / 4
"""The same for a turn that shows only in the course, which is far rougher, rad."""
_KEPT_RATIOS = 5
"""The fit is a median over this many stretches. A fault shows after three, and so does its end."""


class _Stretch(NamedTuple):
    """Two accounts of the travel over one stretch, m."""

    expected: complex = 0j
    measured: complex = 0j


class Comparison(NamedTuple):
    """The fits of a sensor's travel and of its turning to what the filter expected."""

    travel: Similarity = Similarity(_KEPT_RATIOS)
    turning: Similarity = Similarity(_KEPT_RATIOS)
    last_stretch: _Stretch = _Stretch()
    """It is kept for a sensor that measures in the map, whose turning shows only in its course."""

    def after(
        self,
        sensed: SensorStep,
        residuals: Sequence[float],
        variances: Sequence[float],
        *,
        in_the_map: bool,
    ) -> 'Comparison':
        """Take a step, with the innovation and its variance for each axis that it measures."""
        values = sensed.step[FORWARD], sensed.step[LEFT], sensed.turn
        # An axis that is not measured is zero in both accounts.
        measured = [0.0] * len(STEP_AXES)
        expected = [0.0] * len(STEP_AXES)
        variance = [0.0] * len(STEP_AXES)
        for row, axis in enumerate(sensed.axes):
            measured[axis] = values[axis]
            expected[axis] = values[axis] - residuals[row]
            variance[axis] = variances[row]
        expected_travel = complex(expected[FORWARD], expected[LEFT])
        measured_travel = complex(measured[FORWARD], measured[LEFT])
        travel_variance = max(variance[FORWARD], variance[LEFT])
        travel = self.travel.after(
            expected_travel, measured_travel, _LEAST_TRAVEL, travel_variance
        )

        expected_turn = expected[TURN]
        measured_turn = measured[TURN]
        stretch = last = self.last_stretch
        has_ended_a_stretch = travel.ratios is not self.travel.ratios
        if in_the_map and has_ended_a_stretch:
            stretch = _Stretch(
                expected=self.travel.first + expected_travel,
                measured=self.travel.other + measured_travel,
            )
            if last.expected and last.measured:
                expected_turn = wrap(cmath.phase(stretch.expected / last.expected))
                measured_turn = wrap(cmath.phase(stretch.measured / last.measured))
        least_turn = _LEAST_COURSE_CHANGE if in_the_map else _LEAST_TURN
        turning = self.turning.after(expected_turn, measured_turn, least_turn, variance[TURN])
        return Comparison(travel, turning, stretch)

    def mismatch(self, scale_sigma: float) -> Mismatch:
        """Name the sensor's gross error, given the prior on its scale."""
        if self.turning.mismatch() is Mismatch.BACKWARDS:  # A mirror turns the other way.
            return Mismatch.MIRRORED
        return self.travel.mismatch(FAR_OFF + scale_sigma)

    def notice(self, mismatch: Mismatch, *, in_the_map: bool) -> Notice:
        """Return the warning for a mismatch."""
        if mismatch is Mismatch.SCALE:
            cause = causes.OTHER_SCALE
        elif mismatch is Mismatch.ERRATIC:
            cause = causes.OTHER_MOTION
        elif mismatch is Mismatch.MIRRORED:
            cause = causes.COURSE_MIRRORED if in_the_map else causes.SENSOR_MIRRORED
        else:
            cause = causes.COURSE_TURNED if in_the_map else causes.SENSOR_TURNED
        return cause.about(scale=self.travel.scale, how=mismatch.value)
