"""Decides which estimates go out, and with which stamps. Stamps are nanoseconds."""

from kf_localization.estimator.output import Estimate
from kf_localization.estimator.timeline import SAME_TIME
from kf_localization.messages.records import SECOND
from kf_localization.parameters.schema import Settings


class Stamping:
    """Applies `max_output_rate` and `predict_to_current_time`."""

    def __init__(self, settings: Settings) -> None:
        self._rate = settings.max_output_rate
        self._longest_prediction = round(settings.history * SECOND)
        self._next_due = 0.0
        """On the estimator's clock, s."""
        self._last_predicted = 0

    def admits(self, time: float) -> bool:
        """Tell whether a tick at the estimator's `time` is due under a limited rate."""
        if time < self._next_due - SAME_TIME:
            return False
        # The first term keeps the mean rate exact; the second prevents a burst after a gap.
        self._next_due = max(self._next_due + 1 / self._rate, time + 0.5 / self._rate)
        return True

    def predicted(self, stamp: int, estimate: Estimate, now: int) -> tuple[int, Estimate] | None:
        """Carry an estimate on to the receiving clock's `now`, unless that has been published."""
        present = stamp + min(max(now - stamp, 0), self._longest_prediction)
        came_in_a_burst = 0 <= self._last_predicted - present < self._longest_prediction
        if came_in_a_burst:
            return None
        self._last_predicted = present
        return present, estimate.predicted((present - stamp) / SECOND)
