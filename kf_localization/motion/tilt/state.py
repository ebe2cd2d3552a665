"""The inertial filter's state, and what it gathers between its steps."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, Protocol

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.motion.tilt.log import InertialLog

_SWELL_LENGTH = 1.0
"""About what a robot drives in a turn, m."""
_SMOOTHEST = 1e-6
_ROUGHENS_OVER, _SMOOTHS_OVER = 0.7, 3.0
"""The distances over which a change of the ground is followed, m."""
GRAVITY = 9.80665
UP, VELOCITY, CLIMB, RATE_BIAS, FORCE_BIAS, LIFT_BIAS, MOUNT, PLACE = 0, 2, 4, 5, 7, 9, 10, 12
"""Each is a pair, along or about x and y, but for `CLIMB` and `LIFT_BIAS`, which are along z.

`UP` is the vertical's direction. The velocity is the IMU's own. `MOUNT` is the rotation that is
left between the IMU and the base frame, beyond the given one, and `PLACE` likewise the offset.
"""
HEIGHT, ODOM_HEIGHT, FIRST_WANDER = 14, 15, 16
"""In the map; in `odom`, which is never corrected; and each altimeter's slow error."""
USUAL_SLOPE = 0.12
"""The ground's, on each axis, where nothing measures it."""
STEEPEST = math.sin(math.radians(50))
"""No wheeled robot drives at a larger tilt."""


class Ground(NamedTuple):
    """Variances that are added to the tilt on each axis, rad^2 for each metre."""

    roughness: float = 1e-3
    """From one step to the next."""
    swell: float = 2e-3
    """Over a metre, in which bumps cancel and a hill's curve adds up."""
    rocked: complex = 0j
    """Over about the last metre, rad."""

    def after(self, rocking: complex, rolled: float, noise: float) -> 'Ground':
        """Take in a step's rocking, which has a gyro's `noise` in it."""
        if not rolled:
            return self
        rocked = self.rocked * math.exp(-rolled / _SWELL_LENGTH) + rocking
        return Ground(
            _followed(self.roughness, (abs(rocking) ** 2 / 2 - noise) / rolled, rolled),
            _followed(self.swell, abs(rocked) ** 2 / _SWELL_LENGTH, rolled),
            rocked,
        )


def _followed(usual: float, seen: float, rolled: float) -> float:
    over = _ROUGHENS_OVER if seen > 4 * usual else _SMOOTHS_OVER
    return max(usual + (seen - usual) * min(rolled / over, 1.0), _SMOOTHEST)


class TiltSource(Protocol):
    """An IMU, as this filter reads it."""

    name: str
    log: InertialLog
    offset: int
    """The index of its time offset in the planar state."""

    def trusts_rates(self, snapshot: Snapshot) -> bool:
        """Tell whether its gyro is fit to fuse, as of a snapshot."""

    @property
    def priors(self) -> 'Priors':
        """What is known of its errors at first."""


class Priors(NamedTuple):
    """Standard deviations on each axis."""

    rate_bias: float
    rate_bias_walk: float
    force_bias: float
    mount: float


class Inertial(NamedTuple):
    """As of the filter's last step."""

    time: float
    x: list[float]
    P: Array
    source: TiltSource | None = None
    """The IMU whose errors the state holds."""
    is_fed: bool = False
    """Whether its readings came during the last step."""
    is_believed: bool = True
    """False while its accelerations are seen not to be the robot's."""
    ground: Ground = Ground()
    noise_scale: float = 1.0
    """A factor on the IMU's variances, which rises while it keeps being surprised."""
    velocity: complex = 0j
    """Of the base frame."""
    placed_at: float = -math.inf
    """When an altitude last set the height afresh."""
    altimeters: Mapping[int, 'Altimeter'] = MappingProxyType({})
    """By the index of their slow error."""

    def pair(self, index: int) -> complex:
        """Return a horizontal part of the state."""
        return complex(self.x[index], self.x[index + 1])


class Altimeter(NamedTuple):
    """What is remembered of one sensor's altitudes."""

    time: float
    height: float
    variance: float
    refused_since: float = math.inf
    miss: float = 0.0
    """The last residual, while they are being refused, m."""


class Gathered(NamedTuple):
    """The planar filter's motion since that step, in the base frame."""

    up: complex = 0j
    """As it is now."""
    travel: complex = 0j
    turn: float = 0.0
    rise: float = 0.0
    rolled: float = 0.0
    forward_variance: float = 0.0
    left_variance: float = 0.0


INERTIAL = Memory[Inertial | None](None, outlasts_new_pose=True)
GATHERED = Memory(Gathered(), outlasts_new_pose=True)


def feels_motion(snapshot: Snapshot) -> bool:
    """Tell whether an accelerometer is being followed."""
    state = INERTIAL.get(snapshot)
    if not (state and state.is_fed and state.source):
        return False
    return state.source.log.shows_motion(state.time - snapshot.belief.values[state.source.offset])


def vertical_part(up: complex) -> float:
    """Return the z of the unit vector that has this x and y."""
    return math.sqrt(max(1 - up.real**2 - up.imag**2, 1 - STEEPEST**2))


def roll_and_pitch(up: complex) -> tuple[float, float]:
    """Return the angles of REP 103 for a direction of the vertical."""
    z = vertical_part(up)
    return math.atan2(up.imag, z), math.atan2(-up.real, math.hypot(up.imag, z))


def swept(turn: float) -> complex:
    """Return the mean, over a steady turn, of the factor by which a fixed vector turns back."""
    half = turn / 2
    shrink = math.sin(half) / half if half else 1.0
    return complex(shrink * math.cos(half), -shrink * math.sin(half))


def carried(up: complex, rocking: complex, turn: float) -> complex:
    """Return the vertical after the body has rocked about x and y, and turned about z."""
    up = up * complex(math.cos(turn), -math.sin(turn)) + 1j * vertical_part(up) * rocking * swept(
        turn
    )
    return up if abs(up) < STEEPEST else up * STEEPEST / abs(up)
