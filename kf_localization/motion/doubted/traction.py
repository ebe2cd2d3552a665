"""Compares the wheels' velocity with the accelerometer's, which feels what wheels cannot see.

That is a collision, wheels that all spin or slide, and being carried. The accelerometer is only
one sensor, and a poor judge of speed: it widens the ellipse, and never moves the pose. Vectors in
the base frame's plane are complex numbers, x + iy.
"""

import math
from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import causes, wheel_causes
from kf_localization.health.outcome import Outcome
from kf_localization.messages.increments import STOPPED
from kf_localization.models.similarity import Mismatch
from kf_localization.motion.doubted import dissent
from kf_localization.motion.doubted.alignment import Alignment
from kf_localization.motion.model import PIVOT_X, SLIP_RATIO
from kf_localization.motion.state import state_of
from kf_localization.motion.tilt.correction import NO_AID, VelocityAid, blaming_the_bias
from kf_localization.motion.tilt.filter import TiltFilter
from kf_localization.motion.tilt.prediction import TiltPrediction
from kf_localization.motion.wheel_log import WheelLog
from kf_localization.parameters.schema import DRIVE

_ACCELEROMETER = 'accelerometer'
"""The name under which it dissents."""
_SUSPECT_SIGMAS = 2.0
"""Beyond this the wheels' velocity is kept from the tilt filter, lest it be taken for tilt."""
_DISSENT_SIGMAS = 4.0
"""Beyond this the accelerometer may dissent."""
_WITHDRAW_SIGMAS = 1.0
"""Within this a dissent ends. It is less than what begins one, so that it does not flicker."""
_LEAST_SLIP = 0.1
"""A smaller difference of the velocities is the tyres' give, m/s."""
_LEAST_SLIP_SHARE = 0.1
"""The share of the speed that is added to that."""
_LONGEST_SUSPICION = 2.0
"""A difference that has not led to a dissent after this long is put down to the bias, s."""
_LONGEST_DISSENT = 15.0
"""For how long an IMU can hold a velocity by itself, s."""
_RUNAWAY_FACTOR = 1.5
"""A difference that grows by this factor, beyond what the wheels' change explains, is a bias."""
_WHEEL_CHANGE_FACTOR = 2.0
"""How many times the change of the wheels' velocity the difference may grow by, as a margin."""
_SETTLED_SHARE = 1 / 3
"""A difference has settled once it changes at less than this share of its mean rate of growth."""
_SCALE_MEMORY = 5.0
"""The time over which the usual difference of the two velocities is learned, s."""
_ROLLING_SIGMA = 0.015
"""The difference between the body's speed and the wheels', from tyres that flex, m/s."""
_STANDING_SIGMA = 0.003
"""The same while the wheels stand, m/s."""


class _Record(NamedTuple):
    """What the comparison remembers from step to step."""

    agreed_at: float = 0.0
    """When the wheels last aided the tilt filter."""
    variance_scale: float = 0.0
    """The mean of the squared difference over its expected variance, in steps that were aided."""
    difference: complex = 0j
    """The accelerometer's velocity less the wheels' in the last step, if not aided, m/s."""
    missed: complex = 0j
    """What that has added up to since they agreed, and no dissent has covered yet, m."""
    onset_difference: complex = 0j
    """The difference when the dissent began, m/s."""
    onset_velocity: complex = 0j
    """The wheels' velocity then, m/s."""


class _Comparison(NamedTuple):
    """The two velocities of one step."""

    wheels: VelocityAid
    difference: complex
    """The accelerometer's mean velocity less the wheels', m/s."""
    expected_variance: float
    """The variance of that difference by the models, (m/s)^2."""
    sigmas: float
    """The size of the difference in sigmas, which are widened if it is usually larger."""
    duration: float
    """The time since the wheels last aided the tilt filter, s."""


class Traction:
    """Steps the tilt filter while the wheels are heard, and decides whether they may aid it.

    A step ends in one of three ways. If the velocities agree, the wheels aid the filter. If they
    differ, it runs on the IMU alone, and the accelerometer dissents once the difference is large
    and has settled. If that lasts too long or runs away, the bias is blamed and the wheels aid
    the filter again.
    """

    def __init__(self, wheels: WheelLog, tilt_filter: TiltFilter) -> None:
        self._wheels = wheels
        self._tilt = tilt_filter
        self._record = Memory(_Record(), outlasts_new_pose=True)
        self._alignment = Memory[Alignment | None](None, outlasts_new_pose=True)

    def check(self, snapshot: Snapshot) -> list[Outcome]:
        """Run one step of the tilt filter, aided by the wheels unless the IMU contradicts them."""
        prediction = self._tilt.predict(snapshot, snapshot.time)
        assert prediction
        wheels = self._wheel_velocity(snapshot, prediction)
        if not prediction.shows_motion:
            self._tilt.correct(snapshot, prediction, wheels)
            self._interrupt(snapshot)
            return []

        is_dissenting = _ACCELEROMETER in dissent.standing(snapshot)
        mismatch = self._check_alignment(snapshot, prediction, wheels, is_dissenting)
        is_aligned = mismatch not in (Mismatch.BACKWARDS, Mismatch.QUARTER_TURN)
        if is_aligned != prediction.state.is_aligned:
            state = prediction.state._replace(is_aligned=is_aligned)
            prediction = prediction._replace(state=state)

        record = self._record.get(snapshot)
        comparison = _compare(prediction, wheels, record, snapshot.time)
        outcomes = []
        if not _is_suspect(comparison, is_dissenting):
            self._follow_the_wheels(snapshot, prediction, comparison)
        elif _is_down_to_the_bias(comparison, record, is_dissenting):
            blamed = blaming_the_bias(prediction, abs(comparison.difference), comparison.duration)
            self._follow_the_wheels(snapshot, blamed, comparison)
        else:
            outcomes = self._doubt_the_wheels(snapshot, prediction, comparison, is_dissenting)

        source = prediction.state.source
        if source and not is_aligned:
            notice = causes.ACCELEROMETER_TURNED.about(how=mismatch.value)
            return [Outcome(source.name, 'misaligned', notice=notice)]
        return outcomes

    def resume(self, snapshot: Snapshot) -> None:
        """Take the velocity from the wheels afresh, after a silence."""
        self._tilt.forget_velocity(snapshot)
        self._interrupt(snapshot)

    def _interrupt(self, snapshot: Snapshot) -> None:
        """Start comparing anew, and keep only how much the velocities usually differ."""
        variance_scale = self._record.get(snapshot).variance_scale
        self._record.set(snapshot, _Record(agreed_at=snapshot.time, variance_scale=variance_scale))
        self._alignment.clear(snapshot)
        dissent.withdraw(snapshot, _ACCELEROMETER)

    def _wheel_velocity(self, snapshot: Snapshot, prediction: TiltPrediction) -> VelocityAid:
        """Return the base frame's mean velocity over a step by the wheels, less their slip."""
        motion = prediction.motion
        dt = prediction.dt
        variances = snapshot.belief.variances
        rolling_velocity = motion.travel / dt
        shared_variance = variances[SLIP_RATIO] * abs(rolling_velocity) ** 2
        if state_of(snapshot).is_standing:
            shared_variance += _STANDING_SIGMA**2
        else:
            # Each of the step's two ends has the error of the counts.
            quantisation = self._wheels.quantisation_at(snapshot.time)
            shared_variance += _ROLLING_SIGMA**2 + 2 * (quantisation / dt) ** 2
        of_turning_point = variances[PIVOT_X] * (motion.turn / dt) ** 2
        return VelocityAid(
            rolling_velocity * (1 - snapshot.belief.values[SLIP_RATIO]),
            forward_variance=motion.forward_variance / dt**2 + shared_variance,
            left_variance=motion.left_variance / dt**2 + shared_variance + of_turning_point,
        )

    def _check_alignment(
        self,
        snapshot: Snapshot,
        prediction: TiltPrediction,
        wheels: VelocityAid,
        is_dissenting: bool,
    ) -> Mismatch:
        """Add a step to the fit of the accelerometer's direction; return how that is turned."""
        before = self._alignment.get(snapshot) or Alignment.begin(prediction, wheels)
        after = before.after(prediction, wheels)
        if is_dissenting:  # It may well be the wheels that are wrong.
            after = after._replace(fit=before.fit.interrupted())
        self._alignment.set(snapshot, after)
        return after.mismatch

    def _follow_the_wheels(
        self, snapshot: Snapshot, prediction: TiltPrediction, comparison: _Comparison
    ) -> None:
        """Aid the tilt filter by the wheels, and learn how much the velocities usually differ."""
        self._tilt.correct(snapshot, prediction, comparison.wheels)
        dissent.withdraw(snapshot, _ACCELEROMETER)
        record = self._record.get(snapshot)
        scale = record.variance_scale
        ratio = abs(comparison.difference) ** 2 / comparison.expected_variance
        ratio = min(ratio, _DISSENT_SIGMAS**2 * max(scale, 1.0))  # One slip must not teach much.
        scale += (ratio - scale) * min(prediction.dt / _SCALE_MEMORY, 1.0)
        self._record.set(snapshot, _Record(agreed_at=snapshot.time, variance_scale=scale))

    def _doubt_the_wheels(
        self,
        snapshot: Snapshot,
        prediction: TiltPrediction,
        comparison: _Comparison,
        is_dissenting: bool,
    ) -> list[Outcome]:
        """Run the tilt filter on the IMU alone, and dissent if the difference looks like slip."""
        self._tilt.correct(snapshot, prediction, NO_AID)
        record = self._record.get(snapshot)
        difference = comparison.difference
        missed = record.missed + difference * prediction.dt

        if not is_dissenting:
            # A difference that keeps growing is what a change of the bias looks like.
            growth = (abs(difference) - abs(record.difference)) / prediction.dt
            has_settled = abs(growth) < _SETTLED_SHARE * abs(difference) / comparison.duration
            is_large = comparison.sigmas > _DISSENT_SIGMAS
            alignment = self._alignment.get(snapshot)
            assert alignment
            if not (has_settled and is_large and alignment.is_plausible):
                self._record.set(snapshot, record._replace(difference=difference, missed=missed))
                return []
            record = record._replace(
                onset_difference=difference, onset_velocity=comparison.wheels.velocity
            )

        self._record.set(snapshot, record._replace(difference=difference, missed=0j))
        so_far = dissent.contradict_wheels(snapshot, _ACCELEROMETER, missed)
        return [_doubted(snapshot, so_far, comparison.wheels)]


def _compare(
    prediction: TiltPrediction, wheels: VelocityAid, record: _Record, now: float
) -> _Comparison:
    """Set the accelerometer's mean velocity over a step against the wheels'."""
    difference = prediction.mean_velocity - wheels.velocity
    expected = prediction.velocity_variance + prediction.comparison_variance + wheels.left_variance
    return _Comparison(
        wheels=wheels,
        difference=difference,
        expected_variance=expected,
        sigmas=abs(difference) / math.sqrt(expected * max(record.variance_scale, 1.0)),
        duration=now - record.agreed_at,
    )


def _is_suspect(comparison: _Comparison, is_dissenting: bool) -> bool:
    """Tell whether the velocities differ by more than both the tyres' give and their noise."""
    give = _LEAST_SLIP + _LEAST_SLIP_SHARE * abs(comparison.wheels.velocity)
    allowed_sigmas = _WITHDRAW_SIGMAS if is_dissenting else _SUSPECT_SIGMAS
    return abs(comparison.difference) > give and comparison.sigmas > allowed_sigmas


def _is_down_to_the_bias(comparison: _Comparison, record: _Record, is_dissenting: bool) -> bool:
    """Tell whether a difference has lasted too long, or grown too much, to be the wheels'."""
    if not is_dissenting:
        return comparison.duration > _LONGEST_SUSPICION
    wheel_change = abs(comparison.wheels.velocity - record.onset_velocity)
    largest = _RUNAWAY_FACTOR * abs(record.onset_difference) + _WHEEL_CHANGE_FACTOR * wheel_change
    return comparison.duration > _LONGEST_DISSENT or abs(comparison.difference) > largest


def _doubted(snapshot: Snapshot, so_far: dissent.Dissent, wheels: VelocityAid) -> Outcome:
    """Return the outcome of a step with a dissent, which has a warning once that has lasted."""
    # Where a position sensor is heard, it will show what is wrong better than this can.
    last_position = max(snapshot.checks.position, snapshot.checks.guess)
    is_only_judge = snapshot.time - last_position > _LONGEST_DISSENT
    if not (is_only_judge and dissent.has_lasted(so_far)):
        return Outcome(DRIVE, 'doubted')
    wheels_stand = abs(wheels.velocity) <= STOPPED
    notice = wheel_causes.FEELS_CARRIED if wheels_stand else wheel_causes.FEELS_OTHER_SPEED
    return Outcome(DRIVE, 'doubted', notice=notice)
