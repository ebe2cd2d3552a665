"""Weighs each move against the hypotheses, and passes what it corrects on to `odom`."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import placement, trail
from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.learning import LearnedNoise
from kf_localization.estimator.model import Linearisation, score
from kf_localization.estimator.outcome import NOT_LOCATED, OUTLIER, Notice, Outcome
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose, Twist, arc, between, compose, wrap
from kf_localization.models.sighting import mounted_position
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.motion.blindness import Blindness
from kf_localization.sensors.motion.course import Course
from kf_localization.sensors.motion.model import MotionModel, Move, modes_of
from kf_localization.sensors.motion.scale import OwnScale
from kf_localization.sensors.motion.settings import MotionSettings

_NOISY_FACTOR = 16.0
_CLEAR_SIGMAS, _AGAINST_NOISE = 4.0, 5.0
"""A steady difference beyond the first speaks against noise by this log-likelihood."""
_HABIT, _LARGEST_SURPRISE = 60.0, 6.0
"""The moves over which a change of noise is followed, and the most that one counts for."""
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
        self._blindness = Blindness(self._modes.blind, not settings.is_in_the_map)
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
                outcome = self._fuse(snapshot, move, start)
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

    def _fuse(self, snapshot: Snapshot, move: Move, start: _Start) -> Outcome:
        own = self._driven(snapshot, move, start) * cmath.exp(-1j * start.local_pose[2])
        length, has_length, blindness = math.hypot(*move.step), 0 in move.axes, self._blindness
        if self._scale and has_length and not self._scale.note(snapshot, length, abs(own)):
            return Outcome(self.name, OUTLIER, unexplained=True)
        move = move._replace(expected=own.real * blindness.is_possible(snapshot))
        seen = self._model.linearise(snapshot.belief, move)
        nis, log_det = score(snapshot.belief, seen)
        outcome, gate = (
            Outcome(self.name, '', nis, len(seen.residual), log_det),
            self._settings.gate,
        )
        is_noisy = snapshot.layout.hypotheses.mask(self._modes.noisy)
        if self._is_steady(snapshot, seen):
            snapshot.reweigh(-_AGAINST_NOISE * is_noisy)
            gate *= 2
        elif not snapshot.still and blindness.doubt(snapshot) < 0.3:
            self._learn(snapshot, move, seen)
        factors = 1 + (_NOISY_FACTOR - 1) * (not snapshot.still) * is_noisy
        R = factors[:, None, None] * seen.R + blindness.noise(snapshot, move, abs(own))
        with blindness.keeping_the_odds(snapshot):
            credence = snapshot.update(seen.residual, seen.H, R, gate)
        if credence < 0.5:
            return outcome._replace(reason=OUTLIER)
        if has_length:
            blindness.ask_the_accelerometer(
                snapshot, abs(length - abs(own)), move.time - move.since
            )
            if snapshot.probability(self._modes.blind) < 0.5:
                snapshot.followed_at = move.time
        notice = blindness.notice(snapshot) or (
            self._scale.notice(snapshot) if self._scale else None
        )
        return outcome._replace(notice=notice)

    def _learn(self, snapshot: Snapshot, move: Move, seen: Linearisation) -> None:
        spread = (snapshot.belief.project(seen.H) + seen.R).diagonal()
        surprises = np.minimum(seen.residual**2 / spread, _LARGEST_SURPRISE)
        # A difference says little of a noise that is a small part of it.
        changes = (surprises - 1) * np.sqrt(seen.R.diagonal() / spread) / _HABIT
        for axis, change in zip(move.axes, changes.tolist(), strict=True):
            noise = self._turn_noise if axis == YAW else self._noise
            noise.set(snapshot, noise.get(snapshot) * (1 + change))

    def _is_steady(self, snapshot: Snapshot, seen: Linearisation) -> bool:
        """Tell whether a clear difference repeats the last, as no noise and no outlier would."""
        last, residual = self._residual.get(snapshot), seen.residual
        self._residual.set(snapshot, residual)
        is_clear = (residual**2 > _CLEAR_SIGMAS**2 * seen.R.diagonal()).any()
        if not is_clear or last.shape != residual.shape:
            return False
        return bool(np.linalg.norm(residual - last) < np.linalg.norm(residual) / 2)
