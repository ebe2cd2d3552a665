"""Sets the wheels' speed against the accelerometer's, which feels what the wheels cannot see.

That is a collision, wheels that all spin or slide, and being carried. The accelerometer is a lone
witness, and a poor one: it widens the ellipse, and never moves the pose.
"""

import math
from typing import NamedTuple

from kf_localization.drives.motion import PIVOT_X, SPIN
from kf_localization.drives.wheel_log import STOPPED, WheelLog
from kf_localization.estimator import dissent
from kf_localization.estimator.outcome import Notice, Outcome, Role
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.inertial.correction import Aid, restarted
from kf_localization.inertial.forecast import Forecast
from kf_localization.inertial.navigator import Navigator
from kf_localization.inertial.state import GATHERED, INERTIAL
from kf_localization.models.similarity import Mismatch, Similarity
from kf_localization.parameters.schema import DRIVE

_WITNESS = 'accelerometer'
_SUSPECT_SIGMAS, _SURE_SIGMAS = 2.0, 4.0
"""Beyond the first the wheels are kept from the inertial filter; beyond the second, doubted."""
_LEAST_SLIP, _LEAST_SHARE = 0.1, 0.1
"""A difference within the first, m/s, plus this share of the speed, is the tyres' give."""
_PATIENCE, _LONGEST_DISSENT = 2.0, 15.0
"""For how long a difference may go on growing, and for how long an IMU can hold a speed, s."""
_CLEAR_CHANGE = 0.25
"""Changes of velocity are compared once the wheels show this much, m/s."""
_CHANGE_TIME, _COMPARED = 1.0, 7
"""They are summed over about this long, s, and this many of them are kept."""
_ROUGH_TIME = 5.0
"""Over which the usual difference of the two speeds is learned, s."""
_ROLLING_ERROR, _STANDING_ERROR = 0.015, 0.003
"""Between the body's speed and the wheels', from tyres that flex, m/s."""
_STUCK = 0.3
"""A body that is slower than this share of its wheels' speed stands."""
_MISALIGNED = (
    "its accelerations are {1} against the wheels', so the ground is taken to be flat. Check its"
    ' transform or {0}.mount.yaw, and that the wheels count up going forward'
)


class _Record(NamedTuple):
    """What is remembered from step to step."""

    agreed_at: float = 0.0
    usual: float = 0.0
    """The square of the two speeds' difference while they agree, (m/s)^2."""
    excess: complex = 0j
    """That difference in the last step, m/s."""
    missed: complex = 0j
    """What it has added up to since they agreed, and has not been passed on yet, m."""
    wheels: complex | None = None
    """Their mean velocity in the last step."""
    lead: complex = 0j
    """By how much the inertial velocity at its end was ahead of its mean."""
    changes: Similarity = Similarity(_COMPARED)


class Traction:
    """Steps the inertial filter while the wheels are heard."""

    def __init__(self, wheels: WheelLog, navigator: Navigator) -> None:
        self._wheels, self._navigator = wheels, navigator
        self._record = Memory(_Record(), outlasts_new_pose=True)

    def check(self, snapshot: Snapshot) -> list[Outcome]:
        """Correct the inertial filter by the wheels' speed, unless the two disagree."""
        ahead = self._navigator.forecast(snapshot, snapshot.time)
        assert ahead
        aid, record = self._by_wheels(snapshot, ahead), self._record.get(snapshot)
        if not ahead.shows_motion:
            self._navigator.conclude(snapshot, ahead, aid)
            self._interrupt(snapshot)
            return []
        if _WITNESS not in snapshot.dissent:
            record = _compared(record, snapshot, ahead, aid.velocity)
        mismatch = record.changes.mismatch(2.0) if record.changes.is_full else Mismatch.NONE
        is_misaligned = mismatch in (Mismatch.BACKWARDS, Mismatch.QUARTER_TURN)
        ahead = ahead._replace(state=ahead.state._replace(is_believed=not is_misaligned))
        record, outcomes = self._weigh(snapshot, record, ahead, aid)
        self._record.set(snapshot, record)
        if is_misaligned and (source := ahead.state.source):
            notice = Notice('misaligned', _MISALIGNED.format(source.name, mismatch.value))
            return [Outcome(source.name, 'misaligned', notice=notice)]
        return outcomes

    def resume(self, snapshot: Snapshot) -> None:
        """Take the wheels' word for the speed, after a silence."""
        self._navigator.loosen(snapshot)
        self._interrupt(snapshot)

    def _interrupt(self, snapshot: Snapshot) -> None:
        before = self._record.get(snapshot)
        self._record.set(snapshot, _Record(snapshot.time, before.usual, changes=before.changes))
        dissent.withdraw(snapshot, _WITNESS)

    def _weigh(
        self, snapshot: Snapshot, record: _Record, ahead: Forecast, aid: Aid
    ) -> tuple[_Record, list[Outcome]]:
        excess, lasted = ahead.velocity - aid.velocity, snapshot.time - record.agreed_at
        variance = max(ahead.velocity_variance + ahead.blur, record.usual) + aid.left_variance
        sigmas = abs(excess) / math.sqrt(variance)
        is_slip = abs(excess) > _LEAST_SLIP + _LEAST_SHARE * abs(aid.velocity)
        is_suspect = is_slip and sigmas > _SUSPECT_SIGMAS
        is_dissenting = _WITNESS in snapshot.dissent
        has_run_out = lasted > (_LONGEST_DISSENT if is_dissenting else _PATIENCE)
        if not is_suspect or has_run_out:
            if is_suspect:
                ahead = restarted(ahead, abs(excess), lasted)
            self._navigator.conclude(snapshot, ahead, aid)
            dissent.withdraw(snapshot, _WITNESS)
            seen = min(abs(excess) ** 2, _SURE_SIGMAS**2 * variance)
            usual = record.usual + (seen - record.usual) * min(ahead.dt / _ROUGH_TIME, 1.0)
            return record._replace(agreed_at=snapshot.time, usual=usual, excess=0j, missed=0j), []
        self._navigator.conclude(snapshot, ahead, Aid(0j, math.inf, math.inf, False))
        # A difference that keeps growing is what a change of the accelerometer's bias looks like.
        growth = (abs(excess) - abs(record.excess)) / ahead.dt
        has_settled = abs(growth) < abs(excess) / lasted / 3
        is_proven = record.changes.mismatch(2.0) is Mismatch.NONE
        record = record._replace(excess=excess, missed=record.missed + excess * ahead.dt)
        if not (is_dissenting or (has_settled and is_proven and sigmas > _SURE_SIGMAS)):
            return record, []
        so_far = dissent.object_to_the_wheels(snapshot, _WITNESS, record.missed)
        notice = _notice(aid.velocity, ahead.velocity) if dissent.has_lasted(so_far) else None
        return record._replace(missed=0j), [Outcome(DRIVE, 'doubted', notice=notice)]

    def _by_wheels(self, snapshot: Snapshot, ahead: Forecast) -> Aid:
        gathered, dt = GATHERED.get(snapshot), ahead.dt
        velocity = gathered.travel * (1 - snapshot.belief.values[SPIN]) / dt
        error = (_STANDING_ERROR if snapshot.still else _ROLLING_ERROR) ** 2
        error += snapshot.belief.variances[SPIN] * abs(gathered.travel / dt) ** 2
        error += 0.0 if snapshot.still else 2 * (self._wheels.quantisation / dt) ** 2
        forward, left = gathered.forward_variance / dt**2, gathered.left_variance / dt**2
        swing = snapshot.belief.variances[PIVOT_X] * (gathered.turn / dt) ** 2
        return Aid(velocity, forward + error, left + error + swing)


def _compared(record: _Record, snapshot: Snapshot, ahead: Forecast, wheels: complex) -> _Record:
    """Add a step's change of velocity, by the wheels and by the accelerometer, to their fit."""
    changes, before = record.changes, INERTIAL.get(snapshot)
    if record.wheels is not None and before:
        fading = min(ahead.dt / _CHANGE_TIME, 1.0)
        changes = changes.after(
            wheels - record.wheels - fading * changes.first,
            ahead.velocity - before.velocity + record.lead - fading * changes.other,
            _CLEAR_CHANGE,
        )
    lead = ahead.state.velocity - ahead.velocity
    return record._replace(wheels=wheels, lead=lead, changes=changes)


def _notice(wheels: complex, body: complex) -> Notice:
    if abs(wheels) < STOPPED:
        seen, guess = 'moving while the wheels stand', 'Is it being carried?'
    elif abs(body) < _STUCK * abs(wheels):
        seen, guess = 'standing while the wheels turn', 'Has it had a collision?'
    elif (body / wheels).real < 0:
        seen, guess = 'going against its wheels', 'Does the driver drop the sign in reverse?'
    else:
        seen, guess = 'at another speed than the wheels', 'Do they spin or slide?'
    text = f'the accelerometer shows the robot {seen}. The wheels are followed, with more doubt'
    return Notice('wheels', f'{text}. {guess}', Role.SYMPTOM)
