"""Checks the baseline, the line between two antennas, to find antennas that are swapped.

The check must not rest on the filter's heading, which swapped antennas would have turned round. So
it takes the rotation from `odom` to the map from one antenna's own track. With complex numbers for
plane vectors:

    rotation = direction of (the antenna's travel in the map / its travel in odom)
    expected baseline = rotation * (this antenna - the other antenna, in odom)
    measured baseline = this fix - the other antenna's fix, in the map

The ratio of the measured baseline to the expected is 1 if the mounts are right, and -1 if they are
swapped.
"""

from collections.abc import Mapping
from typing import NamedTuple

from kf_localization.estimator.search import Match
from kf_localization.health import causes
from kf_localization.health.notice import Notice
from kf_localization.models.similarity import CLEAR_SIGMAS, Mismatch, Similarity
from kf_localization.parameters.schema import Sense, Settings

_COMPARISONS = 3
"""The number of baselines that a verdict rests on, so that one outlier does not decide it."""
_LEAST_TRAVEL = 0.5
"""A shorter drive gives no direction, however good the fixes are, m."""
_LEAST_BASELINE = 0.125
"""Antennas that are closer together give no direction, however good the fixes are, m."""
_SAME_TIME = 0.5
"""Dead reckoning can join the fixes of two antennas that are this far apart in time, s."""


def baseline_partners(name: str, settings: Settings) -> list[str]:
    """Return the sensors that a sensor's baseline is checked against.

    Those are the ones that are listed before it, so that only one of a swapped pair is set aside.
    A receiver and a source of poses measure in different frames, and share no baseline.
    """
    is_receiver = {other: Sense.EARTH in each.senses for other, each in settings.sensor.items()}
    alike = [other for other in settings.sensor if is_receiver[other] == is_receiver[name]]
    return alike[: alike.index(name)]


class Baseline(NamedTuple):
    """The evidence so far on the baseline from a partner's antenna to this sensor's."""

    travel_fit: Similarity = Similarity(1)
    """Fits the antenna's latest stretch in `odom` to the same stretch in the map."""
    baseline_fit: Similarity = Similarity(_COMPARISONS)
    """Fits the expected baselines to the measured ones."""
    partner: str = ''
    """The sensor that was last compared with."""

    def after(self, previous: Match, fix: Match, partners: Mapping[str, Match]) -> 'Baseline':
        """Return the evidence after a fix, given the previous one and each partner's latest."""
        least_travel = max(CLEAR_SIGMAS * fix.white_variance**0.5, _LEAST_TRAVEL)
        travel_fit = self.travel_fit.after(
            fix.in_odom - previous.in_odom, fix.in_map - previous.in_map, least_travel
        )
        has_stretch_ended = travel_fit.ratios is not self.travel_fit.ratios
        if has_stretch_ended and travel_fit.scale > 0:
            rotation = travel_fit.ratios[0] / travel_fit.scale
            for partner, other in partners.items():
                if fix.time - other.time < _SAME_TIME:
                    return Baseline(travel_fit, self._compared(fix, other, rotation), partner)
        return self._replace(travel_fit=travel_fit)

    def fault(self) -> Notice | None:
        """Return a warning if the baseline points the wrong way."""
        if not self.baseline_fit.is_full:
            return None
        mismatch = self.baseline_fit.mismatch()
        if mismatch not in (Mismatch.BACKWARDS, Mismatch.QUARTER_TURN):
            return None
        return causes.ANTENNAS_SWAPPED.about(other=self.partner, how=mismatch.value)

    def _compared(self, fix: Match, other: Match, rotation: complex) -> Similarity:
        """Return the baseline's fit with one more comparison, unless that is lost in its noise."""
        expected = rotation * (fix.in_odom - other.in_odom)
        measured = fix.in_map - other.in_map
        variance = sum(each.white_variance + each.wander_sigma**2 for each in (fix, other))
        return self.baseline_fit.interrupted().after(expected, measured, _LEAST_BASELINE, variance)
