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
"""At most so many events wait, and so many that have run are kept. It bounds the memory."""
SAME_TIME = 1e-6
"""Times that differ by less are one, s."""
_START_RANK = -1
_STEP_RANK = 0
"""A step comes before the measurements of its own time, whose ranks are positive."""
_TIME = attrgetter('time')
_TIME_AND_RANK = attrgetter('time', 'rank')

Action = Callable[[Snapshot, Any], list[Outcome]]
"""Applies a measurement to a snapshot that has been predicted to its time."""


@dataclass(eq=False, slots=True)
class Event:
    """A measurement to apply at its time. With no action it is a *step*, which only predicts."""

    time: float
    rank: int
    """Orders events with equal times, whatever order they arrive in."""
    snapshot: Snapshot
    """The result, once the event has run."""
    action: Action | None = None
    measurement: Any = None
    source: str = ''
    """The name of the sensor that gave the measurement."""
    outcomes: list[Outcome] = field(default_factory=list)
    """What the prediction and the action reported in the latest run."""
    is_void: bool = False
    """Whether it is a step that has been cancelled."""


class Timeline:
    """Runs the filter over events in the order of their times, whenever they arrive.

    Each event keeps the snapshot that it produced. A late event is inserted in its place, and all
    after it run again from the snapshot before it (rewind and replay). So the result depends on
    which events there are, and not on when they came.

    The first event is final, and only lends its snapshot. `retire` is called with each event as it
    becomes the first, and so can no longer change.
    """

    def __init__(self, start: Snapshot, motion: Motion, retire: Callable[[Event], None]) -> None:
        self._motion = motion
        self._retire = retire
        self._map_holders = start.layout.settings.map_holders
        self._events = [Event(start.time, _START_RANK, start)]
        self._done = 1
        """How many of the events have run. The others wait."""

    @property
    def oldest(self) -> float:
        """The time of the first event. Nothing before it can be changed."""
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
        rank: int = _STEP_RANK,
        action: Action | None = None,
        measurement: Any = None,
        source: str = '',
    ) -> bool:
        """Add an event, unless it is too old or too many are waiting; tell whether it was."""
        if time < self.oldest or len(self._events) - self._done >= MAX_EVENTS:
            return False
        index = bisect_right(self._events, (time, rank), lo=1, key=_TIME_AND_RANK)
        event = Event(time, rank, self.head.snapshot, action, measurement, source)
        self._events.insert(index, event)
        self._done = min(self._done, index)
        return True

    def rewind(self, time: float) -> None:
        """Have every event after `time` run again."""
        self._done = min(self._done, bisect_right(self._events, time, lo=1, key=_TIME))

    def void_steps(self, start: float, end: float) -> None:
        """Have the steps after `start` and up to `end` do nothing."""
        first = bisect_right(self._events, start, lo=1, key=_TIME)
        after_last = bisect_right(self._events, end, lo=1, key=_TIME)
        for event in self._events[first:after_last]:
            event.is_void = event.action is None
        self.rewind(start)

    def run_until(self, time: float) -> None:
        """Run the waiting events up to and including `time`."""
        events = self._events
        while self._done < len(events) and events[self._done].time <= time:
            self._run(events[self._done], events[self._done - 1].snapshot.copy())
            self._done += 1

    def retire_before(self, time: float) -> None:
        """Make final the events that have run and are before `time`, or are too many to keep."""
        events = self._events
        while self._done > 1 and (events[1].time < time or self._done > MAX_EVENTS):
            del events[0]
            self._done -= 1
            self._retire(events[0])

    def _run(self, event: Event, snapshot: Snapshot) -> None:
        """Predict a snapshot to an event's time, apply its action, and keep the result.

        A step that is skipped leaves the snapshot at its earlier time, for the next event to move.
        """
        is_skipped = event.action is None and (
            event.is_void or self._motion.may_wait(snapshot, event.time)
        )
        if is_skipped or event.time - snapshot.time < SAME_TIME:
            event.outcomes = []
        else:
            event.outcomes = self._motion.advance(snapshot, event.time)

        if event.action:
            event.outcomes += event.action(snapshot, event.measurement)
            for evidence in {each.gives for each in event.outcomes if each.gives}:
                times = {evidence.value: event.time}  # Its value names a field of `Checks`.
                if evidence is Evidence.POSITION and event.source in self._map_holders:
                    times['in_the_map'] = event.time
                snapshot.checks = snapshot.checks._replace(**times)
        event.snapshot = snapshot
