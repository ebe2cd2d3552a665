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
from kf_localization.motion.unheard.last_wheel_state import LastWheelState

LEAST_QUANTISATION = 5e-4
"""Even fine encoders' travel is this uncertain at any instant, by their stamps' jitter, m."""
_SPEED_QUANTISATION = 0.25
"""The least error of one tick's travel that the speedometer allows for, in encoder counts."""
_STILL_AFTER = 0.3
"""Wheels with fine encoders stand once they have not moved for this long, s."""
_SLOWEST_SPEED = 0.003
"""Coarse encoders must be quiet for long enough to rule out this speed, m/s."""
_STILL_AFTER_AT_MOST = 5.0
"""The coarsest encoders need be quiet for no longer than this, s."""
_STILL_WITHIN = 3e-4
"""An encoder at rest may flicker by this much at the rim, m."""
_REPORTS_AT_REST_AFTER = 3.0
"""A driver that is silent at rest sends its last zeros for less than this, s."""
_LOST_AFTER_PERIODS = 3
"""Ticks were lost in a gap of more than this many periods. A shorter one may be jitter."""
_PERIOD_GROWTH = 1.2
"""The period grows by at most this factor with each tick, so that one gap hardly changes it."""
_LARGEST_ARC = 3.0
"""A turn is read from a displacement only below this, which is short of half a circle, rad."""
_LARGEST_BEND_VARIANCE = 3.0
"""The variance of a heading that is not known at all is about this, rad^2."""
_UNSEEN_TURN_FACTOR = 4
"""A counted turn's timing gets twice the sigma of integrating a sampled rate. Empirical: less
would take the gyro's account of a gap in the ticks for a slip."""
_HIDDEN_SPEED = 1.0
"""While its readings are refused, even a robot that stood may be driving this fast, m/s."""
_STRAFING_SPEED = 0.1
"""A robot that goes sideways faster than this is taken to be able to steer so, m/s."""

# The columns of one row of totals. `WheelLog.add` writes them in this order.
_TWIST = slice(len(Twist._fields))
_NOISE = slice(_TWIST.stop, _TWIST.stop + len(TwistCovariance._fields))
_ROLLED = _NOISE.stop
_MISMATCH = _ROLLED + 1
_UNSEEN_TURN = _MISMATCH + 1
_TRAVEL = slice(_UNSEEN_TURN + 1, None)


class WheelStep(NamedTuple):
    """What the wheels alone say of an interval. It is nominal: before any calibration."""

    twist: Twist
    """The constant twist with the same displacement as the ticks' exact arcs, m and rad."""
    noise: TwistCovariance
    """The twist's covariance, by the configured noises."""
    rolled: float
    """The travel of whichever wheel went furthest in each tick, added up without sign, m."""
    mismatch: float
    """The travel of redundant wheels that no rigid motion explains, m."""
    unseen_turn: float
    """The variance of when a counted turn was made within a gap, rad^2. Its total is known."""
    still: bool
    """Whether the wheels stood throughout, and for long enough before."""
    travel: Sequence[float]
    """The travel of each column of the kinematics, m."""
    quantisation: float
    """The error of a rim's travel from counts and stamps, m. It does not add up over time."""
    knows_turn: bool = True
    """Whether the drive says anything of turning."""
    cross_slope_travel: float = 0.0
    """`rolled` times the slope across the robot, once `twist` has been corrected for that, m."""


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
        """Return the coarseness of encoders with this resolution."""
        one_slow_count = resolution / _SLOWEST_SPEED
        return cls(
            resolution=resolution,
            quantisation=max(resolution / 2, LEAST_QUANTISATION),
            still_after=min(max(one_slow_count, _STILL_AFTER), _STILL_AFTER_AT_MOST),
        )


class _Note(NamedTuple):
    """What was known as of one tick, and is no sum."""

    pose: Pose
    """The nominal pose since the log began, by the ticks' exact arcs."""
    last_moved: float
    """When the wheels last moved, s."""
    coarseness: _Coarseness = _Coarseness.of(0.0)
    knows_turn: bool = True


class WheelLog(RunningTotals[_Note]):
    """Integrates the wheels' ticks, and gives the `WheelStep` between any two recent times.

    Ticks must come in the order of their times. Within a tick, the twist is taken to be constant.
    """

    def __init__(self, kinematics: Kinematics, settings: DriveSettings, start: float) -> None:
        super().__init__()
        no_travel = (0.0,) * len(kinematics.columns)
        self.append(start, (0.0,) * _TRAVEL.start + no_travel, _Note(ORIGIN, last_moved=-math.inf))
        self.speedometer = Speedometer(STANDING, kinematics.lever / 2)
        self.last_tick: WheelTick | None = None
        self.reports_at_rest = False
        """Whether the driver has been seen to go on sending while the wheels stand."""
        self.standing = WheelStep(
            twist=STANDING,
            noise=TwistCovariance._make(0.0 for _ in TwistCovariance._fields),
            rolled=0.0,
            mismatch=0.0,
            unseen_turn=0.0,
            still=True,
            travel=no_travel,
            quantisation=LEAST_QUANTISATION,
        )
        """The step of any interval in which the wheels stand."""
        self._kinematics = kinematics
        self._settings = settings
        self._began = start
        self._period = math.inf
        """The shortest recent time between two ticks, s."""
        self._last_moved_to = ORIGIN
        """The nominal pose when the wheels last moved."""
        self._reported_rest = 0.0
        """For how long the driver has been sending since then, s."""
        self._has_strafed = settings.holonomic
        self._guessed_for = 0.0
        """For how long the reader has had to guess the travel, s."""
        self._speed_before_guess = _HIDDEN_SPEED
        """The speed that such guesses may hide, m/s."""
        self._cached_start = math.nan
        """The last start that `twist` was asked for, s."""
        self._cached_start_pose = ORIGIN

    def begin(self, tick: WheelTick) -> None:
        """Take the speed of a tick at the log's start."""
        speed = self._kinematics.twist(tick.speed)
        self.speedometer = Speedometer(speed, self._kinematics.lever / 2)
        self.last_tick = tick

    def add(self, tick: WheelTick) -> None:
        """Integrate one tick along its exact arc."""
        kinematics = self._kinematics
        last = self.notes[-1]
        dt = tick.time - self.times[-1]
        ticks_were_lost = dt > GAP and dt > _LOST_AFTER_PERIODS * self._period
        self._period = min(dt, _PERIOD_GROWTH * self._period)

        twist = kinematics.twist(tick.travel)
        rolled = max(map(abs, tick.rolled or tick.travel))
        noise, unseen_turn = self._tick_noise(tick, twist, rolled, dt, ticks_were_lost)
        mismatch = kinematics.mismatch(tick.travel)

        if tick.sampled:
            self.speedometer.report(kinematics.twist(tick.speed), dt)
        else:
            self.speedometer.count(twist, dt, _SPEED_QUANTISATION * tick.resolution)

        pose = compose(last.pose, arc(twist))
        if ticks_were_lost or tick.guessed or self._is_beyond_flicker(pose):
            last_moved = tick.time
            self._last_moved_to = pose
            self._reported_rest = 0.0
            if abs(self.speedometer.speed.left) > _STRAFING_SPEED:
                self._has_strafed = True
        else:
            last_moved = last.last_moved
            if not self.reports_at_rest:
                self._reported_rest += min(dt, GAP)
                self.reports_at_rest = self._reported_rest > _REPORTS_AT_REST_AFTER

        coarseness = last.coarseness
        if tick.resolution != coarseness.resolution:
            coarseness = _Coarseness.of(tick.resolution)
        increments = (*twist, *noise, rolled, mismatch, unseen_turn, *tick.travel)
        self.append(tick.time, increments, _Note(pose, last_moved, coarseness, tick.knows_turn))
        self.last_tick = tick

    def _is_beyond_flicker(self, pose: Pose) -> bool:
        """Tell whether a pose is further from that of the last motion than encoders flicker."""
        x, y, yaw = pose
        last_x, last_y, last_yaw = self._last_moved_to
        at_the_rims = abs(yaw - last_yaw) * self._kinematics.lever
        return abs(x - last_x) + abs(y - last_y) + at_the_rims > _STILL_WITHIN

    def _tick_noise(
        self, tick: WheelTick, twist: Twist, rolled: float, dt: float, ticks_were_lost: bool
    ) -> tuple[TwistCovariance, float]:
        """Return the covariance of one tick's twist, and its `unseen_turn`.

        Each wheel's variance is wheel_noise^2 times its travel. With those in R, and the
        kinematics G, the twist has G R G'. Noise thus grows with the distance, at any tick rate.
        """
        settings = self._settings
        per_metre = settings.wheel_noise**2
        wheel_variances = [per_metre * abs(travel) for travel in tick.rolled or tick.travel]
        slip = self._kinematics.covariance(wheel_variances)
        forward = slip.forward
        left = slip.left + settings.side_noise**2 * rolled
        turn = slip.turn + settings.turn_noise**2 * abs(twist.turn)

        if tick.guessed:
            self._guessed_for += dt
        else:
            self._guessed_for = 0.0
            self._speed_before_guess = max(rolled / dt, _HIDDEN_SPEED)

        # What a change of speed within the tick may amount to. It serves as m^2 and as rad^2.
        unseen = 0.0
        may_have_moved = rolled or tick.guessed or (ticks_were_lost and tick.sampled)
        if may_have_moved:
            unseen = sampling_variance(dt, settings.acceleration_noise)
            # If the rate of turn changed, the path was no arc, and it ends beside the arc's end.
            bend = rolled**2 * min(unseen, _LARGEST_BEND_VARIANCE) / 4
            forward += bend / 2
            left += bend

        # Counts give the total exactly, whatever happened within the tick. Speeds do not.
        is_integrated = may_have_moved and tick.sampled
        if is_integrated:
            guess = self._guess_variance(rolled, dt) if tick.guessed else 0.0
            forward += unseen + guess
            turn += unseen + guess / self._kinematics.lever**2
            if twist.left:
                left += unseen

        stated = tick.stated_variance
        if stated is not NO_VARIANCE and (is_integrated or rolled):
            # The message states a speed's variance. A count spans dt / period such readings.
            squared_time = dt * (dt if is_integrated else self._period)
            forward += stated.forward * squared_time
            left += stated.left * squared_time
            turn += stated.turn * squared_time

        covariance = TwistCovariance(
            forward, slip.forward_left, slip.forward_turn, left, slip.left_turn, turn
        )
        unseen_turn = 0.0 if tick.sampled else _UNSEEN_TURN_FACTOR * unseen
        return covariance, unseen_turn

    def _guess_variance(self, rolled: float, dt: float) -> float:
        """Return the variance of travel that was guessed in place of a refused reading, m^2.

        All of the guess may be wrong. The speed v that it hides may also stay wrong for the whole
        time T of guessing, so the tick adds v^2 T dt, and the sum grows as T^2.
        """
        hidden_speed = max(rolled / dt, self._speed_before_guess)
        return rolled**2 + hidden_speed**2 * dt * self._guessed_for

    @property
    def knows_turn(self) -> bool:
        """Whether the last tick says anything of turning."""
        return self.last_tick is None or self.last_tick.knows_turn

    def has_stopped(self) -> bool:
        """Tell whether the last tick shows the wheels standing, or about to within a period."""
        meter = self.speedometer
        half_lever = self._kinematics.lever / 2
        braking = at_the_rim(meter.acceleration, half_lever) * min(meter.period, GAP)
        return at_the_rim(meter.speed, half_lever) - braking < STOPPED

    def last_wheel_state(self) -> LastWheelState:
        """Return what the wheels show as of the last tick."""
        return LastWheelState(
            speed=self.speedometer.speed,
            variance=self.speedometer.variance,
            has_stopped=self.has_stopped(),
            has_strafed=self._has_strafed,
            knows_turn=self.knows_turn,
        )

    def quantisation_at(self, time: float) -> float:
        """Return the error of a rim's travel from counts and stamps, as it was known then, m."""
        return self.notes[self.row_at(time)].coarseness.quantisation

    def rested_at(self, time: float) -> float:
        """Return for how long the wheels had been seen to stand by a time, s."""
        return time - max(self._note_at(time).last_moved, self._began)

    def between(self, start: float, end: float) -> WheelStep:
        """Return all that the wheels say of the interval between two times."""
        sums = list(map(sub, self.at(end), self.at(start)))
        last = self._note_at(end)
        twist = Twist(*sums[_TWIST])
        if abs(twist.turn) < _LARGEST_ARC:
            twist = twist_of(between(self._note_at(start).pose, last.pose))
        return WheelStep(
            twist=twist,
            noise=TwistCovariance(*sums[_NOISE]),
            rolled=sums[_ROLLED],
            mismatch=sums[_MISMATCH],
            unseen_turn=sums[_UNSEEN_TURN],
            still=start - last.last_moved >= last.coarseness.still_after,
            travel=sums[_TRAVEL],
            quantisation=last.coarseness.quantisation,
            knows_turn=last.knows_turn,
        )

    def twist(self, start: float, end: float) -> Twist:
        """Return the twist of `between` alone, for an interval with less than half a turn."""
        if start != self._cached_start:  # Every tick until the next step asks for the same start.
            self._cached_start_pose = self._note_at(start).pose
            is_final = start <= self.times[-1]
            self._cached_start = start if is_final else math.nan
        return twist_of(between(self._cached_start_pose, self._note_at(end).pose))

    def path(self, start: float, end: float) -> Twist:
        """Return the ticks' twists added up, each in the base frame as it then stood."""
        return Twist._make(map(sub, self.at(end)[_TWIST], self.at(start)[_TWIST]))

    def _note_at(self, time: float) -> _Note:
        """Return the note of the tick that holds a time, with the pose part-way along its arc."""
        if time >= self.times[-1]:
            return self.notes[-1]
        row = self.index(time)
        note = self.notes[row]
        if row == 0 or self.times[row] == time:
            return note
        part = Twist._make(map(sub, self.at(time)[_TWIST], self.totals[row - 1][_TWIST]))
        pose = compose(self.notes[row - 1].pose, arc(part))
        return _Note(pose, note.last_moved, note.coarseness, note.knows_turn)
