"""The localizer: checked measurements in, estimates out."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from kf_localization.estimator import search
from kf_localization.estimator.layout import ODOM_X, ODOM_YAW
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
"""A step is due after this long, a little early since stamps jitter, s."""
CALM_STEP = 1.9 * STEP
"""While all is well, a shorter step than this is left to the next, s."""
GAP = 0.5
"""When time advances by more, it is cut into steps, which keep the shape of a turn, s."""
_GAP_STEP = GAP / 2
"""The longest of those steps, s."""
_MAX_GAP_STEPS = 200
"""A very long gap gets longer steps instead of more, which bounds its cost."""
LONGEST_WAIT = 0.2
"""Steps are put off by up to this for a sensor that is always late, so that none runs twice, s."""
_WAIT_KEPT = 0.98
"""The share of that wait that is kept at each step, so that it fades in about five seconds."""
_TRIM_PERIOD = 0.5
"""How often the motion's logs are cut back to the history, s."""
_ROUNDING = 1e-9
"""A measurement that is just as old as the history is not refused for a rounding error, s."""


class Localizer:
    """Schedules the filter's work: it fills the timeline, and decides how far that may run.

    `time` is the present. Only the wheels' `tick` and `advance` move it, whatever measurements
    come. The timeline runs a little behind it, since it waits for the gyros and for any sensor
    that is always late, and `estimate` bridges the rest. Events that are older than the `history`
    become final. Only then are their outcomes counted, and `on_final` called.
    """

    def __init__(
        self,
        start: Snapshot,
        motion: Motion,
        updaters: Mapping[str, Updater],
        health: Health,
        on_final: Callable[[Event], None] | None = None,
    ) -> None:
        self._settings = start.layout.settings
        self._motion = motion
        self.updaters = updaters
        self._health = health
        self._on_final = on_final
        self._ranks = {name: rank for rank, name in enumerate(updaters, 1)}
        """The order in which the sensors' measurements of one time are applied."""
        self.time = start.time
        self._trimmed_at = start.time
        self._last_step = start.time
        """The time of the newest step."""
        self._step_by_wheels = start.time
        """That of the last step that a tick made. Later ones came while the wheels were silent."""
        self._ready_until = start.time
        """Events may run up to here, since the gyros have reported so far. They can be rewound."""
        self._measured_until = start.time
        """The newest measurement's time. Events up to there run without waiting."""
        self._wait = 0.0
        """How long later steps wait for a sensor that is always late, s."""
        self._timeline = Timeline(start, motion, self._retire)
        self._output = Output(self._timeline.head, motion)

    @property
    def snapshot(self) -> Snapshot:
        """The newest snapshot, which may be a few steps older than `time`."""
        return self._timeline.head.snapshot

    @property
    def final_until(self) -> float:
        """The time before which nothing can be changed."""
        return self._timeline.oldest

    def tick(self, before: float, time: float) -> None:
        """Take the wheels' next tick, after one at `before`. It may lie behind the present."""
        if time > self.time:
            self.advance(time)
            self._step_by_wheels = self._last_step
            return
        is_in_the_history = before >= self.final_until
        if is_in_the_history and time - before < GAP:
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
            steps = min(math.ceil(gap / _GAP_STEP), _MAX_GAP_STEPS)
            for step in range(1, steps):
                self._timeline.insert(self.time + gap * step / steps)
        self.time = time
        step_is_due = time - self._last_step > _STEP_DUE
        if step_is_due:
            self._last_step = time
            self._wait *= _WAIT_KEPT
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

        One that is older than the history is refused, with a warning. But if it `came_on_time`,
        it is the wheels' clock that is ahead, so this sensor gets no warning.
        """
        history = self._settings.history
        if measurement.time < self.time - history - _ROUNDING:
            notice = causes.TOO_LATE.about(late=self.time - measurement.time, history=history)
            self._health.reject(name, TOO_LATE, None if came_on_time else notice)
            return
        updater = self.updaters[name]
        changed_from = updater.log(measurement)
        if changed_from is not None:
            self.revise(changed_from)  # It drives predictions, as a gyro does, and is no event.
            return
        is_inserted = self._timeline.insert(
            measurement.time, self._ranks[name], updater.apply, measurement, name
        )
        if not is_inserted:
            self._health.reject(name, NO_MOTION_DATA)
            return
        lateness = self.time - measurement.time
        self._wait = max(self._wait, min(lateness, LONGEST_WAIT))
        self._measured_until = max(self._measured_until, measurement.time)
        self._run_until(self._motion.known_until(self.time))

    def estimate(self) -> Estimate:
        """Return the estimate for the present."""
        self._run_until(self._ready_until)
        return self._output.estimate(self._timeline.head, self.time)

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        """Put the robot at `pose` as of the present. Without a map frame `odom` moves too."""
        moves_odom = not self._settings.has_map_frame

        def put(snapshot: Snapshot) -> None:
            snapshot.set_pose(pose, covariance, in_odom=moves_odom)
            search.end(snapshot)
            snapshot.remembered = {
                memory: value
                for memory, value in snapshot.remembered.items()
                if memory.outlasts_new_pose
            }

        self._intervene(put)
        if moves_odom:
            self._output.move_to(pose, self._timeline.head)

    def set_odom_pose(self, pose: Pose, covariance: Array) -> None:
        """Put the robot at `pose` in the published `odom`, and leave all else be.

        The filter's own dead-reckoned frame stays where it is, since all that the sensors remember
        rests on it. Only its covariance starts afresh, turned into that frame.
        """
        _, _, published_yaw = pose

        def put(snapshot: Snapshot) -> None:
            rotation = rotation_matrix(snapshot.belief.values[ODOM_YAW] - published_yaw)
            snapshot.reset_joint_states(
                ODOM_X, snapshot.odom_pose, rotation @ covariance @ rotation.T
            )

        self._intervene(put)
        self._output.move_to(pose, self._timeline.head)

    def go_on_from(self, earlier: Estimate) -> None:
        """Take back the motion since an earlier estimate, with covariances that allow for it."""
        now = self.estimate()
        dx, dy, turn = np.subtract(earlier.pose, now.pose).tolist()
        self._intervene(lambda snapshot: snapshot.shift_pose((dx, dy, wrap(turn))))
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

        last_rank = len(self._ranks) + 1
        self._timeline.insert(self.time, last_rank, action)
        self._run_to_the_present()

    def finish(self) -> None:
        """Make everything up to the present final."""
        # Unlike a plain step, an event with an action is never left to a later one.
        self._timeline.insert(self.time, action=lambda *_: [])
        self._run_to_the_present()
        self._timeline.retire_before(math.inf)

    def _run_until(self, time: float) -> None:
        """Note that the motion is known up to `time`, and run the events that need not wait."""
        if time > self._ready_until:
            self._ready_until = time
        if self._timeline.has_waiting:
            ready = self._ready_until
            self._timeline.run_until(max(ready - self._wait, min(self._measured_until, ready)))

    def _run_to_the_present(self) -> None:
        """Run every event up to the present, without waiting for any sensor."""
        self._measured_until = max(self._measured_until, self.time)
        self._run_until(self.time)

    def _retire(self, event: Event) -> None:
        """Count the outcomes of an event that has become final, and raise their warnings."""
        health = self._health
        for outcome in event.outcomes:
            health.inputs[outcome.source].count(outcome, health.now)
            if outcome.notice:
                health.warn(outcome.source, outcome.notice)
            if outcome.source in self.updaters:
                self.updaters[outcome.source].note(outcome)
        if self._on_final:
            self._on_final(event)
