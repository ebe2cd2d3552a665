"""Learns the track, the curvature and the gyros' biases from how wheels and gyros differ."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.drives import motion
from kf_localization.drives.motion import TRACK
from kf_localization.drives.turn_blend import Blend, Comparison
from kf_localization.drives.turn_source import TurnSource
from kf_localization.drives.wheel_log import Span
from kf_localization.estimator.layout import Gradient
from kf_localization.estimator.outcome import Outcome
from kf_localization.estimator.snapshot import Memory, Snapshot

SLIP_SIGMAS = 4.5
_STEADY_FOR = 2.0
"""No hand turns a standing robot at one rate for longer, s."""
_HABIT_TIME, _LARGEST_FACTOR = 60.0, 1000.0
"""A slip of seconds stays a slip; only one that goes on for about this long becomes noise, s."""
_DISPUTED_TURN_LIMIT = 3.0
"""After this much turning put down to slip, the track is taken to be wrong instead, rad."""


class _SteadyRate(NamedTuple):
    since: float
    rate: float


class TurnCalibration:
    """Everything that it remembers is in the snapshots."""

    def __init__(self, sources: Sequence[TurnSource]) -> None:
        self.turn_noise_factor = Memory(1.0, outlasts_new_pose=True)
        """How many times their configured variance the wheels' turns have lately had."""
        self._disputed_turn = Memory(0.0, outlasts_new_pose=True)
        """How much more turning wheels and gyro have disagreed on than agreed on, rad."""
        self._at_rest = {each.name: Memory[_SteadyRate | None](None) for each in sources}

    def learn(self, snapshot: Snapshot, span: Span, blend: Blend, dt: float) -> list[Outcome]:
        """Take one interval's comparisons, and return what became of each."""
        if not blend.comparisons:
            return []
        forward, left, _ = span.twist
        gradient = motion.wheel_turn_gradient(
            snapshot.belief.values, forward, left, blend.clear_turn
        )
        H = np.zeros((len(blend.comparisons), snapshot.layout.size))
        fused: list[Comparison] = []
        outcomes = []
        for each in blend.comparisons:
            nis = each.difference**2 / each.variance
            outcomes.append(
                Outcome(each.source.name, each.reason, nis, 1, math.log(each.variance))
            )
            self._watch_bias(snapshot, each, dt, span.still)
            if not each.reason and snapshot.time >= snapshot.calibration_paused_until:
                row = H[len(fused)]
                for index, slope in gradient.items():
                    row[index] = slope
                row[each.source.bias] = dt
                fused.append(each)
            gradient = mix(gradient, each, dt)
        if fused:
            residual, noise = [each.difference for each in fused], [each.noise for each in fused]
            snapshot.update(np.array(residual), H[: len(fused)], np.diag(noise), hold_map=True)
        if blend.gyro_led and not span.still:
            self._adapt_noise(snapshot, outcomes[0].nis, dt)
        self._doubt_the_track(snapshot, blend)
        return outcomes

    def _adapt_noise(self, snapshot: Snapshot, nis: float, dt: float) -> None:
        change = 1 + min(dt, 0.25) / _HABIT_TIME * (min(nis, SLIP_SIGMAS**2) - 1)
        factor = self.turn_noise_factor.get(snapshot) * change
        self.turn_noise_factor.set(snapshot, min(max(factor, 1.0), _LARGEST_FACTOR))

    def _doubt_the_track(self, snapshot: Snapshot, blend: Blend) -> None:
        turn = abs(blend.turn) if blend.slip else -abs(blend.turn)
        disputed = max(self._disputed_turn.get(snapshot) + turn, 0.0)
        if disputed > _DISPUTED_TURN_LIMIT and TRACK in snapshot.layout.learned:
            disputed = 0.0
            snapshot.forget({TRACK: (snapshot.belief.values[TRACK], 1.0)})
        self._disputed_turn.set(snapshot, disputed)

    def _watch_bias(self, snapshot: Snapshot, seen: Comparison, dt: float, still: bool) -> None:
        """Take a rate that stays steady while the wheels stand for a new bias."""
        index, memory = seen.source.bias, self._at_rest[seen.source.name]
        steady, rate = memory.clear(snapshot), seen.difference / dt
        if not (still and seen.reason and index in snapshot.layout.learned):
            return
        if steady is None or abs(rate - steady.rate) > 0.1 * abs(rate) + 6 * seen.noise**0.5 / dt:
            steady = _SteadyRate(snapshot.time, rate)
        bias = snapshot.belief.values[index] + rate
        is_possible = abs(bias) < snapshot.layout.states[index].high
        if snapshot.time - steady.since > _STEADY_FOR and is_possible:
            snapshot.forget({index: (bias, rate * rate)})
        else:
            memory.set(snapshot, steady)


def mix(gradient: Gradient, seen: Comparison, dt: float) -> Gradient:
    """Return the turn's gradient after a gyro has been blended in."""
    mixed = {index: (1 - seen.weight) * slope for index, slope in gradient.items()}
    mixed[seen.source.bias] = -seen.weight * dt
    return mixed
