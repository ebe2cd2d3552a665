"""Decides at each of the inertial filter's steps whether the wheels are to be believed."""

import math
from typing import NamedTuple

from kf_localization.drives.motion import PIVOT_X, SCALE, SPIN, WRONG
from kf_localization.drives.traction.agreement import Agreement
from kf_localization.drives.traction.dispute import LEAST_SLIP, STUCK, Disputes
from kf_localization.drives.traction.slow_slide import allow_for_a_slow_slide
from kf_localization.drives.wheel_log import STOPPED, WheelLog
from kf_localization.estimator.outcome import Notice, Outcome
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.inertial.correction import Aid, following
from kf_localization.inertial.forecast import Forecast
from kf_localization.inertial.navigator import Navigator
from kf_localization.inertial.state import CLIMB, GATHERED, INERTIAL

_SIGMAS, _SUSPECT_SIGMAS = 5.0, 2.0
_SIGMAS_BY_SIGNS = _SIGMAS, 3.5, _SUSPECT_SIGMAS
"""What it takes to overrule the wheels, with no, one and two further signs of a slip."""
_SUSPECT_FOR, _SUSPECT_FOR_UNPROVEN = 2, 3
"""For this many steps, wheels that may be slipping are kept from the inertial filter."""
_LEAST_SHARE, _LEAST_LIFT = 0.1, 0.25
"""Of the wheels' speed, what is added to the least slip; and the least speed of a lift, m/s."""
_LARGEST_GAIN = 1.5
"""No body gains more in a step or two without its wheels; the accelerometer is wrong, m/s."""
_UNSCALED = 0.06
"""Wheels whose scale is less sure than this share are expected to differ."""
_ROUGH_TIME = 5.0
"""Over which the usual difference of the two speeds is learned, s."""
_ROLLING_ERROR, _STANDING_ERROR = 0.015, 0.003
"""Between the body's speed and the wheels', from tyres that flex, m/s."""
_MISALIGNED = (
    "its accelerations point another way than the wheels', so the ground is taken to be flat."
    ' Check its transform or {0}.mount.yaw, and that the wheels count up going forward'
)


class _Verdict(NamedTuple):
    is_suspect: bool
    slips: bool
    lifts: bool


class Traction:
    """Everything that it remembers is in the snapshots."""

    def __init__(self, wheels: WheelLog, navigator: Navigator) -> None:
        self._wheels, self._navigator = wheels, navigator
        self.disputes = Disputes(wheels, navigator)
        self._agreement = Memory(Agreement(), outlasts_new_pose=True)
        self._suspicion = Memory((0j, 0), outlasts_new_pose=True)
        """What the wheels may have missed while they were not fused, m, and in how many steps."""
        self._speed = Memory(0.0, outlasts_new_pose=True)
        """The last on which the two agreed."""
        self._usual = Memory(0.0, outlasts_new_pose=True)
        """The square of the two speeds' difference while driving on this ground."""

    def check(self, snapshot: Snapshot, one_wheel: bool) -> list[Outcome]:
        """Step the inertial filter on the wheels' speed, or else overrule them.

        With `one_wheel` at fault and left out, the others get the benefit of the doubt.
        """
        ahead = self._navigator.forecast(snapshot, snapshot.time)
        assert ahead
        aid = self._by_wheels(snapshot, ahead)
        if not ahead.shows_motion:
            self._navigator.conclude(snapshot, ahead, aid)
            return []
        excess, record = ahead.velocity - aid.velocity, self._agreement.get(snapshot)
        if aid.forward_variance > LEAST_SLIP**2 or snapshot.probability(WRONG) > 0.3:
            agreement = record.interrupted()
        else:
            agreement = record.after(ahead, aid.velocity, INERTIAL.get(snapshot))
        missed, suspected = self._suspicion.clear(snapshot)
        missed += excess * ahead.dt
        is_suspect, slips, lifts = self._judge(snapshot, ahead, aid, bool(suspected), one_wheel)
        # Until the two have been seen in step, the wheels may only be late.
        patience = _SUSPECT_FOR if record.is_proven else _SUSPECT_FOR_UNPROVEN
        slips = slips and (record.is_proven or suspected >= patience)
        gained = abs(ahead.state.velocity) - max(abs(aid.velocity), self._speed.get(snapshot))
        if not is_suspect:
            self._speed.set(snapshot, abs(aid.velocity))
        is_possible = gained < _LARGEST_GAIN
        is_scaled = (
            snapshot.belief.variances[SCALE] < (_UNSCALED * snapshot.belief.values[SCALE]) ** 2
        )
        if (
            ((slips and is_scaled) or lifts)
            and is_possible
            and record.may_overrule(agreement, excess)
        ):
            self.disputes.begin(snapshot, ahead, aid.velocity, missed)
            return []
        if slips or not is_possible:  # The tilt must not answer for whichever is wrong.
            ahead = following(ahead, abs(excess) ** 2 + abs(ahead.climb) ** 2)
        elif is_suspect and suspected < patience:
            self._suspicion.set(snapshot, (missed, suspected + 1))
            aid = Aid(aid.velocity, math.inf, math.inf)
        self._agreement.set(snapshot, agreement)
        ahead = ahead._replace(state=ahead.state._replace(is_believed=not agreement.is_refuted))
        state = self._navigator.conclude(snapshot, ahead, aid)
        if record.is_proven and not slips:
            allow_for_a_slow_slide(snapshot, ahead, ahead.state.velocity - state.velocity)
        if state.source and agreement.points_elsewhere:
            notice = Notice('misaligned', _MISALIGNED.format(state.source.name))
            return [Outcome(state.source.name, 'misaligned', notice=notice)]
        return []

    def resume(self, snapshot: Snapshot) -> None:
        """Take the wheels' word for the speed, after a spell without them."""
        self._navigator.loosen(snapshot)
        self._agreement.set(snapshot, self._agreement.get(snapshot).interrupted())

    def _judge(
        self, snapshot: Snapshot, ahead: Forecast, aid: Aid, was_suspect: bool, one_wheel: bool
    ) -> _Verdict:
        """Say how far the two speeds are apart, and learn how far they usually are."""
        excess, usual = ahead.velocity - aid.velocity, self._usual.get(snapshot)
        doubt = max(ahead.velocity_variance + ahead.blur, usual * (not snapshot.still))
        least, forward = LEAST_SLIP + _LEAST_SHARE * abs(aid.velocity), aid.forward_variance
        if not one_wheel:  # Those that the gyro has caught slipping are no less to be overruled.
            forward = min(forward, (least / 3) ** 2)
        surprise = excess.real**2 / (doubt + forward)
        surprise += excess.imag**2 / (doubt + aid.left_variance)
        is_suspect = surprise > _SUSPECT_SIGMAS**2 and abs(excess) > least
        if not snapshot.still:
            seen = max(abs(excess) ** 2 - aid.forward_variance - aid.left_variance, 0.0)
            change = (min(seen, 9 * doubt) - usual) * min(ahead.dt / _ROUGH_TIME, 1.0)
            self._usual.set(snapshot, usual + change)
        # Coming to a stand is a sign of its own, and so is a difference that lasts.
        stands = max(abs(ahead.velocity), ahead.blur**0.5) < STUCK * abs(aid.velocity)
        climbing = _SIGMAS**2 * (float(ahead.state.P[CLIMB, CLIMB]) + ahead.blur)
        return _Verdict(
            is_suspect,
            is_suspect and surprise > _SIGMAS_BY_SIGNS[was_suspect + stands] ** 2,
            abs(aid.velocity) < STOPPED and ahead.climb**2 > max(_LEAST_LIFT**2, climbing),
        )

    def _by_wheels(self, snapshot: Snapshot, ahead: Forecast) -> Aid:
        gathered, dt = GATHERED.get(snapshot), ahead.dt
        velocity = gathered.travel * (1 - snapshot.belief.values[SPIN]) / dt
        error = (_STANDING_ERROR if snapshot.still else _ROLLING_ERROR) ** 2
        error += snapshot.belief.variances[SPIN] * abs(gathered.travel / dt) ** 2
        error += 0.0 if snapshot.still else 2 * (self._wheels.quantisation / dt) ** 2
        forward, left = gathered.forward_variance / dt**2, gathered.left_variance / dt**2
        swing = snapshot.belief.variances[PIVOT_X] * (gathered.turn / dt) ** 2
        return Aid(velocity, forward + error, left + error + swing)
