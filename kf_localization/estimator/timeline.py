"""A short history of events, run again from wherever a late one lands."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.measurements import Outcome
from kf_localization.estimator.prediction import Predictor

MAX_EVENTS = 2000
Action = Callable[[Belief, Any], list[Outcome]]


@dataclass(eq=False, slots=True)
class Event:
    """A measurement, or with no action a time at which to predict and keep a belief."""

    time: float
    rank: int
    """Orders events with equal times, whatever order they arrive in."""
    belief: Belief
    """The result, once the event has run."""
    action: Action | None = None
    measurement: Any = None
    outcomes: list[Outcome] = field(default_factory=list)


class Timeline:
    """The belief depends on which events there are, not on when they came."""

    def __init__(self, start: Belief, predictor: Predictor, retire: Callable[[Event], None]):
        self._predictor, self._retire = predictor, retire
        self._events = [Event(start.time, -1, start)]
        self._done = 1

    @property
    def oldest(self) -> float:
        """Nothing before this time can be changed."""
        return self._events[0].time

    @property
    def head(self) -> Event:
        """The newest event that has run."""
        return self._events[self._done - 1]

    def insert(
        self, time: float, rank: int = 0, action: Action | None = None, measurement: Any = None
    ) -> bool:
        """Add an event, unless it is too old or too many are waiting."""
        if time < self.oldest or len(self._events) - self._done >= MAX_EVENTS:
            return False
        index = bisect_right(self._events, (time, rank), 1, key=lambda e: (e.time, e.rank))
        self._events.insert(index, Event(time, rank, self.head.belief, action, measurement))
        self._done = min(self._done, index)
        return True

    def rewind(self, time: float) -> None:
        """Have every event after `time` run again."""
        self._done = min(self._done, bisect_right(self._events, time, 1, key=lambda e: e.time))

    def run_until(self, time: float) -> None:
        """Run the events that are due."""
        events = self._events
        while self._done < len(events) and events[self._done].time <= time:
            event, belief = events[self._done], events[self._done - 1].belief.copy()
            event.outcomes = self._predictor.advance(belief, event.time)
            if event.action:
                event.outcomes += event.action(belief, event.measurement)
            event.belief = belief
            self._done += 1

    def retire_before(self, time: float) -> None:
        """Make the events before `time` final."""
        events = self._events
        while self._done > 1 and (events[1].time < time or self._done > MAX_EVENTS):
            del events[0]
            self._done -= 1
            self._retire(events[0])
