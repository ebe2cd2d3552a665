"""Weighs each step against the hypotheses, and passes what it corrects on to `odom`."""

import cmath
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search, trail
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.layout import YAW, Layout
from kf_localization.estimator.parts import Linearisation, score
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health.notice import Notice
from kf_localization.health.outcome import NOT_LOCATED, OUTLIER, Evidence, Outcome
from kf_localization.health.record import Health
from kf_localization.models.planar import Pose, Twist, arc, between, compose
from kf_localization.models.similarity import Mismatch
from kf_localization.motion.doubted import dissent
from kf_localization.motion.model import WHEELS_WRONG
from kf_localization.motion.state import state_of
from kf_localization.motion.tilt.filter import current_tilt
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.relative.comparison import Comparison
from kf_localization.sensors.relative.model import (
    FORWARD,
    LEFT,
    STEP_AXES,
    TURN,
    MotionModel,
    SensorStep,
)
from kf_localization.sensors.relative.settings import MotionSettings

_LEAST_NOISE_FACTOR = 0.25
"""The floor of the learned factor on a variance, which is half the configured sigma."""
_LARGEST_NOISE_FACTOR = 400.0
"""Its ceiling, which is twenty times the configured sigma."""
_LEARNING_STEPS = 60.0
"""A change of noise is followed over this many steps, or about 18 s."""
_LARGEST_NIS = 6.0
"""One axis of one step counts as no more in that, so that an outlier teaches little."""
_COURSE_SIGMA = 0.15
"""The sigma of a heading that is taken from the first few steps, rad."""
_LARGEST_TILT_CHANGE = 0.01
"""The most by which the tilt's error changes within one step, rad."""
_TURN_ERROR_BY_TILT = 0.2
"""The share of a turn by which it may be off, for each radian of tilt."""
_WARN_AFTER = 3.0
"""A mismatch that lasts for less is not worth a warning, s."""
_TURNED = Mismatch.BACKWARDS, Mismatch.QUARTER_TURN
"""The mismatches that a wrong yaw gives."""
_MISWIRED = *_TURNED, Mismatch.MIRRORED
"""The mismatches that no slip of the wheels can give."""

# Why a step was not fused.
_FIRST = 'nothing to compare with yet'
_SET_ASIDE = 'does not fit the wheels'


class _Start(NamedTuple):
    """The start of the next step. The pose in the map then is the clone in the state."""

    time: float
    pose_resets: int
    odom_pose: Pose
    shift: trail.Shift


class MotionUpdater(SensorUpdater):
    """Fuses the `SensorStep`s of any sensor of motion.

    A sensor that disagrees with the wheels is fused only if something else doubts them too.
    Alone, it just widens the pose's covariance.
    """

    def __init__(
        self, name: str, settings: MotionSettings, layout: Layout, health: Health
    ) -> None:
        super().__init__(name, health)
        self._settings = settings
        self._in_the_map = settings.is_in_the_map
        north_is_known = layout.settings.has_map_frame or layout.settings.senses(Sense.NORTH)
        self._gives_north = self._in_the_map and not north_is_known
        self._model = MotionModel(name, layout, self._in_the_map)
        self.models = (self._model,)

        self._travel_noise = LearnedNoise(
            f'{name}.noise_scale', low=_LEAST_NOISE_FACTOR, high=_LARGEST_NOISE_FACTOR
        )
        self._turn_noise = self._travel_noise._replace(name=f'{name}.turn_noise_scale')
        if self._in_the_map:
            self.noises = (self._travel_noise,)
        else:
            self.noises = (self._travel_noise, self._turn_noise)

        self._start = Memory[_Start | None](None)
        self._comparison = Memory(Comparison())
        self._fitted_at = Memory[float | None](None)
        """When a step was last fused, or else when the first was refused."""

    def apply(self, snapshot: Snapshot, sensed: SensorStep) -> list[Outcome]:
        """Fuse one step, and clone the pose for the next."""
        start = self._start.get(snapshot)
        time_offset = snapshot.belief.values[self._model.time_offset]
        last_shift = start.shift if start else trail.Shift()
        shift = trail.shift(snapshot.odometer.trail, time_offset, last_shift)

        odom_pose = snapshot.odom_pose
        if start is not None and _begins_at(start, sensed, snapshot):
            sensed = self._prepare(snapshot, sensed, start, shift)
            outcome = self._judge(snapshot, sensed)
            if not outcome.reason:
                odom_pose = self._corrected_odom_pose(snapshot, start)
        else:
            outcome = Outcome(self.name, _FIRST)

        snapshot.clone_pose(self._model.clone.start, odom_pose)
        self._start.set(snapshot, _Start(sensed.time, snapshot.pose_resets, odom_pose, shift))
        return [outcome]

    def _judge(self, snapshot: Snapshot, sensed: SensorStep) -> Outcome:
        """Take the heading from a prepared step, fuse it, or set it aside."""
        lacks_heading = not snapshot.status.has_heading
        if self._in_the_map and lacks_heading and not self._gives_north:
            return Outcome(self.name, NOT_LOCATED)
        seen = self._model.linearise(snapshot.belief, sensed)
        variances = (snapshot.belief.project(seen.H) + seen.R).diagonal().tolist()
        comparison = self._compare_with_the_wheels(snapshot, sensed, seen, variances)
        mismatch = comparison.mismatch(self._settings.scale_sigma or 0.0)
        if self._gives_north and (lacks_heading or mismatch in _TURNED):
            return self._search(snapshot, comparison)

        others_doubt_wheels = self._others_doubt_the_wheels(snapshot)
        may_overrule_wheels = others_doubt_wheels and mismatch not in _MISWIRED
        if mismatch is Mismatch.NONE or may_overrule_wheels:
            # The noises learn from every step that reaches the gate, and not just from inliers.
            if not (state_of(snapshot).is_standing or others_doubt_wheels):
                self._learn(snapshot, sensed, seen, variances)
            outcome = self._fuse(snapshot, sensed, seen, others_doubt_wheels)
        else:
            outcome = Outcome(self.name, _SET_ASIDE)

        fitted_at = self._fitted_at.get(snapshot)
        if outcome.reason and fitted_at is not None:
            notice = self._recover(snapshot, sensed, seen, mismatch, fitted_at)
            return outcome._replace(notice=notice)
        self._fitted_at.set(snapshot, sensed.time)
        dissent.withdraw(snapshot, self.name)
        return outcome

    def _prepare(
        self, snapshot: Snapshot, sensed: SensorStep, start: _Start, shift: trail.Shift
    ) -> SensorStep:
        """Return a step as it looks from above, with its shifts and the learned noises."""
        forward, left, up = sensed.step
        tilt = current_tilt(snapshot)
        if not self._in_the_map:
            if sensed.is_unturned:  # Bend it along an arc, by the turn of dead reckoning.
                turn = snapshot.odom_pose[YAW] - start.odom_pose[YAW]
                forward, left, _ = arc(Twist(forward, left, turn))
                up = 0.0
            forward, left = tilt.levelled((forward, left, up))

        # A moving body rolls and pitches, which swings a sensor by its height.
        _, _, height = sensed.mount
        swing_variance = 0.0
        if not state_of(snapshot).is_standing:
            swing_variance = height**2 * min(tilt.variance, _LARGEST_TILT_CHANGE**2)
        # A tilted sensor's turn is not quite one about the vertical.
        tilted_turn_variance = (_TURN_ERROR_BY_TILT * abs(tilt.up) * sensed.turn) ** 2
        travel_factor = self._travel_noise.get(snapshot)
        variances = (
            sensed.variances[FORWARD] * travel_factor + swing_variance,
            sensed.variances[LEFT] * travel_factor + swing_variance,
            sensed.variances[TURN] * self._turn_noise.get(snapshot) + tilted_turn_variance,
        )
        return sensed._replace(
            step=(forward, left, 0.0),
            mount=(*tilt.levelled(sensed.mount), 0.0),
            variances=variances,
            shifts=(start.shift, shift),
        )

    def _compare_with_the_wheels(
        self, snapshot: Snapshot, sensed: SensorStep, seen: Linearisation, variances: list[float]
    ) -> Comparison:
        """Add a step to the comparison while the wheels are heard, and return that."""
        comparison = self._comparison.get(snapshot)
        if not state_of(snapshot).is_unheard:
            residuals = seen.residual.tolist()
            comparison = comparison.after(
                sensed, residuals, variances, in_the_map=self._in_the_map
            )
            self._comparison.set(snapshot, comparison)
        return comparison

    def _others_doubt_the_wheels(self, snapshot: Snapshot) -> bool:
        """Tell whether the hypotheses, or another sensor, already take the wheels to be wrong."""
        if snapshot.probability(WHEELS_WRONG) > 0.5:
            return True
        return bool(dissent.standing(snapshot).keys() - {self.name})

    def _search(self, snapshot: Snapshot, comparison: Comparison) -> Outcome:
        """Turn the pose so that the steps in the map fit, where nothing else tells north."""
        if not (comparison.travel.is_full and comparison.travel.is_steady):
            return Outcome(self.name, NOT_LOCATED)
        yaw = snapshot.pose[YAW] + comparison.travel.angle
        snapshot.reset_states({YAW: (yaw, _COURSE_SIGMA**2)})
        search.note_heading(snapshot)
        self._comparison.set(snapshot, Comparison(turning=comparison.turning))
        return Outcome(self.name)

    def _fuse(
        self,
        snapshot: Snapshot,
        sensed: SensorStep,
        seen: Linearisation,
        others_doubt_wheels: bool,
    ) -> Outcome:
        """Gate a step and update by it. On its own, it cannot make wrong wheels likelier."""
        nis, log_det = score(snapshot.belief, seen)
        may_blame_wheels = others_doubt_wheels or state_of(snapshot).is_unheard
        barred = None if may_blame_wheels else WHEELS_WRONG
        inlier_probability = snapshot.update(*seen, self._settings.gate, barred=barred)
        outcome = Outcome(self.name, nis=nis, size=len(seen.residual), log_det=log_det)
        if inlier_probability <= 0.5:
            return outcome._replace(reason=OUTLIER)
        measures_travel = FORWARD in sensed.axes
        return outcome._replace(gives=Evidence.TRAVEL if measures_travel else None)

    def _recover(
        self,
        snapshot: Snapshot,
        sensed: SensorStep,
        seen: Linearisation,
        mismatch: Mismatch,
        fitted_at: float,
    ) -> Notice | None:
        """Have the ellipse cover steps that keep being refused, and name a lasting mismatch."""
        last_was_refused_too = fitted_at < sensed.since  # A single outlier says nothing.
        if last_was_refused_too and mismatch not in _MISWIRED:
            missed = np.zeros(len(STEP_AXES))
            missed[sensed.axes] = seen.residual
            travel = complex(missed[FORWARD], missed[LEFT])
            if self._in_the_map:  # It is east and north, and an objection is in the base frame.
                travel *= cmath.exp(-1j * snapshot.pose[YAW])
            dissent.contradict_wheels(snapshot, self.name, travel, missed[TURN])
        if mismatch is Mismatch.NONE or sensed.time - fitted_at < _WARN_AFTER:
            return None
        return self._comparison.get(snapshot).notice(mismatch, in_the_map=self._in_the_map)

    def _learn(
        self, snapshot: Snapshot, sensed: SensorStep, seen: Linearisation, variances: list[float]
    ) -> None:
        """Move the factors on the noises so that each axis's NIS comes to average 1.

        For an innovation v with the variance S, of which R is the sensor's own noise:

            factor *= 1 + sqrt(R / S) (v^2 / S - 1) / learning steps

        The weight sqrt(R / S) is small where the filter's own uncertainty dominates.
        """
        S = np.array(variances)
        nis = np.minimum(seen.residual**2 / S, _LARGEST_NIS)
        changes = (nis - 1) * np.sqrt(seen.R.diagonal() / S) / _LEARNING_STEPS
        for axis, change in zip(sensed.axes, changes.tolist(), strict=True):
            noise = self._turn_noise if axis == TURN else self._travel_noise
            noise.set(snapshot, noise.get(snapshot) * (1 + change))

    def _corrected_odom_pose(self, snapshot: Snapshot, start: _Start) -> Pose:
        """Return the step's start in `odom`, moved by the step as the filter now believes it."""
        east, north, yaw = snapshot.belief.values[self._model.clone]
        return compose(start.odom_pose, between((east, north, yaw), snapshot.pose))


def _begins_at(start: _Start, sensed: SensorStep, snapshot: Snapshot) -> bool:
    """Tell whether a step measures any motion since the clone, with no jump of the pose since."""
    is_unbroken = start.time == sensed.since and start.pose_resets == snapshot.pose_resets
    return is_unbroken and bool(sensed.axes)
