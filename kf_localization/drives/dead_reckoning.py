"""Moves a snapshot through time on the wheels and gyros."""

from collections.abc import Sequence

from kf_localization.drives import motion
from kf_localization.drives.base import Drive
from kf_localization.drives.geometry_check import judge_geometry
from kf_localization.drives.noise import MotionNoise
from kf_localization.drives.overruled import blame_the_wheels
from kf_localization.drives.stepper import Step, Stepper
from kf_localization.drives.turn_blend import (
    SLIP,
    SLIP_TIME,
)
from kf_localization.drives.turn_calibration import WINDOW, TurnCalibration
from kf_localization.drives.turn_source import TurnSource
from kf_localization.drives.wheel_log import WheelLog
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.outcome import Outcome
from kf_localization.estimator.parts import Extrapolation
from kf_localization.estimator.prediction import predict
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.timeline import SAME_TIME
from kf_localization.models.planar import (
    TwistCovariance,
    displacement,
)
from kf_localization.parameters.schema import DRIVE

_LONGEST_WINDOW = 2 * WINDOW
_WINDOW_AT_REST = 0.15
_REVIEW_PERIOD = 0.25


class DeadReckoning:
    """The estimator's `Motion`. Give its ticks to `wheels`."""

    def __init__(
        self, drive: Drive, layout: Layout, sources: Sequence[TurnSource], start: float
    ) -> None:
        self.wheels = WheelLog(drive.kinematics(), drive.settings, start)
        self._drive, self._sources, self._settings = drive, sources, drive.all_settings
        self.noise = MotionNoise(drive.settings, layout.hypotheses)
        self._calibration = TurnCalibration(sources, self.noise.turn_level)
        self._stepper = Stepper(drive, self.wheels, sources, self.noise)
        self._verdict = self._stepper.verdict
        self._window_start = Memory(start, outlasts_new_pose=True)
        self._last = Memory[Step | None](None, outlasts_new_pose=True)
        self._reviewed_until = start

    def known_until(self, now: float) -> float:
        """Return how far the wheels and every working gyro have reported."""
        until, oldest = min(now, self.wheels.times[-1]), now - self._settings.history
        for source in self._sources:
            latest = source.awaited_from
            if latest is not None and oldest <= latest < until:
                until = latest
        return until

    def advance(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Predict to `end`, and once a second learn from how wheels and gyros differ."""
        step = self._stepper.step(snapshot, snapshot.time, end)
        predict(snapshot, self._stepper.stride(snapshot, step, end), end)
        snapshot.still = step.span.still
        self._last.set(snapshot, step)
        self._verdict.set(snapshot, step.verdict)
        outcomes = []
        if step.skidding or step.blend.slip:
            if step.verdict.wheel is not None or not step.blend.slip:
                snapshot.calibration_paused_until = end + SLIP_TIME
            outcomes.append(Outcome(DRIVE, SLIP, notice=self._stepper.faults.notice(step.verdict)))
        return outcomes + self._end_window(snapshot)

    def _end_window(self, snapshot: Snapshot) -> list[Outcome]:
        start, end = self._window_start.get(snapshot), snapshot.time
        # At rest every moment tells of the bias, so none is left to a window that ends in motion.
        rested = (
            snapshot.still
            and end - start >= _WINDOW_AT_REST
            and self.wheels.span(start, end).still
        )
        if end - start < WINDOW and not rested:
            return []
        self._window_start.set(snapshot, end)
        self.noise.learn(snapshot, end - start)
        gyro = self._sources[0].name if self._sources else None
        outcomes = judge_geometry(self._drive, snapshot, gyro) or blame_the_wheels(snapshot)
        all_used = self._verdict.get(snapshot).wheel is None
        if gyro and all_used and snapshot.probability(motion.WRONG) < 0.5:
            start = max(start, end - _LONGEST_WINDOW)
            window = self._stepper.step(snapshot, start, end)
            outcomes += self._calibration.learn(snapshot, window.span, window.blend, end - start)
        return outcomes

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion up to `end`, and the latest velocity."""
        last = self._last.get(snapshot)
        if end - snapshot.time <= SAME_TIME:
            return Extrapolation(
                None, *self._stepper.velocity(snapshot, last.leader if last else None)
            )
        if last and last.is_plain and (twist := self._stepper.continued(snapshot, last, end)):
            share = (end - snapshot.time) / last.dt
            noise = TwistCovariance(*[share * each for each in last.noise])
        else:
            last = self._stepper.step(snapshot, snapshot.time, end)
            twist, noise = last.twist, last.noise
        return Extrapolation(
            displacement(twist, noise), *self._stepper.velocity(snapshot, last.leader)
        )

    def review(self, snapshot: Snapshot, until: float) -> None:
        """Have each gyro compared with the wheels, over the time since the last review."""
        start = max(self._reviewed_until, self.wheels.times[0])
        if self._sources and until - start >= _REVIEW_PERIOD:
            self._reviewed_until, span = until, self.wheels.span(start, until)
            verdict = self._verdict.get(snapshot)
            if verdict.dead or snapshot.probability(motion.WRONG) > 0.5:
                return
            for source in self._sources:
                source.review(start, until, span, snapshot, verdict.wheel is not None)

    def forget_before(self, time: float, now: float) -> None:
        """Trim the logs."""
        needed = min(time - _LONGEST_WINDOW, now - 2 * _REVIEW_PERIOD)
        self.wheels.forget_before(needed)
        for source in self._sources:
            source.forget_before(needed)
