"""A gyro as dead reckoning sees it, watched over whole turns for faults of wiring and units."""

from collections import Counter, deque
from dataclasses import dataclass

from kf_localization.drives.turn_source import Turn
from kf_localization.drives.wheel_log import Span
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.localizer import STEP
from kf_localization.estimator.outcome import Notice
from kf_localization.sensors.imu.gyro_log import QUIET_RATE, GyroLog
from kf_localization.sensors.imu.settings import ImuSettings

_LEAST_TURN = 0.1
"""A smaller one gives no ratio to speak of, rad."""
_LONGEST_WINDOW = 5.0
"""Over more time a bias's error passes for a turn, s."""
_VOTES = 12
_LARGEST_RATIO = 2.6
"""Of a gyro's turn to the wheels' that the track's calibration can explain."""
_DEGREE_RATIOS = 15, 200
"""A gyro in deg/s reads 57 times the wheels' turn, and they may be off by a factor of three."""
_FAULTS = {
    'degrees': (
        'the gyro reads {ratio:.0f} times the turn of the wheels, so it seems to be in deg/s and'
        ' is not fused. Make the driver publish rad/s'
    ),
    'geometry': (
        'the gyro reads {ratio:.1f} times the turn of the wheels. Check drive.wheel_separation,'
        ' drive.wheel_radius and drive.position_scale'
    ),
    'opposite': (
        'the wheels turn against the gyro. Most likely left and right are swapped in'
        ' drive.left_wheel_names and drive.right_wheel_names; or wheels are reversed'
        ' (drive.reversed_wheel_names), or the IMU is upside down ({name}.mount.roll)'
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


def _verdict(ratio: float) -> str:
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
        self._patience = layout.settings.history + STEP
        self.usable = True
        self._quiet = False
        """Seen to read near zero, with little noise, while the wheels did not turn."""
        self._verified = False
        """Seen to agree with the wheels through a turn."""
        self._votes: deque[str] = deque(maxlen=_VOTES)
        self._window = _Window()
        self._drove_straight = self._unfit = False
        self._turn_missed_while_frozen = 0.0
        self._fault: Notice | None = None

    @property
    def gate(self) -> float:
        """Its outlier threshold, standard deviations."""
        return self._settings.gate

    @property
    def rate(self) -> Turn:
        """The latest rate."""
        return self._log.rate

    @property
    def awaited_from(self) -> float | None:
        """The time of its latest sample, unless it is out of use."""
        return self._log.times[-1] if self.usable and self._log.times else None

    def turn(self, start: float, end: float) -> Turn | None:
        """Return its reading. Repeated zeros may be a driver's dead band, so those are used."""
        if not self.usable or (self._log.frozen and self._log.rate.value):
            return None
        return self._log.span(start, end, self._patience)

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
        self._log.forget_before(time)

    def review(self, start: float, end: float, wheels: Span, bias: float) -> None:
        """Add an interval to the window, and vote once that holds a clear turn."""
        log, window, dt = self._log, self._window, end - start
        if (reading := log.span(start, end, STEP)) is None:
            return
        if self._fault:  # It stands until further turns say otherwise.
            self._health.warn(self.name, *self._fault)
        turned = reading.value - bias * dt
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
            self._health.warn(self.name, 'frozen', f'{text}. Restart its driver')
        elif not log.frozen and window.by_wheels**2 > max(_LEAST_TURN**2, 25 * window.variance):
            self._vote(window.by_gyro / window.by_wheels)
        elif window.duration < _LONGEST_WINDOW:
            self._drove_straight |= window.rolled > 0.5 and abs(window.by_gyro) < _LEAST_TURN
            return
        self._window = _Window()

    def _vote(self, ratio: float) -> None:
        self._votes.append(_verdict(ratio))
        if self._votes[-1] == 'agrees':
            self._fault = None
        verdict, count = Counter(self._votes).most_common(1)[0]
        # A reversed wheel never reads as driving straight, so after that it is taken for slip.
        skids = verdict == 'silent' and self._drove_straight
        if count < max(9 if skids else 3, 0.7 * len(self._votes)) or verdict != self._votes[-1]:
            return
        stays_verified = self._verified and verdict == 'silent'
        self._verified = verdict in ('agrees', 'opposite') or stays_verified
        dead = verdict == 'silent' and len(self._votes) == _VOTES and self._log.scatter < 1e-14
        self._unfit, self._fault = verdict == 'degrees' or dead, None
        if verdict in _FAULTS:
            text = _FAULTS['skidding' if skids else verdict].format(ratio=ratio, name=self.name)
            self._fault = Notice(verdict, text)
            self._health.warn(self.name, *self._fault)
