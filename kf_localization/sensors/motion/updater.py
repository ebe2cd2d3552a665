"""Weighs each move against the hypotheses, and passes what it corrects on to `odom`."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.drives import motion
from kf_localization.drives.noise import wrong_variances
from kf_localization.estimator import placement, trail
from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.learning import LearnedNoise
from kf_localization.estimator.model import Linearisation, score
from kf_localization.estimator.outcome import NOT_LOCATED, OUTLIER, Notice, Outcome
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.inertial.state import INERTIAL, feels_motion
from kf_localization.models.planar import Pose, Twist, arc, between, compose, wrap
from kf_localization.models.sighting import mounted_position
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.motion.course import Course
from kf_localization.sensors.motion.model import MotionModel, Move, modes_of
from kf_localization.sensors.motion.scale import OwnScale
from kf_localization.sensors.motion.settings import MotionSettings

_NOISY_FACTOR = 16.0
_CLEAR_NIS, _AGAINST_NOISE = 9.0, 3.0
"""A steady difference beyond the first speaks against noise by this log-likelihood."""
_HABIT, _LARGEST_SURPRISE = 60.0, 6.0
"""The moves over which a change of noise is followed, and the most that one counts for."""
_FELT_SPEED, _FELT_WITHIN = 0.2, 2.5
"""An accelerometer would feel the robot lose this much speed, m/s, within this time, s."""
_BLIND_FOR = 3.0
_COURSE_SIGMA = 0.12
_FIRST = 'nothing to compare with yet'
_MIRRORED = Notice(
    'mirrored',
    'its course turns against the robot, so it is not fused. Most likely it gives north, east and'
    ' down: have the driver publish east, north and up',
)


class _Start(NamedTuple):
    """Of the next move. The pose in the map then is in the state."""

    time: float
    placings: int
    local_pose: Pose
    shift: trail.Shift


class MotionUpdater(SensorUpdater):
    """Serves any sensor whose measurements are `Move`s."""

    def __init__(
        self, name: str, settings: MotionSettings, layout: Layout, health: Health
    ) -> None:
        super().__init__(name, health)
        self._settings, self._modes = settings, modes_of(name)
        self._model = MotionModel(name, layout, settings.is_in_the_map)
        self._noise = LearnedNoise(f'{name}.noise_scale', 0.25, 400.0)
        self._turn_noise = LearnedNoise(f'{name}.turn_noise_scale', 0.25, 400.0)
        self.models = (self._model,)
        self.noises = (self._noise, self._turn_noise)[: 1 if settings.is_in_the_map else 2]
        self._start, self._course = Memory[_Start | None](None), Memory(Course())
        self._saw_at, self._agreed_at = Memory(math.inf), Memory(0.0)
        self._residual = Memory[Array](np.zeros(0))
        self._scale = None if settings.is_in_the_map else OwnScale(name, layout)

    def apply(self, snapshot: Snapshot, move: Move) -> list[Outcome]:
        """Fuse one move, and keep the pose for the next."""
        start, first = self._start.get(snapshot), self._model.start
        offset = snapshot.belief.values[self._model.offset]
        shift = trail.shift(snapshot.trail, offset, start.shift if start else trail.Shift())
        outcome, local = Outcome(self.name, _FIRST), snapshot.local_pose
        if start and start.time == move.since and move.axes:
            if move.is_unturned and not self._settings.is_in_the_map:
                step = arc(Twist(*move.step[:2], local[2] - start.local_pose[2]))
                move = move._replace(step=(*step[:2], 0.0))
            move = self._levelled(snapshot, move)._replace(shifts=(start.shift, shift))
            if self._settings.is_in_the_map and (spent := self._steer(snapshot, move, start)):
                outcome = spent
            elif start.placings == snapshot.placings:
                outcome = self._fuse(snapshot, move, abs(self._driven(snapshot, move, start)))
                if not outcome.reason:
                    x, y, yaw = snapshot.belief.values[first : first + 3]
                    local = compose(start.local_pose, between((x, y, yaw), snapshot.pose))
        snapshot.keep_pose(first, local)
        self._start.set(snapshot, _Start(move.time, snapshot.placings, local, shift))
        return [outcome]

    def _levelled(self, snapshot: Snapshot, move: Move) -> Move:
        """Return a move as it looks from above, with the learned noises."""
        tilt, (forward, left, turn) = snapshot.tilt, move.variances
        factor = self._noise.get(snapshot)
        # The body rocks, which swings the sensor and is no turn about the vertical.
        swung = move.mount[2] ** 2 * min(tilt.variance, 1e-4) * (not snapshot.still)
        turn = turn * self._turn_noise.get(snapshot) + (0.2 * abs(tilt.up) * move.turn) ** 2
        step = move.step[:2] if self._settings.is_in_the_map else tilt.levelled(move.step)
        return move._replace(
            step=(*step, 0.0),
            mount=(*tilt.levelled(move.mount), 0.0),
            variances=(forward * factor + swung, left * factor + swung, turn),
        )

    def _driven(self, snapshot: Snapshot, move: Move, start: _Start) -> complex:
        """Return the sensor's move in `odom`, by dead reckoning."""
        before = complex(*mounted_position(start.local_pose, move.mount[:2])[0])
        return placement.in_odom(snapshot, move.mount[:2]) - before

    def _steer(self, snapshot: Snapshot, move: Move, start: _Start) -> Outcome | None:
        """Set the heading if it is unknown or far off; return None to have the move fused."""
        course = self._course.get(snapshot).after(
            complex(*move.step[:2]),
            self._driven(snapshot, move, start),
            move.variances[0],
            move.time - move.since,
        )
        self._course.set(
            snapshot, Course(is_mirrored=course.is_mirrored) if snapshot.coasting else course
        )
        if course.is_mirrored:
            return Outcome(self.name, 'mirrored', notice=_MIRRORED)
        error = wrap(course.angle + snapshot.local_pose[2] - snapshot.pose[2])
        is_led = snapshot.time - snapshot.aided_at < self._settings.timeout
        is_wanted = not snapshot.heading_known or (abs(error) > 5 * _COURSE_SIGMA and not is_led)
        if course.sigma > _COURSE_SIGMA or snapshot.coasting or not is_wanted:
            return None if snapshot.heading_known else Outcome(self.name, NOT_LOCATED)
        snapshot.forget({YAW: (snapshot.pose[2] + error, (1.3 * course.sigma) ** 2)})
        snapshot.heading_known = True
        return Outcome(self.name)

    def _fuse(self, snapshot: Snapshot, move: Move, driven: float) -> Outcome:
        has_length = 0 in move.axes
        if (
            self._scale
            and has_length
            and not self._scale.note(snapshot, math.hypot(*move.step), driven)
        ):
            return Outcome(self.name, OUTLIER, unexplained=True)
        seen, dt = self._model.linearise(snapshot.belief, move), move.time - move.since
        nis, log_det = score(snapshot.belief, seen)
        outcome = Outcome(self.name, '', nis, len(seen.residual), log_det)
        if driven and not any(move.step) and not move.turn and nis > self._settings.gate**2:
            return outcome._replace(reason='repeated')  # A tracker that is lost holds its pose.
        if self._is_steady(snapshot, seen.residual, nis):
            snapshot.reweigh(-_AGAINST_NOISE * snapshot.layout.hypotheses.mask(self._modes.noisy))
        elif not snapshot.still:
            self._learn(snapshot, move, seen)
        self._note_doubt(snapshot)
        more = (_NOISY_FACTOR - 1) * (not snapshot.still)
        noisy = 1 + more * snapshot.layout.hypotheses.mask(self._modes.noisy)
        R = noisy[:, None, None] * seen.R + self._as_wrong_wheels(snapshot, move, driven)
        if snapshot.update(seen.residual, seen.H, R, self._settings.gate) < 0.5:
            return outcome._replace(reason=OUTLIER)
        self._ask_the_accelerometer(
            snapshot, abs(math.hypot(*move.step) - driven) / dt * has_length, dt
        )
        is_blind = snapshot.probability(self._modes.blind) > 0.5
        if has_length and not is_blind:
            snapshot.followed_at = move.time
        return outcome._replace(notice=self._notice(snapshot, is_blind))

    def _learn(self, snapshot: Snapshot, move: Move, seen: Linearisation) -> None:
        if self._doubt(snapshot) > 0.3:
            return
        spread = (snapshot.belief.project(seen.H) + seen.R).diagonal()
        surprises = np.minimum(seen.residual**2 / spread, _LARGEST_SURPRISE)
        # A difference says little of a noise that is a small part of it.
        changes = (surprises - 1) * np.sqrt(seen.R.diagonal() / spread) / _HABIT
        for axis, change in zip(move.axes, changes.tolist(), strict=True):
            noise = self._turn_noise if axis == YAW else self._noise
            noise.set(snapshot, noise.get(snapshot) * (1 + change))

    def _is_steady(self, snapshot: Snapshot, residual: Array, nis: float) -> bool:
        """Tell whether a clear difference repeats the last one, which noise would not."""
        last = self._residual.get(snapshot)
        self._residual.set(snapshot, residual)
        if nis < _CLEAR_NIS or last.shape != residual.shape:
            return False
        return bool(np.linalg.norm(residual - last) < np.linalg.norm(residual) / 2)

    def _doubt(self, snapshot: Snapshot) -> float:
        return snapshot.probability(self._modes.blind) + snapshot.probability(motion.WRONG)

    def _note_doubt(self, snapshot: Snapshot) -> None:
        if self._doubt(snapshot) < 0.1:
            self._agreed_at.set(snapshot, snapshot.time)

    def _as_wrong_wheels(self, snapshot: Snapshot, move: Move, driven: float) -> Array:
        """Give blindness the noise of wrong wheels, since nothing in a move tells them apart."""
        has_gyro = snapshot.layout.settings.senses(Sense.TURN)
        along, turn = wrong_variances(driven, move.time - move.since, has_gyro)
        noise = np.diag(np.array((along, along, turn))[move.axes])
        return snapshot.layout.hypotheses.mask(self._modes.blind)[:, None, None] * noise

    def _ask_the_accelerometer(self, snapshot: Snapshot, apart: float, dt: float) -> None:
        """Tell whose fault a difference of speeds is: only the sensor's begins unfelt."""
        inertial = INERTIAL.get(snapshot)
        is_new = snapshot.time - self._agreed_at.get(snapshot) < _FELT_WITHIN
        can_feel = inertial and inertial.is_believed and feels_motion(snapshot)
        if is_new and can_feel and not snapshot.coasting and self._scale:
            unfelt = min(dt, 1.0) * min((apart / _FELT_SPEED) ** 2, 9.0)
            snapshot.reweigh(-unfelt * snapshot.layout.hypotheses.mask(motion.WRONG))

    def _notice(self, snapshot: Snapshot, is_blind: bool) -> Notice | None:
        saw_at = min(self._saw_at.get(snapshot), snapshot.time) if is_blind else snapshot.time
        self._saw_at.set(snapshot, saw_at)
        if snapshot.time - saw_at > _BLIND_FOR:
            text = "its motion differs from the wheels', so it is trusted less"
            cause = (
                'A plain corridor does this, or things that move in its view; or the wheels slip'
            )
            return Notice('blind', f'{text}. {cause}')
        return self._scale.notice(snapshot) if self._scale else None
