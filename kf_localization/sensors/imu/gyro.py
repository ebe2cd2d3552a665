"""A gyro as dead reckoning sees it, watched over whole turns for faults of wiring and units."""

import math
from collections.abc import Sequence
from typing import cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.localizer import STEP
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.health import wheel_causes
from kf_localization.health.record import Health
from kf_localization.models.similarity import Similarity
from kf_localization.motion.model import CURVATURE
from kf_localization.motion.turn import Turn
from kf_localization.motion.wheel_log import WheelStep
from kf_localization.sensors.imu.gyro_log import QUIET_RATE, GyroLog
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
        self.usable = True
        self._quiet = False
        """Seen to read near zero, with little noise, while the wheels did not turn."""
        self._verified = False
        """Seen to agree with the wheels through a turn."""
        self.comparison = Similarity(_COMPARED)
        self._unfit = False
        self._turn_missed_while_frozen = self._wrong_for = 0.0

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""
        return self._settings.gate

    @property
    def awaited_from(self) -> float | None:
        """How far its samples reach, unless it is out of use."""
        return self._log.times[-1] + self.lead if self.usable and self._log.times else None

    def rate(self, x: Sequence[float], time: float) -> Turn:
        """Return the latest rate, with its variance as the rate at `time`."""
        value, variance = self._log.latest_rate(time - x[self._offset])
        return Turn(value - x[self.bias] - x[self._error], variance, {})

    def turn(self, x: Sequence[float], start: float, end: float, still: bool) -> Turn | None:
        """Return its reading. Repeated zeros may be a driver's dead band, so those are used."""
        log, dt = self._log, end - start
        if not self.usable or (log.frozen and log.latest_rate(end).value):
            return None
        start, end = start - x[self._offset], end - x[self._offset]
        if (reading := log.between(start, end, self._patience)) is None:
            return None
        value = reading.value - (x[self.bias] + x[self._error]) * dt
        by_offset = log.rate_at(start) - log.rate_at(end)
        gradient = {self.bias: -dt, self._error: -dt, self._offset: 0.0 if still else by_offset}
        return Turn(value, reading.variance, gradient)

    def proven_turn(self, x: Sequence[float], start: float, end: float) -> float | None:
        """Return the value of `turn`, once it has been seen to agree with the wheels."""
        offset = x[self._offset]
        if (
            self._verified
            and not self._log.frozen
            and (reading := self._log.between(start - offset, end - offset, self._patience))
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

    def may_exaggerate(self, own: float, wheels: float, stands_out: bool, still: bool) -> bool:
        """Tell whether an unverified gyro's excess could be its units, and not slip."""
        if self._verified or abs(own) < _LARGEST_RATIO * abs(wheels):
            return False
        if self._quiet:
            low, high = _DEGREE_RATIOS
            return stands_out and wheels != 0 and low < own / wheels < high
        return stands_out or (self._log.noisy and not still)

    def forget_before(self, time: float) -> None:
        """Trim the log."""
        self._log.forget_before(time - LONGEST_GYRO_OFFSET - STEP)

    def review(
        self, start: float, end: float, wheels: WheelStep, snapshot: Snapshot, one_wheel: bool
    ) -> None:
        """Add an interval to the comparison with the wheels, and name what that shows."""
        log, dt, x = self._log, end - start, snapshot.belief.values
        doubt = min(3 * snapshot.belief.variances[self._offset] ** 0.5, STEP / 2)
        self.lead = min(x[self._offset] - doubt, 0.0)
        self._blame_if_wrong(snapshot, dt)
        if (reading := log.between(start, end, STEP)) is None or (one_wheel and self._verified):
            return
        turned = reading.value - x[self.bias] * dt
        missed = wheels.twist.turn - turned
        agrees = abs(missed) < QUIET_RATE * dt + 3 * wheels.noise.turn**0.5
        self._quiet = self._quiet or (agrees and not log.noisy)
        self._turn_missed_while_frozen = (
            self._turn_missed_while_frozen + missed if log.frozen else 0.0
        )
        stuck = abs(self._turn_missed_while_frozen) > _LEAST_TURN
        if stuck:
            self._health.warn(self.name, wheel_causes.GYRO_FROZEN)
        elif not log.frozen:
            self._compare(wheels, turned, dt, snapshot.layout.states[CURVATURE].sigma)
        self.usable = not (stuck or self._unfit)

    def _compare(self, wheels: WheelStep, turned: float, dt: float, veer_sigma: float) -> None:
        # Only brisk turns count: in a slow one, a bias or unequal wheels pass for a wrong scale.
        is_brisk = abs(wheels.twist.turn) > _NEAR_ZERO * dt + 2 * veer_sigma * abs(
            wheels.twist.forward
        )
        variance = wheels.noise.turn + wheels.unseen_turn
        fit = self.comparison = (
            self.comparison.after(wheels.twist.turn, turned, _LEAST_TURN, variance)
            if is_brisk
            else self.comparison.interrupted()
        )
        if len(fit.ratios) < _FEWEST:
            return
        if fit.scale > _DEGREE_RATIOS[0]:
            self._unfit = self._unfit or fit.is_steady
            cause = wheel_causes.GYRO_IN_DEGREES if fit.is_steady else None
        elif fit.scale < _LEAST_RATIO:
            cause = wheel_causes.GYRO_SEES_NO_TURN if fit.is_full and not self._verified else None
            self._unfit = cause is not None and self._log.scatter < _NO_SCATTER
            cause = cause if is_brisk else None  # A slip's warning ends with it.
        else:
            self._verified, self._unfit = self._verified or fit.is_aligned, False
            cause = self._against if fit.points_back and fit.is_steady else None
        if cause:
            self._health.warn(self.name, cause.about(ratio=fit.scale))

    def _blame_if_wrong(self, snapshot: Snapshot, dt: float) -> None:
        likely = snapshot.probability(self._modes.wrong) > _SUSPECTED
        self._wrong_for = self._wrong_for + dt if likely else 0.0
        if self._wrong_for > _BLAMED_AFTER:
            rate = abs(math.degrees(snapshot.belief.values[self._error]))
            self._health.warn(self.name, wheel_causes.GYRO_MISSES_TURNS.about(rate=rate))
