"""The localizer: checked measurements in, estimates out."""

import math
from collections.abc import Callable

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.compass import Compass
from kf_localization.estimator.gyro_log import GyroLog
from kf_localization.estimator.gyro_monitor import GyroMonitor
from kf_localization.estimator.health import Health
from kf_localization.estimator.landmarks.sensor import LandmarkSensor
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.measurements import (
    MAP_FULL,
    TOO_LATE,
    UNKNOWN_ID,
    GyroSample,
    Measurement,
    Outcome,
    WheelTick,
)
from kf_localization.estimator.output import Estimate, Output
from kf_localization.estimator.position_sensor import PositionSensor
from kf_localization.estimator.prediction import SIGNIFICANCE_WINDOW, Predictor
from kf_localization.estimator.startup import Knowledge, initial_belief
from kf_localization.estimator.timeline import Action, Event, Timeline
from kf_localization.estimator.wheel_log import GAP, WheelLog
from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose
from kf_localization.parameters.schema import (
    ImuSettings,
    LandmarkSettings,
    PositionSettings,
    Settings,
)

STEP = 0.1
"""Ticks are gathered for this long before the whole state is moved, s."""
_MAX_GAP_STEPS = 200
_MONITOR_PERIOD = 0.25
_MAX_NAMED_IDS = 10


class Localizer:
    """Starts at the first wheel tick's time."""

    def __init__(
        self,
        settings: Settings,
        knowledge: Knowledge,
        health: Health,
        start: float,
        on_final: Callable[[Event], None] | None = None,
    ) -> None:
        self._settings, self._health, self._on_final = settings, health, on_final
        self.layout = layout = Layout(settings, bool(knowledge.landmarks.surveyed))
        self.time = self._last_step = self._monitored_until = start
        self._wheels = WheelLog(layout.drive, settings.drive, start)
        self._gyros: dict[str, GyroLog] = {}
        self._actions: dict[str, Action] = {}
        for name, sensor in settings.sensor.items():
            if isinstance(sensor, ImuSettings):
                bias = layout.index[f'{name}.gyro_bias']
                self._gyros[name] = GyroLog(name, bias, sensor, settings.drive)
                if sensor.use_heading:
                    self._actions[name] = Compass(name, sensor, layout).apply
            elif isinstance(sensor, PositionSettings):
                self._actions[name] = PositionSensor(name, sensor, layout).apply
            elif isinstance(sensor, LandmarkSettings):
                self._actions[name] = LandmarkSensor(
                    name, sensor, layout, knowledge.landmarks
                ).apply
        self._ranks = {name: rank for rank, name in enumerate(settings.sensor, 1)}
        self._monitors = [(gyro, GyroMonitor(gyro, health)) for gyro in self._gyros.values()]
        self._unknown_ids: set[int] = set()
        belief = initial_belief(layout, knowledge)
        belief.time = start
        predictor = Predictor(layout, self._wheels, self._gyros)
        self._timeline = Timeline(belief, predictor, self._retire)
        self._output = Output(self._timeline.head, predictor, self._wheels, self._gyros)
        self._settled = start

    @property
    def belief(self) -> Belief:
        """The newest belief; it may be up to a step older than the last tick."""
        return self._timeline.head.belief

    def add_tick(self, tick: WheelTick) -> None:
        """Take a wheel tick that is later than the last."""
        self._wheels.add(tick)
        gap = tick.time - self.time
        if gap > GAP:  # Steps within a gap keep the shape of the gyro's turn.
            steps = min(math.ceil(gap / GAP * 2), _MAX_GAP_STEPS)
            for step in range(1, steps):
                self._timeline.insert(self.time + gap * step / steps)
        self.time = tick.time
        stepped = tick.time - self._last_step > 0.99 * STEP
        if stepped:
            self._last_step = tick.time
            self._timeline.insert(tick.time)
        self._catch_up()
        if stepped:
            self._watch_gyros()
            self._forget()

    def add(self, name: str, measurement: Measurement) -> None:
        """Take a sensor's measurement, to be applied at its own time."""
        timeline = self._timeline
        if measurement.time < self.time - self._settings.history - 1e-9:
            text = f'messages come up to {self.time - measurement.time:.2f} s late and are dropped'
            remedy = f'Raise history ({self._settings.history:g} s), or if its clock is off set'
            self._health.reject(name, TOO_LATE)
            self._health.warn_of_timing(name, TOO_LATE, f'{text}. {remedy} {name}.time_offset')
        elif isinstance(measurement, GyroSample):
            gyro = self._gyros[name]
            newest = gyro.times[-1] if gyro.times else measurement.time
            changed = gyro.add(measurement)
            if changed is not None or newest < self._settled:
                timeline.rewind(newest if changed is None else changed)
            if gyro.usable:
                self._health.inputs[name].accepted += 1
            else:
                self._health.reject(name, 'gyro not trusted')
        elif timeline.insert(
            measurement.time, self._ranks[name], self._actions[name], measurement
        ):
            self._catch_up()
        else:
            self._health.reject(name, 'no wheel data for its time')

    def estimate(self) -> Estimate:
        """Return the estimate at the last tick."""
        self._timeline.run_until(self._settled)
        return self._output.estimate(self._timeline.head, self.time)

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        """Put the robot at `pose` as of the last tick. Without a map frame `odom` moves too."""
        moves_odom = not self._settings.has_map_frame

        def put(belief: Belief, _: None) -> list[Outcome]:
            belief.set_pose(pose, covariance, local=moves_odom)
            belief.position_known = belief.heading_known = True
            belief.provisional, belief.fallback = False, None
            belief.memory.clear()
            return []

        self._timeline.insert(self.time, len(self._ranks) + 1, put)
        self._settle(self.time)
        if moves_odom:
            self.move_odom(pose)

    def move_odom(self, pose: Pose) -> None:
        """Set the `odom` pose at the newest belief."""
        self._output.move_to(pose, self._timeline.head)

    def finish(self) -> None:
        """Make everything up to the last tick final."""
        self._timeline.insert(self.time)
        self._settle(self.time)
        self._timeline.retire_before(math.inf)

    def _settle(self, time: float) -> None:
        self._settled = max(self._settled, time)
        self._timeline.run_until(self._settled)

    def _catch_up(self) -> None:
        """Run as far as the wheels and every working gyro have reported."""
        until, oldest = self.time, self.time - self._settings.history
        for gyro in self._gyros.values():
            if gyro.times and gyro.usable and oldest <= gyro.times[-1] < until:
                until = gyro.times[-1]
        self._settle(until)

    def _watch_gyros(self) -> None:
        start, end = max(self._monitored_until, self._wheels.times[0]), self._settled
        if end - start < _MONITOR_PERIOD or not self._monitors:
            return
        self._monitored_until = end
        span = self._wheels.span(start, end)
        for gyro, monitor in self._monitors:
            if reading := gyro.span(start, end, STEP):
                bias = self.belief.values[gyro.bias] * (end - start)
                monitor.observe(span, reading[0] - bias, end - start)

    def _forget(self) -> None:
        self._timeline.retire_before(self.time - self._settings.history - 1e-6)
        needed = min(self._timeline.oldest - SIGNIFICANCE_WINDOW, self.time - 2 * _MONITOR_PERIOD)
        self._wheels.forget_before(needed)
        for gyro in self._gyros.values():
            gyro.forget_before(needed)

    def _retire(self, event: Event) -> None:
        health = self._health
        for outcome in event.outcomes:
            name = outcome.source
            record = health.inputs[name]
            record.count(outcome)
            record.judged_at = health.now
            if not outcome.reason and name not in self._gyros:
                record.accepted += 1
            if outcome.notice:
                health.warn(name, *outcome.notice)
            if outcome.reason == UNKNOWN_ID and outcome.landmark is not None:
                self._report_unknown(name, outcome.landmark)
            elif outcome.reason == MAP_FULL:
                limit = self._settings.max_discovered_landmarks
                text = f'the map has reached its limit of {limit} discovered landmarks, and still'
                remedy = 'Save it and load it as map_file, or raise max_discovered_landmarks'
                health.warn(name, MAP_FULL, f'{text} localizes on those. {remedy}')
        if self._on_final:
            self._on_final(event)

    def _report_unknown(self, name: str, identity: int) -> None:
        if len(self._unknown_ids) < _MAX_NAMED_IDS:
            self._unknown_ids.add(identity)
        ids = ', '.join(map(str, sorted(self._unknown_ids)))
        text = f'sightings of unknown ids ({ids}) are ignored'
        self._health.warn(name, UNKNOWN_ID, f'{text}. Add them to the map, or set {name}.discover')
