"""Takes what a run hands to the next, as values that another thread can write."""

from pathlib import Path

from kf_localization.common.files import write_text
from kf_localization.estimator.output import UNKNOWN_POSITION_VARIANCE, Estimate
from kf_localization.parameters.schema import Sense
from kf_localization.pipeline.knowledge import pose_to_save, speed_of
from kf_localization.pipeline.learned import learned_state
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.pipeline.state_file import LastSeen, SavedState, write_state
from kf_localization.site.map_file import format_map

_LEAST_SPEED = 1.0
"""What a robot that has hardly moved yet is taken to be capable of, m/s."""
_SPEED_MARGIN = 1.5
"""The factor on a new top speed, so that speeding up does not call for a save at every step."""


def map_file_beside(state_file: Path) -> Path:
    """Return where a mapping run writes its landmarks as CSV."""
    return state_file.with_name(f'{state_file.stem}_landmarks.csv')


class Handover:
    """Gathers the state to save from one pipeline."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._placed: tuple[int, Estimate] | None = None
        """The last estimate that had a position, and its stamp."""
        self._poses_dropped = pipeline.supervisor.poses_dropped
        saved = pipeline.knowledge.saved
        self.top_speed = _LEAST_SPEED
        """More than the robot has been seen to drive, m/s."""
        if saved and saved.last_seen:
            self.top_speed = max(saved.last_seen.speed, _LEAST_SPEED)

    @property
    def has_state(self) -> bool:
        """Whether a filter has run, so that there is anything to save."""
        pipeline = self._pipeline
        has_run = pipeline.restarts > 0 and pipeline.knowledge.saved is not None
        return pipeline.localizer is not None or has_run

    def note_speed(self) -> bool:
        """Tell whether the robot is faster than the last state that was taken allowed for."""
        speed = speed_of(self._pipeline.latest[1]) if self._pipeline.latest else 0.0
        if is_faster := speed > self.top_speed:
            self.top_speed = _SPEED_MARGIN * speed
        return is_faster

    def take(self, final: bool) -> SavedState:
        """Return the state. `final` says that the run ends here."""
        pipeline, localizer = self._pipeline, self._pipeline.localizer
        if self._poses_dropped != pipeline.supervisor.poses_dropped:
            self._poses_dropped, self._placed = pipeline.supervisor.poses_dropped, None
        if localizer is None:  # Time has begun anew, and no message has come since.
            saved, frame = pipeline.knowledge.saved, pipeline.georeference.frame
            assert saved
            datum = saved.datum or (frame.datum if frame else None)
            return saved._replace(pose=None, last_seen=None, datum=datum)
        estimate = localizer.estimate()
        if estimate.covariance.xx < UNKNOWN_POSITION_VARIANCE:  # Else the last guess stands.
            shown = pipeline.supervisor.hold.shown(estimate)._replace(twist=estimate.twist)
            self._placed = pipeline.timebase.published, shown
        state = learned_state(pipeline.knowledge.saved, localizer.snapshot, pipeline.georeference)
        if self._placed is None:
            return state
        stamp, placed = self._placed
        is_clean = final and estimate.located
        speed = speed_of(placed) if is_clean else self.top_speed
        return state._replace(
            pose=pose_to_save(placed), last_seen=LastSeen(stamp, speed, is_clean)
        )

    def save(self, path: Path, final: bool) -> list[Path]:
        """Write the state, and the map beside it if there is one to write; return the files."""
        state, pipeline = self.take(final), self._pipeline
        write_state(path, state)
        if not (pipeline.settings.senses(Sense.MAPPING) or (state.landmarks and not final)):
            return [path]
        known, snapshot = pipeline.knowledge.landmarks, pipeline.snapshot
        landmarks = known.everything(snapshot.belief) if snapshot else known.surveyed
        write_text(map_file_beside(path), format_map(landmarks))
        return [path, map_file_beside(path)]
