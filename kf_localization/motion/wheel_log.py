"""Running totals of the wheels' nominal motion and noise, so any recent interval can be read."""

import math
from collections.abc import Sequence
from operator import sub
from typing import NamedTuple

from kf_localization.drives.base import NO_VARIANCE, WheelTick
from kf_localization.drives.kinematics import Kinematics, at_the_rim, sampling_variance
from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.localizer import GAP
from kf_localization.messages.increments import STOPPED
from kf_localization.models.planar import (
    ORIGIN,
    STANDING,
    Pose,
    Twist,
    TwistCovariance,
    arc,
    between,
    compose,
    twist_of,
)
from kf_localization.models.totals import RunningTotals
from kf_localization.motion.speedometer import Speedometer
from kf_localization.motion.unheard.last_word import LastWord

LEAST_QUANTISATION = 5e-4
"""Even fine encoders' travel is this uncertain at any instant, by their stamps' jitter, m."""
_STILL_AFTER, _STILL_AFTER_AT_MOST = 0.3, 5.0
"""Wheels that have not moved for this long stand, s."""
_CREEP_SPEED = 0.003
"""Coarse encoders must be quiet long enough to rule out this speed, m/s."""
_STILL_WITHIN = 3e-4
"""An encoder at rest may flicker by this much at the rim, m."""
_LARGEST_ARC = 3.0
"""A larger turn does not show in a displacement, rad."""
_HIDDEN_SPEED = 1.0
"""While its readings are refused, even a robot that stood may be driving this fast, m/s."""
_STRAFING = 0.1
"""A robot that goes sideways faster is taken to steer so, m/s."""
_TRAVEL = 12
"""Where in the totals the columns' travel begins."""
_REPORTED_STILL = 3.0
"""A driver that is silent at rest sends its last zeros for less than this, s."""


class WheelStep(NamedTuple):
    """The wheels' account of an interval."""

    twist: Twist
    """The constant twist with the same displacement as the ticks' exact arcs."""
    noise: TwistCovariance
    rolled: float
    mismatch: float
    unseen_turn: float
    """Variance of how a counted turn was spread over a gap; it says nothing against the total."""
    still: bool
    travel: Sequence[float]
    """Of each column of the kinematics, m."""
    quantisation: float
    """The error of a rim's travel from counts and stamps, m. It does not add up over time."""
    knows_turn: bool = True
    """Whether the drive says anything of turning."""
    sidehill: float = 0.0
    """The distance times the slope across it, where the twist has been corrected for that, m."""


class _Coarseness(NamedTuple):
    """What follows from the size of one encoder count."""

    resolution: float
    """That count at the rim, m; zero while it is not known."""
    quantisation: float
    """The error of a rim's travel, m."""
    still_after: float
    """For how long the wheels must not have moved, to be taken to stand, s."""

    @classmethod
    def of(cls, resolution: float) -> '_Coarseness':
        """Return that of a resolution."""
        still_after = min(max(resolution / _CREEP_SPEED, _STILL_AFTER), _STILL_AFTER_AT_MOST)
        return cls(resolution, max(resolution / 2, LEAST_QUANTISATION), still_after)


class _Note(NamedTuple):
    """What was known as of one tick."""

    pose: Pose
    """By the ticks' exact arcs."""
    last_moved: float
    coarseness: _Coarseness = _Coarseness.of(0.0)
    knows_turn: bool = True


class WheelLog(RunningTotals[_Note]):
    """Totals the fields of a `WheelStep`, flat and in their order. Takes ticks in time order."""

    def __init__(self, kinematics: Kinematics, settings: DriveSettings, start: float) -> None:
        self._kinematics, self._settings = kinematics, settings
        super().__init__()
        self._began = start
        self.append(start, (0.0,) * (_TRAVEL + len(kinematics.columns)), _Note(ORIGIN, -math.inf))
        self._rest_pose = ORIGIN
        self._start = math.nan, ORIGIN
        self._period = math.inf
        self._last_speed, self._guessed_for = _HIDDEN_SPEED, 0.0
        self.speedometer = Speedometer(STANDING, kinematics.lever / 2)
        self._has_strafed = settings.holonomic
        self.reports_at_rest = False
        """Whether the driver has been seen to go on sending while the wheels stand."""
        self.standing = WheelStep(
            STANDING,
            TwistCovariance(*[0.0] * 6),
            *(0.0, 0.0, 0.0),
            True,
            (0.0,) * len(kinematics.columns),
            LEAST_QUANTISATION,
        )
        """The account of any interval in which they stand."""
        self._reported_still = 0.0
        self.last_tick: WheelTick | None = None

    def add(self, tick: WheelTick) -> None:
        """Integrate one tick along its exact arc."""
        kinematics, last, dt = self._kinematics, self.notes[-1], tick.time - self.times[-1]
        coarseness = last.coarseness
        if tick.resolution != coarseness.resolution:
            coarseness = _Coarseness.of(tick.resolution)
        ticks_were_lost = dt > GAP and dt > 3 * self._period
        self._period = min(dt, 1.2 * self._period)

        twist, rolled = kinematics.twist(tick.travel), max(map(abs, tick.rolled or tick.travel))
        may_have_moved = bool(rolled) or tick.guessed or (ticks_were_lost and tick.sampled)
        if tick.guessed:
            self._guessed_for += dt
        else:
            self._last_speed, self._guessed_for = max(rolled / dt, _HIDDEN_SPEED), 0.0
        unseen = sampling_variance(
            dt if may_have_moved else 0.0, self._settings.acceleration_noise
        )
        noise = self._noise(tick, twist, rolled, dt, unseen, may_have_moved and tick.sampled)

        pose, rest = compose(last.pose, arc(twist)), self._rest_pose
        crept = abs(pose[0] - rest[0]) + abs(pose[1] - rest[1])
        moved = (
            ticks_were_lost
            or tick.guessed
            or crept + abs(pose[2] - rest[2]) * kinematics.lever > _STILL_WITHIN
        )
        if moved:
            self._rest_pose = pose
        unseen_turn = 0.0 if tick.sampled else 4 * unseen
        step = (
            *twist,
            *noise,
            rolled,
            kinematics.mismatch(tick.travel),
            unseen_turn,
            *tick.travel,
        )
        self.last_tick = tick
        last_moved = tick.time if moved else last.last_moved
        self.append(tick.time, step, _Note(pose, last_moved, coarseness, tick.knows_turn))
        if tick.sampled:
            self.speedometer.report(kinematics.twist(tick.speed), dt)
        else:
            self.speedometer.count(twist, dt, tick.resolution / 4)
        if moved:
            self._reported_still = 0.0
            self._has_strafed |= abs(self.speedometer.speed.left) > _STRAFING
        elif not self.reports_at_rest:
            self._reported_still += min(dt, GAP)
            self.reports_at_rest = self._reported_still > _REPORTED_STILL

    def begin(self, tick: WheelTick) -> None:
        """Take the speed of a tick at the log's start."""
        self.speedometer = Speedometer(
            self._kinematics.twist(tick.speed), self._kinematics.lever / 2
        )
        self.last_tick = tick

    @property
    def knows_turn(self) -> bool:
        """Whether the last tick says anything of turning."""
        return self.last_tick is None or self.last_tick.knows_turn

    def has_stopped(self) -> bool:
        """Tell whether the last tick shows the wheels standing, or about to."""
        meter, reach = self.speedometer, self._kinematics.lever / 2
        braked = at_the_rim(meter.acceleration, reach) * min(meter.period, GAP)
        return at_the_rim(meter.speed, reach) - braked < STOPPED

    def last_word(self) -> LastWord:
        """Return what the wheels show as of the last tick."""
        meter = self.speedometer
        return LastWord(
            meter.speed, meter.variance, self.has_stopped(), self._has_strafed, self.knows_turn
        )

    def quantisation_at(self, time: float) -> float:
        """Return the error of a rim's travel from counts and stamps, as it was known then, m."""
        return self.notes[self.row_at(time)].coarseness.quantisation

    def _noise(
        self, tick: WheelTick, twist: Twist, rolled: float, dt: float, unseen: float, sampled: bool
    ) -> TwistCovariance:
        """Return the noise of one tick; `unseen` is what may have happened within it."""
        settings, per_metre = self._settings, self._settings.wheel_noise**2
        slip = self._kinematics.covariance(
            [per_metre * abs(d) for d in tick.rolled or tick.travel]
        )
        bend = rolled**2 * min(unseen, _LARGEST_ARC) / 4  # The path need not have been an arc.
        forward = slip.forward + bend / 2
        left = slip.left + settings.side_noise**2 * rolled + bend
        turn = slip.turn + settings.turn_noise**2 * abs(twist.turn)
        if sampled:
            # A refused reading hides a speed that may stay wrong for seconds.
            hidden = max(rolled / dt, self._last_speed) ** 2 * dt * self._guessed_for
            guess = rolled**2 + hidden if tick.guessed else 0.0
            forward += unseen + guess
            left += unseen if twist.left else 0.0
            turn += unseen + guess / self._kinematics.lever**2
        if (stated := tick.stated_variance) is not NO_VARIANCE and (sampled or rolled):
            squared = dt * (dt if sampled else self._period)
            forward += stated.forward * squared
            left += stated.left * squared
            turn += stated.turn * squared
        return TwistCovariance(
            forward,
            slip.forward_left,
            slip.forward_turn,
            left,
            slip.left_turn,
            turn,
        )

    def _note_at(self, time: float) -> _Note:
        if time >= self.times[-1]:
            return self.notes[-1]
        index = self.index(time)
        if index == 0 or self.times[index] == time:
            return self.notes[index]
        part = Twist._make(map(sub, self.at(time)[:3], self.totals[index - 1]))
        return _Note(compose(self.notes[index - 1].pose, arc(part)), *self.notes[index][1:])

    def twist(self, start: float, end: float) -> Twist:
        """Return the twist of `between` alone, for an interval with less than half a turn."""
        if start != self._start[0]:  # Every tick until the next step asks for the same start.
            self._start = start if start <= self.times[-1] else math.nan, self._note_at(start).pose
        return twist_of(between(self._start[1], self._note_at(end).pose))

    def rested_at(self, time: float) -> float:
        """Return for how long the wheels had been seen to stand."""
        return time - max(self._note_at(time).last_moved, self._began)

    def path(self, start: float, end: float) -> Twist:
        """Return the ticks' motions added up, each in the base frame as it then stood."""
        return Twist._make(map(sub, self.at(end)[:3], self.at(start)))

    def between(self, start: float, end: float) -> WheelStep:
        """Return the motion between two times."""
        changes, last = list(map(sub, self.at(end), self.at(start))), self._note_at(end)
        forward, left, turn, *noise, rolled, mismatch, unseen = changes[:_TRAVEL]
        twist = Twist(forward, left, turn)
        if abs(turn) < _LARGEST_ARC:
            twist = twist_of(between(self._note_at(start).pose, last.pose))
        still = start - last.last_moved >= last.coarseness.still_after
        return WheelStep(
            twist,
            TwistCovariance(*noise),
            rolled,
            mismatch,
            unseen,
            still,
            changes[_TRAVEL:],
            last.coarseness.quantisation,
            last.knows_turn,
        )
