"""Weighs each move against the hypotheses, and passes what it corrects on to `odom`."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.drives import motion
from kf_localization.estimator import placement, trail
from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.learning import LearnedNoise
from kf_localization.estimator.model import Linearisation, score
from kf_localization.estimator.outcome import NOT_LOCATED, OUTLIER, Notice, Outcome
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.inertial.state import INERTIAL, feels_motion
from kf_localization.models.planar import Pose, between, compose, wrap
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.motion.course import Course
from kf_localization.sensors.motion.model import MotionModel, Move, modes_of
from kf_localization.sensors.motion.settings import MotionSettings

_NOISY_FACTOR = 16.0
_HABIT, _LARGEST_SURPRISE = 60.0, 6.0
"""The moves over which a change of noise is followed, and the most that one counts for."""
_FELT_SPEED = 0.3
"""An accelerometer would have felt the robot lose this much of its speed, m/s."""
_BLIND_FOR, _FAR_OFF = 3.0, 1.2
_COURSE_SIGMA = 0.12
_FIRST = 'nothing to compare with yet'


class _Start(NamedTuple):
    """Of the next move. The pose in the map then is in the state."""

    time: float
    placings: int
    local_pose: Pose
    shift: trail.Shift
    distance: float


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
        self._saw_at = Memory(math.inf)

    def apply(self, snapshot: Snapshot, move: Move) -> list[Outcome]:
        """Fuse one move, and keep the pose for the next."""
        start, first = self._start.get(snapshot), self._model.start
        offset = snapshot.belief.values[self._model.offset]
        shift = trail.shift(snapshot.trail, offset, start.shift if start else trail.Shift())
        outcome, local = Outcome(self.name, _FIRST), snapshot.local_pose
        if start and start.time == move.since and move.axes:
            move = self._levelled(snapshot, move)._replace(shifts=(start.shift, shift))
            if self._settings.is_in_the_map and self._finds_heading(snapshot, move, start):
                outcome = Outcome(self.name, '' if snapshot.heading_known else NOT_LOCATED)
            elif start.placings == snapshot.placings:
                outcome = self._fuse(snapshot, move, snapshot.distance - start.distance)
                if not outcome.reason:
                    x, y, yaw = snapshot.belief.values[first : first + 3]
                    local = compose(start.local_pose, between((x, y, yaw), snapshot.pose))
        snapshot.keep_pose(first, local)
        self._start.set(
            snapshot, _Start(move.time, snapshot.placings, local, shift, snapshot.distance)
        )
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

    def _finds_heading(self, snapshot: Snapshot, move: Move, start: _Start) -> bool:
        """Set the heading if it is unknown or far off; tell whether the move is spent on that."""
        lever = complex(*move.mount[:2])
        x, y, yaw = start.local_pose
        before = complex(x, y) + lever * complex(math.cos(yaw), math.sin(yaw))
        course = self._course.get(snapshot).after(
            complex(*move.step[:2]),
            placement.in_odom(snapshot, move.mount[:2]) - before,
            move.variances[0],
            move.time - move.since,
        )
        self._course.set(snapshot, Course() if snapshot.coasting else course)
        error = wrap(course.angle + snapshot.local_pose[2] - snapshot.pose[2])
        is_led = snapshot.time - snapshot.aided_at < self._settings.timeout
        is_wanted = not snapshot.heading_known or (abs(error) > 5 * _COURSE_SIGMA and not is_led)
        if course.sigma > _COURSE_SIGMA or snapshot.coasting or not is_wanted:
            return not snapshot.heading_known
        snapshot.forget({YAW: (snapshot.pose[2] + error, (1.3 * course.sigma) ** 2)})
        snapshot.heading_known = True
        return True

    def _fuse(self, snapshot: Snapshot, move: Move, rolled: float) -> Outcome:
        seen, dt = self._model.linearise(snapshot.belief, move), move.time - move.since
        nis, log_det = score(snapshot.belief, seen)
        outcome = Outcome(self.name, '', nis, len(seen.residual), log_det)
        if rolled and not any(move.step) and not move.turn and nis > self._settings.gate**2:
            return outcome._replace(reason='repeated')  # A tracker that is lost holds its pose.
        if not snapshot.still:
            self._learn(snapshot, move, seen)
        self._ask_the_accelerometer(snapshot, rolled / dt, dt)
        noisy = 1 + (_NOISY_FACTOR - 1) * snapshot.layout.hypotheses.mask(self._modes.noisy)
        R = noisy[:, None, None] * seen.R
        if snapshot.update(seen.residual, seen.H, R, self._settings.gate) < 0.5:
            return outcome._replace(reason=OUTLIER)
        is_blind = snapshot.probability(self._modes.blind) > 0.5
        if 0 in move.axes and not is_blind:
            snapshot.followed_at = move.time
        return outcome._replace(notice=self._notice(snapshot, is_blind))

    def _learn(self, snapshot: Snapshot, move: Move, seen: Linearisation) -> None:
        if snapshot.probability(self._modes.blind) + snapshot.probability(motion.WRONG) > 0.3:
            return
        spread = (snapshot.belief.project(seen.H) + seen.R).diagonal()
        surprises = np.minimum(seen.residual**2 / spread, _LARGEST_SURPRISE)
        # A difference says little of a noise that is a small part of it.
        changes = (surprises - 1) * np.sqrt(seen.R.diagonal() / spread) / _HABIT
        for axis, change in zip(move.axes, changes.tolist(), strict=True):
            noise = self._turn_noise if axis == YAW else self._noise
            noise.set(snapshot, noise.get(snapshot) * (1 + change))

    def _ask_the_accelerometer(self, snapshot: Snapshot, speed: float, dt: float) -> None:
        """Tell a blind sensor from wheels that spin, which only the first leaves unfelt."""
        inertial = INERTIAL.get(snapshot)
        if inertial and inertial.is_believed and feels_motion(snapshot) and not snapshot.coasting:
            lost = snapshot.belief.bank.means[:, motion.SPIN] * speed / _FELT_SPEED
            snapshot.reweigh(-min(dt, 1.0) * np.minimum(lost * lost, 4.0))

    def _notice(self, snapshot: Snapshot, is_blind: bool) -> Notice | None:
        saw_at = min(self._saw_at.get(snapshot), snapshot.time) if is_blind else snapshot.time
        self._saw_at.set(snapshot, saw_at)
        if snapshot.time - saw_at > _BLIND_FOR:
            text = 'it misses forward motion that the wheels show, and they are followed'
            cause = 'A plain corridor does this; otherwise the wheels may be spinning'
            return Notice('blind', f'{text}. {cause}')
        if (index := snapshot.layout.index.get(f'{self.name}.scale')) is None:
            return None
        x = snapshot.belief.values
        ratio = x[index] * x[motion.SCALE] / snapshot.layout.states[motion.SCALE].mean
        if 1 / _FAR_OFF < ratio < _FAR_OFF:
            return None
        text = f"its distances are {ratio:.2g} times the wheels', which is made up for"
        return Notice('scale', f'{text}. Check its scale, and the radius of the wheels')
