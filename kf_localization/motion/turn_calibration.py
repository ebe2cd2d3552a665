"""Learns from how wheels and gyros differ over a second, and weighs which of them is wrong.

Over a single step their difference is mostly counting noise, and real errors last far longer.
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
"""Just under a second, so that steps which jitter still end it on time, s."""
SLIP_SIGMAS = 4.5
_LONGEST_SLIP = 2.5
_STEADY_FOR = 1.8
"""No hand turns a standing robot at one rate for longer, s."""
_SKID_SHARE = 0.06
"""By this share a turn's skid varies with the speed and the floor. It must not pass for a bias."""
_HABIT = 20.0
"""The windows over which a change of the turn's noise is followed."""
_LARGEST_SURPRISE = 6.0
"""A slip counts towards the usual noise as no more than this NIS."""


class _SteadyRate(NamedTuple):
    since: float
    rate: float


class TurnCalibration:
    """Everything that it remembers is in the snapshots."""

    def __init__(self, sources: Sequence[TurnSource], noise: LearnedNoise) -> None:
        self._noise = noise
        self._disputes = {each.name: Memory[_SteadyRate | None](None) for each in sources}

    def learn(
        self, snapshot: Snapshot, nominal: WheelStep, blend: Blend, dt: float
    ) -> list[Outcome]:
        """Take the comparisons of a window that ends at the snapshot."""
        if not blend.comparisons:
            return []
        forward, left, _ = nominal.twist
        x, undisturbed = (
            snapshot.belief.values,
            snapshot.time - dt >= snapshot.calibration_paused_until,
        )
        gradient = wheel_turn_gradient(x, forward, left, blend.clear_turn, nominal.sidehill)
        H = np.zeros((len(blend.comparisons), snapshot.layout.size))
        fused: list[Comparison] = []
        outcomes = []
        for each in blend.comparisons:
            nis = each.difference**2 / each.variance
            outcomes.append(
                Outcome(each.source.name, each.reason, nis, 1, math.log(each.variance))
            )
            by_wheels = each.reading.value - each.difference
            each.source.expect(snapshot, max(abs(each.reading.value), abs(by_wheels)) / dt)
            lasting = self._follow_dispute(snapshot, each, dt, nominal.still)
            if (lasting or not each.reason) and undisturbed:
                row = H[len(fused)]
                for index, slope in gradient.items():
                    row[index] = slope
                for index, slope in each.reading.gradient.items():
                    row[index] = -slope
                fused.append(each)
            gradient = mix(gradient, each)
        if fused:
            skid = (_SKID_SHARE * blend.clear_turn) ** 2
            residual, noise = [each.difference for each in fused], [e.noise + skid for e in fused]
            # What the wheels get wrong in a turn lasts as long as the turn, just as a bias would.
            biases = [index for each in fused for index in each.source.bias_states]
            held = tuple(biases) if blend.clear_turn else ()
            rows, R = H[: len(fused)], np.diag(noise)
            snapshot.update(np.array(residual), rows, R, hold_map=True, hold=held)
        for each in fused:
            each.source.learn(snapshot, dt)
        if blend.gyro_led and not nominal.still:
            surprise = min(outcomes[0].nis, _LARGEST_SURPRISE)
            self._noise.set(snapshot, self._noise.get(snapshot) * (1 + (surprise - 1) / _HABIT))
        return outcomes

    def _follow_dispute(
        self, snapshot: Snapshot, seen: Comparison, dt: float, still: bool
    ) -> bool:
        """Tell whether a disagreement is too steady for a slip, and so is for the hypotheses.

        One that stays steady while the wheels stand is a new bias.
        """
        index, memory = seen.source.bias, self._disputes[seen.source.name]
        steady, rate = memory.clear(snapshot), seen.difference / dt
        if not seen.reason:
            return False
        if steady is None or abs(rate - steady.rate) > 0.1 * abs(rate) + 4 * seen.noise**0.5 / dt:
            steady = _SteadyRate(snapshot.time - dt, rate)
        lasted, bias = snapshot.time - steady.since, snapshot.belief.values[index] + rate
        is_possible = abs(bias) < snapshot.layout.states[index].high
        if still and lasted > _STEADY_FOR and is_possible and index in snapshot.layout.learned:
            snapshot.reset_states({index: (bias, rate * rate)})
            return False
        memory.set(snapshot, steady)
        return is_possible and not still and seen.reason == SLIP and lasted > _LONGEST_SLIP


def mix(gradient: Gradient, seen: Comparison) -> Gradient:
    """Return the turn's gradient after a gyro has been blended in."""
    mixed = {index: (1 - seen.weight) * slope for index, slope in gradient.items()}
    mixed.update({index: seen.weight * slope for index, slope in seen.reading.gradient.items()})
    return mixed
