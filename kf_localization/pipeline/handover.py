"""Takes what a run hands to the next, as values that another thread can write."""

from pathlib import Path

import numpy as np

from kf_localization.common.files import write_text
from kf_localization.estimator.output import UNKNOWN_POSITION_VARIANCE, Estimate
from kf_localization.motion.tilt.filter import lasting_imu_errors
from kf_localization.persistence.knowledge import pose_to_save, speed_of
from kf_localization.persistence.state_file import (
    LastSeen,
    SavedState,
    geometry_of,
    offsets_of,
    write_state,
)
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.site.map_file import format_map

_LEAST_SPEED = 1.0
"""What a robot that has hardly moved yet is taken to be capable of, m/s."""
_SPEED_MARGIN = 1.5


class Handover:
    """Follows one pipeline, which must have had a wheel message."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._placed: tuple[int, Estimate] | None = None
        saved = pipeline.knowledge.saved
        self.top_speed = _LEAST_SPEED
        """More than the robot has been seen to drive, m/s."""
        if saved and saved.last_seen:
            self.top_speed = max(saved.last_seen.speed, _LEAST_SPEED)

    def note_speed(self) -> bool:
        """Tell whether the robot is faster than the last state that was taken allowed for."""
        latest = self._pipeline.latest
        if faster := latest is not None and speed_of(latest[1]) > self.top_speed:
            assert latest
            self.top_speed = _SPEED_MARGIN * speed_of(latest[1])
        return faster

    def forget_pose(self) -> None:
        """Drop the last guess, which is in a map frame that has moved."""
        self._placed = None

    def take(self, final: bool) -> SavedState:
        """Return the state. `final` says that the run ends here."""
        pipeline = self._pipeline
        assert pipeline.localizer
        estimate = pipeline.localizer.estimate()
        layout, belief = pipeline.localizer.snapshot.layout, pipeline.localizer.snapshot.belief
        if estimate.covariance[0] < UNKNOWN_POSITION_VARIANCE:  # Else the last guess stands.
            self._placed = pipeline.timebase.published, estimate
        pose = last_seen = None
        if self._placed:
            stamp, placed = self._placed
            clean = final and estimate.located
            speed = speed_of(placed) if clean else self.top_speed
            pose, last_seen = pose_to_save(placed), LastSeen(stamp, speed, clean)
        learned = list(layout.learned)
        mounting = lasting_imu_errors(pipeline.localizer.snapshot)
        values = {layout.states[index].name: belief.values[index] for index in learned}
        values.update({name: each['value'] for name, each in mounting.items()})
        covariance = np.diag([0.0] * len(learned) + [e['sigma'] ** 2 for e in mounting.values()])
        covariance[: len(learned), : len(learned)] = belief.P[learned][:, learned]
        pipeline.georeference.follow(pipeline.localizer.snapshot)
        saved, frame = pipeline.knowledge.saved, pipeline.georeference.frame
        return SavedState(
            geometry_of(pipeline.settings),
            values,
            covariance,
            pipeline.settings.world_frame,
            pose,
            frame.datum if frame else None,
            {**(saved.landmarks if saved else {}), **pipeline.knowledge.landmarks.mapped(belief)},
            last_seen,
            {name: float(value) for name, value in pipeline.localizer.snapshot.noises.items()},
            offsets_of(pipeline.settings),
            pipeline.georeference.covariance,
        )

    def save(self, path: Path, final: bool) -> list[Path]:
        """Write the state, and the map beside it if there is one to write; return the files."""
        state, snapshot = self.take(final), self._pipeline.snapshot
        assert snapshot
        write_state(path, state)
        if not (snapshot.layout.mapping or (state.landmarks and not final)):
            return [path]
        map_path = path.with_name(f'{path.stem}_landmarks.csv')
        write_text(
            map_path, format_map(self._pipeline.knowledge.landmarks.everything(snapshot.belief))
        )
        return [path, map_path]
