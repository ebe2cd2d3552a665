"""The tilt filter's states, its records in a snapshot, and the kinematics of the up vector.

The x and y of a vector in the base frame are one complex number, x + iy.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, Protocol

from kf_localization.estimator.layout import StateIndices
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.motion.tilt.ground import Ground
from kf_localization.motion.tilt.log import TiltLog

GRAVITY = 9.80665
"""Standard gravity, m/s^2. The accelerometer's bias along z takes up the local difference."""
USUAL_SLOPE = 0.12
"""The sigma of the ground's slope on each axis where nothing measures it, rad."""
STEEPEST = math.sin(math.radians(50))
"""The sine of the largest tilt that is believed. No wheeled robot drives at a larger one."""
_LEAST_UP_Z_SQUARED = 1 - STEEPEST**2
UNKNOWN_VARIANCE = 1e6
"""The variance of a height or a rate that nothing has measured, m^2 or (rad/s)^2."""

STATES = StateIndices()
"""The states, all in the base frame but for the heights. Reports use the declared names."""
UP_X = STATES.declare('up_x')
UP_Y = STATES.declare('up_y')
IMU_VELOCITY_X = STATES.declare('imu_velocity_x')
IMU_VELOCITY_Y = STATES.declare('imu_velocity_y')
IMU_VELOCITY_Z = STATES.declare('imu_velocity_z')
GYRO_BIAS_X = STATES.declare('gyro_bias_x')
GYRO_BIAS_Y = STATES.declare('gyro_bias_y')
FORCE_BIAS_X = STATES.declare('acceleration_bias_x')
FORCE_BIAS_Y = STATES.declare('acceleration_bias_y')
FORCE_BIAS_Z = STATES.declare('acceleration_bias_z')
MOUNT_ROLL = STATES.declare('mount_roll')
MOUNT_PITCH = STATES.declare('mount_pitch')
MOUNT_X = STATES.declare('mount_x')
MOUNT_Y = STATES.declare('mount_y')
HEIGHT = STATES.declare('height')
"""The base frame's height in the map, m."""
ODOM_HEIGHT = STATES.declare('odom_height')
"""The base frame's height in `odom`, m. No measurement corrects it."""
FIRST_WANDER = STATES.end
"""From here on, each sensor that gives altitudes has one state for their wander, m."""

Pair = tuple[int, int]
"""The indices of two states that are the x and the y of one vector."""
UP: Pair = (UP_X, UP_Y)
"""The unit vector that points against gravity. Its x is positive when the nose is raised."""
IMU_VELOCITY: Pair = (IMU_VELOCITY_X, IMU_VELOCITY_Y)
"""The velocity of the IMU itself, m/s. In a turn it differs from that of the base frame."""
GYRO_BIAS: Pair = (GYRO_BIAS_X, GYRO_BIAS_Y)
"""The gyro's bias, rad/s. That about z is a state of the bank."""
FORCE_BIAS: Pair = (FORCE_BIAS_X, FORCE_BIAS_Y)
"""The accelerometer's bias, m/s^2."""
MOUNT_ROTATION: Pair = (MOUNT_ROLL, MOUNT_PITCH)
"""The small rotation of the IMU about x and y beyond its given mounting, rad."""
MOUNT_OFFSET: Pair = (MOUNT_X, MOUNT_Y)
"""The IMU's offset from the position that its mounting gives, m."""
IMU_VELOCITY_XYZ = (*IMU_VELOCITY, IMU_VELOCITY_Z)


class TiltPriors(NamedTuple):
    """The sigmas of an IMU's errors on each axis. A sigma of zero holds that error at zero."""

    rate_bias: float
    """The gyro's bias, rad/s."""
    rate_bias_walk: float
    """The random walk of that bias, rad/s/sqrt(s)."""
    force_bias: float
    """The accelerometer's bias, m/s^2."""
    mount: float
    """The IMU's rotation beyond its given mounting, rad."""


class TiltSource(Protocol):
    """An IMU, as the tilt filter reads it."""

    name: str
    log: TiltLog
    offset: int
    """The index of the IMU's time offset in the bank's state."""

    def trusts_rates(self, snapshot: Snapshot) -> bool:
        """Tell whether its gyro is fit to fuse, as of a snapshot."""

    @property
    def priors(self) -> TiltPriors:
        """What is known of its errors before any measurement."""


class Altitude(NamedTuple):
    """A measured altitude, and whether it was refused."""

    time: float
    height: float
    """The measured height in the map, m."""
    variance: float
    """The variance that the sensor stated, m^2."""
    refused_since: float = math.inf
    """When the present run of refused altitudes began. It is infinite if this one was fused."""
    residual: float = 0.0
    """The altitude's residual if it was refused, m."""


class TiltState(NamedTuple):
    """The tilt filter's estimate at the end of its last step."""

    time: float
    x: list[float]
    """The state vector, of n = `FIRST_WANDER` + the number of altitude sensors."""
    P: Array
    """Its covariance, (n, n)."""
    source: TiltSource | None = None
    """The IMU whose errors the state holds."""
    has_readings: bool = False
    """Whether that IMU's readings covered the last step."""
    is_aligned: bool = True
    """False while the IMU's accelerations point another way than the wheels' do."""
    ground: Ground = Ground()
    noise_scale: float = 1.0
    """A factor on the IMU's process noise, which rises while the innovations are too large."""
    base_velocity: complex = 0j
    """The velocity of the base frame's origin, m/s."""
    height_set_at: float = -math.inf
    """When an altitude last set the height afresh."""
    last_altitudes: Mapping[int, Altitude] = MappingProxyType({})
    """Each sensor's last altitude, by the index of its wander."""

    def vector(self, pair: Pair) -> complex:
        """Return two states as x + iy."""
        along_x, along_y = pair
        return complex(self.x[along_x], self.x[along_y])


class GatheredMotion(NamedTuple):
    """The bank's steps since the tilt filter's last step, added up in the base frame."""

    up: complex = 0j
    """The up vector, carried on by the gyro to the end of those steps."""
    travel: complex = 0j
    """The distance forward and to the left, m."""
    turn: float = 0.0
    """The rotation about z, rad."""
    rise: float = 0.0
    """The height gained, m. It is the sum of the dot products of up vector and travel."""
    rolled: float = 0.0
    """The distance that the wheels rolled, whichever way, m."""
    forward_variance: float = 0.0
    """The variance of the travel forward, m^2."""
    left_variance: float = 0.0
    """The variance of the travel to the left, m^2."""


TILT_STATE = Memory[TiltState | None](None, outlasts_new_pose=True)
"""It stays None where the tilt filter does not run."""
GATHERED_MOTION = Memory(GatheredMotion(), outlasts_new_pose=True)


def has_accelerometer(snapshot: Snapshot) -> bool:
    """Tell whether a working accelerometer drove the tilt filter's last step."""
    state = TILT_STATE.get(snapshot)
    if not (state and state.has_readings and state.source):
        return False
    time_offset = snapshot.belief.values[state.source.offset]
    return state.source.log.shows_motion(state.time - time_offset)


def up_z(up: complex) -> float:
    """Return the z of the up vector, sqrt(1 - |up|^2), which is the cosine of the tilt."""
    return math.sqrt(max(1 - up.real**2 - up.imag**2, _LEAST_UP_Z_SQUARED))


def roll_and_pitch(up: complex) -> tuple[float, float]:
    """Return the angles of REP 103 for an up vector, rad.

    They solve up = (-sin(pitch), sin(roll) cos(pitch), cos(roll) cos(pitch)).
    """
    z = up_z(up)
    return math.atan2(up.imag, z), math.atan2(-up.real, math.hypot(up.imag, z))


def mean_turn_back(turn: float) -> complex:
    """Return the factor that takes what accrues evenly during a turn into the frame at its end.

    A vector that is fixed in the world turns back in the base frame, by exp(-i turn). What is
    added on the way turns back by only the rest of the turn, so by the mean

        S(turn) = integral of exp(-i turn s) over s in [0, 1]
                = exp(-i turn / 2) sin(turn / 2) / (turn / 2)
    """
    half = turn / 2
    size = math.sin(half) / half if half else 1.0
    return complex(size * math.cos(half), -size * math.sin(half))


def rotated_up(up: complex, roll_pitch_change: complex, turn: float) -> complex:
    """Return the up vector after the body has rotated a little about x and y, and turned about z.

    It integrates d(up)/dt = -omega x up for steady rates, with the z of `up` held:

        up' = exp(-i turn) up + i up_z S(turn) roll_pitch_change
    """
    turned = up * complex(math.cos(turn), -math.sin(turn))
    up = turned + 1j * up_z(up) * roll_pitch_change * mean_turn_back(turn)
    return up if abs(up) < STEEPEST else up * STEEPEST / abs(up)
