"""One pass of the estimator over recorded messages, keeping what scores and plots need."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from kf_localization.estimator.output import Estimate
from kf_localization.estimator.timeline import Event
from kf_localization.messages.poses import is_finite
from kf_localization.messages.records import StampedPose
from kf_localization.offline.feed import INITIAL_POSE, SET_POSE, TRUTH, Message, play
from kf_localization.offline.heights import Heights
from kf_localization.offline.links import MergedLink, merged_link
from kf_localization.offline.track import SETTLING_TIME, Errors, Track, compare
from kf_localization.pipeline import Pipeline

_SAMPLE_PERIOD, _HEIGHT_PERIOD = 1.0, 0.2


def _series() -> 'defaultdict[str, array[float]]':
    return defaultdict(lambda: array('d'))


class Run:
    """If time jumps back, it keeps the part since the last jump."""

    def __init__(self, pipeline: Pipeline, details: bool = False, links: bool = False) -> None:
        self.pipeline, self._details, self._keep_links = pipeline, details, links
        pipeline.keeps_links = links
        if details or links:
            pipeline.on_final = self._note_event
        self._pose_given = False
        self._clear()

    def _clear(self) -> None:
        self.filtered, self.local, self.truth = Track(), Track(), Track()
        self.heights, self.true_heights = Heights(), Heights()
        """One for each row; in `two_d_mode` only a few a second, and only with `details`."""
        self._next_height = 0.0
        self.times = array('d')
        """Of each row, on the estimator's clock."""
        self.located_row: int | None = None
        self.pose_set_at: int | None = None
        """The first stamp after a pose message that came while there was no datum."""
        self.links: list[MergedLink] = []
        self.innovations = _series()
        """For each sensor: time, NIS per degree of freedom, and 1 if rejected."""
        self.fixes = _series()
        """For each sensor: x, y, and 1 if rejected."""
        self.calibration = _series()
        """For each value: time, value and sigma."""
        self.timing = _series()
        """For each input: time, delay and the longest wait for a message."""
        self._restarts, self._next_sample = self.pipeline.restarts, 0.0

    def play(
        self, messages: Iterable[Message], sink: Callable[[int, Estimate], None] | None = None
    ) -> 'Run':
        """Consume the messages, passing each published estimate to `sink`."""
        for role, result in play(self.pipeline, self._watch(messages)):
            if role == TRUTH:
                self.truth.append_truth(result)
                if self._details or not self.pipeline.settings.two_d_mode:
                    self.true_heights.append_truth(result)
                continue
            stamp, estimate = result
            went_back = self.times and stamp <= self.filtered.stamps[-1]
            if went_back or self.pipeline.restarts != self._restarts:
                self._clear()
            if self._pose_given and self.pose_set_at is None:
                self.pose_set_at = stamp
            self._pose_given = False
            if self.located_row is None and estimate.located:
                self.located_row = len(self.times)
            self.times.append(estimate.time)
            self.filtered.append(stamp, estimate.pose, estimate.covariance)
            self.local.append(stamp, estimate.local_pose, estimate.local_covariance)
            if estimate.elevation:
                self.heights.append(stamp, estimate.elevation)
            elif self._details and estimate.time >= self._next_height:
                self._next_height = estimate.time + max(_HEIGHT_PERIOD, estimate.time / 4000)
                if elevation := self.pipeline.elevation():
                    self.heights.append(stamp, elevation)
            if sink:
                sink(stamp, estimate)
            if self._details and estimate.time >= self._next_sample:
                self._sample(estimate.time)
        return self

    def _watch(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            if message[0] in (INITIAL_POSE, SET_POSE) and not self.pipeline.georeference.frame:
                self._pose_given |= self._sets_pose(message[0], message[2])
            yield message

    def _sets_pose(self, role: str, record: StampedPose) -> bool:
        settings = self.pipeline.settings
        if record.frame.lstrip('/') == settings.map_frame:
            return is_finite(record) and (role == SET_POSE or settings.has_map_frame)
        placed = self.pipeline.frames.lookup(settings.world_frame, record.frame)
        return is_finite(record) and placed is not None

    def errors(self, track: Track | None = None, truth: Track | None = None) -> Errors | None:
        """Score the filtered track, or another, leaving out the start if the pose was unknown.

        The truth must be in the estimate's frame; `place_truth` sees to that for a user's bag.
        """
        errors = compare(track or self.filtered, self.truth if truth is None else truth)
        if errors and self.located_row != 0 and errors.times[-1] > SETTLING_TIME:
            return errors.between(SETTLING_TIME)
        return errors

    def _sample(self, time: float) -> None:
        self._next_sample = time + max(_SAMPLE_PERIOD, time / 1000)
        health = self.pipeline.health
        for name, entry in self.pipeline.calibration().items():
            self.calibration[name].extend((time, entry['value'], entry['sigma']))
        for name, record in health.inputs.items():
            if record.arrivals:
                gap = max(record.recent_gap, health.now - record.arrivals[-1])
                self.timing[name].extend((time, record.delay or 0, gap))
                record.recent_gap = 0.0

    def _note_event(self, event: Event) -> None:
        if self._keep_links:
            self.links += map(merged_link, event.snapshot.links)
        if self._details:
            for outcome in event.outcomes:
                if outcome.size:
                    row = event.time, outcome.nis / outcome.size, bool(outcome.reason)
                    self.innovations[outcome.source].extend(row)
            if event.source:
                sensor = self.pipeline.sensors[event.source]
                for point in sensor.marks(event.measurement, event.snapshot.pose).points:
                    self.fixes[event.source].extend((*point, bool(event.outcomes[-1].reason)))
