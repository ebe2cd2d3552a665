"""Moves a snapshot through time on the wheels and gyros."""

from collections.abc import Sequence

from kf_localization.drives.base import Drive, WheelTick
from kf_localization.estimator.localizer import CALM_STEP
from kf_localization.estimator.parts import Extrapolation
from kf_localization.estimator.prediction import predict
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.timeline import SAME_TIME
from kf_localization.health.outcome import Outcome
from kf_localization.messages.increments import STOPPED
from kf_localization.models.planar import (
    TwistCovariance,
    displacement,
)
from kf_localization.motion.doubted import dissent
from kf_localization.motion.doubted.traction import Traction
from kf_localization.motion.geometry_check import blame_the_wheels, judge_geometry
from kf_localization.motion.model import WHEELS_WRONG
from kf_localization.motion.noise import MotionNoise, wrong_variances
from kf_localization.motion.state import (
    Change,
    RobotState,
    change_state,
    is_parked,
    note_motion,
    state_of,
)
from kf_localization.motion.stepper import Step, Stepper, crept, levelled, on_the_slope
from kf_localization.motion.tilt.filter import Lean, TiltFilter, current_tilt
from kf_localization.motion.tilt.state import TiltSource
from kf_localization.motion.turn import SLIP, SLIP_TIME, TurnSource
from kf_localization.motion.turn_calibration import WINDOW, TurnCalibration
from kf_localization.motion.unheard.coasting import (
    Coasting,
    coast_of,
    fall_silent,
    hear_again,
    set_off,
)
from kf_localization.motion.unheard.last_word import keep_last_word
from kf_localization.motion.unheard.silence import Gap, Silences, catch_up, note_first_heading
from kf_localization.motion.wheel_faults import WheelVerdict
from kf_localization.motion.wheel_log import WheelLog
from kf_localization.parameters.schema import DRIVE

_LONGEST_WINDOW = 2 * WINDOW
_WINDOW_AT_REST = 0.15
_COMPARING_PERIOD = 0.25
"""Each gyro is checked against the wheels for gross faults this often, s."""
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
        self._silences = Silences(wheels, first is not None and first.time >= start.time)
        self._drive, self._sources, self._settings = drive, sources, drive.all_settings
        self.noise = MotionNoise(drive.settings, start.layout.hypotheses)
        self._calibration = TurnCalibration(sources, self.noise.turn_level)
        self._stepper = Stepper(drive, wheels, sources, self.noise)
        self._tilt = tilt_filter = TiltFilter(tilt_sources, drive.all_settings)
        tilt_filter.start(start)
        self._traction = Traction(wheels, tilt_filter)
        self._coasting = Coasting(drive, sources, tilt_filter, self.noise)
        self.is_followed, self.elevation = self._coasting.is_followed, tilt_filter.elevation
        self._verdict = self._stepper.verdict
        self._window_start = Memory(start.time, outlasts_new_pose=True)
        self._sidehill = Memory(0.0, outlasts_new_pose=True)
        self._last = Memory[Step | None](None, outlasts_new_pose=True)
        self._compared_until = Memory(start.time, outlasts_new_pose=True)

    def log_tick(self, tick: WheelTick, final_until: float) -> float:
        """Log a tick, given up to when all is final; return from when on it changes things."""
        return self._silences.add(tick, final_until)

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
        state = state_of(snapshot)
        return state is RobotState.HALTED if state.is_unheard else self.wheels.has_stopped()

    def is_unheard(self, snapshot: Snapshot) -> bool:
        """Tell whether a snapshot was predicted without the wheels."""
        return state_of(snapshot).is_unheard

    def may_wait(self, snapshot: Snapshot, end: float) -> bool:
        """Tell whether the step is short, a gyro and a sensor hold the pose, and all agree."""
        last = self._last.get(snapshot)
        return (
            bool(self._sources)
            and end - snapshot.time < CALM_STEP
            and end - snapshot.checks.position < _AIDED_FOR
            and last is not None
            and last.is_calm
            and (last.is_plain or self.wheels.rested_at(end) > _LONG_REST)
            and state_of(snapshot) in (RobotState.ROLLING, RobotState.STILL)
            and self._silences.stretch(snapshot.time, end) == (end, False, None)
        )

    def advance(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Predict to `end`, on the wheels where they are heard."""
        outcomes = []
        while end - snapshot.time >= SAME_TIME:
            until, is_silent, ended = self._silences.stretch(snapshot.time, end)
            if is_silent and not state_of(snapshot).is_unheard:
                self._fall_silent(snapshot)
            elif state_of(snapshot).is_unheard and not is_silent:
                self._hear_again(snapshot, None)
            if not state_of(snapshot).is_unheard or self._coasting.is_resting(snapshot, until):
                outcomes += self._roll(snapshot, until)
            else:
                self._coasting.advance(snapshot, until)
                self._open_window(snapshot)
                self._last.clear(snapshot)
                note_motion(snapshot)
            if ended:
                self._hear_again(snapshot, ended)
        return outcomes

    def _fall_silent(self, snapshot: Snapshot) -> None:
        word = self._silences.last_word_before(snapshot.time)
        velocity, variance = self._stepper.calibrated(snapshot, word.speed, word.variance, None)
        keep_last_word(snapshot, word)
        note_first_heading(snapshot)
        fall_silent(snapshot)
        self._open_window(snapshot)
        if not word.has_stopped:
            doubt = max(variance.forward, variance.left) + STOPPED**2
            set_off(snapshot, complex(*velocity[:2]), doubt, word.has_strafed)

    def _hear_again(self, snapshot: Snapshot, gap: Gap | None) -> None:
        if gap:
            catch_up(snapshot, gap, coast_of(snapshot))
        hear_again(snapshot)
        self._traction.resume(snapshot)
        self._compared_until.set(snapshot, snapshot.time)
        self._open_window(snapshot)
        self._last.clear(snapshot)

    def _roll(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Predict on the wheels, and once a second learn from how they and the gyros differ."""
        step = self._stepper.step(snapshot, snapshot.time, end, current_tilt(snapshot).up.imag)
        rolled = step.nominal.rolled
        if step.nominal.sidehill:
            self._sidehill.set(snapshot, self._sidehill.get(snapshot) + step.nominal.sidehill)
        twist = crept(snapshot, step.twist, current_tilt(snapshot).up, rolled)
        lean = self._tilt.follow(snapshot, end, twist, step.noise, rolled)
        linearised = self._stepper.linearise(snapshot, step, end)
        sloped = on_the_slope(linearised, twist, lean, rolled)
        predict(snapshot, sloped, end, snapshot.checks.position)
        change_state(
            snapshot,
            Change.OVERRULED if snapshot.probability(WHEELS_WRONG) > 0.5 else Change.BORNE_OUT,
            Change.STOPS if step.nominal.still else Change.SETS_OFF,
        )
        if not step.is_at_rest or dissent.standing(snapshot):
            note_motion(snapshot)
        self._last.set(snapshot, step)
        self._verdict.set(snapshot, step.verdict)
        outcomes = []
        if step.skidding or step.blend.slip:
            if step.verdict.left_out or not step.blend.slip:
                snapshot.pause_calibration(until=end + SLIP_TIME)
            outcomes.append(Outcome(DRIVE, SLIP, notice=self._stepper.faults.notice(step.verdict)))
        outcomes += self._end_window(snapshot, step.nominal.still)
        if state_of(snapshot).is_unheard:
            self._coasting.rested(snapshot, turn_was_seen=bool(step.blend.comparisons))
            return outcomes
        if self._tilt.is_due(snapshot):
            outcomes += self._traction.check(snapshot)
        self._compare_gyros(snapshot, step.verdict)
        return outcomes

    def _compare_gyros(self, snapshot: Snapshot, verdict: WheelVerdict) -> None:
        """Check each gyro against the wheels, if that is due and the wheels are fit to judge."""
        start = self._compared_until.get(snapshot)
        if not self._sources or snapshot.time - start < _COMPARING_PERIOD:
            return
        self._compared_until.set(snapshot, snapshot.time)
        if verdict.is_dead or verdict.is_outvoted or state_of(snapshot) is RobotState.DOUBTED:
            return
        nominal = self.wheels.between(start, snapshot.time)
        for source in self._sources:
            source.compare(snapshot, start, nominal, bool(verdict.left_out))

    def _open_window(self, snapshot: Snapshot) -> float:
        """Start comparing wheels and gyros anew; return the last window's `sidehill`."""
        self._window_start.set(snapshot, snapshot.time)
        return self._sidehill.clear(snapshot)

    def _end_window(self, snapshot: Snapshot, stands: bool) -> list[Outcome]:
        start, end = self._window_start.get(snapshot), snapshot.time
        # At rest every moment tells of the bias, so none is left to a window that ends in motion.
        rested = (
            stands
            and end - start >= _WINDOW_AT_REST
            and (state_of(snapshot).is_unheard or self.wheels.between(start, end).still)
        )
        if end - start < WINDOW and not rested:
            return []
        sidehill = self._open_window(snapshot)
        self.noise.learn(snapshot, end - start)
        gyro = self._sources[0] if self._sources else None
        outcomes = judge_geometry(self._drive, snapshot, gyro) or blame_the_wheels(
            snapshot, stands
        )
        all_used = not self._verdict.get(snapshot).left_out
        if gyro and all_used and state_of(snapshot) is not RobotState.DOUBTED:
            start = max(start, end - _LONGEST_WINDOW)
            rolled = sidehill and self.wheels.between(start, end).rolled
            window = self._stepper.step(snapshot, start, end, rolled and sidehill / rolled)
            if window.nominal.knows_turn or window.nominal.still:
                outcomes += self._calibration.learn(
                    snapshot, window.nominal, window.blend, end - start
                )
        return outcomes

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion up to `end`, and the latest velocity."""
        last = self._last.get(snapshot)
        if state_of(snapshot).is_unheard and not (
            last and self._coasting.is_resting(snapshot, end)
        ):
            return self._coasting.extrapolate(snapshot, end)
        if end - snapshot.time <= SAME_TIME:
            return Extrapolation(
                None, *self._stepper.velocity(snapshot, last.leader if last else None)
            )
        if last and last.is_plain and (twist := self._stepper.continued(snapshot, last, end)):
            share = (end - snapshot.time) / last.dt
            noise = TwistCovariance._make([share * each for each in last.noise])
        else:
            last = self._stepper.step(snapshot, snapshot.time, end, current_tilt(snapshot).up.imag)
            twist, noise = last.twist, last.noise
        if up := current_tilt(snapshot).up:
            twist = levelled(twist, Lean(up))
        if (wrong := snapshot.probability(WHEELS_WRONG)) > 0.5 and not is_parked(snapshot):
            dt = end - snapshot.time
            missed, _ = wrong_variances(last.nominal.rolled * dt / last.dt, dt, True)
            missed *= wrong
            noise = noise._replace(forward=noise.forward + missed, left=noise.left + missed)
        return Extrapolation(
            displacement(twist, noise), *self._stepper.velocity(snapshot, last.leader)
        )

    def review(self, snapshot: Snapshot) -> None:
        """Have each gyro report what the newest snapshot knows of it."""
        for source in self._sources:
            source.report(snapshot)

    def forget_before(self, time: float) -> None:
        """Trim the logs."""
        needed = time - _LONGEST_WINDOW
        self._silences.forget_before(needed)
        self._tilt.forget_before(needed)
        for source in self._sources:
            source.forget_before(needed)
