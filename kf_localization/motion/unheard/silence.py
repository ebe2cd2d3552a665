"""The intervals in which the wheels sent nothing, and the use of what they counted meanwhile."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_localization.drives.base import WheelTick
from kf_localization.estimator.gaussian import YAW
from kf_localization.estimator.layout import ODOM_POSE
from kf_localization.estimator.prediction import LinearisedStep, predict
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.timeline import SAME_TIME
from kf_localization.models.planar import Twist, full_matrix, wrap
from kf_localization.motion.model import (
    COASTED_X,
    COASTED_Y,
    GYRO_SCALE,
    SLIP_RATIO,
    TRACK,
    VEER,
    WHEEL_SCALE,
    translation,
    wheel_turn,
)
from kf_localization.motion.unheard.coasting import Coast
from kf_localization.motion.unheard.last_word import LastWord
from kf_localization.motion.wheel_log import WheelLog, WheelStep
from kf_localization.parameters.schema import Sense

_GATE = 4.0
"""A count that is further from the coasted travel is not fused with it, standard deviations."""
_UNSEEN_PATH = 0.3
"""Of travel that was not followed, the error from not knowing when it was made."""


class Gap(NamedTuple):
    """A silence that the filter has carried on through, for too long to take that back."""

    start: float
    end: float
    counts: WheelStep
    path: Twist
    """The same travel as coasting adds it up. Around a corner that differs from `counts`."""
    is_counted: bool
    """False where the wheels give only speeds, or lost their count."""
    last_word: LastWord


class Silences:
    """Takes the ticks, and passes them on to the wheels' log."""

    def __init__(self, wheels: WheelLog, has_spoken: bool) -> None:
        self._wheels, self._has_spoken = wheels, has_spoken
        self._gaps: list[Gap] = []
        self._open_since = math.inf if has_spoken else wheels.times[-1]
        """The start of a gap that late ticks have begun to fill, but not yet closed."""
        self._is_counted = has_spoken
        self._word_before_open_gap = wheels.last_word()

    def add(self, tick: WheelTick, final_until: float) -> float:
        """Log a tick, given up to when all is final; return from when on it changes things."""
        wheels, last = self._wheels, self._wheels.times[-1]
        if tick.time <= last:
            return math.inf
        if self._open_since == math.inf:
            if last >= final_until - SAME_TIME:
                wheels.add(tick)
                return last
            self._word_before_open_gap = wheels.last_word()
        wheels.add(tick)
        start = self._open_since = min(self._open_since, last)
        self._is_counted = self._is_counted and not (tick.sampled or tick.guessed)
        if tick.time <= final_until:
            return math.inf
        counts = wheels.between(start, tick.time) if self._has_spoken else wheels.standing
        path = wheels.path(start, tick.time) if self._has_spoken else counts.twist
        self._gaps.append(
            Gap(start, tick.time, counts, path, self._is_counted, self._word_before_open_gap)
        )
        self._open_since, self._is_counted, self._has_spoken = math.inf, True, True
        return tick.time - SAME_TIME

    def stretch(self, start: float, end: float) -> tuple[float, bool, Gap | None]:
        """Return how far from `start` the wheels stay heard or silent, which, and a gap's end."""
        for gap in self._gaps:
            if start < gap.end - SAME_TIME:
                if start < gap.start - SAME_TIME:
                    return min(end, gap.start), False, None
                return min(end, gap.end), True, gap if end > gap.end - SAME_TIME else None
        heard_until = min(self._open_since, self._wheels.times[-1])
        if start < heard_until - SAME_TIME:
            return end if end < heard_until + SAME_TIME else heard_until, False, None
        return end, True, None

    def last_word_before(self, time: float) -> LastWord:
        """Return what the wheels showed before the silence that begins at a time."""
        for gap in self._gaps:
            if time < gap.end - SAME_TIME:
                return gap.last_word
        is_open = self._open_since < math.inf
        return self._word_before_open_gap if is_open else self._wheels.last_word()

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
        while self._gaps and self._gaps[0].end < time:
            del self._gaps[0]
        self._wheels.forget_before(min(time, self._open_since))


class _Heading(NamedTuple):
    yaw: float
    variance: float


_FIRST_HEADINGS = Memory[Mapping[int, _Heading]]({})
"""As the wheels fell silent, by the index of the yaw: in `odom`, and in the map if it is known."""


def note_first_heading(snapshot: Snapshot) -> None:
    """Keep the heading to which the turn that the wheels count in a silence will be added."""
    x, spread = snapshot.belief.values, snapshot.belief.variances
    known = (ODOM_POSE[2], YAW) if snapshot.located else (ODOM_POSE[2],)
    _FIRST_HEADINGS.set(snapshot, {index: _Heading(x[index], spread[index]) for index in known})


def catch_up(snapshot: Snapshot, gap: Gap, coast: Coast) -> None:
    """Set the travel that was coasted against that which was counted, so that it counts once."""
    x, counts, spread = snapshot.belief.values, gap.counts, snapshot.belief.variances
    if not gap.is_counted:
        return
    has_moved, turn_was_seen = coast.moved_at > -math.inf, coast.turn_was_seen
    if has_moved and not turn_was_seen:
        _take_the_counted_turn(snapshot, gap)
        turn_was_seen = True
    nominal = gap.path if has_moved else counts.twist
    counted = translation(x, nominal.forward, nominal.left, 0.0)
    residual = np.subtract(counted, x[COASTED_X : COASTED_Y + 1])
    noise = np.array([counts.noise.forward, counts.noise.left]) * x[WHEEL_SCALE] ** 2 + 1e-6
    allowed = noise + spread[COASTED_X : COASTED_Y + 1] + spread[WHEEL_SCALE] * np.square(counted)
    if has_moved and (residual**2 < _GATE**2 * allowed).all():
        H = np.zeros((2, snapshot.layout.size))
        H[0, COASTED_X] = H[1, COASTED_Y] = 1.0
        H[:, WHEEL_SCALE] = np.divide(counted, -x[WHEEL_SCALE])
        snapshot.update(residual, H, np.diag(noise), hold_map=True, move_odom=True)
    elif not has_moved or snapshot.checked_at < gap.start:
        turn = 0.0 if turn_was_seen else x[GYRO_SCALE] * wheel_turn(x, counts.twist)
        forward, left = residual.tolist()
        unseen = _UNSEEN_PATH**2 * (forward**2 + left**2) if has_moved or turn_was_seen else 0.0
        covariance = np.array(full_matrix(counts.noise)) + np.diag([unseen, unseen, 0.0])
        if turn_was_seen:
            covariance[2], covariance[:, 2] = 0.0, 0.0
        by_state = np.zeros((3, snapshot.layout.size))
        by_state[:2, WHEEL_SCALE] = residual / x[WHEEL_SCALE]
        by_state[2, TRACK] = -turn / x[TRACK]
        linearised = LinearisedStep(
            Twist(forward, left, turn), by_state, covariance, counts.rolled, SLIP_RATIO
        )
        predict(snapshot, linearised, snapshot.time)
        snapshot.move_in_base_frame(
            (0.0, 0.0), 0.0
        )  # Sensors of motion have seen this travel already.


def _take_the_counted_turn(snapshot: Snapshot, gap: Gap) -> None:
    """With no gyro, the wheels know the heading best, unless a sensor has seen it meanwhile."""
    x, spread = snapshot.belief.values, snapshot.belief.variances
    forward, _, nominal = gap.counts.twist
    turn = x[GYRO_SCALE] * wheel_turn(x, gap.counts.twist)
    noise = gap.counts.noise.turn + spread[TRACK] * nominal**2
    noise += spread[VEER] * forward**2
    may_be_seen = snapshot.layout.settings.senses(Sense.YAW | Sense.NORTH)
    fresh = {}
    for index, first in _FIRST_HEADINGS.get(snapshot).items():
        variance = first.variance + noise
        if not (index == YAW and may_be_seen and spread[YAW] <= variance):
            fresh[index] = x[index] + wrap(first.yaw + turn - x[index]), variance
    if fresh:
        snapshot.reset_states(fresh)
