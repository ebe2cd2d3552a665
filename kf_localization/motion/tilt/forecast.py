"""Predicts the inertial state over one step of the IMU's log."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.models.spatial import Vector
from kf_localization.motion.tilt.log import Integrals
from kf_localization.motion.tilt.state import (
    CLIMB,
    FORCE_BIAS,
    GRAVITY,
    HEIGHT,
    LIFT_BIAS,
    MOUNT,
    ODOM_HEIGHT,
    PLACE,
    RATE_BIAS,
    UP,
    USUAL_SLOPE,
    VELOCITY,
    Gathered,
    Inertial,
    carried,
    swept,
    vertical_part,
)

_LEAST_RATE_NOISE, _LEAST_FORCE_NOISE = 2e-4, 4e-3
"""In rad/sqrt(s) and m/s/sqrt(s)."""
_SCALE_ERROR = 0.02
"""Of a step's rocking and of its change of velocity. It stands for errors that add up."""
_CROSS_TALK = 1e-3
"""Of a turn, into the tilt, rad/sqrt(rad)."""
_FORCE_BIAS_WALK, _MOUNT_WALK = 1e-3, 1e-4
"""In m/s^2/sqrt(s), and in rad/sqrt(m) as loads and tyres change."""
_HEIGHT_NOISE = 0.004
"""Even on a smooth floor, m/sqrt(m)."""
_BUMP_LENGTH = 0.4
"""Over this the body's pitch need not be the slope of its path, m."""
_SLOPE_LENGTH = 15.0
"""A slope that nothing measures is taken to last this far, m."""
_UNSEEN_ROUGHNESS = 2 * USUAL_SLOPE**2 / _SLOPE_LENGTH
_HEAVE = 0.1
"""What bumps that the samples miss add to the speed along z, m/s/sqrt(m)."""
_ROCKING_ARM, _TURNING_ARM = 0.15, 0.06
"""How far from where they are taken to be the body may rock and turn, m."""
_PAIRS = (
    (UP, UP),
    (UP, RATE_BIAS),
    (UP, MOUNT),
    (VELOCITY, VELOCITY),
    (VELOCITY, UP),
    (VELOCITY, RATE_BIAS),
    (VELOCITY, FORCE_BIAS),
    (VELOCITY, MOUNT),
)


class Readings(NamedTuple):
    """An IMU's integrals over a step, and over its first half."""

    whole: Integrals
    half: Integrals
    has_rates: bool
    shows_motion: bool
    """Whether the force is an accelerometer's."""
    place: Vector
    """Of the IMU on the robot, m."""


class Forecast(NamedTuple):
    """The state at a step's end, and what the IMU says of the motion within it."""

    state: Inertial
    dt: float
    gathered: Gathered
    readings: Readings | None = None
    rocking: complex = 0j
    """About the base frame's x and y, rad."""
    velocity: complex = 0j
    """The base frame's, as a mean over the step."""
    climb: float = 0.0
    """The same along its z axis."""
    speed_noise: float = 0.0
    """By how much the wheels' mean speed may differ from it with nothing wrong, (m/s)^2."""
    lever: complex = 0j
    """What the body's rotation adds to the IMU's velocity."""

    @property
    def shows_motion(self) -> bool:
        """Whether an accelerometer stands behind the velocities."""
        return self.readings is not None and self.readings.shows_motion

    @property
    def velocity_variance(self) -> float:
        """The larger of the two axes'."""
        P = self.state.P
        swing = max(P[PLACE, PLACE], P[PLACE + 1, PLACE + 1]) * (self.gathered.turn / self.dt) ** 2
        return float(max(P[VELOCITY, VELOCITY], P[VELOCITY + 1, VELOCITY + 1]) + swing)


@cache
def _places(size: int) -> Any:
    """Return where in a flat Jacobian the values of `_covariance` go."""
    cells = [(r + i, c + j) for r, c in _PAIRS for i in (0, 1) for j in (0, 1)]
    cells += [(row, UP + axis) for row in (HEIGHT, ODOM_HEIGHT) for axis in (0, 1)]
    cells += [(CLIMB, column + axis) for column in (UP, RATE_BIAS, MOUNT) for axis in (0, 1)]
    return np.array([row * size + column for row, column in (*cells, (CLIMB, LIFT_BIAS))])


def as_matrix(factor: complex) -> tuple[float, float, float, float]:
    """Return, row by row, the matrix that multiplies a pair by a complex factor."""
    return factor.real, -factor.imag, factor.imag, factor.real


def _covariance(
    P: Array,
    factors: tuple[complex, ...],
    slopes: tuple[complex, ...],
    dt: float,
    noise: list[float],
) -> Array:
    """Carry `P` by `_PAIRS`' factors, and by the gradients of both heights and of the climb."""
    size = len(P)
    values = [value for factor in factors for value in as_matrix(factor)]
    F = np.eye(size)
    values += (value for slope in slopes for value in (slope.real, slope.imag))
    F.put(_places(size), (*values, -dt))
    P = F.dot(P).dot(F.T)
    P.reshape(-1)[: len(noise) * (size + 1) : size + 1] += noise
    return P


def _height_noise(state: Inertial, gathered: Gathered) -> float:
    bumps = state.ground.roughness * _BUMP_LENGTH**2
    slipped = abs(gathered.up) ** 2 * gathered.forward_variance
    return (_HEIGHT_NOISE**2 + bumps) * gathered.rolled + slipped


def blind(state: Inertial, gathered: Gathered, end: float) -> Forecast:
    """Predict with no IMU: the slope stays where it is on the ground, and fades with distance."""
    turn, kept = gathered.turn, math.exp(-gathered.rolled / _SLOPE_LENGTH)
    back = kept * complex(math.cos(turn), -math.sin(turn))
    x, up = state.x.copy(), state.pair(UP) * back
    x[UP : UP + 2] = up.real, up.imag
    x[HEIGHT] += gathered.rise
    x[ODOM_HEIGHT] += gathered.rise
    tilting, rising = USUAL_SLOPE**2 * (1 - kept * kept), _height_noise(state, gathered)
    travel = gathered.travel
    noise = [tilting, tilting, *[0.0] * (HEIGHT - 2), rising, rising]
    P = _covariance(state.P, (back, 0, 0, 1, 0, 0, 0, 0), (travel, travel, 0, 0, 0), 0.0, noise)
    return Forecast(state._replace(time=end, x=x, P=P, is_fed=False), end - state.time, gathered)


def rocking_of(state: Inertial, angle: complex, turn: float, dt: float) -> complex:
    """Return the body's rotation about its x and y, given the gyro's."""
    return angle - state.pair(RATE_BIAS) * dt - 1j * state.pair(MOUNT) * turn


def by_imu(
    state: Inertial, gathered: Gathered, end: float, readings: Readings, lag: float
) -> Forecast:
    """Predict by strapdown integration, with the turn about z from the planar filter.

    The wheels may be out of step with the IMU by `lag` seconds.
    """
    assert state.source
    whole, half, has_rates = readings.whole, readings.half, readings.has_rates
    dt, turn = end - state.time, gathered.turn
    x, mount, start = state.x.copy(), state.pair(MOUNT), state.pair(VELOCITY)
    rocking = rocking_of(state, whole.angle, turn, dt) if has_rates else 0j
    early = rocking_of(state, half.angle, turn / 2, dt / 2) if has_rates else 0j
    up = state.pair(UP)
    midway, last = carried(up, early, turn / 2), carried(up, rocking, turn)

    def sped_up(totals: Integrals, share: float, mean_up: complex) -> complex:
        force = totals.push - 1j * mount * totals.lift
        force -= (state.pair(FORCE_BIAS) + GRAVITY * mean_up) * dt * share
        angle = share * turn
        return start * complex(math.cos(angle), -math.sin(angle)) + force * swept(angle)

    # Simpson's rule throughout, since a robot can rock or stop within a step.
    mean_up = (up + 4 * midway + last) / 6
    velocity = sped_up(whole, 1.0, mean_up)
    mean = (start + 4 * sped_up(half, 0.5, (up + midway) / 2) + velocity) / 6
    upright = vertical_part(mean_up)
    lifted = whole.lift + (mount.conjugate() * whole.push).imag - (rocking.conjugate() * mean).imag
    lifted -= (x[LIFT_BIAS] + GRAVITY * upright) * dt
    east, north, height = readings.place
    place = complex(east, north) + state.pair(PLACE)
    lever = 1j * (turn * place - rocking * height) / dt
    climb = x[CLIMB] + lifted / 2 - (rocking.conjugate() * place).imag / dt

    x[UP : CLIMB + 1] = last.real, last.imag, velocity.real, velocity.imag, x[CLIMB] + lifted
    x[HEIGHT] += gathered.rise
    x[ODOM_HEIGHT] += gathered.rise
    back, sweep = complex(math.cos(turn), -math.sin(turn)), swept(turn)
    by_rocking, falling = 1j * upright * sweep * has_rates, -GRAVITY * dt * sweep
    factors = (
        *(back, -dt * by_rocking, -1j * turn * by_rocking),
        *(back, falling * sweep, -dt / 2 * by_rocking * falling, -dt * sweep),
        -1j * (GRAVITY * upright * dt * sweep + turn / 2 * by_rocking * falling),
    )
    change = abs(velocity - start)
    noise = _noise(state, gathered, readings, dt, abs(rocking), abs(velocity - start * back))
    weight, swinging = GRAVITY * dt * mean_up, mean * has_rates
    climbing = weight / upright, -1j * dt * swinging, -1j * weight - turn * swinging
    P = _covariance(state.P, factors, (gathered.travel, gathered.travel, *climbing), dt, noise)
    speed_noise = (lag * change / max(dt, 0.1)) ** 2 + noise[VELOCITY] / 3
    speed_noise += (_ROCKING_ARM**2 * abs(rocking) ** 2 + (_TURNING_ARM * turn) ** 2) / dt**2
    ahead = state._replace(time=end, x=x, P=P, is_fed=True, velocity=velocity - lever)
    return Forecast(
        ahead, dt, gathered, readings, rocking, mean - lever, climb, speed_noise, lever
    )


def _noise(
    state: Inertial,
    gathered: Gathered,
    readings: Readings,
    dt: float,
    rocked: float,
    pushed: float,
) -> list[float]:
    """Return the variance that each state gains."""
    assert state.source
    whole, priors, rolled = readings.whole, state.source.priors, gathered.rolled
    if readings.has_rates:
        tilting = whole.angle_variance + _LEAST_RATE_NOISE**2 * dt + (_SCALE_ERROR * rocked) ** 2
    else:
        tilting = _UNSEEN_ROUGHNESS * rolled + _LEAST_RATE_NOISE**2 * dt
    tilting = (tilting + _CROSS_TALK**2 * abs(gathered.turn)) * state.noise_scale
    pushing = whole.push_variance + _LEAST_FORCE_NOISE**2 * dt + (_SCALE_ERROR * pushed) ** 2
    pushing *= state.noise_scale
    # An error of the tilt's change turns the forward velocity upwards.
    lifting = 4 * pushing + _HEAVE**2 * rolled + tilting * abs(state.pair(VELOCITY)) ** 2
    drifting = priors.rate_bias_walk**2 * dt * bool(priors.rate_bias)
    warming = _FORCE_BIAS_WALK**2 * dt * bool(priors.force_bias)
    settling, rising = _MOUNT_WALK**2 * rolled * bool(priors.mount), _height_noise(state, gathered)
    return [
        *(tilting, tilting, pushing, pushing, lifting, drifting, drifting),
        *(warming, warming, 25 * warming, settling, settling, 0.0, 0.0, rising, rising),
    ]
