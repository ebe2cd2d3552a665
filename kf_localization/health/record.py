"""Counts what happens to each input, and keeps the warnings."""

import math
import re
import statistics
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

from kf_localization.health import causes
from kf_localization.health.outcome import Notice, Outcome, Role

FILTER = 'filter'
_REPEAT_AFTER = 60.0
"""A warning that stands is logged again after this long, s."""
_LASTING, _ENDED_AFTER = 0.5, 3.0
"""A fault that has stood for the first has ended once it stays away for the second, s."""
_CAUSE_AWAITED = 4.0
"""A symptom and its cause show within this time of each other, s."""
MAX_WARNINGS = 200
"""Different warnings that are remembered. A new one displaces an old one."""
_MAX_LOG_TIMES = 5000
"""Far more, so that warnings which displace each other are still logged only once a minute."""
_MAX_SUBJECTS = 2000
_RECENT = 200
"""Outcomes that are kept of each input."""
_LEAST_OUTCOMES = 50
"""Fewer give no mean NIS to speak of."""
_STALE_AFTER = 2.0
"""Innovations say nothing of a sensor that has given none for this long, s."""


class InputHealth:
    """One input's record. Counts are of messages, or of the subjects in them."""

    def __init__(self) -> None:
        self.received = 0
        self.accepted = 0
        self.rejected: Counter[str] = Counter()
        self.arrivals: deque[float] = deque(maxlen=50)
        self.longest_gap = self.recent_gap = 0.0
        """Between arrivals: over the whole run, and since whoever samples it set it to zero."""
        self.delays: deque[float] = deque(maxlen=50)
        self.recent: deque[Outcome] = deque(maxlen=_RECENT)
        """Outcomes that had an innovation, or were unexplained."""
        self.judged_at = -math.inf
        self.may_fall_silent = False
        """Whether it sends only when it has something to tell."""
        self.disagreement: dict[int, int] = {}
        """For each subject, how far its rejections outnumber its acceptances."""
        self._nis = 0.0
        self._nis_size = 0

    @property
    def rate(self) -> float:
        """Recent messages a second."""
        elapsed = self.arrivals[-1] - self.arrivals[0] if self.arrivals else 0.0
        return (len(self.arrivals) - 1) / elapsed if elapsed > 0 else 0.0

    @property
    def delay(self) -> float | None:
        """The median of recent arrival times less stamps, s."""
        return statistics.median(self.delays) if self.delays else None

    @property
    def mean_nis(self) -> float | None:
        """Per degree of freedom over all fused measurements, so that 1 is right."""
        return self._nis / self._nis_size if self._nis_size else None

    def note_arrival(self, now: float) -> None:
        """Count a message."""
        self.received += 1
        if self.arrivals and (gap := now - self.arrivals[-1]) > self.recent_gap:
            self.recent_gap, self.longest_gap = gap, max(gap, self.longest_gap)
        self.arrivals.append(now)

    def count(self, outcome: Outcome, now: float) -> None:
        """Tally a final outcome."""
        self.judged_at = now
        if outcome.reason:
            self.rejected[outcome.reason] += 1
        else:
            self._nis += outcome.nis
            self._nis_size += outcome.size
        if outcome.size or outcome.unexplained:
            self.recent.append(outcome)
            if outcome.subject is not None:
                score = self.disagreement.pop(outcome.subject, 0) + (1 if outcome.reason else -1)
                if score > 0 and len(self.disagreement) < _MAX_SUBJECTS:
                    self.disagreement[outcome.subject] = min(score, 30)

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
    """Of each reason for not fusing."""
    mean_nis: float | None
    """Per degree of freedom, of those that were fused."""


def recent_innovations(record: InputHealth, now: float) -> Innovations | None:
    """Summarise a sensor's outcomes, if they are enough and fresh."""
    total = len(record.recent)
    if total < _LEAST_OUTCOMES or now - record.judged_at >= _STALE_AFTER:
        return None
    reasons = Counter(map(attrgetter('reason'), record.recent))
    fused = [each for each in record.recent if not each.reason]
    size = sum(map(attrgetter('size'), fused))
    return Innovations(
        {reason: count / total for reason, count in reasons.items()},
        sum(map(attrgetter('nis'), fused)) / size if size else None,
    )


class Health:
    """Times are seconds of the receiving clock since the start, and never go back."""

    def __init__(self, inputs: Iterable[str], log: Callable[[str], None] | None = None) -> None:
        self.inputs = {name: InputHealth() for name in inputs}
        self.now = 0.0
        self._log = log
        self._texts: dict[tuple[str, str], str] = {}
        self._notices: dict[tuple[str, str], Notice] = {}
        self._kinds: dict[tuple[str, str], tuple[str, str]] = {}
        """Each remembered warning's source and unfilled key, the longest unraised first."""
        self._raised: dict[tuple[str, str], int] = {}
        """The warnings of this round, with how many messages their source had sent by then."""
        self._active: dict[tuple[str, str], int] = {}
        self._symptoms: dict[tuple[str, str], tuple[float, str]] = {}
        """Those that wait for a cause: since when, and their latest wording."""
        self._explained_until = -math.inf
        self.is_excused = False
        """Whether messages are late or missing by our own fault, for now."""
        self.backlog: Callable[[], float] = lambda: 0.0
        """Tells how long a message may have waited in this process, in wall time, s."""
        self._logged_at: dict[tuple[str, str], float] = {}
        self._errors: set[tuple[str, str]] = set()
        self._open: dict[tuple[str, str], tuple[float, float]] = {}
        """The lasting faults that the log has as standing: since when, and when last raised."""
        self.is_muted: Callable[[str], bool] = lambda _: False
        """Tells whether a source is switched off, and so gives no warning."""
        self.on_error: Callable[[str], None] | None = log
        self.on_news: Callable[[str], None] | None = None
        """Takes what is no fault: that one has ended, or that the pose is found."""
        self.on_warning: Callable[[tuple[str, str]], None] | None = None
        self.on_forgotten: Callable[[tuple[str, str]], None] | None = None
        """Takes a warning that was displaced, and is no longer among the `wordings`."""
        self.on_rejection: Callable[[str, str], None] | None = None

    def warn(self, source: str, notice: Notice, once: bool = False) -> None:
        """Raise a warning, or keep it raised. The log gets it at most once a minute."""
        key, text, role, facts = notice
        if self.is_muted(source) or (role is Role.TIMING and self.is_excused):
            return
        slot, text = (source, key.format(**facts)), text.format(name=source, **facts)
        if role is Role.CAUSE:
            self._explained_until, self._symptoms = self.now + _CAUSE_AWAITED, {}
        is_explained = role is Role.SYMPTOM and self.now < self._explained_until
        if not text or is_explained or (once and slot in self._texts):
            return
        self._kinds.pop(slot, None)
        self._kinds[slot], self._notices[slot] = (source, key), notice
        if self.on_warning:
            self.on_warning(slot)
        if role is Role.ERROR:
            self._errors.add(slot)
        if not once:
            first = self.now - _LASTING if role in (Role.ERROR, Role.TIMING) else self.now
            self._open[slot] = self._open.get(slot, (first,))[0], self.now
        if role is Role.SYMPTOM and slot not in self._active:
            self._symptoms[slot] = self._symptoms.get(slot, (self.now,))[0], text
        else:
            self._raise(slot, text)
        if len(self._kinds) > MAX_WARNINGS:
            self._forget_one()
            self.warn(FILTER, causes.WARNINGS_FORGOTTEN.about(limit=MAX_WARNINGS), once=True)

    def _forget_one(self) -> None:
        """Drop the oldest of the most numerous kind, so that a flood displaces only its like."""
        sizes = Counter(self._kinds.values())
        slot = max(self._kinds, key=lambda each: sizes[self._kinds[each]])
        for table in (self._texts, self._raised, self._active, self._symptoms, self._open):
            table.pop(slot, None)
        del self._kinds[slot], self._notices[slot]
        self._errors.discard(slot)
        if self.on_forgotten:
            self.on_forgotten(slot)

    def release_symptoms(self, waited: float = 0.0) -> None:
        """Raise the symptoms for which no cause has been found in this long."""
        for slot, (since, text) in list(self._symptoms.items()):
            if self.now - since >= waited:
                del self._symptoms[slot]
                self._raise(slot, text)

    def _raise(self, slot: tuple[str, str], text: str) -> None:
        self._texts[slot], self._raised[slot] = f'{slot[0]}: {text}', self._received(slot[0])
        if self.now - self._logged_at.get(slot, -math.inf) >= _REPEAT_AFTER:
            self._logged_at.pop(slot, None)
            self._logged_at[slot] = self.now
            if len(self._logged_at) > _MAX_LOG_TIMES:
                del self._logged_at[next(iter(self._logged_at))]
            if log := self.on_error if slot in self._errors else self._log:
                log(self._texts[slot])

    def note_delay(self, source: str, delay: float) -> None:
        """Record a message's arrival time less its stamp, unless we kept it waiting."""
        if not self.is_excused:
            self.inputs[source].delays.append(delay)

    def end_round(self) -> None:
        """Lower the warnings that were not raised again, though their source had its say."""
        self.release_symptoms(_CAUSE_AWAITED)
        unanswered = {
            slot: received
            for slot, received in self._active.items()
            if slot[0] in self.inputs
            and received == self._received(slot[0])
            and not self.is_muted(slot[0])
        }
        self._active, self._raised = {**unanswered, **self._raised}, {}
        for slot, (since, last) in list(self._open.items()):
            if self.now - last > _ENDED_AFTER and slot not in (*self._active, *self._symptoms):
                del self._open[slot]
                # A single event, such as a jump, has no end to speak of.
                has_lasted = last - since >= _LASTING and slot in self._texts
                if has_lasted and self._logged_at.pop(slot, None) is not None:
                    seen = re.split(r'[.;]\s|, so ', self._texts[slot])[0]
                    self.tell(seen.replace(': ', ': this has ended: ', 1))

    def tell(self, text: str) -> None:
        """Pass on news that is no fault."""
        if self.on_news:
            self.on_news(text)

    def has_error(self, source: str) -> bool:
        """Tell whether any of a source's warnings keeps the node from its work."""
        return any(slot[0] == source and slot in self._errors for slot in self._active)

    def _received(self, source: str) -> int:
        return self.inputs[source].received if source in self.inputs else 0

    def reject(self, source: str, reason: str, notice: Notice | None = None) -> None:
        """Count a message that never reached the filter, perhaps with a warning."""
        self.inputs[source].rejected[reason] += 1
        if self.on_rejection:
            self.on_rejection(source, reason)
        if notice:
            self.warn(source, notice)

    def active(self, source: str) -> list[str]:
        """Return a source's warnings as of the last round."""
        return [self._texts[slot] for slot in self._active if slot[0] == source]

    @property
    def notices(self) -> list[tuple[str, Notice]]:
        """Each remembered warning's source, and its latest notice with the facts."""
        return [(slot[0], self._notices[slot]) for slot in self._texts]

    @property
    def wordings(self) -> Mapping[tuple[str, str], str]:
        """The latest wording of each remembered warning, by its source and its key."""
        return self._texts

    @property
    def warnings(self) -> list[str]:
        """The latest wording of each remembered warning."""
        return list(self._texts.values())
