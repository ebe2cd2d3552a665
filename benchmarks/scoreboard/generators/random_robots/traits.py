"""The traits of a random robot, and how they are drawn."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

STEERED = ('ackermann', 'tricycle')
HOLONOMIC = ('mecanum', 'omni')
_Option = TypeVar('_Option')


class _Bounds(NamedTuple):
    """The usual sizes, m, and top speeds, m/s, of one kind of drive."""

    smallest: float
    largest: float
    slowest: float
    fastest: float


_DRIVES = {
    'differential': _Bounds(smallest=0.1, largest=1.5, slowest=0.05, fastest=4),
    'skid': _Bounds(smallest=0.15, largest=1.8, slowest=0.1, fastest=4),
    'mecanum': _Bounds(smallest=0.15, largest=1.2, slowest=0.1, fastest=2.5),
    'omni': _Bounds(smallest=0.12, largest=0.8, slowest=0.1, fastest=3),
    'ackermann': _Bounds(smallest=0.2, largest=2.5, slowest=0.5, fastest=10),
    'tricycle': _Bounds(smallest=0.5, largest=2.0, slowest=0.2, fastest=4),
}


@dataclass(init=False)
class Traits:
    """A robot and its drive. `TRAIT=VALUE` on the command line replaces any of these."""

    seed: int
    errors: float
    """A factor on every error, so 0 gives perfect sensors."""

    drive: str
    size: float
    """The wheelbase, or else the track, m."""
    top: float
    """The top speed, m/s."""
    acceleration: float
    """The highest acceleration, m/s^2."""
    spin: float
    """The top turn rate, rad/s."""
    route: str
    seconds: int
    start: str
    """Whether it `stands` for a few seconds, is `parked` for long, or is `moving` at once."""
    ground: str

    radius: float
    """The wheels' stated radius, m."""
    report: str
    """What the wheels' driver sends: the joints' `position`, `velocity`, `both`, or `odometry`."""
    wheel_rate: int
    """Wheel messages a second."""
    counts: int
    """Encoder counts in one turn of a wheel."""
    slip: float
    """The sigma of a wheel's slip, as a share of its speed."""
    jitter: float
    """The sigma of every sensor's stamps, s."""
    delay: float
    """The mean time that a wheel message takes to arrive, s."""

    imu: str
    """`none`, a `gyro` alone, or `six` axes."""
    imu_rate: int
    """IMU messages a second."""
    imu_mount: str
    imu_states: bool
    """Whether the IMU states its variances."""
    gyro_bias: float
    """The sigma of the gyro's bias, rad/s."""
    gyro_noise: float
    """The density of the gyro's white noise, rad/s/sqrt(Hz)."""
    vibration: float
    """About the amplitude of each of three tones that shake the IMU, m/s^2."""

    fix: str
    """What gives the position: `none`, `landmarks`, a `pose`, `gps` or `rtk`."""
    fix_rate: int
    """That sensor's messages a second."""
    fix_delay: float
    """The mean time that they take to arrive, s."""
    fix_lag: float
    """How late they are stamped, s."""
    outage: int
    """How long GPS is silent, s."""
    sigma: float
    """The whole error of a fix or a pose on each axis, m."""
    memory: float
    """The time constant of its wander, s."""
    white: float
    """The sigma of its white part, as a share of `sigma`."""

    view: float
    """How far the landmark camera sees to each side, rad."""
    in_view: float
    """How many landmarks are in view on average."""
    reach: float
    """How far the camera sees, m."""
    range_error: float
    """The sigma of a sighting's range, as a share of it."""
    bearing_error: float
    """The sigma of a sighting's bearing, rad."""
    lidar_rate: int
    """Lidar odometry messages a second, or 0 for no lidar."""


class _Dice:
    """The two ways in which a trait is drawn."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def pick(self, *options: _Option) -> _Option:
        """Return one of the options. One that is listed twice is twice as likely."""
        return options[self._rng.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        """Return a log-uniform draw, to three digits."""
        return float(f'{math.exp(self._rng.uniform(math.log(low), math.log(high))):.3g}')


def draw(seed: int, **changes: object) -> Traits:
    """Return a seed's robot. `changes` replace traits afterwards, and leave the others alone."""
    robot = Traits()
    robot.seed = seed
    robot.errors = 1
    dice = _Dice(seed)
    for draw_part in (_draw_motion, _draw_wheels, _draw_imu, _draw_fixes, _draw_camera_and_lidar):
        draw_part(robot, dice)
    for name, value in changes.items():
        if not hasattr(robot, name):
            raise ValueError(f'a robot has no trait {name}; it has {", ".join(vars(robot))}')
        setattr(robot, name, value)
    return robot


def _draw_motion(robot: Traits, dice: _Dice) -> None:
    robot.drive = dice.pick(*_DRIVES, 'differential', 'differential', 'ackermann')
    bounds = _DRIVES[robot.drive]
    robot.size = dice.between(bounds.smallest, bounds.largest)
    lengths_a_second = 15 if robot.drive == 'ackermann' else 8
    fastest = min(bounds.fastest, lengths_a_second * robot.size)
    robot.top = dice.pick(
        dice.between(bounds.slowest, fastest),
        dice.between(bounds.slowest, fastest),
        dice.between(fastest / 2, fastest),
    )
    time_to_top_speed = dice.between(0.3, 3)
    robot.acceleration = min(robot.top / time_to_top_speed, 3)
    usual_spin = dice.between(0.4, 2) / math.sqrt(robot.size / 0.5)
    robot.spin = min(usual_spin, 1.6 * robot.top / robot.size)
    robot.route = dice.pick('stop_go', 'straights', 'spins', 'reversing', 'stripes', 'curves')
    robot.seconds = dice.pick(60, 60, 75, 90)
    robot.start = dice.pick('stands', 'stands', 'stands', 'moving', 'parked')
    robot.ground = dice.pick('smooth', 'smooth', 'bumpy')


def _draw_wheels(robot: Traits, dice: _Dice) -> None:
    robot.radius = round(robot.size * dice.between(0.12, 0.3), 4)
    robot.report = dice.pick('position', 'both', 'both', 'velocity', 'odometry')
    robot.wheel_rate = dice.pick(5, 10, 20, 20, 30, 50, 50, 100)
    # Even the coarsest encoder gives 20 counts a second at top speed.
    fewest_counts = math.ceil(20 * math.tau * robot.radius / robot.top)
    robot.counts = max(dice.pick(20, 45, 90, 360, 1024, 4096, 4096, 65536), fewest_counts)
    robot.slip = dice.between(0.003, 0.015)
    robot.jitter = dice.pick(0, 0.0003, 0.001, 0.003)
    robot.delay = dice.between(0.001, 0.03)


def _draw_imu(robot: Traits, dice: _Dice) -> None:
    robot.imu = dice.pick('none', 'gyro', 'six', 'six', 'six')
    robot.imu_rate = dice.pick(10, 20, 50, 50, 100, 100, 200)
    robot.imu_mount = dice.pick('level', 'level', 'turned', 'inverted', 'any')
    robot.imu_states = dice.pick(False, True)
    robot.gyro_bias = dice.between(0.0003, 0.015)
    robot.gyro_noise = dice.between(5e-5, 5e-4)
    robot.vibration = dice.between(0.03, 1)


def _draw_fixes(robot: Traits, dice: _Dice) -> None:
    options = ['none', 'none', 'landmarks', 'landmarks', 'pose']
    goes_outdoors = robot.size > 0.25 and robot.top > 0.2
    if goes_outdoors:
        options += ['gps', 'gps', 'rtk', 'rtk']
    robot.fix = dice.pick(*options)
    has_receiver = robot.fix in ('gps', 'rtk')
    robot.fix_rate = dice.pick(5, 10, 15) if robot.fix == 'landmarks' else dice.pick(1, 2, 5, 10)
    robot.fix_delay = dice.between(0.02, 0.2)
    robot.fix_lag = dice.pick(0, 0, 0.01, 0.03)
    outage = dice.pick(0, 0, 0, 8, 20)
    robot.outage = outage if has_receiver else 0
    if robot.fix == 'gps':
        robot.sigma = dice.between(0.5, 2.5)
    elif robot.fix == 'rtk':
        robot.sigma = dice.between(0.008, 0.03)
    else:
        robot.sigma = dice.between(0.02 * robot.size**0.5, 0.12 * robot.size**0.5)
    robot.memory = dice.between(20, 200) if has_receiver else dice.between(1, 10)
    robot.white = dice.between(0.1, 0.6)


def _draw_camera_and_lidar(robot: Traits, dice: _Dice) -> None:
    robot.view = dice.pick(0.5, 0.5, 1.0, math.pi)
    robot.in_view = dice.pick(0.5, 1, 3, 6)
    robot.reach = dice.between(4, 10) * robot.size**0.5 + robot.top
    robot.range_error = dice.between(0.005, 0.04)
    robot.bearing_error = dice.between(0.003, 0.025)
    lidar_rate = dice.pick(0, 0, 0, 0, 0, 0, 10, 20)
    robot.lidar_rate = lidar_rate if robot.size > 0.15 else 0
