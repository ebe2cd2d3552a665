"""The localizer: checked measurements in, estimates out."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from kf_localization.estimator import search
from kf_localization.estimator.layout import ODOM_POSE
from kf_localization.estimator.output import Estimate, Output, rotation_matrix
from kf_localization.estimator.parts import Measurement, Motion, Updater
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.estimator.timeline import SAME_TIME, Event, Timeline
from kf_localization.filters.core import Array
from kf_localization.health import causes
from kf_localization.health.outcome import NO_MOTION_DATA, TOO_LATE, Outcome
from kf_localization.health.record import Health
from kf_localization.models.planar import Pose, full_matrix, wrap

STEP = 0.1
"""Motion is gathered for this long before the whole state is moved, s."""
_STEP_DUE = 0.99 * STEP
"""Stamps jitter about a whole step."""
CALM_STEP = 1.9 * STEP
"""While all is well, a shorter step than this is left to the next, s."""
GAP = 0.5
"""When time advances by more, it is cut into steps, which keep the shape of a turn, s."""
_MAX_GAP_STEPS = 200
LONGEST_WAIT = 0.2
"""Steps are put off by up to this for a sensor that is always late, so that none runs twice, s."""
_WAIT_KEPT = 0.98
_TRIM_PERIOD = 0.5


class Localizer:
    """Its time is its own: it stands until `advance` moves it, whatever measurements come."""

    def __init__(
        self,
        start: Snapshot,
        motion: Motion,
        updaters: Mapping[str, Updater],
        health: Health,
        on_final: Callable[[Event], None] | None = None,
    ) -> None:
        self._settings, self._health, self._on_final = start.layout.settings, health, on_final
        self._motion, self.updaters = motion, updaters
        self._ranks = {name: rank for rank, name in enumerate(updaters, 1)}
        self.time = self._last_step = self._trimmed_at = start.time
        self._step_by_wheels = start.time
        """The last step that a tick made. Later ones were made while the wheels were silent."""
        self._ready_until = start.time
        """Events may run up to here, since the gyros have reported so far. They can be rewound."""
        self._measured, self._wait = start.time, 0.0
        """The newest measurement's time; and how long later steps wait for a late sensor, s."""
        self._timeline = Timeline(start, motion, self._retire)
        self._output = Output(self._timeline.head, motion)

    @property
    def snapshot(self) -> Snapshot:
        """The newest one; it may be a few steps older than `time`."""
        return self._timeline.head.snapshot

    @property
    def final_until(self) -> float:
        """Nothing before this time can be changed."""
        return self._timeline.oldest

    def tick(self, before: float, time: float) -> None:
        """Take the wheels' next tick, after one at `before`. It may lie behind the present."""
        if time > self.time:
            self.advance(time)
            self._step_by_wheels = self._last_step
        elif time - before < GAP and before >= self.final_until:
            # It takes the place of the steps made without it, as if it had come on time.
            self._timeline.void_steps(before, time)
            if time - self._step_by_wheels > _STEP_DUE:
                self._step_by_wheels = time
                self._timeline.insert(time)
            self._last_step = self._step_by_wheels

    def advance(self, time: float) -> None:
        """Move the present on to `time`."""
        gap = time - self.time
        if gap > GAP:
            steps = min(math.ceil(gap / GAP * 2), _MAX_GAP_STEPS)
            for step in range(1, steps):
                self._timeline.insert(self.time + gap * step / steps)
        self.time = time
        step_is_due = time - self._last_step > _STEP_DUE
        if step_is_due:
            self._last_step, self._wait = time, _WAIT_KEPT * self._wait
            self._timeline.insert(time)
        self._run_until(self._motion.known_until(time))
        if step_is_due:
            self._motion.review(self.snapshot)
            self._timeline.retire_before(time - self._settings.history - SAME_TIME)
        if time - self._trimmed_at > _TRIM_PERIOD:
            self._trimmed_at = time
            self._output.follow(self._timeline.head)
            self._motion.forget_before(self._timeline.oldest)

    def revise(self, since: float) -> None:
        """Have the motion after `since` predicted again, now that more is known of it."""
        if since < self._ready_until:
            self._timeline.rewind(since)

    def add(self, name: str, measurement: Measurement, came_on_time: bool = False) -> None:
        """Take a sensor's measurement, to be applied at its own time.

        If one that `came_on_time` is too old, the wheels' clock is ahead, and that is reported.
        """
        updater, history = self.updaters[name], self._settings.history
        if measurement.time < self.time - history - 1e-9:
            notice = causes.TOO_LATE.about(late=self.time - measurement.time, history=history)
            self._health.reject(name, TOO_LATE, None if came_on_time else notice)
        elif (changed_from := updater.log(measurement)) is not None:
            self.revise(changed_from)  # It drives predictions, as a gyro does, and is no event.
        elif self._timeline.insert(
            measurement.time, self._ranks[name], updater.apply, measurement, name
        ):
            self._wait = max(self._wait, min(self.time - measurement.time, LONGEST_WAIT))
            self._measured = max(self._measured, measurement.time)
            self._run_until(self._motion.known_until(self.time))
        else:
            self._health.reject(name, NO_MOTION_DATA)

    def estimate(self) -> Estimate:
        """Return the estimate for the present."""
        self._run_until(self._ready_until)
        return self._output.estimate(self._timeline.head, self.time)

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        """Put the robot at `pose` as of the present. Without a map frame `odom` moves too."""
        moves_odom = not self._settings.has_map_frame

        def put(snapshot: Snapshot) -> None:
            snapshot.set_pose(pose, covariance, local=moves_odom)
            search.end(snapshot)
            remembered = snapshot.remembered.items()
            snapshot.remembered = {key: v for key, v in remembered if key.outlasts_new_pose}

        self._intervene(put)
        if moves_odom:
            self._output.move_to(pose, self._timeline.head)

    def set_odom_pose(self, pose: Pose, covariance: Array) -> None:
        """Put the robot at `pose` in the published `odom`, and leave all else be.

        The filter's own dead-reckoned frame stays where it is, since all that the sensors remember
        rests on it. Only its covariance starts afresh.
        """

        def put(snapshot: Snapshot) -> None:
            rotation = rotation_matrix(snapshot.odom_pose[2] - pose[2])
            snapshot.reset_joint_states(
                ODOM_POSE[0], snapshot.odom_pose, rotation @ covariance @ rotation.T
            )

        self._intervene(put)
        self._output.move_to(pose, self._timeline.head)

    def go_on_from(self, earlier: Estimate) -> None:
        """Take back the motion since an earlier estimate, with covariances that allow for it."""
        now = self.estimate()
        x, y, yaw = np.subtract(earlier.pose, now.pose).tolist()
        self._intervene(lambda snapshot: snapshot.shift_pose((x, y, wrap(yaw))))
        self.take_odom_from(now.held_at(earlier))

    def take_odom_from(self, last: Estimate) -> None:
        """Have `odom` go on from an estimate, which may be another filter's, without a jump."""
        self.set_odom_pose(last.odom_pose, np.array(full_matrix(last.odom_covariance)))

    def take_height_from(self, last: Estimate) -> None:
        """Have the height and the tilt in `odom` go on from another filter's last estimate."""
        if last.elevation:
            self._output.limiter.carry_on(self.time, last.elevation)

    def _intervene(self, change: Callable[[Snapshot], None]) -> None:
        """Make a change at the present, after all measurements of that time."""

        def action(snapshot: Snapshot, _: None) -> list[Outcome]:
            change(snapshot)
            return []

        self._timeline.insert(self.time, len(self._ranks) + 1, action)
        self._run_to_the_present()

    def finish(self) -> None:
        """Make everything up to the present final."""
        self._timeline.insert(self.time, action=lambda *_: [])
        self._run_to_the_present()
        self._timeline.retire_before(math.inf)

    def _run_until(self, time: float) -> None:
        if time > self._ready_until:
            self._ready_until = time
        if self._timeline.has_waiting:
            ready = self._ready_until
            self._timeline.run_until(max(ready - self._wait, min(self._measured, ready)))

    def _run_to_the_present(self) -> None:
        self._measured = max(self._measured, self.time)
        self._run_until(self.time)

    def _retire(self, event: Event) -> None:
        health = self._health
        for outcome in event.outcomes:
            health.inputs[outcome.source].count(outcome, health.now)
            if outcome.notice:
                health.warn(outcome.source, outcome.notice)
            if outcome.source in self.updaters:
                self.updaters[outcome.source].note(outcome)
        if self._on_final:
            self._on_final(event)
