"""A gyro as dead reckoning sees it, watched over whole turns for faults of wiring and units."""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.localizer import STEP
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import wheel_causes
from kf_localization.health.outcome import Notice
from kf_localization.health.record import Health
from kf_localization.models.similarity import Similarity
from kf_localization.motion.model import VEER
from kf_localization.motion.turn import Turn
from kf_localization.motion.wheel_log import WheelStep
from kf_localization.sensors.imu.gyro_log import QUIET_RATE, GyroLog, GyroNote
from kf_localization.sensors.imu.settings import ImuSettings, modes_of

LONGEST_GYRO_OFFSET = 0.6
"""Steps wait for the gyro, so its time offset is learned up to this only, s."""
_HABIT_TIME = 100.0
"""Drifting for this long raises the bias's usual variance by a factor of e, s."""
_SUSPECTED, _BLAMED_AFTER = 0.5, 8.0
"""A gyro is named when it has been this likely to be wrong for this long, s."""
_NEAR_ZERO, _WRONG_WHILE_TURNING = 0.08, 0.02
"""Beyond this rate, rad/s, the gyro is this much less likely to have gone wrong."""
_LEAST_TURN = 0.1
"""A smaller one gives no ratio to speak of, rad."""
_COMPARED, _FEWEST = 11, 3
"""Stretches of turning: how many are kept, and how many it takes to judge."""
_LEAST_RATIO = 0.07
"""A gyro that reads less of the wheels' turn does not see it, whatever its range."""
_NO_SCATTER = 1e-14
"""Only a dead gyro's samples have a smaller variance, (rad/s)^2."""
_LARGEST_RATIO = 2.6
"""Of a gyro's turn to the wheels' that the track's calibration can explain."""
_DEGREE_RATIOS = 15, 200
"""A gyro in deg/s reads 57 times the wheels' turn, and they may be off by a factor of three."""


def drift_noise(name: str, settings: ImuSettings) -> LearnedNoise:
    """Return the learned random walk of a gyro's bias."""
    return LearnedNoise(
        f'{name}.gyro_bias_walk', 1.0, 100.0, lambda factor: settings.gyro_bias_walk * factor**0.5
    )


class _Trust(NamedTuple):
    """What the comparisons with the wheels have shown of a gyro so far."""

    comparison: Similarity = Similarity(_COMPARED)
    is_quiet: bool = False
    """Seen to read near zero, with little noise, while the wheels did not turn."""
    is_verified: bool = False
    """Seen to agree with the wheels through a turn."""
    is_unfit: bool = False
    """Seen to be dead, or to report in other units."""
    missed_while_frozen: float = 0.0
    """The wheels' turn less its own, since it began to repeat one value, rad."""
    is_stuck: bool = False
    """Whether it has gone on repeating one value while the robot did otherwise."""


class _Findings(NamedTuple):
    """The warnings of the last comparison with the wheels."""

    time: float = -math.inf
    notices: tuple[Notice, ...] = ()


class Gyro:
    """A `TurnSource`. It decides how far it may overrule the wheels."""

    def __init__(
        self, name: str, settings: ImuSettings, log: GyroLog, layout: Layout, health: Health
    ) -> None:
        self.name, self.bias = name, layout.index[f'{name}.gyro_bias']
        self.bias_states = (self.bias, *(rate for rate, of in layout.rates if of == self.bias))
        self._settings, self._log, self._health = settings, log, health
        self._error = layout.index[f'{name}.gyro_error']
        self._offset = layout.index[f'{name}.time_offset']
        self._modes, self.drift = modes_of(name), drift_noise(name, settings)
        self._patience = layout.settings.history + STEP + LONGEST_GYRO_OFFSET
        is_steered = cast(DriveSettings, layout.settings.drive).steering_names
        self._against = (
            wheel_causes.STEERING_AGAINST_GYRO if is_steered else wheel_causes.WHEELS_AGAINST_GYRO
        )
        self.lead = 0.0
        """How much further than its stamps its samples are sure to reach; never positive, s."""
        self.is_in_use = True
        """Whether the newest snapshot uses it. No prediction may read this: see `is_usable`."""
        self._trust = Memory(_Trust(), outlasts_new_pose=True)
        self._wrong_for = Memory(0.0, outlasts_new_pose=True)
        self._findings = Memory(_Findings(), outlasts_new_pose=True)
        self._reported_until = -math.inf

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""
        return self._settings.gate

    @property
    def awaited_from(self) -> float | None:
        """How far its samples reach, unless it is out of use."""
        return self._log.times[-1] + self.lead if self.is_in_use and self._log.times else None

    def is_usable(self, snapshot: Snapshot) -> bool:
        """Tell whether its readings may be fused, as of a snapshot."""
        trust = self._trust.get(snapshot)
        return not (trust.is_unfit or trust.is_stuck)

    def comparison(self, snapshot: Snapshot) -> Similarity:
        """Return the fit of its turns to the wheels' nominal ones."""
        return self._trust.get(snapshot).comparison

    def rate(self, x: Sequence[float], time: float) -> Turn:
        """Return the latest rate, with its variance as the rate at `time`."""
        value, variance = self._log.latest_rate(time - x[self._offset])
        return Turn(value - x[self.bias] - x[self._error], variance, {})

    def turn(self, snapshot: Snapshot, start: float, end: float, still: bool) -> Turn | None:
        """Return its reading. Repeated zeros may be a driver's dead band, so those are used."""
        if not self.is_usable(snapshot):
            return None
        log, dt, x = self._log, end - start, snapshot.belief.values
        start, end = start - x[self._offset], end - x[self._offset]
        if (reading := log.between(start, end, self._patience)) is None:
            return None
        if (note := log.note_at(end)).is_frozen and note.sample.rate:
            return None
        value = reading.value - (x[self.bias] + x[self._error]) * dt
        by_offset = log.rate_at(start) - log.rate_at(end)
        gradient = {self.bias: -dt, self._error: -dt, self._offset: 0.0 if still else by_offset}
        return Turn(value, reading.variance, gradient)

    def proven_turn(self, snapshot: Snapshot, start: float, end: float) -> float | None:
        """Return the value of `turn`, once it has been seen to agree with the wheels."""
        log, x = self._log, snapshot.belief.values
        offset = x[self._offset]
        if (
            self._trust.get(snapshot).is_verified
            and not log.note_at(end - offset).is_frozen
            and (reading := log.between(start - offset, end - offset, self._patience))
        ):
            return reading.value - (x[self.bias] + x[self._error]) * (end - start)
        return None

    def expect(self, snapshot: Snapshot, rate: float) -> None:
        """Doubt that a fault has just begun in a brisk turn: a gyro misses only slow ones."""
        if abs(rate) > _NEAR_ZERO and snapshot.probability(self._modes.wrong) < _SUSPECTED:
            wrong = snapshot.layout.hypotheses.mask(self._modes.wrong)
            snapshot.reweigh(wrong * math.log(_WRONG_WHILE_TURNING))

    def learn(self, snapshot: Snapshot, dt: float) -> None:
        """Follow the evidence that the bias drifts."""
        self.drift.follow_modes(snapshot, [self._modes.drifting], dt / _HABIT_TIME)

    def may_exaggerate(
        self, snapshot: Snapshot, own: float, wheels: float, stands_out: bool, still: bool
    ) -> bool:
        """Tell whether an unverified gyro's excess could be its units, and not slip."""
        trust = self._trust.get(snapshot)
        if trust.is_verified or abs(own) < _LARGEST_RATIO * abs(wheels):
            return False
        if trust.is_quiet:
            low, high = _DEGREE_RATIOS
            return stands_out and wheels != 0 and low < own / wheels < high
        return stands_out or (not still and self._log.note_at(snapshot.time).is_noisy)

    def forget_before(self, time: float) -> None:
        """Trim the log."""
        self._log.forget_before(time - LONGEST_GYRO_OFFSET - STEP)

    def report(self, snapshot: Snapshot) -> None:
        """Raise the warnings that the newest snapshot holds, and set how it is waited for."""
        doubt = min(3 * snapshot.belief.variances[self._offset] ** 0.5, STEP / 2)
        self.lead = min(snapshot.belief.values[self._offset] - doubt, 0.0)
        self.is_in_use = self.is_usable(snapshot)
        if (findings := self._findings.get(snapshot)).time > self._reported_until:
            self._reported_until = findings.time
            for notice in findings.notices:
                self._health.warn(self.name, notice)

    def compare(
        self, snapshot: Snapshot, start: float, wheels: WheelStep, one_wheel: bool
    ) -> None:
        """Add the interval from `start` to the snapshot to the comparison with the wheels."""
        found = (
            self._blame_if_wrong(snapshot, snapshot.time - start),
            self._update_trust(snapshot, start, wheels, one_wheel),
        )
        if any(found):
            self._findings.set(snapshot, _Findings(snapshot.time, tuple(filter(None, found))))

    def _update_trust(
        self, snapshot: Snapshot, start: float, wheels: WheelStep, one_wheel: bool
    ) -> Notice | None:
        """Look for a frozen gyro, or else fit its turn to the wheels'; return any fault."""
        trust, end = self._trust.get(snapshot), snapshot.time
        reading = self._log.between(start, end, STEP)
        if reading is None or (one_wheel and trust.is_verified):
            return None
        note, dt = self._log.note_at(end), end - start
        turned = reading.value - snapshot.belief.values[self.bias] * dt
        missed = wheels.twist.turn - turned
        agrees = abs(missed) < QUIET_RATE * dt + 3 * wheels.noise.turn**0.5
        is_quiet = trust.is_quiet or (agrees and not note.is_noisy)
        if note.is_frozen:
            missed += trust.missed_while_frozen
            is_stuck = abs(missed) > _LEAST_TURN
            trust = trust._replace(
                is_quiet=is_quiet, missed_while_frozen=missed, is_stuck=is_stuck
            )
            self._trust.set(snapshot, trust)
            return wheel_causes.GYRO_FROZEN if is_stuck else None
        # Only brisk turns count: in a slow one, a bias or unequal wheels pass for a wrong scale.
        by_veer = 2 * snapshot.layout.states[VEER].sigma * abs(wheels.twist.forward)
        is_brisk = abs(wheels.twist.turn) > _NEAR_ZERO * dt + by_veer
        if is_brisk:
            variance = wheels.noise.turn + wheels.unseen_turn
            fit = trust.comparison.after(wheels.twist.turn, turned, _LEAST_TURN, variance)
        else:
            fit = trust.comparison.interrupted()
        trust = _Trust(fit, is_quiet, trust.is_verified, trust.is_unfit)
        trust, cause = self._judge_the_fit(trust, note, is_brisk)
        self._trust.set(snapshot, trust)
        return cause.about(ratio=fit.scale) if cause else None

    def _judge_the_fit(
        self, trust: _Trust, note: GyroNote, is_brisk: bool
    ) -> tuple[_Trust, Notice | None]:
        """Return the trust that the fit to the wheels gives, and the fault that it shows."""
        fit = trust.comparison
        if len(fit.ratios) < _FEWEST:
            return trust, None
        is_verified, is_unfit = trust.is_verified, False
        if fit.scale > _DEGREE_RATIOS[0]:
            is_unfit = trust.is_unfit or fit.is_steady
            cause = wheel_causes.GYRO_IN_DEGREES if fit.is_steady else None
        elif fit.scale < _LEAST_RATIO:
            sees_no_turn = fit.is_full and not is_verified
            is_unfit = sees_no_turn and note.lasting_scatter < _NO_SCATTER
            # A slip's warning ends with the slip.
            cause = wheel_causes.GYRO_SEES_NO_TURN if sees_no_turn and is_brisk else None
        else:
            is_verified = is_verified or fit.is_aligned
            cause = self._against if fit.points_back and fit.is_steady else None
        return _Trust(fit, trust.is_quiet, is_verified, is_unfit), cause

    def _blame_if_wrong(self, snapshot: Snapshot, dt: float) -> Notice | None:
        """Name a gyro that the hypotheses have taken to be wrong for long enough."""
        likely = snapshot.probability(self._modes.wrong) > _SUSPECTED
        wrong_for = self._wrong_for.get(snapshot) + dt if likely else 0.0
        self._wrong_for.set(snapshot, wrong_for)
        if wrong_for <= _BLAMED_AFTER:
            return None
        rate = abs(math.degrees(snapshot.belief.values[self._error]))
        return wheel_causes.GYRO_MISSES_TURNS.about(rate=rate)
