"""The measurement update that compares the wheels' turn with the gyros', about once a second.

Over a single step their difference is mostly counting noise, and real errors last far longer. So
it is taken over a window. Both read the same turn, so for each gyro, in rad:

    residual = t_gyro - t_wheels        H = d(t_wheels)/dx - d(t_gyro)/dx

For a further gyro, t_wheels is the blend of the wheels and of the gyros before it. The update
teaches the track, the veers and each gyro's bias and time offset, and it weighs the hypotheses.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.layout import Gradient
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health.outcome import Outcome
from kf_localization.motion.model import wheel_turn_gradient
from kf_localization.motion.turn import SLIP, Blend, Comparison, TurnSource
from kf_localization.motion.wheel_log import WheelStep

WINDOW = 0.95
"""The window's length, s: just under a second, so that steps which jitter still end it on time."""
_LONGEST_SLIP = 2.5
"""A steady disagreement that lasts longer is no slip, and is left to the hypotheses, s."""
_LONGEST_HAND_TURN = 1.8
"""No hand turns a standing robot at one rate for longer than this, s."""
_STEADY_SHARE = 0.1
"""A disagreement is steady while its rate changes by less than this share, beyond its noise."""
_STEADY_SIGMAS = 4
"""That noise counts with this many standard deviations."""
_SKID_SHARE = 0.06
"""By this share a turn's skid varies with the speed and the floor. It must not pass for a bias."""
_LEARNING_WINDOWS = 20.0
"""The number of windows over which a change of the turn's noise is followed."""
_LARGEST_NIS = 6.0
"""A slip counts towards the usual noise as no more than this NIS."""


class _Dispute(NamedTuple):
    """A disagreement between one gyro and the wheels that has kept one rate."""

    since: float
    """When it began, s."""
    rate: float
    """The gyro's rate less the wheels' at that time, rad/s."""


class _Row(NamedTuple):
    """One gyro's part in the update."""

    comparison: Comparison
    blend_gradient: Gradient
    """The derivatives by the state of the turn that the gyro was compared with."""


class TurnCalibration:
    """Fuses the differences between the wheels and the gyros, and learns the turn's noise."""

    def __init__(self, sources: Sequence[TurnSource], turn_level: LearnedNoise) -> None:
        self._turn_level = turn_level
        self._disputes = {source.name: Memory[_Dispute | None](None) for source in sources}

    def learn(
        self, snapshot: Snapshot, nominal: WheelStep, blend: Blend, dt: float
    ) -> list[Outcome]:
        """Take the comparisons of a window of `dt` seconds that ends at the snapshot."""
        if not blend.comparisons:
            return []
        outcomes = [_outcome_of(comparison) for comparison in blend.comparisons]
        rows = self._select(snapshot, nominal, blend, dt)
        if rows:
            _fuse(snapshot, rows, blend.clear_turn)
        for row in rows:
            row.comparison.source.learn(snapshot, dt)
        if blend.gyro_led and not nominal.still:
            self._learn_turn_level(snapshot, nis=outcomes[0].nis)
        return outcomes

    def _select(
        self, snapshot: Snapshot, nominal: WheelStep, blend: Blend, dt: float
    ) -> list[_Row]:
        """Follow each gyro's comparison, and return those that are to be fused."""
        forward, left, _ = nominal.twist
        gradient = wheel_turn_gradient(
            snapshot.belief.values, forward, left, blend.clear_turn, nominal.cross_slope_travel
        )
        is_undisturbed = snapshot.time - dt >= snapshot.calibration_paused_until
        rows = []
        for comparison in blend.comparisons:
            by_gyro = comparison.reading.value
            by_wheels = by_gyro - comparison.difference
            comparison.source.expect(snapshot, max(abs(by_gyro), abs(by_wheels)) / dt)
            agrees = not comparison.reason
            outlasts_a_slip = self._follow_dispute(snapshot, comparison, dt, nominal.still)
            if is_undisturbed and (agrees or outlasts_a_slip):
                rows.append(_Row(comparison, gradient))
            gradient = comparison.blended_gradient(gradient)
        return rows

    def _follow_dispute(
        self, snapshot: Snapshot, comparison: Comparison, dt: float, still: bool
    ) -> bool:
        """Track a disagreement; tell whether it is too steady for a slip, and so is to be fused.

        One that stays steady while the wheels stand is a new bias, which is set at once.
        """
        memory = self._disputes[comparison.source.name]
        dispute = memory.clear(snapshot)
        if not comparison.reason:
            return False
        rate = comparison.difference / dt
        tolerance = _STEADY_SHARE * abs(rate) + _STEADY_SIGMAS * comparison.noise**0.5 / dt
        if dispute is None or abs(rate - dispute.rate) > tolerance:
            dispute = _Dispute(since=snapshot.time - dt, rate=rate)
        lasted = snapshot.time - dispute.since

        bias = comparison.source.bias
        fitting_bias = snapshot.belief.values[bias] + rate
        may_be_bias = abs(fitting_bias) < snapshot.layout.states[bias].high
        is_new_bias = may_be_bias and still and lasted > _LONGEST_HAND_TURN
        if is_new_bias and bias in snapshot.layout.learned:
            snapshot.reset_states({bias: (fitting_bias, rate * rate)})
            return False
        memory.set(snapshot, dispute)
        return may_be_bias and not still and comparison.reason == SLIP and lasted > _LONGEST_SLIP

    def _learn_turn_level(self, snapshot: Snapshot, nis: float) -> None:
        """Scale the wheels' turn variance so that the first gyro's NIS comes to average 1."""
        factor = 1 + (min(nis, _LARGEST_NIS) - 1) / _LEARNING_WINDOWS
        self._turn_level.set(snapshot, self._turn_level.get(snapshot) * factor)


def _outcome_of(comparison: Comparison) -> Outcome:
    return Outcome(
        comparison.source.name,
        comparison.reason,
        nis=comparison.difference**2 / comparison.variance,
        size=1,
        log_det=math.log(comparison.variance),
    )


def _fuse(snapshot: Snapshot, rows: Sequence[_Row], clear_turn: float) -> None:
    """Update the filter by the module's equation, with one row for each gyro."""
    H = np.zeros((len(rows), snapshot.layout.size))
    for jacobian, (comparison, blend_gradient) in zip(H, rows, strict=True):
        for index, derivative in blend_gradient.items():
            jacobian[index] = derivative
        for index, derivative in comparison.reading.gradient.items():
            jacobian[index] = -derivative
    residual = np.array([row.comparison.difference for row in rows])
    skid_variance = (_SKID_SHARE * clear_turn) ** 2
    R = np.diag([row.comparison.noise + skid_variance for row in rows])
    # What the wheels get wrong in a turn lasts as long as the turn, just as a bias would. So in a
    # turn the biases are considered, but not moved (a Schmidt update).
    held: tuple[int, ...] = ()
    if clear_turn:
        held = tuple(index for row in rows for index in row.comparison.source.bias_states)
    snapshot.update(residual, H, R, hold_map=True, hold=held)
