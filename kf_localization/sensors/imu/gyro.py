"""A gyro as dead reckoning sees it, watched over whole turns for faults of wiring and units."""

import math
from collections.abc import Sequence
from typing import cast

from kf_localization.drives.motion import CURVATURE
from kf_localization.drives.settings import DriveSettings
from kf_localization.drives.turn_source import Turn
from kf_localization.drives.wheel_log import Span
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.learning import LearnedNoise
from kf_localization.estimator.localizer import STEP
from kf_localization.estimator.outcome import Role
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.similarity import Similarity
from kf_localization.sensors.imu.gyro_log import QUIET_RATE, GyroLog
from kf_localization.sensors.imu.modes import modes_of
from kf_localization.sensors.imu.settings import ImuSettings

LONGEST_GYRO_OFFSET = 0.6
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
_LARGEST_RATIO = 2.6
"""Of a gyro's turn to the wheels' that the track's calibration can explain."""
_DEGREE_RATIOS = 15, 200
"""A gyro in deg/s reads 57 times the wheels' turn, and they may be off by a factor of three."""
_FAULTS = {
    'degrees': (
        'the gyro reads {ratio:.0f} times the turn of the wheels, so it seems to be in deg/s and'
        ' is not fused. Make the driver publish rad/s'
    ),
    'opposite': (
        'the wheels turn against the gyro. Most likely left and right are swapped in'
        ' drive.left_wheel_names and drive.right_wheel_names; or wheels are reversed'
        ' (drive.reversed_wheel_names), or the IMU is upside down ({name}.mount.roll)'
    ),
    'steered opposite': (
        'the wheels turn against the gyro. Most likely the steering counts up to the right (set'
        ' drive.steering_scale to -1), or the IMU is upside down ({name}.mount.roll)'
    ),
    'silent': (
        'the wheels report turns that the gyro does not see. Most likely one wheel is reversed'
        ' (drive.reversed_wheel_names); or the robot is held while they skid, or the IMU is dead'
        ' or on its side ({name}.mount)'
    ),
}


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
        self._is_steered = bool(cast(DriveSettings, layout.settings.drive).steering_names)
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
        if (reading := log.span(start, end, self._patience)) is None:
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
            and (reading := self._log.span(start - offset, end - offset, self._patience))
        ):
            return reading.value - (x[self.bias] + x[self._error]) * (end - start)
        return None

    def expect(self, snapshot: Snapshot, rate: float) -> None:
        """Doubt that a fault has just begun if it shows a turn: those faults read as none."""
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
        self, start: float, end: float, wheels: Span, snapshot: Snapshot, one_wheel: bool
    ) -> None:
        """Add an interval to the comparison with the wheels, and name what that shows."""
        log, dt, x = self._log, end - start, snapshot.belief.values
        doubt = min(3 * snapshot.belief.variances[self._offset] ** 0.5, STEP / 2)
        self.lead = min(x[self._offset] - doubt, 0.0)
        self._blame_if_wrong(snapshot, dt)
        if (reading := log.span(start, end, STEP)) is None or (one_wheel and self._verified):
            return
        turned = reading.value - x[self.bias] * dt
        missed = wheels.twist.turn - turned
        agrees = abs(missed) < QUIET_RATE * dt + 3 * wheels.noise.turn**0.5
        self._quiet = self._quiet or (agrees and not log.noisy)
        self._turn_missed_while_frozen = (self._turn_missed_while_frozen + missed) * log.frozen
        stuck = abs(self._turn_missed_while_frozen) > _LEAST_TURN
        if stuck:
            text = 'the gyro repeats one value whatever the wheels do, and is not fused'
            remedy = 'Restart its driver, or if that is only in fast turns, widen its range'
            self._health.warn(self.name, 'frozen', f'{text}. {remedy}', Role.CAUSE)
        elif not log.frozen:
            self._compare(wheels, turned, dt, snapshot.layout.states[CURVATURE].sigma)
        self.usable = not (stuck or self._unfit)

    def _compare(self, wheels: Span, turned: float, dt: float, veer_sigma: float) -> None:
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
        fault = ''
        if fit.scale > _DEGREE_RATIOS[0]:
            fault = 'degrees' if fit.is_steady else ''
        elif fit.scale < _LEAST_RATIO:
            fault = 'silent' if fit.is_full and not self._verified else ''
        elif fit.is_aligned:
            self._verified = True
            fault = 'opposite' if fit.points_back and fit.is_steady else ''
        is_dead = fault == 'silent' and self._log.scatter < 1e-14
        self._unfit = is_dead or (fit.scale > _DEGREE_RATIOS[0] and (self._unfit or bool(fault)))
        if fault:
            kind = 'steered opposite' if fault == 'opposite' and self._is_steered else fault
            text = _FAULTS[kind].format(ratio=fit.scale, name=self.name)
            self._health.warn(self.name, 'mismatch', text, Role.CAUSE)

    def _blame_if_wrong(self, snapshot: Snapshot, dt: float) -> None:
        likely = snapshot.probability(self._modes.wrong) > _SUSPECTED
        self._wrong_for = (self._wrong_for + dt) * likely
        if self._wrong_for > _BLAMED_AFTER:
            missed = -math.degrees(snapshot.belief.values[self._error])
            text = f'the gyro seems to miss a turn of {abs(missed):.1f} deg/s, and is trusted less'
            cause = 'Some take a slow curve for their bias, or have a dead band: turn that off'
            self._health.warn(self.name, 'misses turns', f'{text}. {cause} in its driver')
