"""Moves a snapshot through time on the wheels and gyros."""

from collections.abc import Sequence

from kf_localization.drives import motion, slope
from kf_localization.drives.base import Drive, WheelTick
from kf_localization.drives.coasting import spell
from kf_localization.drives.coasting.reckoning import Coasting
from kf_localization.drives.coasting.silence import Gap, Silences, catch_up
from kf_localization.drives.coasting.spell import COAST, Coast
from kf_localization.drives.geometry_check import judge_geometry
from kf_localization.drives.noise import MotionNoise, is_parked, wrong_variances
from kf_localization.drives.overruled import blame_the_wheels
from kf_localization.drives.stepper import Step, Stepper
from kf_localization.drives.traction import Traction
from kf_localization.drives.turn_blend import (
    SLIP,
    SLIP_TIME,
)
from kf_localization.drives.turn_calibration import WINDOW, TurnCalibration
from kf_localization.drives.turn_source import TurnSource
from kf_localization.drives.wheel_log import STOPPED, WheelLog
from kf_localization.estimator import dissent
from kf_localization.estimator.localizer import CALM_STEP
from kf_localization.estimator.outcome import Outcome
from kf_localization.estimator.parts import Extrapolation
from kf_localization.estimator.prediction import predict
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.timeline import SAME_TIME
from kf_localization.inertial.navigator import Lean, Navigator
from kf_localization.inertial.state import TiltSource
from kf_localization.models.planar import (
    TwistCovariance,
    displacement,
)
from kf_localization.parameters.schema import DRIVE

_LONGEST_WINDOW = 2 * WINDOW
_WINDOW_AT_REST = 0.15
_REVIEW_PERIOD = 0.25
_AIDED_FOR = 1.5
"""Without a position for longer, the heading rests on short steps, s."""
_LONG_REST = 6.0
"""Until then every short step at rest still counts for the gyro's bias, s."""


class DeadReckoning:
    """The estimator's `Motion`. `first` is the wheels' latest tick, if it still holds."""

    def __init__(
        self,
        drive: Drive,
        start: Snapshot,
        sources: Sequence[TurnSource],
        tilt_sources: Sequence[TiltSource],
        first: WheelTick | None,
    ) -> None:
        self.wheels = wheels = WheelLog(drive.kinematics(), drive.settings, start.time)
        if first:
            wheels.begin(first)
        self.silences = Silences(wheels, first is not None and first.time >= start.time)
        """Give it the ticks."""
        self._drive, self._sources, self._settings = drive, sources, drive.all_settings
        self.noise = MotionNoise(drive.settings, start.layout.hypotheses)
        self._calibration = TurnCalibration(sources, self.noise.turn_level)
        self._stepper = Stepper(drive, wheels, sources, self.noise)
        self._navigator = navigator = Navigator(tilt_sources, drive.all_settings)
        navigator.start(start)
        self._traction = Traction(wheels, navigator)
        self._coasting = Coasting(drive, wheels, sources, navigator, self.noise)
        self.vouches, self.elevation = self._coasting.vouches, navigator.elevation
        self._verdict = self._stepper.verdict
        self._window_start = Memory(start.time, outlasts_new_pose=True)
        self._sidehill = Memory(0.0, outlasts_new_pose=True)
        self._last = Memory[Step | None](None, outlasts_new_pose=True)
        self._reviewed_until = start.time

    def known_until(self, now: float) -> float:
        """Return how far every working gyro has reported."""
        until, oldest = now, now - self._settings.history
        for source in self._sources:
            latest = source.awaited_from
            if latest is not None and oldest <= latest < until:
                until = latest
        return until

    def is_halted(self, snapshot: Snapshot) -> bool:
        """Tell whether a robot whose wheels have fallen silent is taken to stand."""
        coast = COAST.get(snapshot)
        return coast.is_halted if coast else self.wheels.has_stopped()

    def may_wait(self, snapshot: Snapshot, end: float) -> bool:
        """Tell whether the step is short, a gyro and a sensor hold the pose, and all agree."""
        last = self._last.get(snapshot)
        return (
            bool(self._sources)
            and end - snapshot.time < CALM_STEP
            and end - snapshot.aided_at < _AIDED_FOR
            and last is not None
            and last.is_calm
            and (last.is_plain or self.wheels.rested_at(end) > _LONG_REST)
            and not snapshot.coasting
            and snapshot.probability(motion.WRONG) < 0.5
            and self.silences.stretch(snapshot.time, end) == (end, False, None)
        )

    def advance(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Predict to `end`, on the wheels where they are heard."""
        outcomes = []
        while end - snapshot.time >= SAME_TIME:
            until, is_silent, ended = self.silences.stretch(snapshot.time, end)
            if is_silent and not snapshot.coasting:
                self._fall_silent(snapshot)
            elif snapshot.coasting and not is_silent:
                self._hear_again(snapshot, None)
            if not snapshot.coasting or self._coasting.is_resting(snapshot, until):
                outcomes += self._roll(snapshot, until)
            else:
                self._coasting.advance(snapshot, until)
                self._open_window(snapshot)
                self._last.clear(snapshot)
                snapshot.moved_at = until
            if ended:
                self._hear_again(snapshot, ended)
        return outcomes

    def _fall_silent(self, snapshot: Snapshot) -> None:
        velocity, variance = self._stepper.velocity(snapshot, None)
        stopped = self.wheels.has_stopped()
        spell.begin(snapshot, Coast(snapshot.time, True))
        self._open_window(snapshot)
        if not stopped:
            left = velocity.left if self.wheels.has_strafed else 0.0
            doubt = STOPPED**2
            spell.set_off(
                snapshot,
                complex(velocity.forward, left),
                variance.forward + doubt,
                (variance.left + doubt) * self.wheels.has_strafed,
            )

    def _hear_again(self, snapshot: Snapshot, gap: Gap | None) -> None:
        coast = COAST.get(snapshot)
        if coast and gap:
            catch_up(snapshot, gap, coast)
        spell.end(snapshot)
        self._traction.resume(snapshot)
        self._open_window(snapshot)
        self._last.clear(snapshot)

    def _roll(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Predict on the wheels, and once a second learn from how they and the gyros differ."""
        step = self._stepper.step(snapshot, snapshot.time, end, snapshot.tilt.up.imag)
        rolled = step.span.rolled
        if step.span.sidehill:
            self._sidehill.set(snapshot, self._sidehill.get(snapshot) + step.span.sidehill)
        twist = slope.crept(snapshot, step.twist, snapshot.tilt.up, rolled)
        lean = self._navigator.follow(snapshot, end, twist, step.noise, rolled)
        stride = self._stepper.stride(snapshot, step, end)
        predict(snapshot, slope.on_the_slope(stride, twist, lean, rolled), end)
        snapshot.still = step.span.still
        if not step.is_at_rest or dissent.standing(snapshot):
            snapshot.moved_at = end
        self._last.set(snapshot, step)
        self._verdict.set(snapshot, step.verdict)
        outcomes = []
        if step.skidding or step.blend.slip:
            if step.verdict.wheel is not None or not step.blend.slip:
                snapshot.calibration_paused_until = end + SLIP_TIME
            outcomes.append(Outcome(DRIVE, SLIP, notice=self._stepper.faults.notice(step.verdict)))
        outcomes += self._end_window(snapshot)
        if snapshot.coasting:
            self._coasting.rested(snapshot)
        elif self._navigator.is_due(snapshot):
            outcomes += self._traction.check(snapshot)
        return outcomes

    def _open_window(self, snapshot: Snapshot) -> float:
        """Start comparing wheels and gyros anew; return the last window's `sidehill`."""
        self._window_start.set(snapshot, snapshot.time)
        return self._sidehill.clear(snapshot)

    def _end_window(self, snapshot: Snapshot) -> list[Outcome]:
        start, end = self._window_start.get(snapshot), snapshot.time
        # At rest every moment tells of the bias, so none is left to a window that ends in motion.
        rested = (
            snapshot.still
            and end - start >= _WINDOW_AT_REST
            and (snapshot.coasting or self.wheels.span(start, end).still)
        )
        if end - start < WINDOW and not rested:
            return []
        sidehill = self._open_window(snapshot)
        self.noise.learn(snapshot, end - start)
        gyro = self._sources[0] if self._sources else None
        outcomes = judge_geometry(self._drive, snapshot, gyro) or blame_the_wheels(snapshot)
        all_used = self._verdict.get(snapshot).wheel is None
        if gyro and all_used and snapshot.probability(motion.WRONG) < 0.5:
            start = max(start, end - _LONGEST_WINDOW)
            rolled = sidehill and self.wheels.span(start, end).rolled
            window = self._stepper.step(snapshot, start, end, rolled and sidehill / rolled)
            if self.wheels.knows_turn or window.span.still:
                outcomes += self._calibration.learn(
                    snapshot, window.span, window.blend, end - start
                )
        return outcomes

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion up to `end`, and the latest velocity."""
        last = self._last.get(snapshot)
        if snapshot.coasting and not (last and self._coasting.is_resting(snapshot, end)):
            return self._coasting.extrapolate(snapshot, end)
        if end - snapshot.time <= SAME_TIME:
            return Extrapolation(
                None, *self._stepper.velocity(snapshot, last.leader if last else None)
            )
        if last and last.is_plain and (twist := self._stepper.continued(snapshot, last, end)):
            share = (end - snapshot.time) / last.dt
            noise = TwistCovariance._make([share * each for each in last.noise])
        else:
            last = self._stepper.step(snapshot, snapshot.time, end, snapshot.tilt.up.imag)
            twist, noise = last.twist, last.noise
        if up := snapshot.tilt.up:
            twist = slope.levelled(twist, Lean(up))
        if (wrong := snapshot.probability(motion.WRONG)) > 0.5 and not is_parked(snapshot):
            dt = end - snapshot.time
            missed, _ = wrong_variances(last.span.rolled * dt / last.dt, dt, True)
            missed *= wrong
            noise = noise._replace(forward=noise.forward + missed, left=noise.left + missed)
        return Extrapolation(
            displacement(twist, noise), *self._stepper.velocity(snapshot, last.leader)
        )

    def review(self, snapshot: Snapshot, until: float) -> None:
        """Have each gyro compared with the wheels, over the time since the last review."""
        start = max(self._reviewed_until, self.wheels.times[0])
        if snapshot.coasting or self.silences.stretch(start, until)[:2] != (until, False):
            self._reviewed_until = until
        elif self._sources and until - start >= _REVIEW_PERIOD:
            self._reviewed_until, span = until, self.wheels.span(start, until)
            verdict = self._verdict.get(snapshot)
            if verdict.dead or snapshot.probability(motion.WRONG) > 0.5:
                return
            for source in self._sources:
                source.review(start, until, span, snapshot, verdict.wheel is not None)

    def forget_before(self, time: float, now: float) -> None:
        """Trim the logs."""
        needed = min(time - _LONGEST_WINDOW, now - 2 * _REVIEW_PERIOD)
        self.silences.forget_before(needed)
        self._navigator.forget_before(needed)
        for source in self._sources:
            source.forget_before(needed)
