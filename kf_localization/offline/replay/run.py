"""One pass of the estimator over recorded messages, keeping what scores and plots need."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from kf_localization.estimator.output import Estimate
from kf_localization.estimator.timeline import Event
from kf_localization.messages.poses import is_finite
from kf_localization.messages.records import StampedPose
from kf_localization.offline.replay.details import Details
from kf_localization.offline.replay.feed import INITIAL_POSE, SET_POSE, TRUTH, Message, play
from kf_localization.offline.replay.links import MergedLink, merged_link
from kf_localization.offline.replay.thinning import Spans, evenly
from kf_localization.offline.scoring.heights import Heights
from kf_localization.offline.scoring.track import SETTLING_TIME, Errors, Track, compare
from kf_localization.pipeline.pipeline import Pipeline

_HEIGHT_PERIOD = 0.2
"""In `two_d_mode` only the report shows heights, so they are worked out only this often, s."""
_MOST_ROWS = 100_000
"""A bounded run is thinned when it has more rows or true poses, which bounds its memory."""
_RECENT_ROWS = 5000
"""The newest rows are not thinned, since their truth may be yet to come."""
_KEPT_ROWS = 20_000
"""About so many rows are left by a thinning, besides those next to a true pose."""
_KEPT_TRUTHS = 15_000
"""About so many true poses are left. Each keeps two rows, which must fit in `_MOST_ROWS`."""


class Run:
    """The tracks of one pass over messages. If time jumps back, only the part since is kept.

    A `bounded` one thins a long track out, but for the rows on either side of each true pose.
    """

    def __init__(
        self, pipeline: Pipeline, details: bool = False, links: bool = False, bounded: bool = False
    ) -> None:
        self.pipeline = pipeline
        self._keep_details = details
        self._keep_links = links
        pipeline.supervisor.keeps_links = links
        if details or links:
            pipeline.supervisor.on_final = self._note_event
        self._pose_given = False
        self._most_rows = _MOST_ROWS if bounded else math.inf
        self._clear()
        for slot in pipeline.health.wordings:
            self._note_warning(slot)
        pipeline.health.on_warning = self._note_warning
        pipeline.health.on_forgotten = self._forget_warning
        pipeline.health.on_rejection = self._note_rejection if details else None

    def _clear(self) -> None:
        self.filtered, self.local, self.truth = Track(), Track(), Track()
        self.heights, self.true_heights = Heights(), Heights()
        """Heights for each row; in `two_d_mode` only a few a second, and only with `details`."""
        self._next_height = 0.0
        self.times = array('d')
        """Each row's time on the estimator's clock, s."""
        self.located_row: int | None = None
        self.pose_set_at: int | None = None
        """The first stamp after a pose message that came while there was no datum."""
        self.links: list[MergedLink] = []
        self.details = Details(self.pipeline) if self._keep_details else None
        self.warned: dict[tuple[str, str], Spans] = defaultdict(Spans)
        """When each warning stood, by its source and its key."""
        self._lead = -math.inf
        """The estimator's clock less the receiving one, as of the last row, s."""
        self.dropped_rows = 0
        self._dropped_distance = 0.0
        self._is_thinned = False
        self._restarts = self.pipeline.restarts

    @property
    def distance(self) -> float:
        """How far the robot has gone by dead reckoning, m."""
        steps = np.diff(self.local.rows[:, :2], axis=0)
        return self._dropped_distance + float(np.hypot(*steps.T).sum())

    def play(
        self, messages: Iterable[Message], sink: Callable[[int, Estimate], None] | None = None
    ) -> 'Run':
        """Consume the messages, passing each published estimate to `sink`."""
        for role, result in play(self.pipeline, self._watch(messages)):
            if role == TRUTH:
                self.truth.append_truth(result)
                if self.details or not self.pipeline.settings.two_d_mode:
                    self.true_heights.append_truth(result)
                if len(self.truth) > self._most_rows:
                    self._thin(_RECENT_ROWS)
                continue
            self._append(*result)
            if sink:
                sink(*result)
        if self._is_thinned:  # Or the end would count for more than the rest.
            self._thin(1)
        return self

    def _append(self, stamp: int, estimate: Estimate) -> None:
        went_back = self.times and stamp <= self.filtered.stamps[-1]
        if went_back or self.pipeline.restarts != self._restarts:
            self._clear()
        if self._pose_given and self.pose_set_at is None:
            self.pose_set_at = stamp
        self._pose_given = False
        self._lead = estimate.time - self.pipeline.health.now
        if self.located_row is None and estimate.located:
            self.located_row = len(self.times)
        self.times.append(estimate.time)
        self.filtered.append(stamp, estimate.pose, estimate.covariance)
        self.local.append(stamp, estimate.odom_pose, estimate.odom_covariance)
        if estimate.elevation:
            self.heights.append(stamp, estimate.elevation)
        elif self.details and estimate.time >= self._next_height:
            self._next_height = estimate.time + max(_HEIGHT_PERIOD, estimate.time / 4000)
            if elevation := self.pipeline.elevation():
                self.heights.append(stamp, elevation)
        if self.details:
            self.details.note_estimate(estimate)
        if len(self.times) > self._most_rows:
            self._thin(_RECENT_ROWS)

    def _thin(self, recent: int) -> None:
        """Keep the `recent` rows whole, since their truth may be yet to come."""
        self._is_thinned = True
        for truths in (self.truth, self.true_heights):
            truths.keep(evenly(truths.times(0), _KEPT_TRUTHS))
        if not self.times:
            return
        times, distance = np.array(self.times), self.distance
        kept = evenly(times, _KEPT_ROWS)
        after = np.searchsorted(self.filtered.stamps, self.truth.stamps).clip(1, len(times) - 1)
        kept[after] = kept[after - 1] = kept[-recent:] = kept[self.located_row or 0] = True
        self.located_row = self.located_row and int(kept[: self.located_row].sum())
        for rows in (self.filtered, self.local, self.heights):
            if len(rows) == len(times):
                rows.keep(kept)
        self.times = array('d', times[kept].tobytes())
        self.dropped_rows += len(times) - len(self.times)
        self._dropped_distance += distance - self.distance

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

    def _now(self) -> float:
        """Return the time on the estimator's clock, also while that stands."""
        return max(self.pipeline.health.now + self._lead, 0.0)

    def _note_warning(self, slot: tuple[str, str]) -> None:
        self.warned[slot].add(self._now())

    def _forget_warning(self, slot: tuple[str, str]) -> None:
        self.warned.pop(slot, None)

    def _note_rejection(self, source: str, reason: str) -> None:
        if self.details:
            self.details.note_rejection(source, reason, self._now())

    def _note_event(self, event: Event) -> None:
        if self._keep_links:
            self.links += map(merged_link, event.snapshot.links)
        if self.details:
            self.details.note_event(event)
