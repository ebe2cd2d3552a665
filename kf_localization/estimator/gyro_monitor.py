"""Watches a gyro against the wheels over whole turns, for faults of wiring and units."""

from collections import Counter, deque

from kf_localization.estimator.gyro_log import QUIET_RATE, GyroLog
from kf_localization.estimator.health import Health
from kf_localization.estimator.turn_blend import LARGEST_TURN_RATIO
from kf_localization.estimator.wheel_log import Span

_LEAST_TURN = 0.1
_LONGEST_WINDOW = 5.0
_VOTES = 12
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
    bands = (15, 'degrees'), (LARGEST_TURN_RATIO, 'geometry'), (0.22, 'agrees'), (-0.22, 'silent')
    for least, name in bands:
        if ratio > least:
            return name
    return 'opposite'


class GyroMonitor:
    """Decides how far a gyro may overrule the wheels."""

    def __init__(self, gyro: GyroLog, health: Health) -> None:
        self._gyro, self._health = gyro, health
        self._votes: deque[str] = deque(maxlen=_VOTES)
        self._drove_straight = self._unfit = False
        self._unheeded = 0.0
        self._fault: tuple[str, str] | None = None
        self._wheels = self._turned = self._variance = self._duration = self._rolled = 0.0

    def observe(self, span: Span, turned: float, dt: float) -> None:
        """Take one interval's wheel motion and bias-free gyro turn."""
        gyro, wheels = self._gyro, span.twist[2]
        if self._fault:  # It stands until further turns say otherwise.
            self._health.warn(gyro.name, *self._fault)
        self._wheels += wheels
        self._turned += turned
        self._variance += span.noise[5] + span.unseen_turn
        self._duration += dt
        self._rolled += span.rolled
        close = abs(turned - wheels) < QUIET_RATE * dt + 3 * span.noise[5] ** 0.5
        gyro.quiet = gyro.quiet or (close and not gyro.noisy)
        self._unheeded = self._unheeded + wheels - turned if gyro.frozen else 0.0
        stuck = abs(self._unheeded) > _LEAST_TURN
        gyro.usable = not (stuck or self._unfit)
        if stuck:
            text = 'the gyro repeats one value whatever the wheels do, and is not fused'
            self._health.warn(gyro.name, 'frozen', f'{text}. Restart its driver')
        elif not gyro.frozen and self._wheels**2 > max(_LEAST_TURN**2, 25 * self._variance):
            self._vote(self._turned / self._wheels)
        elif self._duration < _LONGEST_WINDOW:
            self._drove_straight |= self._rolled > 0.5 and abs(self._turned) < _LEAST_TURN
            return
        self._wheels = self._turned = self._variance = self._duration = self._rolled = 0.0

    def _vote(self, ratio: float) -> None:
        gyro = self._gyro
        self._votes.append(_verdict(ratio))
        if self._votes[-1] == 'agrees':
            self._fault = None
        verdict, count = Counter(self._votes).most_common(1)[0]
        # A reversed wheel never reads as driving straight, so after that it is taken for slip.
        skids = verdict == 'silent' and self._drove_straight
        needed = 9 if skids else 3
        if count < max(needed, 0.7 * len(self._votes)) or verdict != self._votes[-1]:
            return
        gyro.verified = verdict in ('agrees', 'opposite') or (
            gyro.verified and verdict == 'silent'
        )
        dead = verdict == 'silent' and len(self._votes) == _VOTES and gyro.scatter < 1e-14
        self._unfit = verdict == 'degrees' or dead
        self._fault = None
        if verdict in _FAULTS:
            text = _FAULTS['skidding' if skids else verdict].format(ratio=ratio, name=gyro.name)
            self._fault = verdict, text
            self._health.warn(gyro.name, verdict, text)
