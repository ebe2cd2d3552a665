"""What the report shows of a run, beyond its track. Times are on the estimator's clock."""

from collections import defaultdict
from typing import NamedTuple

from kf_localization.estimator.output import Estimate
from kf_localization.estimator.timeline import Event
from kf_localization.health.outcome import NO_DATUM, NOT_LOCATED, UNCHECKED
from kf_localization.motion.state import RobotState, state_of
from kf_localization.motion.turn import SLIP
from kf_localization.offline.replay.thinning import Series, Spans
from kf_localization.parameters.schema import DRIVE
from kf_localization.pipeline.pipeline import Pipeline

_SAMPLE_PERIOD, _SPEED_PERIOD = 1.0, 0.2
_EPISODES_JOINED = 1.2
_SETTLING = {NOT_LOCATED, NO_DATUM, UNCHECKED, 'gyro not proven yet'}
"""Reasons that say nothing against the sensor."""


class Episode(NamedTuple):
    """A way in which a part was distrusted."""

    part: str
    meaning: str
    is_refused: bool
    """Whether its measurements were left out, and not just given less weight."""


class Details:
    """Its size has a limit."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self.speeds = Series(2500)
        """Time, and the twist."""
        self.innovations: dict[tuple[str, bool], Series] = defaultdict(lambda: Series(1000))
        """For each sensor, and whether they were rejected: time and NIS per degree of freedom."""
        self.fixes: dict[tuple[str, bool], Series] = defaultdict(lambda: Series(2500))
        """Likewise: time, x and y."""
        self.calibration: dict[str, Series] = defaultdict(lambda: Series(400))
        """For each value: time, value and sigma."""
        self.timing: dict[str, Series] = defaultdict(lambda: Series(800, peaks=2))
        """For each input: time, delay and the longest wait for a message."""
        self.episodes: dict[Episode, Spans] = defaultdict(lambda: Spans(_EPISODES_JOINED))
        self._next_sample = self._next_speed = 0.0

    def note_estimate(self, estimate: Estimate) -> None:
        """Take a published estimate."""
        time, health = estimate.time, self._pipeline.health
        if time >= self._next_speed:
            self._next_speed = time + _SPEED_PERIOD
            self.speeds.add(time, *estimate.twist)
        if time < self._next_sample:
            return
        self._next_sample = time + max(_SAMPLE_PERIOD, time / 1000)
        for name, entry in self._pipeline.calibration().items():
            self.calibration[name].add(time, entry['value'], entry['sigma'])
        for name, record in health.inputs.items():
            if record.arrivals:
                gap = max(record.recent_gap, health.now - record.arrivals[-1])
                self.timing[name].add(time, record.delay or 0, gap)
                record.recent_gap = 0.0

    def note_event(self, event: Event) -> None:
        """Take a step or a measurement that is final."""
        time, snapshot = event.time, event.snapshot
        for outcome in event.outcomes:
            if outcome.size:
                series = self.innovations[outcome.source, bool(outcome.reason)]
                series.add(time, outcome.nis / outcome.size)
            if outcome.reason == SLIP:
                self.episodes[Episode(DRIVE, 'a wheel slips', False)].add(time)
            elif outcome.reason:
                self.note_rejection(outcome.source, outcome.reason, time)
        if event.source:
            reason = event.outcomes[-1].reason if event.outcomes else ''
            is_rejected = reason not in ('', NOT_LOCATED, NO_DATUM)
            marks = self._pipeline.sensors[event.source].marks(event.measurement, snapshot.pose)
            for point in marks.points:
                self.fixes[event.source, is_rejected].add(time, *point)
        if state_of(snapshot) is RobotState.COASTING and self._pipeline.settings.has_wheels:
            self.episodes[Episode(DRIVE, 'silent or overruled', True)].add(time)
        for mode in (
            snapshot.layout.hypotheses.modes if snapshot.belief.bank.weights[0] < 0.5 else ()
        ):
            if snapshot.probability(mode) > 0.5:
                self.episodes[Episode(mode.part, mode.meaning or mode.name, False)].add(time)

    def note_rejection(self, source: str, reason: str, time: float) -> None:
        """Take a measurement that was not used."""
        if reason not in _SETTLING and time > 0:
            self.episodes[Episode(source, reason, True)].add(time)
