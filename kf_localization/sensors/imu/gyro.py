"""A gyro as dead reckoning sees it, watched over whole turns for faults of wiring and units."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.drives.turn_source import Turn
from kf_localization.drives.wheel_log import Span
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.learning import LearnedNoise
from kf_localization.estimator.localizer import STEP
from kf_localization.estimator.outcome import Notice
from kf_localization.estimator.snapshot import Snapshot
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
_MISSED_OF_A_FAULT = 1.2
"""A fault is found late and let go early, so its correction is a noise too, sqrt(s)."""
_LEAST_TURN = 0.1
"""A smaller one gives no ratio to speak of, rad."""
_LONGEST_WINDOW = 5.0
"""Over more time a bias's error passes for a turn, s."""
_VOTES = 12
_LARGEST_RATIO = 2.6
"""Of a gyro's turn to the wheels' that the track's calibration can explain."""
_DEGREE_RATIOS = 15, 200
"""A gyro in deg/s reads 57 times the wheels' turn, and they may be off by a factor of three."""
_FOLLOW_FROM_OPPOSITE = 'wheel', 'geometry', 'track'
"""Warnings whose remedies would be wrong while the wheels turn against the gyro."""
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
        ' (drive.reversed_wheel_names); or it spins freely, or the IMU is dead or on its side'
        ' ({name}.mount)'
    ),
    'skidding': (
        'the wheels report far more turning than the gyro sees, so the robot seems to skid. Raise'
        ' drive.turn_noise if that is usual; otherwise check that the IMU works, and {name}.mount'
    ),
}


def drift_noise(name: str, settings: ImuSettings) -> LearnedNoise:
    """Return the learned random walk of a gyro's bias."""
    return LearnedNoise(
        f'{name}.gyro_bias_walk', 1.0, 100.0, lambda factor: settings.gyro_bias_walk * factor**0.5
    )


def _verdict(ratio: float) -> str:
    if -_DEGREE_RATIOS[0] < ratio < -_LARGEST_RATIO:
        return 'handled'  # Swapped wheels would show about as much turning as the gyro.
    bands = (_DEGREE_RATIOS[0], 'degrees'), (_LARGEST_RATIO, 'geometry'), (0.22, 'agrees')
    return next((name for least, name in (*bands, (-0.22, 'silent')) if ratio > least), 'opposite')


@dataclass
class _Window:
    """Totals since the last vote."""

    by_wheels: float = 0.0
    by_gyro: float = 0.0
    variance: float = 0.0
    duration: float = 0.0
    rolled: float = 0.0


class Gyro:
    """A `TurnSource`. It decides how far it may overrule the wheels."""

    def __init__(
        self, name: str, settings: ImuSettings, log: GyroLog, layout: Layout, health: Health
    ) -> None:
        self.name, self.bias = name, layout.index[f'{name}.gyro_bias']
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
        self._votes: deque[str] = deque(maxlen=_VOTES)
        self._window = _Window()
        self._drove_straight = self._has_agreed = self._unfit = False
        self._turn_missed_while_frozen = self._wrong_for = 0.0
        self._fault: Notice | None = None

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""
        return self._settings.gate

    @property
    def awaited_from(self) -> float | None:
        """How far its samples reach, unless it is out of use."""
        return self._log.times[-1] + self.lead if self.usable and self._log.times else None

    def rate(self, x: Sequence[float]) -> Turn:
        """Return the latest rate."""
        value, variance = self._log.rate
        return Turn(value - x[self.bias] - x[self._error], variance, {})

    def turn(self, x: Sequence[float], start: float, end: float, still: bool) -> Turn | None:
        """Return its reading. Repeated zeros may be a driver's dead band, so those are used."""
        log, dt = self._log, end - start
        if not self.usable or (log.frozen and log.rate.value):
            return None
        start, end = start - x[self._offset], end - x[self._offset]
        if (reading := log.span(start, end, self._patience)) is None:
            return None
        value = reading.value - (x[self.bias] + x[self._error]) * dt
        by_offset = log.rate_at(start) - log.rate_at(end)
        gradient = {self.bias: -dt, self._error: -dt, self._offset: 0.0 if still else by_offset}
        return Turn(
            value, reading.variance, gradient, _MISSED_OF_A_FAULT * x[self._error] * dt, -by_offset
        )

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
        """Add an interval to the window, and vote once that holds a clear turn."""
        log, window, dt, x = self._log, self._window, end - start, snapshot.belief.values
        doubt = min(3 * snapshot.belief.variances[self._offset] ** 0.5, STEP / 2)
        self.lead = min(x[self._offset] - doubt, 0.0)
        self._blame_if_wrong(snapshot, dt)
        if (reading := log.span(start, end, STEP)) is None or (one_wheel and self._has_agreed):
            return
        if self._fault:  # It stands until further turns say otherwise.
            self._health.warn(self.name, *self._fault)
        turned = reading.value - x[self.bias] * dt
        missed = wheels.twist.turn - turned
        window.by_wheels += wheels.twist.turn
        window.by_gyro += turned
        window.variance += wheels.noise.turn + wheels.unseen_turn
        window.duration += dt
        window.rolled += wheels.rolled
        agrees = abs(missed) < QUIET_RATE * dt + 3 * wheels.noise.turn**0.5
        self._quiet = self._quiet or (agrees and not log.noisy)
        self._turn_missed_while_frozen = (self._turn_missed_while_frozen + missed) * log.frozen
        stuck = abs(self._turn_missed_while_frozen) > _LEAST_TURN
        self.usable = not (stuck or self._unfit)
        if stuck:
            text = 'the gyro repeats one value whatever the wheels do, and is not fused'
            remedy = 'Restart its driver, or if that is only in fast turns, widen its range'
            self._health.warn(self.name, 'frozen', f'{text}. {remedy}')
        elif not log.frozen and window.by_wheels**2 > max(_LEAST_TURN**2, 25 * window.variance):
            self._vote(window.by_gyro / window.by_wheels)
        elif window.duration < _LONGEST_WINDOW:
            self._drove_straight |= window.rolled > 0.5 and abs(window.by_gyro) < _LEAST_TURN
            return
        self._window = _Window()
        is_opposite = self._fault and self._fault.key == 'opposite'
        self._health.explained[self.name] = _FOLLOW_FROM_OPPOSITE if is_opposite else ()

    def _blame_if_wrong(self, snapshot: Snapshot, dt: float) -> None:
        likely = snapshot.probability(self._modes.wrong) > _SUSPECTED
        self._wrong_for = (self._wrong_for + dt) * likely
        if self._wrong_for > _BLAMED_AFTER:
            missed = -math.degrees(snapshot.belief.values[self._error])
            text = f'the gyro seems to miss a turn of {abs(missed):.1f} deg/s, and is trusted less'
            cause = 'Some take a slow curve for their bias, or have a dead band: turn that off'
            self._health.warn(self.name, 'misses turns', f'{text}. {cause} in its driver')

    def _vote(self, ratio: float) -> None:
        self._votes.append(_verdict(ratio))
        if self._votes[-1] == 'agrees':
            self._fault, self._has_agreed = None, True
        verdict, count = Counter(self._votes).most_common(1)[0]
        # A reversed wheel never reads as driving straight, so after that it is taken for slip.
        skids = verdict == 'silent' and self._drove_straight
        if count < max(9 if skids else 3, 0.7 * len(self._votes)) or verdict != self._votes[-1]:
            return
        stays_verified = self._verified and verdict == 'silent'
        self._verified = verdict in ('agrees', 'opposite', 'geometry') or stays_verified
        dead = verdict == 'silent' and len(self._votes) == _VOTES and self._log.scatter < 1e-14
        self._unfit, self._fault = verdict == 'degrees' or dead, None
        if verdict in _FAULTS:
            kind = 'steered opposite' if verdict == 'opposite' and self._is_steered else verdict
            text = _FAULTS['skidding' if skids else kind].format(ratio=ratio, name=self.name)
            self._fault = Notice(verdict, text)
            self._health.warn(self.name, *self._fault)
