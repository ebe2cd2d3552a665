"""A short history of events, run again from wherever a late one lands."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from kf_localization.estimator.parts import Motion
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.health.outcome import Evidence, Outcome

MAX_EVENTS = 2000
SAME_TIME = 1e-6
"""Times that differ by less are one, s."""
Action = Callable[[Snapshot, Any], list[Outcome]]
_TIME, _TIME_AND_RANK = attrgetter('time'), attrgetter('time', 'rank')


@dataclass(eq=False, slots=True)
class Event:
    """A measurement, or with no action a time at which to predict, unless that can wait."""

    time: float
    rank: int
    """Orders events with equal times, whatever order they arrive in."""
    snapshot: Snapshot
    """The result, once the event has run."""
    action: Action | None = None
    measurement: Any = None
    source: str = ''
    outcomes: list[Outcome] = field(default_factory=list)
    is_void: bool = False


class Timeline:
    """The result depends on which events there are, not on when they came."""

    def __init__(self, start: Snapshot, motion: Motion, retire: Callable[[Event], None]) -> None:
        self._motion, self._retire = motion, retire
        self._events = [Event(start.time, -1, start)]
        self._done, self._map_holders = 1, start.layout.settings.map_holders

    @property
    def oldest(self) -> float:
        """Nothing before this time can be changed."""
        return self._events[0].time

    @property
    def head(self) -> Event:
        """The newest event that has run."""
        return self._events[self._done - 1]

    @property
    def has_waiting(self) -> bool:
        """Whether any event has yet to run."""
        return self._done < len(self._events)

    def insert(
        self,
        time: float,
        rank: int = 0,
        action: Action | None = None,
        measurement: Any = None,
        source: str = '',
    ) -> bool:
        """Add an event, unless it is too old or too many are waiting."""
        if time < self.oldest or len(self._events) - self._done >= MAX_EVENTS:
            return False
        index = bisect_right(self._events, (time, rank), 1, key=_TIME_AND_RANK)
        self._events.insert(
            index, Event(time, rank, self.head.snapshot, action, measurement, source)
        )
        self._done = min(self._done, index)
        return True

    def rewind(self, time: float) -> None:
        """Have every event after `time` run again."""
        self._done = min(self._done, bisect_right(self._events, time, 1, key=_TIME))

    def void_steps(self, start: float, end: float) -> None:
        """Have the steps after `start` and up to `end` do nothing."""
        first, last = (bisect_right(self._events, each, 1, key=_TIME) for each in (start, end))
        for event in self._events[first:last]:
            event.is_void = not event.action
        self.rewind(start)

    def run_until(self, time: float) -> None:
        """Run the events that are due."""
        events = self._events
        while self._done < len(events) and events[self._done].time <= time:
            event, snapshot = events[self._done], events[self._done - 1].snapshot.copy()
            waits = not event.action and (
                event.is_void or self._motion.may_wait(snapshot, event.time)
            )
            event.outcomes = [] if waits else self._predict(snapshot, event.time)
            if event.action:
                event.outcomes += event.action(snapshot, event.measurement)
                for kind in {each.gives for each in event.outcomes if each.gives}:
                    snapshot.checks = snapshot.checks._replace(**{kind.value: event.time})
                    if kind is Evidence.POSITION and event.source in self._map_holders:
                        snapshot.checks = snapshot.checks._replace(in_the_map=event.time)
            event.snapshot = snapshot
            self._done += 1

    def retire_before(self, time: float) -> None:
        """Make the events before `time` final."""
        events = self._events
        while self._done > 1 and (events[1].time < time or self._done > MAX_EVENTS):
            del events[0]
            self._done -= 1
            self._retire(events[0])

    def _predict(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        return self._motion.advance(snapshot, end) if end - snapshot.time >= SAME_TIME else []
