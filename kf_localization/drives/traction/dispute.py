"""Follows the accelerometer for as long as the wheels are overruled, and says why."""

import math
from typing import NamedTuple

from kf_localization.drives.coasting import spell
from kf_localization.drives.coasting.spell import COAST, Coast
from kf_localization.drives.motion import SPEED, translation, wheel_turn
from kf_localization.drives.wheel_log import STOPPED, WheelLog
from kf_localization.estimator.outcome import Notice, Outcome
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.inertial.correction import Aid
from kf_localization.inertial.forecast import Forecast
from kf_localization.inertial.navigator import Navigator
from kf_localization.inertial.state import CLIMB, INERTIAL
from kf_localization.models.planar import ORIGIN, Pose, between
from kf_localization.parameters.schema import DRIVE

LEAST_SLIP = 0.1
"""Wheels that are off by less are never overruled, m/s."""
STUCK = 0.3
"""A body that is slower than this share of its wheels' speed is taken to stand."""
_HEDGE_IF_STUCK, _HEDGE = 0.2, 0.35
"""The accelerometer may be the one that is wrong, by these shares of the difference."""
_DOUBT_TIME = 30.0
_FASTEST_SLIDE = 2.5
"""What a body may gain while its wheels are overruled, m/s."""
_TELLING_TURN = 0.4
"""A robot that turns as far as its wheels say is not stuck, rad."""
_LONGEST_SLIDE, _LONGEST_CARRY = 3.0, 20.0
"""After this long the wheels are believed again, unless the robot is stuck, s."""
_SHAKEN = 0.1
"""A robot that is being carried rocks faster than this now and then, rad/s."""
_NAMED_AT, _NAMED_AT_HEIGHT = 0.4, 0.12
"""Wheels that miss less have met a kerb, m."""
_WINDOW = 0.1
"""The wheels' speed is taken over this long, and must agree for as long, s."""
_TEXT = 'the accelerometer shows that {}, so the wheels are not followed for now. {}'
_STUCK_FAST = Notice(
    'wheels', _TEXT.format('the robot stands while its wheels spin', 'Has it had a collision?')
)
_SLIDING = Notice('sliding', _TEXT.format('the wheels spin or slide', 'Is the ground slippery?'))
_LIFTED = Notice(
    'lifted',
    _TEXT.format('the robot is lifted, carried or sliding', 'If it went far, check its pose'),
)


class _Dispute(NamedTuple):
    peak: float
    """The largest difference of the speeds, m/s."""
    top_speed: float = 0.0
    """Beyond this it is the accelerometer that is wrong, m/s."""
    start: tuple[Pose, Pose] = (ORIGIN, ORIGIN)
    """In the map and in `odom`."""
    missed: complex = 0j
    risen: float = 0.0
    differed_at: float = 0.0
    shaken_at: float = 0.0
    notice: Notice | None = None
    turn: float = 0.0
    """By the wheels."""


def _notice(dispute: _Dispute, coast: Coast, wheels_stand: bool) -> Notice | None:
    is_far = abs(dispute.missed) > _NAMED_AT
    if dispute.risen > _NAMED_AT_HEIGHT or (is_far and wheels_stand and not coast.is_halted):
        return _LIFTED
    return None if not is_far else _STUCK_FAST if coast.is_halted else _SLIDING


def _wheels_were_right(snapshot: Snapshot, dispute: _Dispute, is_stuck: bool) -> bool:
    (pose, local), missed = dispute.start, abs(dispute.missed)
    in_map, in_odom = between(pose, snapshot.pose), between(local, snapshot.local_pose)
    is_aided = snapshot.time - snapshot.checked_at < spell.VOUCHED_FOR
    drawn_back = (complex(*in_map[:2]) - complex(*in_odom[:2])) * -dispute.missed.conjugate()
    is_followed = abs(in_odom[2] - dispute.turn) < abs(dispute.turn) / 5
    return (is_aided and missed > _NAMED_AT and drawn_back.real > missed * missed / 2) or (
        is_stuck and is_followed and abs(dispute.turn) > _TELLING_TURN
    )


class Disputes:
    """Everything that it remembers is in the snapshots."""

    def __init__(self, wheels: WheelLog, navigator: Navigator) -> None:
        self._wheels, self._navigator = wheels, navigator
        self._dispute = Memory(_Dispute(0.0), outlasts_new_pose=True)

    def begin(
        self, snapshot: Snapshot, ahead: Forecast, wheels: complex, drifted: complex
    ) -> None:
        """Overrule wheels that show this velocity, and have missed `drifted` metres so far."""
        now = snapshot.time
        state = self._navigator.conclude(snapshot, ahead, Aid(0j, math.inf, math.inf, False))
        excess = abs(ahead.velocity - wheels)
        is_stuck = abs(state.velocity) < STUCK * abs(wheels)
        spell.begin(snapshot, Coast(now, False, True, tolerance=STUCK * abs(wheels)))
        if not is_stuck:
            variance = ahead.velocity_variance + (_HEDGE * excess) ** 2
            spell.set_off(snapshot, state.velocity, variance, variance)
        snapshot.displace((drifted.real, drifted.imag), abs(drifted) ** 2 / 4)
        start = snapshot.pose, snapshot.local_pose
        top_speed = abs(state.velocity) + _FASTEST_SLIDE
        self._dispute.set(
            snapshot, _Dispute(excess, top_speed, start, drifted, ahead.climb * ahead.dt, now, now)
        )

    def review(self, snapshot: Snapshot, dt: float) -> list[Outcome]:
        """After a step with the wheels overruled, end the coasting if they are right again."""
        coast, state, now = COAST.get(snapshot), INERTIAL.get(snapshot), snapshot.time
        assert coast and state
        nominal, dispute = self._wheels.twist(now - _WINDOW, now), self._dispute.get(snapshot)
        wheels = complex(*translation(snapshot.belief.values, *nominal[:2], 0.0)) / _WINDOW
        excess, climb = spell.velocity_of(snapshot) - wheels, state.x[CLIMB]
        stands, is_stuck = abs(wheels) < STOPPED, coast.is_halted and abs(wheels) >= STOPPED
        climb *= (stands or coast.is_halted) and abs(climb) > LEAST_SLIP
        differs = abs(excess) > max(LEAST_SLIP / 2, dispute.peak / 4) or climb
        shaken = state.source and abs(state.source.log.latest.rate) > _SHAKEN
        dispute = _Dispute(
            max(dispute.peak, abs(excess)),
            dispute.top_speed,
            dispute.start,
            dispute.missed + excess * dt,
            dispute.risen + climb * dt,
            now if differs else dispute.differed_at,
            now if shaken else dispute.shaken_at,
            dispute.notice,
            dispute.turn + wheel_turn(snapshot.belief.values, nominal) * dt / _WINDOW,
        )
        dispute = dispute._replace(notice=dispute.notice or _notice(dispute, coast, stands))
        self._dispute.set(snapshot, dispute)
        lasted = now - max(coast.since, dispute.shaken_at * stands)
        too_long = lasted > _LONGEST_SLIDE or now - coast.since > _LONGEST_CARRY
        is_aided = now - snapshot.checked_at < spell.VOUCHED_FOR
        is_borne_out = is_aided and (
            9 * max(snapshot.belief.variances[SPEED : SPEED + 2]) < abs(excess) ** 2
        )
        is_refuted = _wheels_were_right(snapshot, dispute, is_stuck)
        is_refuted |= abs(spell.velocity_of(snapshot)) > dispute.top_speed
        if now - dispute.differed_at > _WINDOW:
            spell.end(snapshot)
        elif (too_long and not (is_stuck or is_borne_out)) or is_refuted or not state.is_fed:
            snapshot.displace((0.0, 0.0), abs(dispute.missed) ** 2 / 2)
            spell.end(snapshot)
        else:
            # Nothing shows a robot to be stuck but the one jolt, so the doubt of it grows.
            share = min(_HEDGE_IF_STUCK + (now - coast.since) / _DOUBT_TIME, _HEDGE)
            is_aloft = not is_aided and (coast.is_aloft or dispute.risen > _NAMED_AT_HEIGHT)
            coast = coast._replace(
                tolerance=max(STUCK * abs(wheels), STOPPED),
                hedge=max(share * abs(wheels), is_aloft * abs(spell.velocity_of(snapshot))),
                is_aloft=is_aloft,
            )
            COAST.set(snapshot, coast)
        return [Outcome(DRIVE, 'overruled', notice=dispute.notice)] if dispute.notice else []
