"""The filter's prediction: moves a snapshot through time on the wheels and the gyros.

While the wheels are heard, each interval is one calibrated step (`stepper.py`). While they are
silent, the robot coasts (`unheard/`). About once a second, at the end of a *window*, the wheels
and the gyros are also compared, which teaches the calibration and the noises.
"""

from collections.abc import Sequence

from kf_localization.drives.base import Drive, WheelTick
from kf_localization.estimator.localizer import CALM_STEP, STEP
from kf_localization.estimator.parts import Extrapolation
from kf_localization.estimator.prediction import predict
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.timeline import SAME_TIME
from kf_localization.health.outcome import Outcome
from kf_localization.messages.increments import STOPPED
from kf_localization.models.planar import TwistCovariance, displacement, move
from kf_localization.models.steady_motion import steady_step
from kf_localization.motion.doubted import dissent
from kf_localization.motion.doubted.overruled import blame_the_wheels
from kf_localization.motion.doubted.traction import Traction
from kf_localization.motion.geometry_check import judge_geometry
from kf_localization.motion.model import WHEELS_WRONG
from kf_localization.motion.noise import MotionNoise, missed_distance_variance
from kf_localization.motion.slope import levelled, on_the_slope, with_creep
from kf_localization.motion.state import (
    Change,
    RobotState,
    change_state,
    is_parked,
    note_motion,
    state_of,
)
from kf_localization.motion.stepper import Step, Stepper
from kf_localization.motion.tilt.filter import Lean, TiltFilter, current_tilt
from kf_localization.motion.tilt.state import TiltSource
from kf_localization.motion.turn import SLIP, SLIP_TIME, TurnSource
from kf_localization.motion.turn_calibration import WINDOW, TurnCalibration
from kf_localization.motion.unheard.coast import coast_of, fall_silent, hear_again, set_off
from kf_localization.motion.unheard.coasting import Coasting
from kf_localization.motion.unheard.gap import Gap, catch_up, note_first_heading
from kf_localization.motion.unheard.last_wheel_state import keep_last_wheel_state
from kf_localization.motion.unheard.silence import Silences
from kf_localization.motion.velocity import CalibratedVelocity
from kf_localization.motion.wheel_faults import WheelVerdict
from kf_localization.motion.wheel_log import WheelLog
from kf_localization.parameters.schema import DRIVE

_LONGEST_WINDOW = 2 * WINDOW
"""A window that a long step has stretched is cut to this, which bounds the logs, s."""
_WINDOW_AT_REST = 0.15
"""A window at rest ends after this long, s, so that little is lost when the robot sets off."""
_GYRO_CHECK_PERIOD = 0.25
"""Each gyro is checked against the wheels for gross faults this often, s."""
_AIDED_FOR = 1.5
"""With no position for longer than this, the heading rests on short steps, s."""
_LONG_REST = 6.0
"""Until a rest is this long, every short step of it still counts for the gyro's bias, s."""
_OVERRULED_FROM = 0.5
"""The wheels are overruled once the probability of `WHEELS_WRONG` is above this."""


class DeadReckoning:
    """Predicts the filter from the logs of the wheels and gyros. It is the estimator's `Motion`.

    All that it remembers between steps is in the snapshots, so an interval can be predicted
    again after a late message. `first` is the wheels' latest tick, if that still holds.
    """

    def __init__(
        self,
        drive: Drive,
        start: Snapshot,
        gyros: Sequence[TurnSource],
        tilt_sources: Sequence[TiltSource],
        first: WheelTick | None,
    ) -> None:
        self._drive = drive
        self._gyros = gyros
        self._settings = drive.all_settings

        self.wheels = WheelLog(drive.kinematics(), drive.settings, start.time)
        if first:
            self.wheels.begin(first)
        wheels_are_heard = first is not None and first.time >= start.time
        self._silences = Silences(self.wheels, wheels_are_heard)

        self.noise = MotionNoise(drive.settings, start.layout.hypotheses)
        self._turn_calibration = TurnCalibration(gyros, self.noise.turn_level)
        self._stepper = Stepper(drive, self.wheels, gyros, self.noise)
        self._verdict = self._stepper.verdict
        self._velocity = CalibratedVelocity(self.wheels, self.noise, self._verdict)

        self._tilt = TiltFilter(tilt_sources, drive.all_settings)
        self._tilt.start(start)
        self._traction = Traction(self.wheels, self._tilt)
        self._coasting = Coasting(drive, gyros, self._tilt, self.noise)
        # These two questions are passed straight on.
        self.is_followed = self._coasting.is_followed
        self.elevation = self._tilt.elevation

        self._last_step = Memory[Step | None](None, outlasts_new_pose=True)
        """The step that led to the snapshot; None if the robot coasted there."""
        self._window_start = Memory(start.time, outlasts_new_pose=True)
        self._window_cross_slope_travel = Memory(0.0, outlasts_new_pose=True)
        """The sum of the steps' `cross_slope_travel` since the window's start, m."""
        self._gyros_checked_until = Memory(start.time, outlasts_new_pose=True)

    def log_tick(self, tick: WheelTick, final_until: float) -> float:
        """Log a tick, and return the time from which it changes the prediction.

        Nothing before `final_until` can be predicted again.
        """
        return self._silences.add(tick, final_until)

    def known_until(self, now: float) -> float:
        """Return the time up to which every gyro that is worth waiting for has reported."""
        until = now
        oldest = now - self._settings.history
        for gyro in self._gyros:
            latest = gyro.awaited_from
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
        """Tell whether a step to `end` can be left to the next one, which saves its cost.

        It can if it is short, a gyro and a position sensor hold the pose, and all agree.
        """
        is_short = end - snapshot.time < CALM_STEP
        is_aided = bool(self._gyros) and end - snapshot.checks.position < _AIDED_FOR
        last = self._last_step.get(snapshot)
        if not (is_short and is_aided and last and last.is_calm):
            return False
        is_learning_bias = not last.is_calm_driving and self.wheels.rested_at(end) <= _LONG_REST
        wheels_are_believed = state_of(snapshot) in (RobotState.ROLLING, RobotState.STILL)
        if is_learning_bias or not wheels_are_believed:
            return False
        until, is_silent, ended_gap = self._silences.first_span(snapshot.time, end)
        return until == end and not is_silent and ended_gap is None

    def advance(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Predict to `end`, in spans over which the wheels are either heard or silent."""
        outcomes = []
        while end - snapshot.time >= SAME_TIME:
            until, is_silent, ended_gap = self._silences.first_span(snapshot.time, end)
            was_silent = state_of(snapshot).is_unheard
            if is_silent and not was_silent:
                self._fall_silent(snapshot)
            elif was_silent and not is_silent:
                self._hear_again(snapshot, gap=None)

            # A robot that rests in a silence takes the usual step, with wheels that stand.
            if is_silent and not self._coasting.is_resting(snapshot, until):
                self._coast(snapshot, until)
            else:
                outcomes += self._roll(snapshot, until)
            if ended_gap:
                self._hear_again(snapshot, ended_gap)
        return outcomes

    def _fall_silent(self, snapshot: Snapshot) -> None:
        """Begin a silence. The velocity states start from what the wheels last showed."""
        last_heard = self._silences.wheel_state_before(snapshot.time)
        velocity, variance = self._velocity.from_nominal(
            snapshot, last_heard.speed, last_heard.variance, gyro=None
        )
        keep_last_wheel_state(snapshot, last_heard)
        note_first_heading(snapshot)
        fall_silent(snapshot)
        self._open_window(snapshot)
        if not last_heard.has_stopped:
            speed_variance = max(variance.forward, variance.left) + STOPPED**2
            forward_and_left = complex(velocity.forward, velocity.left)
            set_off(snapshot, forward_and_left, speed_variance, last_heard.has_strafed)

    def _coast(self, snapshot: Snapshot, end: float) -> None:
        """Predict to `end` without the wheels."""
        self._coasting.advance(snapshot, end)
        self._open_window(snapshot)
        self._last_step.clear(snapshot)
        note_motion(snapshot)

    def _hear_again(self, snapshot: Snapshot, gap: Gap | None) -> None:
        """End a silence, and use what the wheels counted during the `gap` if there is one."""
        if gap:
            catch_up(snapshot, gap, coast_of(snapshot))
        hear_again(snapshot)
        self._traction.resume(snapshot)
        self._gyros_checked_until.set(snapshot, snapshot.time)
        self._open_window(snapshot)
        self._last_step.clear(snapshot)

    def _roll(self, snapshot: Snapshot, end: float) -> list[Outcome]:
        """Predict to `end` on the wheels, and then run whichever checks are due."""
        step = self._predict(snapshot, end)
        self._remember(snapshot, step)
        outcomes = []
        if step.skidding or step.blend.slip:
            outcomes.append(self._note_slip(snapshot, step))
        if self._is_window_over(snapshot, step.nominal.still):
            outcomes += self._end_window(snapshot, step.nominal.still)
        if state_of(snapshot).is_unheard:
            self._coasting.rested(snapshot, turn_was_seen=bool(step.blend.comparisons))
            return outcomes
        if self._tilt.is_due(snapshot):
            outcomes += self._traction.check(snapshot)
        self._check_gyros(snapshot, step.verdict)
        return outcomes

    def _predict(self, snapshot: Snapshot, end: float) -> Step:
        """Move the tilt filter and every hypothesis to `end`, and return the step."""
        up = current_tilt(snapshot).up
        step = self._stepper.step(snapshot, snapshot.time, end, cross_slope=up.imag)
        rolled = step.nominal.rolled
        twist = with_creep(snapshot, step.twist, up, rolled)
        lean = self._tilt.follow(snapshot, end, twist, step.noise, rolled)
        linearised = self._stepper.linearise(snapshot, step, end)
        linearised = on_the_slope(linearised, twist, lean, rolled)
        predict(snapshot, linearised, end, snapshot.checks.position)
        return step

    def _remember(self, snapshot: Snapshot, step: Step) -> None:
        """Bring the robot's state and the snapshot's records up to date after a step."""
        is_overruled = snapshot.probability(WHEELS_WRONG) > _OVERRULED_FROM
        change_state(
            snapshot,
            Change.OVERRULED if is_overruled else Change.BELIEVED,
            Change.STOPS if step.nominal.still else Change.SETS_OFF,
        )
        if not step.is_at_rest or dissent.standing(snapshot):
            note_motion(snapshot)
        self._last_step.set(snapshot, step)
        self._verdict.set(snapshot, step.verdict)
        if step.nominal.cross_slope_travel:
            so_far = self._window_cross_slope_travel.get(snapshot)
            self._window_cross_slope_travel.set(snapshot, so_far + step.nominal.cross_slope_travel)

    def _note_slip(self, snapshot: Snapshot, step: Step) -> Outcome:
        """Count a slip, and keep it out of the calibration unless the gyro makes up for it."""
        gyro_makes_up_for_it = step.blend.slip and not step.verdict.left_out
        if not gyro_makes_up_for_it:
            snapshot.pause_calibration(until=snapshot.time + SLIP_TIME)
        return Outcome(DRIVE, SLIP, notice=self._stepper.faults.notice(step.verdict))

    def _check_gyros(self, snapshot: Snapshot, verdict: WheelVerdict) -> None:
        """Check each gyro against the wheels, if that is due and the wheels are fit to judge."""
        start = self._gyros_checked_until.get(snapshot)
        if not self._gyros or snapshot.time - start < _GYRO_CHECK_PERIOD:
            return
        self._gyros_checked_until.set(snapshot, snapshot.time)
        if verdict.is_dead or verdict.is_outvoted or state_of(snapshot) is RobotState.DOUBTED:
            return
        nominal = self.wheels.between(start, snapshot.time)
        a_wheel_is_suspect = bool(verdict.left_out)
        for gyro in self._gyros:
            gyro.compare(snapshot, start, nominal, a_wheel_is_suspect)

    def _open_window(self, snapshot: Snapshot) -> None:
        """Start a new window for the comparison of the wheels with the gyros."""
        self._window_start.set(snapshot, snapshot.time)
        self._window_cross_slope_travel.clear(snapshot)

    def _is_window_over(self, snapshot: Snapshot, still: bool) -> bool:
        start = self._window_start.get(snapshot)
        length = snapshot.time - start
        if length >= WINDOW:
            return True
        # At rest every moment tells of the bias, so none is left to a window that ends in motion.
        if not still or length < _WINDOW_AT_REST:
            return False
        return state_of(snapshot).is_unheard or self.wheels.between(start, snapshot.time).still

    def _end_window(self, snapshot: Snapshot, still: bool) -> list[Outcome]:
        """Learn the noise, look for gross errors, and compare the wheels with the gyros."""
        start = self._window_start.get(snapshot)
        cross_slope_travel = self._window_cross_slope_travel.get(snapshot)
        self._open_window(snapshot)
        self.noise.learn(snapshot, snapshot.time - start)

        first_gyro = self._gyros[0] if self._gyros else None
        outcomes = judge_geometry(self._drive, snapshot, first_gyro)
        if not outcomes:
            outcomes = blame_the_wheels(snapshot, still)

        all_wheels_are_used = not self._verdict.get(snapshot).left_out
        if self._gyros and all_wheels_are_used and state_of(snapshot) is not RobotState.DOUBTED:
            outcomes += self._calibrate_turn(snapshot, start, cross_slope_travel)
        return outcomes

    def _calibrate_turn(
        self, snapshot: Snapshot, start: float, cross_slope_travel: float
    ) -> list[Outcome]:
        """Read the whole window as one step, and fuse how the wheels and gyros differ in it."""
        end = snapshot.time
        start = max(start, end - _LONGEST_WINDOW)
        mean_cross_slope = 0.0
        if cross_slope_travel:
            rolled = self.wheels.between(start, end).rolled
            mean_cross_slope = cross_slope_travel / rolled if rolled else 0.0
        window = self._stepper.step(snapshot, start, end, mean_cross_slope)
        wheels_give_a_turn = window.nominal.knows_turn or window.nominal.still
        if not wheels_give_a_turn:
            return []
        return self._turn_calibration.learn(snapshot, window.nominal, window.blend, window.dt)

    def extrapolate(self, snapshot: Snapshot, end: float) -> Extrapolation:
        """Return the motion from the snapshot to `end`, and the latest velocity.

        It runs for every published estimate, and changes nothing.
        """
        step = self._last_step.get(snapshot)
        if state_of(snapshot).is_unheard:
            is_resting = step and self._coasting.is_resting(snapshot, end)
            if not is_resting:
                return self._coasting.extrapolate(snapshot, end)
        elif end > self.wheels.times[-1] + SAME_TIME:
            heard_until = max(self.wheels.times[-1], snapshot.time)
            gyro_stalled_too = self.known_until(end) < min(end, heard_until + STEP)
            if gyro_stalled_too and end > heard_until and not self.wheels.has_stopped():
                return self._extrapolate_into_silence(snapshot, heard_until, end)
        dt = end - snapshot.time
        if dt <= SAME_TIME:
            gyro = step.leading_gyro if step else None
            return Extrapolation(None, *self._velocity.latest(snapshot, gyro))

        up = current_tilt(snapshot).up
        twist = None
        if step and step.is_calm_driving:
            twist = self._stepper.continued(snapshot, step, end)
        if step and twist:  # The noise goes on at the last step's rate.
            share = dt / step.dt
            noise = TwistCovariance._make([share * entry for entry in step.noise])
        else:
            step = self._stepper.step(snapshot, snapshot.time, end, cross_slope=up.imag)
            twist = step.twist
            noise = step.noise
        if up:
            twist = levelled(twist, Lean(up))

        wrong_probability = snapshot.probability(WHEELS_WRONG)
        if wrong_probability > _OVERRULED_FROM and not is_parked(snapshot):
            rolled = step.nominal.rolled * dt / step.dt
            missed = wrong_probability * missed_distance_variance(rolled, dt)
            noise = noise._replace(forward=noise.forward + missed, left=noise.left + missed)
        velocity, variance = self._velocity.latest(snapshot, step.leading_gyro)
        return Extrapolation(displacement(twist, noise), velocity, variance)

    def _extrapolate_into_silence(
        self, snapshot: Snapshot, heard_until: float, end: float
    ) -> Extrapolation:
        """Return the motion by the wheels up to `heard_until`, and at their last velocity after.

        The filter itself coasts only as far as its gyro has reported, and one link may carry both.
        """
        heard, velocity, variance = self.extrapolate(snapshot, heard_until)
        step, noise, variance = steady_step(velocity, variance, end - heard_until)
        whole = move(*heard, step, noise) if heard else (step, noise)
        return Extrapolation(whole, velocity, variance)

    def review(self, snapshot: Snapshot) -> None:
        """Have each gyro report what the newest snapshot knows of it."""
        for gyro in self._gyros:
            gyro.report(snapshot)

    def forget_before(self, time: float) -> None:
        """Trim the logs to what a prediction from `time` on needs, with its window."""
        needed_from = time - _LONGEST_WINDOW
        self._silences.forget_before(needed_from)
        self._tilt.forget_before(needed_from)
        for gyro in self._gyros:
            gyro.forget_before(needed_from)
