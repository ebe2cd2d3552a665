"""Weighs each step against the hypotheses, and passes what it corrects on to `odom`."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search, trail
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import Linearisation, score
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import causes
from kf_localization.health.outcome import NOT_LOCATED, OUTLIER, Evidence, Notice, Outcome
from kf_localization.health.record import Health
from kf_localization.models.planar import Pose, Twist, arc, between, compose, wrap
from kf_localization.models.similarity import FAR_OFF, Mismatch, Similarity
from kf_localization.motion.doubted import dissent
from kf_localization.motion.model import WHEELS_WRONG
from kf_localization.motion.state import state_of
from kf_localization.motion.tilt.filter import current_tilt
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.relative.model import MotionModel, SensorStep
from kf_localization.sensors.relative.settings import MotionSettings

_LEAST_TRAVEL, _LEAST_TURN = 0.1, 0.1
"""A shorter stretch gives no ratio, however good the sensor: m and rad."""
_COMPARED = 5
"""Stretches. A fault then shows after three, and so does its end."""

_HABIT, _LARGEST_SURPRISE = 60.0, 6.0
"""The steps over which a change of noise is followed, and the most that one counts for."""
_COURSE_SIGMA = 0.15
"""Of a heading that is taken from the first few steps, rad."""
_MOST_ROCKING = 0.01
"""By which the tilt's error changes within one step, rad."""
_SETTLED_AFTER = 3.0
"""A mismatch that lasts for less is not worth a warning, s."""
_FIRST, _SET_ASIDE = 'nothing to compare with yet', 'does not fit the wheels'


class Comparison(NamedTuple):
    """Of its travel, and of its turning. A mirror shows as turning the other way."""

    travel: Similarity = Similarity(_COMPARED)
    turning: Similarity = Similarity(_COMPARED)
    last_stretch: tuple[complex, complex] = (0j, 0j)
    """As expected and as measured, for a sensor whose turning shows only in its course."""

    def after(
        self, sensed: SensorStep, seen: Linearisation, variances: list[float], in_the_map: bool
    ) -> 'Comparison':
        """Take a step, its residual, and that residual's variances."""
        residual, spread, measured = [0.0] * 3, [0.0] * 3, [0.0] * 3
        for axis, value, variance in zip(
            sensed.axes, seen.residual.tolist(), variances, strict=True
        ):
            residual[axis], spread[axis] = value, variance
            measured[axis] = (*sensed.step[:2], sensed.turn)[axis]
        step, turn = complex(*measured[:2]), measured[2]
        expected, expected_turn = step - complex(*residual[:2]), turn - residual[2]
        travel = self.travel.after(expected, step, _LEAST_TRAVEL, max(spread[:2]))
        stretch = self.last_stretch
        if in_the_map and travel.ratios is not self.travel.ratios:
            stretch = self.travel.first + expected, self.travel.other + step
            if all(self.last_stretch):
                expected_turn, turn = (
                    wrap(cmath.phase(now / before))
                    for now, before in zip(stretch, self.last_stretch, strict=True)
                )
        least_turn = math.pi / 4 if in_the_map else _LEAST_TURN
        turning = self.turning.after(expected_turn, turn, least_turn, spread[2])
        return Comparison(travel, turning, stretch)

    def mismatch(self, scale_sigma: float) -> Mismatch:
        """Name the sensor's gross error, given the prior on its scale."""
        if self.turning.mismatch(2.0) is Mismatch.BACKWARDS:
            return Mismatch.MIRRORED
        return self.travel.mismatch(FAR_OFF + scale_sigma)

    def notice(self, mismatch: Mismatch, in_the_map: bool) -> Notice:
        """Return the warning for a mismatch."""
        turned = causes.COURSE_TURNED if in_the_map else causes.SENSOR_TURNED
        cause = {
            Mismatch.SCALE: causes.OTHER_SCALE,
            Mismatch.ERRATIC: causes.OTHER_MOTION,
            Mismatch.MIRRORED: causes.COURSE_MIRRORED if in_the_map else causes.SENSOR_MIRRORED,
        }.get(mismatch, turned)
        return cause.about(scale=self.travel.scale, how=mismatch.value)


class _Start(NamedTuple):
    """Of the next step. The pose in the map then is in the state."""

    time: float
    pose_resets: int
    odom_pose: Pose
    shift: trail.Shift


class MotionUpdater(SensorUpdater):
    """Serves any sensor whose measurements are `SensorStep`s."""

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

    def apply(self, snapshot: Snapshot, sensed: SensorStep) -> list[Outcome]:
        """Fuse one step, and keep the pose for the next."""
        start, first = self._start.get(snapshot), self._model.start
        offset = snapshot.belief.values[self._model.offset]
        shift = trail.shift(
            snapshot.odometer.trail, offset, start.shift if start else trail.Shift()
        )
        outcome, local = Outcome(self.name, _FIRST), snapshot.odom_pose
        if start and start.time == sensed.since and sensed.axes:
            if sensed.is_unturned and not self._settings.is_in_the_map:
                step = arc(Twist(*sensed.step[:2], local[2] - start.odom_pose[2]))
                sensed = sensed._replace(step=(*step[:2], 0.0))
            sensed = self._levelled(snapshot, sensed)._replace(shifts=(start.shift, shift))
            if start.pose_resets == snapshot.pose_resets:
                outcome = self._judge(snapshot, sensed)
                if not outcome.reason:
                    x, y, yaw = snapshot.belief.values[first : first + 3]
                    local = compose(start.odom_pose, between((x, y, yaw), snapshot.pose))
        snapshot.clone_pose(first, local)
        self._start.set(snapshot, _Start(sensed.time, snapshot.pose_resets, local, shift))
        return [outcome]

    def _levelled(self, snapshot: Snapshot, sensed: SensorStep) -> SensorStep:
        """Return a step as it looks from above, with the learned noises."""
        tilt, (forward, left, turn) = current_tilt(snapshot), sensed.variances
        factor = self._noise.get(snapshot)
        # The body rocks, which swings the sensor and is no turn about the vertical.
        rocked = 0.0 if state_of(snapshot).is_standing else min(tilt.variance, _MOST_ROCKING**2)
        swung = sensed.mount[2] ** 2 * rocked
        turn = turn * self._turn_noise.get(snapshot) + (0.2 * abs(tilt.up) * sensed.turn) ** 2
        step = sensed.step[:2] if self._settings.is_in_the_map else tilt.levelled(sensed.step)
        return sensed._replace(
            step=(*step, 0.0),
            mount=(*tilt.levelled(sensed.mount), 0.0),
            variances=(forward * factor + swung, left * factor + swung, turn),
        )

    def _judge(self, snapshot: Snapshot, sensed: SensorStep) -> Outcome:
        """Fuse a step if the sensor fits the wheels, or if another witness doubts them too."""
        in_the_map = self._settings.is_in_the_map
        if in_the_map and not (snapshot.status.has_heading or self._gives_north):
            return Outcome(self.name, NOT_LOCATED)
        seen = self._model.linearise(snapshot.belief, sensed)
        spread = (snapshot.belief.project(seen.H) + seen.R).diagonal().tolist()
        comparison = self._comparison.get(snapshot)
        if not state_of(snapshot).is_unheard:
            comparison = comparison.after(sensed, seen, spread, in_the_map)
            self._comparison.set(snapshot, comparison)
        mismatch = comparison.mismatch(self._settings.scale_sigma or 0.0)
        is_turned = mismatch in (Mismatch.BACKWARDS, Mismatch.QUARTER_TURN)
        if self._gives_north and (is_turned or not snapshot.status.has_heading):
            return self._give_north(snapshot, comparison)
        is_miswired = is_turned or mismatch is Mismatch.MIRRORED
        is_seconded = snapshot.probability(WHEELS_WRONG) > 0.5 or bool(
            dissent.standing(snapshot).keys() - {self.name}
        )
        outcome = Outcome(self.name, _SET_ASIDE)
        if mismatch is Mismatch.NONE or (is_seconded and not is_miswired):
            outcome = self._fuse(snapshot, sensed, seen, is_seconded)
        fitted_at = self._fitted_at.get(snapshot)
        if not outcome.reason or fitted_at is None:
            self._fitted_at.set(snapshot, sensed.time)
            dissent.withdraw(snapshot, self.name)
            return outcome
        if not is_miswired and fitted_at < sensed.since:  # A single outlier says nothing.
            missed = np.zeros(3)
            missed[sensed.axes] = seen.residual
            travel = complex(*missed[:2])
            if in_the_map:  # It is east and north, and an objection is in the base frame.
                travel *= cmath.exp(-1j * snapshot.pose[2])
            dissent.object_to_the_wheels(snapshot, self.name, travel, missed[2])
        if mismatch is Mismatch.NONE or sensed.time - fitted_at < _SETTLED_AFTER:
            return outcome
        return outcome._replace(notice=comparison.notice(mismatch, in_the_map))

    def _give_north(self, snapshot: Snapshot, comparison: Comparison) -> Outcome:
        """Turn the pose so that the steps in the map fit, where nothing else tells north."""
        if not (comparison.travel.is_full and comparison.travel.is_steady):
            return Outcome(self.name, NOT_LOCATED)
        snapshot.reset_states(
            {YAW: (snapshot.pose[2] + comparison.travel.angle, _COURSE_SIGMA**2)}
        )
        search.note_heading(snapshot)
        self._comparison.set(snapshot, Comparison(turning=comparison.turning))
        return Outcome(self.name)

    def _fuse(
        self, snapshot: Snapshot, sensed: SensorStep, seen: Linearisation, is_seconded: bool
    ) -> Outcome:
        nis, log_det = score(snapshot.belief, seen)
        if not (state_of(snapshot).is_standing or is_seconded):
            self._learn(snapshot, sensed, seen)
        alone = not (is_seconded or state_of(snapshot).is_unheard)
        credence = snapshot.update(
            *seen, self._settings.gate, barred=WHEELS_WRONG if alone else None
        )
        outcome = Outcome(self.name, '', nis, len(seen.R), log_det)
        if credence <= 0.5:
            return outcome._replace(reason=OUTLIER)
        return outcome._replace(gives=Evidence.TRAVEL if 0 in sensed.axes else None)

    def _learn(self, snapshot: Snapshot, sensed: SensorStep, seen: Linearisation) -> None:
        spread = (snapshot.belief.project(seen.H) + seen.R).diagonal()
        surprises = np.minimum(seen.residual**2 / spread, _LARGEST_SURPRISE)
        # A difference says little of a noise that is a small part of it.
        changes = (surprises - 1) * np.sqrt(seen.R.diagonal() / spread) / _HABIT
        for axis, change in zip(sensed.axes, changes.tolist(), strict=True):
            noise = self._turn_noise if axis == YAW else self._noise
            noise.set(snapshot, noise.get(snapshot) * (1 + change))
