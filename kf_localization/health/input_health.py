"""The statistics of one input: its messages' rate and delay, and what became of them."""

import math
import statistics
from collections import Counter, deque
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, NamedTuple

from kf_localization.health.outcome import Outcome

_RECENT_MESSAGES = 50
"""The rate and the delay are taken over this many messages: a second of usual wheels."""
_RECENT_OUTCOMES = 200
"""Advice rests on this many outcomes, so that a short burst of outliers gives none."""
_FEWEST_OUTCOMES = 50
"""Fewer outcomes give no mean NIS to speak of."""
_STALE_AFTER = 2.0
"""Innovations say nothing of a sensor that has given none for this long, s."""
_MOST_SUBJECTS = 2000
"""The landmarks or beacons whose rejections are tallied. It bounds the memory."""
_LARGEST_DISAGREEMENT = 30
"""A subject's tally stops here, so that it is cleared soon after the subject fits again."""


class InputHealth:
    """One input's record. Counts are of messages, or of the landmarks or ranges in them.

    Times are seconds on the clock of `Health`.
    """

    def __init__(self) -> None:
        self.received = 0
        self.accepted = 0
        self.rejected: Counter[str] = Counter()
        """How many were not fused, by reason."""
        self.arrivals: deque[float] = deque(maxlen=_RECENT_MESSAGES)
        """When the latest messages came."""
        self.delays: deque[float] = deque(maxlen=_RECENT_MESSAGES)
        """Their arrival times less their stamps, s."""
        self.longest_gap = 0.0
        """The longest time between two arrivals in the whole run, s."""
        self.recent_gap = 0.0
        """The same since whoever samples it last set it to zero, s."""
        self.may_fall_silent = False
        """Whether the input sends only when it has something to tell, as AMCL does."""
        self.recent: deque[Outcome] = deque(maxlen=_RECENT_OUTCOMES)
        """The latest outcomes that had an innovation, or were unexplained."""
        self.judged_at = -math.inf
        """When the latest outcome was counted."""
        self.disagreement: dict[int, int] = {}
        """For each landmark or beacon, by how far its rejections outnumber its acceptances."""
        self._total_nis = 0.0
        self._degrees_of_freedom = 0

    @property
    def rate(self) -> float:
        """The recent rate of messages, Hz."""
        elapsed = self.arrivals[-1] - self.arrivals[0] if self.arrivals else 0.0
        return (len(self.arrivals) - 1) / elapsed if elapsed > 0 else 0.0

    @property
    def delay(self) -> float | None:
        """The median of the recent delays, s."""
        return statistics.median(self.delays) if self.delays else None

    @property
    def mean_nis(self) -> float | None:
        """The NIS per degree of freedom over all fused measurements, so that 1 is right."""
        return self._total_nis / self._degrees_of_freedom if self._degrees_of_freedom else None

    def note_arrival(self, now: float) -> None:
        """Count a message."""
        self.received += 1
        if self.arrivals:
            gap = now - self.arrivals[-1]
            if gap > self.recent_gap:
                self.recent_gap = gap
                self.longest_gap = max(gap, self.longest_gap)
        self.arrivals.append(now)

    def count(self, outcome: Outcome, now: float) -> None:
        """Tally an outcome that no late message can change."""
        self.judged_at = now
        if outcome.reason:
            self.rejected[outcome.reason] += 1
        else:
            self._total_nis += outcome.nis
            self._degrees_of_freedom += outcome.size
        if outcome.size or outcome.unexplained:
            self.recent.append(outcome)
            if outcome.subject is not None:
                lead = self.disagreement.pop(outcome.subject, 0) + (1 if outcome.reason else -1)
                if lead > 0 and len(self.disagreement) < _MOST_SUBJECTS:
                    self.disagreement[outcome.subject] = min(lead, _LARGEST_DISAGREEMENT)

    def report(self, now: float) -> dict[str, Any]:
        """Return the figures for diagnostics and summaries."""
        return {
            'received': self.received,
            'accepted': self.accepted,
            'rejected': sum(self.rejected.values()),
            'reasons': dict(self.rejected),
            'rate': self.rate,
            'age': now - self.arrivals[-1] if self.arrivals else None,
            'longest_gap': self.longest_gap,
            'delay': self.delay,
            'mean_nis': self.mean_nis,
        }


class Innovations(NamedTuple):
    """A summary of one sensor's recent outcomes."""

    shares: Mapping[str, float]
    """The share of the outcomes that had each reason for not fusing; '' stands for fused."""
    mean_nis: float | None
    """The NIS per degree of freedom of those that were fused."""


def recent_innovations(record: InputHealth, now: float) -> Innovations | None:
    """Summarise a sensor's outcomes, if they are enough and fresh."""
    total = len(record.recent)
    if total < _FEWEST_OUTCOMES or now - record.judged_at >= _STALE_AFTER:
        return None
    reasons = Counter(map(attrgetter('reason'), record.recent))
    fused = [each for each in record.recent if not each.reason]
    degrees_of_freedom = sum(map(attrgetter('size'), fused))
    total_nis = sum(map(attrgetter('nis'), fused))
    return Innovations(
        shares={reason: count / total for reason, count in reasons.items()},
        mean_nis=total_nis / degrees_of_freedom if degrees_of_freedom else None,
    )
