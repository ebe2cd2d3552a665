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

_SAMPLE_PERIOD = 1.0
"""The calibration and the inputs' timing change slowly, so they are sampled only this often, s."""
_SPEED_PERIOD = 0.2
"""The twist is sampled this often, which still shows each start and stop, s."""
_DISTRUST_JOINED = 1.2
"""Shorter gaps in a distrust are closed, so that a sensor at 1 Hz gets one unbroken bar, s."""
_SETTLING = {NOT_LOCATED, NO_DATUM, UNCHECKED, 'gyro not proven yet'}
"""Reasons that say nothing against the sensor."""


class Distrust(NamedTuple):
    """A way in which a part was distrusted."""

    part: str
    meaning: str
    is_refused: bool
    """Whether its measurements were left out, and not just given less weight."""


class Details:
    """Collects the report's time series during a run, each within a fixed size."""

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
        self.distrusts: dict[Distrust, Spans] = defaultdict(lambda: Spans(_DISTRUST_JOINED))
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
                self.distrusts[Distrust(DRIVE, 'a wheel slips', is_refused=False)].add(time)
            elif outcome.reason:
                self.note_rejection(outcome.source, outcome.reason, time)
        if event.source:
            reason = event.outcomes[-1].reason if event.outcomes else ''
            is_rejected = reason not in ('', NOT_LOCATED, NO_DATUM)
            marks = self._pipeline.sensors[event.source].marks(event.measurement, snapshot.pose)
            for point in marks.points:
                self.fixes[event.source, is_rejected].add(time, *point)
        if state_of(snapshot) is RobotState.COASTING and self._pipeline.settings.has_wheels:
            self.distrusts[Distrust(DRIVE, 'silent or overruled', is_refused=True)].add(time)
        if snapshot.belief.bank.weights[0] < 0.5:  # Only if "all is well" is not likelier.
            for mode in snapshot.layout.hypotheses.modes:
                if snapshot.probability(mode) > 0.5:
                    distrust = Distrust(mode.part, mode.meaning or mode.name, is_refused=False)
                    self.distrusts[distrust].add(time)

    def note_rejection(self, source: str, reason: str, time: float) -> None:
        """Take a measurement that was not used."""
        if reason not in _SETTLING and time > 0:
            self.distrusts[Distrust(source, reason, is_refused=True)].add(time)
