"""Weighs each move against the hypotheses, and passes what it corrects on to `odom`."""

from typing import NamedTuple

import numpy as np

from kf_localization.drives.motion import WRONG
from kf_localization.estimator import dissent, trail
from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.learning import LearnedNoise
from kf_localization.estimator.model import Linearisation, score
from kf_localization.estimator.outcome import NOT_LOCATED, OUTLIER, Outcome
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.models.planar import Pose, Twist, arc, between, compose
from kf_localization.models.similarity import Mismatch
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.motion.check import Comparison
from kf_localization.sensors.motion.model import MotionModel, Move
from kf_localization.sensors.motion.settings import MotionSettings

_HABIT, _LARGEST_SURPRISE = 60.0, 6.0
"""The moves over which a change of noise is followed, and the most that one counts for."""
_COURSE_SIGMA = 0.15
"""Of a heading that is taken from the first few moves, rad."""
_SETTLED_AFTER = 3.0
"""A mismatch that lasts for less is not worth a warning, s."""
_FIRST, _SET_ASIDE = 'nothing to compare with yet', 'does not fit the wheels'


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
        self._settings = settings
        self._model = MotionModel(name, layout, settings.is_in_the_map)
        self._noise = LearnedNoise(f'{name}.noise_scale', 0.25, 400.0)
        self._turn_noise = LearnedNoise(f'{name}.turn_noise_scale', 0.25, 400.0)
        self.models = (self._model,)
        self.noises = (self._noise, self._turn_noise)[: 1 if settings.is_in_the_map else 2]
        self._start, self._comparison = Memory[_Start | None](None), Memory(Comparison())
        self._fitted_at = Memory[float | None](None)
        others = layout.settings.has_map_frame or layout.settings.senses(Sense.NORTH)
        self._gives_north = settings.is_in_the_map and not others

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
            if start.placings == snapshot.placings:
                outcome = self._judge(snapshot, move)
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

    def _judge(self, snapshot: Snapshot, move: Move) -> Outcome:
        """Fuse a move if the sensor fits the wheels, or if another witness doubts them too."""
        in_the_map = self._settings.is_in_the_map
        if in_the_map and not (snapshot.heading_known or self._gives_north):
            return Outcome(self.name, NOT_LOCATED)
        seen = self._model.linearise(snapshot.belief, move)
        spread = (snapshot.belief.project(seen.H) + seen.R).diagonal().tolist()
        comparison = self._comparison.get(snapshot)
        if not snapshot.coasting:
            comparison = comparison.after(move, seen, spread, in_the_map)
            self._comparison.set(snapshot, comparison)
        mismatch = comparison.mismatch(self._settings.scale_sigma or 0.0)
        is_turned = mismatch in (Mismatch.BACKWARDS, Mismatch.QUARTER_TURN)
        if self._gives_north and (is_turned or not snapshot.heading_known):
            return self._give_north(snapshot, comparison)
        is_miswired = is_turned or mismatch is Mismatch.MIRRORED
        is_seconded = snapshot.probability(WRONG) > 0.5 or bool(
            dissent.standing(snapshot).keys() - {self.name}
        )
        outcome = Outcome(self.name, _SET_ASIDE)
        if mismatch is Mismatch.NONE or (is_seconded and not is_miswired):
            outcome = self._fuse(snapshot, move, seen, is_seconded)
        fitted_at = self._fitted_at.get(snapshot)
        if not outcome.reason or fitted_at is None:
            self._fitted_at.set(snapshot, move.time)
            dissent.withdraw(snapshot, self.name)
            return outcome
        if not is_miswired and fitted_at < move.since:  # A single outlier says nothing.
            missed = np.zeros(3)
            missed[move.axes] = seen.residual
            dissent.object_to_the_wheels(snapshot, self.name, complex(*missed[:2]), missed[2])
        if mismatch is Mismatch.NONE or move.time - fitted_at < _SETTLED_AFTER:
            return outcome
        return outcome._replace(notice=comparison.notice(self.name, mismatch, in_the_map))

    def _give_north(self, snapshot: Snapshot, comparison: Comparison) -> Outcome:
        """Turn the pose so that the moves in the map fit, where nothing else tells north."""
        if not (comparison.travel.is_full and comparison.travel.is_steady):
            return Outcome(self.name, NOT_LOCATED)
        snapshot.forget({YAW: (snapshot.pose[2] + comparison.travel.angle, _COURSE_SIGMA**2)})
        snapshot.heading_known = True
        self._comparison.set(snapshot, Comparison(turning=comparison.turning))
        return Outcome(self.name)

    def _fuse(
        self, snapshot: Snapshot, move: Move, seen: Linearisation, is_seconded: bool
    ) -> Outcome:
        nis, log_det = score(snapshot.belief, seen)
        if not (snapshot.still or is_seconded):
            self._learn(snapshot, move, seen)
        alone = not (is_seconded or snapshot.coasting)
        credence = snapshot.update(*seen, self._settings.gate, barred=WRONG if alone else None)
        if credence > 0.5:
            snapshot.followed_at = move.time if 0 in move.axes else snapshot.followed_at
        return Outcome(self.name, '' if credence > 0.5 else OUTLIER, nis, len(seen.R), log_det)

    def _learn(self, snapshot: Snapshot, move: Move, seen: Linearisation) -> None:
        spread = (snapshot.belief.project(seen.H) + seen.R).diagonal()
        surprises = np.minimum(seen.residual**2 / spread, _LARGEST_SURPRISE)
        # A difference says little of a noise that is a small part of it.
        changes = (surprises - 1) * np.sqrt(seen.R.diagonal() / spread) / _HABIT
        for axis, change in zip(move.axes, changes.tolist(), strict=True):
            noise = self._turn_noise if axis == YAW else self._noise
            noise.set(snapshot, noise.get(snapshot) * (1 + change))
