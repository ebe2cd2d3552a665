"""Sets the wheels' speed against the accelerometer's, which feels what the wheels cannot see.

That is a collision, wheels that all spin or slide, and being carried. The accelerometer is a lone
witness, and a poor one: it widens the ellipse, and never moves the pose.
"""

import cmath
import math
from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import causes, wheel_causes
from kf_localization.health.outcome import Outcome
from kf_localization.messages.increments import STOPPED
from kf_localization.models.similarity import CLEAR_SIGMAS, Mismatch, Similarity
from kf_localization.motion.doubted import dissent
from kf_localization.motion.model import PIVOT_X, SLIP_RATIO
from kf_localization.motion.state import state_of
from kf_localization.motion.tilt.correction import NO_AID, Aid, restarted
from kf_localization.motion.tilt.filter import TiltFilter
from kf_localization.motion.tilt.forecast import Forecast
from kf_localization.motion.tilt.state import GATHERED, GRAVITY
from kf_localization.motion.wheel_log import WheelLog
from kf_localization.parameters.schema import DRIVE

_WITNESS = 'accelerometer'
_SUSPECT_SIGMAS, _SURE_SIGMAS = 2.0, 4.0
"""Beyond the first the wheels are kept from the inertial filter; beyond the second, doubted."""
_LEAST_SLIP, _LEAST_SHARE = 0.1, 0.1
"""A difference within the first, m/s, plus this share of the speed, is the tyres' give."""
_PATIENCE, _LONGEST_DISSENT = 2.0, 15.0
"""For how long a difference may go on growing, and for how long an IMU can hold a speed, s."""
_RUNAWAY = 1.5
"""A difference that grows by this factor, beyond what the wheels' change explains, is a bias."""
_CLEAR_CHANGE = 0.25
"""Changes of velocity are compared once the wheels show this much, m/s."""
_CHANGE_TIME, _COMPARED = 1.0, 7
"""They are summed over about this long, s, and this many of them are kept."""
_ROUGH_TIME = 5.0
"""Over which the usual difference of the two speeds is learned, s."""
_ROLLING_ERROR, _STANDING_ERROR = 0.015, 0.003
"""Between the body's speed and the wheels', from tyres that flex, m/s."""


class _Record(NamedTuple):
    """What is remembered from step to step."""

    agreed_at: float = 0.0
    usual: float = 0.0
    """The square of the two speeds' difference while they agree, over what was expected."""
    excess: complex = 0j
    """That difference in the last step, m/s."""
    missed: complex = 0j
    """What it has added up to since they agreed, and has not been passed on yet, m."""
    onset: tuple[complex, complex] = (0j, 0j)
    """That difference, and the wheels' velocity, when the dissent began."""
    alignment: '_Alignment | None' = None


class _Alignment(NamedTuple):
    """Fits the accelerometer's raw readings to the wheels' acceleration.

    Each has its slow part taken off alike, which removes gravity and the bias without the filter.
    """

    velocity: complex
    force: complex
    """The means over the last step, by the wheels and by the accelerometer."""
    slow_wheels: complex
    slow_force: complex
    fit: Similarity = Similarity(_COMPARED)

    def after(self, ahead: Forecast, aid: Aid) -> '_Alignment':
        """Take the next step."""
        assert ahead.readings
        dt, turn, force = ahead.dt, ahead.gathered.turn, ahead.readings.whole.push / ahead.dt
        back, fading = cmath.exp(-1j * turn), min(dt / _CHANGE_TIME, 1.0)
        slow_wheels = self.slow_wheels * back
        slow_force = self.slow_force * back + 1j * GRAVITY * ahead.rocking
        by_wheels = (aid.velocity - self.velocity * back) / dt - slow_wheels
        by_force = (force + self.force) / 2 - slow_force
        fit = self.fit.after(
            by_wheels * dt - fading * self.fit.first,
            by_force * dt - fading * self.fit.other,
            max(_CLEAR_CHANGE, CLEAR_SIGMAS * aid.forward_variance**0.5),
        )
        slow = slow_wheels + by_wheels * fading / 2, slow_force + by_force * fading / 2
        return _Alignment(aid.velocity, force, *slow, fit)

    @property
    def mismatch(self) -> Mismatch:
        """How the accelerometer is turned, if it feels as much as the wheels show."""
        is_clear = len(self.fit.ratios) > _COMPARED // 2 and 0.5 < self.fit.scale < 2
        return self.fit.mismatch(2.0) if is_clear else Mismatch.NONE


class Traction:
    """Steps the inertial filter while the wheels are heard."""

    def __init__(self, wheels: WheelLog, tilt_filter: TiltFilter) -> None:
        self._wheels, self._tilt = wheels, tilt_filter
        self._record = Memory(_Record(), outlasts_new_pose=True)

    def check(self, snapshot: Snapshot) -> list[Outcome]:
        """Correct the inertial filter by the wheels' speed, unless the two disagree."""
        ahead = self._tilt.forecast(snapshot, snapshot.time)
        assert ahead
        aid, record = self._by_wheels(snapshot, ahead), self._record.get(snapshot)
        if not ahead.shows_motion:
            self._tilt.conclude(snapshot, ahead, aid)
            self._interrupt(snapshot)
            return []
        assert ahead.readings
        force = ahead.readings.whole.push / ahead.dt
        alignment = record.alignment or _Alignment(aid.velocity, force, 0j, force)
        after = alignment.after(ahead, aid)
        if _WITNESS in dissent.standing(snapshot):  # It may well be the wheels that are wrong.
            after = after._replace(fit=alignment.fit.interrupted())
        record, mismatch = record._replace(alignment=after), after.mismatch
        is_misaligned = mismatch in (Mismatch.BACKWARDS, Mismatch.QUARTER_TURN)
        ahead = ahead._replace(state=ahead.state._replace(is_believed=not is_misaligned))
        record, outcomes = self._weigh(snapshot, record, ahead, aid)
        self._record.set(snapshot, record)
        if is_misaligned and (source := ahead.state.source):
            notice = causes.ACCELEROMETER_TURNED.about(how=mismatch.value)
            return [Outcome(source.name, 'misaligned', notice=notice)]
        return outcomes

    def resume(self, snapshot: Snapshot) -> None:
        """Take the wheels' word for the speed, after a silence."""
        self._tilt.loosen(snapshot)
        self._interrupt(snapshot)

    def _interrupt(self, snapshot: Snapshot) -> None:
        before = self._record.get(snapshot)
        self._record.set(snapshot, _Record(snapshot.time, before.usual))
        dissent.withdraw(snapshot, _WITNESS)

    def _weigh(
        self, snapshot: Snapshot, record: _Record, ahead: Forecast, aid: Aid
    ) -> tuple[_Record, list[Outcome]]:
        excess, lasted = ahead.velocity - aid.velocity, snapshot.time - record.agreed_at
        expected = ahead.velocity_variance + ahead.speed_noise + aid.left_variance
        variance = expected * max(record.usual, 1.0)
        sigmas = abs(excess) / math.sqrt(variance)
        is_slip = abs(excess) > _LEAST_SLIP + _LEAST_SHARE * abs(aid.velocity)
        is_dissenting = _WITNESS in dissent.standing(snapshot)
        is_suspect = is_slip and sigmas > (1.0 if is_dissenting else _SUSPECT_SIGMAS)
        has_run_out = lasted > _PATIENCE
        if is_dissenting:
            most = _RUNAWAY * abs(record.onset[0]) + 2 * abs(aid.velocity - record.onset[1])
            has_run_out = lasted > _LONGEST_DISSENT or abs(excess) > most
        if not is_suspect or has_run_out:
            if is_suspect:
                ahead = restarted(ahead, abs(excess), lasted)
            self._tilt.conclude(snapshot, ahead, aid)
            dissent.withdraw(snapshot, _WITNESS)
            seen = min(abs(excess) ** 2, _SURE_SIGMAS**2 * variance) / expected
            usual = record.usual + (seen - record.usual) * min(ahead.dt / _ROUGH_TIME, 1.0)
            return record._replace(agreed_at=snapshot.time, usual=usual, excess=0j, missed=0j), []
        self._tilt.conclude(snapshot, ahead, NO_AID)
        # A difference that keeps growing is what a change of the accelerometer's bias looks like.
        growth = (abs(excess) - abs(record.excess)) / ahead.dt
        has_settled = abs(growth) < abs(excess) / lasted / 3
        assert record.alignment
        is_proven = record.alignment.fit.mismatch(2.0) is Mismatch.NONE
        if not is_dissenting:
            record = record._replace(onset=(excess, aid.velocity))
        record = record._replace(excess=excess, missed=record.missed + excess * ahead.dt)
        if not (is_dissenting or (has_settled and is_proven and sigmas > _SURE_SIGMAS)):
            return record, []
        so_far = dissent.object_to_the_wheels(snapshot, _WITNESS, record.missed)
        # Where a position sensor speaks, it will show what is wrong better than this can.
        placed_at = max(snapshot.checks.position, snapshot.checks.guess)
        is_news = dissent.has_lasted(so_far) and snapshot.time - placed_at > _LONGEST_DISSENT
        stand = abs(aid.velocity) <= STOPPED
        cause = wheel_causes.FEELS_CARRIED if stand else wheel_causes.FEELS_OTHER_SPEED
        notice = cause if is_news else None
        return record._replace(missed=0j), [Outcome(DRIVE, 'doubted', notice=notice)]

    def _by_wheels(self, snapshot: Snapshot, ahead: Forecast) -> Aid:
        gathered, dt = GATHERED.get(snapshot), ahead.dt
        velocity = gathered.travel * (1 - snapshot.belief.values[SLIP_RATIO]) / dt
        error = (_STANDING_ERROR if state_of(snapshot).is_standing else _ROLLING_ERROR) ** 2
        error += snapshot.belief.variances[SLIP_RATIO] * abs(gathered.travel / dt) ** 2
        if not state_of(snapshot).is_standing:
            error += 2 * (self._wheels.quantisation_at(snapshot.time) / dt) ** 2
        forward, left = gathered.forward_variance / dt**2, gathered.left_variance / dt**2
        swing = snapshot.belief.variances[PIVOT_X] * (gathered.turn / dt) ** 2
        return Aid(velocity, forward + error, left + error + swing)
