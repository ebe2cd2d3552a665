"""The tilt filter's process model: the mean, its Jacobian F, the noise Q, and P = F P F' + Q.

The x and y of a vector in the base frame are one complex number, x + iy. The equations use

    u, u_z    the up vector               g      gravity
    v, v_z    the IMU's velocity          psi    the step's turn about z, by the bank
    b_g       the gyro's bias             phi    the step's change of roll and pitch
    b_a, b_z  the accelerometer's bias    S      `mean_turn_back(psi)`
    m         the mounting's rotation     dV     the integral of the specific force
"""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.models.spatial import Vector
from kf_localization.motion.tilt.log import Integrals
from kf_localization.motion.tilt.state import (
    FORCE_BIAS,
    FORCE_BIAS_X,
    FORCE_BIAS_Y,
    FORCE_BIAS_Z,
    GRAVITY,
    GYRO_BIAS,
    GYRO_BIAS_X,
    GYRO_BIAS_Y,
    HEIGHT,
    IMU_VELOCITY,
    IMU_VELOCITY_X,
    IMU_VELOCITY_Y,
    IMU_VELOCITY_Z,
    MOUNT_OFFSET,
    MOUNT_PITCH,
    MOUNT_ROLL,
    MOUNT_ROTATION,
    MOUNT_X,
    MOUNT_Y,
    ODOM_HEIGHT,
    UP,
    UP_X,
    UP_Y,
    USUAL_SLOPE,
    GatheredMotion,
    Pair,
    TiltState,
    mean_turn_back,
    rotated_up,
    up_z,
)

_LEAST_RATE_NOISE = 2e-4
"""The gyro's noise beyond what its samples' scatter shows, rad/sqrt(s)."""
_LEAST_FORCE_NOISE = 4e-3
"""The accelerometer's noise beyond what its samples' scatter shows, m/s/sqrt(s)."""
_SCALE_ERROR = 0.02
"""The error of a step's rotation and change of velocity, as a share. No state holds a scale."""
_CROSS_TALK = 1e-3
"""How much of a turn about z leaks into the tilt, rad/sqrt(rad)."""
_FORCE_BIAS_WALK = 1e-3
"""The random walk of the accelerometer's bias along x and y, as while it warms, m/s^2/sqrt(s)."""
_FORCE_BIAS_Z_WALK = 5e-3
"""The same along z, m/s^2/sqrt(s). That bias also takes up the scale's error on gravity."""
_FORCE_Z_FACTOR = 4.0
"""The accelerometer's variance along z, where bumps act, over that measured along x and y."""
_MOUNT_WALK = 1e-4
"""The random walk of the mounting's rotation, as loads and tyres change, rad/sqrt(m)."""
_HEIGHT_NOISE = 0.004
"""The random walk of the height even on a smooth floor, m/sqrt(m)."""
_BUMP_LENGTH = 0.4
"""The distance over which the body's pitch need not be the slope of its path, m."""
_SLOPE_LENGTH = 15.0
"""The distance for which a slope that nothing measures is taken to last, m."""
_UNSEEN_ROUGHNESS = 2 * USUAL_SLOPE**2 / _SLOPE_LENGTH
"""The variance that such a slope gains, as a first-order Gauss-Markov process, rad^2/m."""
_HEAVE_NOISE = 0.1
"""What bumps that the samples miss add to the speed along z, m/s/sqrt(m)."""
_ROLL_PITCH_AXIS_SIGMA = 0.15
"""How far from the base frame's origin the body may roll and pitch, m."""
_TURN_AXIS_SIGMA = 0.06
"""How far from where it is taken to be the axis of a turn may lie, m."""
_SHORTEST_ACCELERATION = 0.1
"""A change of velocity is taken to last at least this long, s. Less would amplify its noise."""


class Readings(NamedTuple):
    """What an IMU has measured during one step of the tilt filter."""

    whole: Integrals
    """The integrals over the whole step."""
    first_half: Integrals
    """The integrals up to the middle of the step."""
    has_rates: bool
    """Whether the rates about x and y can be used."""
    shows_motion: bool
    """Whether the force is an accelerometer's, and not gravity's alone."""
    position: Vector
    """The IMU's position in the base frame as its mounting gives it, m."""


class TiltPrediction(NamedTuple):
    """The predicted state at a step's end, and what the IMU says of the motion within the step."""

    state: TiltState
    dt: float
    motion: GatheredMotion
    readings: Readings | None = None
    """None if no IMU covered the step. The fields below are then zero."""
    roll_pitch_change: complex = 0j
    """The body's rotation about its x and y, rad."""
    mean_velocity: complex = 0j
    """The base frame's mean velocity over the step, m/s."""
    mean_velocity_z: float = 0.0
    """The same along its z axis, m/s."""
    comparison_variance: float = 0.0
    """By how much that mean may differ from the wheels' with nothing wrong, (m/s)^2."""
    lever_velocity: complex = 0j
    """The IMU's velocity less the base frame's, which comes from the body's rotation, m/s."""

    @property
    def shows_motion(self) -> bool:
        """Whether the velocities come from an accelerometer."""
        return self.readings is not None and self.readings.shows_motion

    @property
    def velocity_variance(self) -> float:
        """The variance of the base frame's velocity, on the less certain axis, (m/s)^2."""
        P = self.state.P
        of_imu = max(P[IMU_VELOCITY_X, IMU_VELOCITY_X], P[IMU_VELOCITY_Y, IMU_VELOCITY_Y])
        turn_rate = self.motion.turn / self.dt
        of_lever = max(P[MOUNT_X, MOUNT_X], P[MOUNT_Y, MOUNT_Y]) * turn_rate**2
        return float(of_imu + of_lever)


class Strapdown(NamedTuple):
    """The IMU's motion over a step, as its readings give it."""

    roll_pitch_change: complex
    """The body's rotation about its x and y, rad."""
    up: complex
    """The up vector at the step's end."""
    mean_up: complex
    velocity: complex
    """The IMU's velocity at the step's end, m/s."""
    mean_velocity: complex
    velocity_z_change: float
    """What the IMU's velocity along z gains, m/s."""


def predict_with_imu(
    state: TiltState, motion: GatheredMotion, end: float, readings: Readings, lag_sigma: float
) -> TiltPrediction:
    """Predict to `end` by strapdown integration, with the turn about z from the bank.

    The wheels may be out of step with the IMU by about `lag_sigma` seconds.
    """
    dt = end - state.time
    strapdown = integrate(state, readings, motion.turn, dt)
    x = _predicted_mean(state, strapdown, motion.rise)
    F = process_jacobian(state, strapdown, motion, dt, has_rates=readings.has_rates)
    noise = _process_noise(state, strapdown, motion, readings, dt)
    P = F.dot(state.P).dot(F.T) + np.diag(noise)

    lever, lever_z = _lever_velocity(state, strapdown, readings.position, motion.turn, dt)
    base_velocity = strapdown.velocity - lever
    return TiltPrediction(
        state=state._replace(time=end, x=x, P=P, has_readings=True, base_velocity=base_velocity),
        dt=dt,
        motion=motion,
        readings=readings,
        roll_pitch_change=strapdown.roll_pitch_change,
        mean_velocity=strapdown.mean_velocity - lever,
        mean_velocity_z=state.x[IMU_VELOCITY_Z] + strapdown.velocity_z_change / 2 - lever_z,
        comparison_variance=_comparison_variance(
            state, strapdown, motion.turn, dt, lag_sigma, noise[IMU_VELOCITY_X]
        ),
        lever_velocity=lever,
    )


def predict_without_imu(state: TiltState, motion: GatheredMotion, end: float) -> TiltPrediction:
    """Predict to `end` with no readings: the slope stays put on the ground, and fades.

    The up vector is a first-order Gauss-Markov process over the distance rolled:

        u' = k exp(-i psi) u,   k = exp(-rolled / L),   Q = USUAL_SLOPE^2 (1 - k^2)
    """
    kept = math.exp(-motion.rolled / _SLOPE_LENGTH)
    up_by_up = cmath.rect(kept, -motion.turn)
    up = up_by_up * state.vector(UP)
    x = state.x.copy()
    x[UP_X], x[UP_Y] = up.real, up.imag
    x[HEIGHT] += motion.rise
    x[ODOM_HEIGHT] += motion.rise

    F = _assemble_jacobian(
        len(x),
        blocks={(UP, UP): up_by_up},
        gradients={(HEIGHT, UP): motion.travel, (ODOM_HEIGHT, UP): motion.travel},
    )
    noise = [0.0] * len(x)
    noise[UP_X] = noise[UP_Y] = USUAL_SLOPE**2 * (1 - kept * kept)
    noise[HEIGHT] = noise[ODOM_HEIGHT] = _height_noise(state, motion)
    P = F.dot(state.P).dot(F.T) + np.diag(noise)
    predicted = state._replace(time=end, x=x, P=P, has_readings=False)
    return TiltPrediction(predicted, end - state.time, motion)


def body_rotation(state: TiltState, delta_angle: complex, turn: float, dt: float) -> complex:
    """Return the body's rotation about its x and y, given the gyro's `delta_angle`, rad.

    A gyro that is mounted askew reads a part of the turn on those axes:

        phi = delta_angle - b_g dt - i m psi
    """
    return delta_angle - state.vector(GYRO_BIAS) * dt - 1j * state.vector(MOUNT_ROTATION) * turn


def integrate(state: TiltState, readings: Readings, turn: float, dt: float) -> Strapdown:
    """Integrate the readings over a step, in the base frame as it turns.

        v'   = exp(-i psi) v + S (dV - i m dV_z - (b_a + g mean(u)) dt)
        v_z' = v_z + dV_z + Im(conj(m) dV) - Im(conj(phi) mean(v)) - (b_z + g mean(u_z)) dt

    The terms in m rotate the readings into the base frame, and that in phi is -omega x v. Means
    are taken by Simpson's rule, since a robot can hit a bump or stop within a step.
    """
    whole = readings.whole
    first_half = readings.first_half
    half_turn = turn / 2

    # Attitude.
    rotation = half_rotation = 0j
    if readings.has_rates:
        rotation = body_rotation(state, whole.delta_angle, turn, dt)
        half_rotation = body_rotation(state, first_half.delta_angle, half_turn, dt / 2)
    start_up = state.vector(UP)
    middle_up = rotated_up(start_up, half_rotation, half_turn)
    end_up = rotated_up(start_up, rotation, turn)
    mean_up = (start_up + 4 * middle_up + end_up) / 6

    # Velocity along x and y.
    mount = state.vector(MOUNT_ROTATION)
    force_bias = state.vector(FORCE_BIAS)
    start_velocity = state.vector(IMU_VELOCITY)

    def velocity_after(part: Integrals, turn: float, dt: float, mean_up: complex) -> complex:
        measured = part.delta_velocity - 1j * mount * part.delta_velocity_z
        gained = measured - (force_bias + GRAVITY * mean_up) * dt
        return start_velocity * cmath.exp(-1j * turn) + gained * mean_turn_back(turn)

    middle_velocity = velocity_after(first_half, half_turn, dt / 2, (start_up + middle_up) / 2)
    end_velocity = velocity_after(whole, turn, dt, mean_up)
    mean_velocity = (start_velocity + 4 * middle_velocity + end_velocity) / 6

    # Velocity along z.
    measured_z = whole.delta_velocity_z + (mount.conjugate() * whole.delta_velocity).imag
    by_rotation = (rotation.conjugate() * mean_velocity).imag
    bias_and_gravity = (state.x[FORCE_BIAS_Z] + GRAVITY * up_z(mean_up)) * dt
    return Strapdown(
        roll_pitch_change=rotation,
        up=end_up,
        mean_up=mean_up,
        velocity=end_velocity,
        mean_velocity=mean_velocity,
        velocity_z_change=measured_z - by_rotation - bias_and_gravity,
    )


def _predicted_mean(state: TiltState, strapdown: Strapdown, rise: float) -> list[float]:
    """Return the state vector at the step's end. The IMU's errors stay as they are."""
    x = state.x.copy()
    x[UP_X], x[UP_Y] = strapdown.up.real, strapdown.up.imag
    x[IMU_VELOCITY_X], x[IMU_VELOCITY_Y] = strapdown.velocity.real, strapdown.velocity.imag
    x[IMU_VELOCITY_Z] += strapdown.velocity_z_change
    x[HEIGHT] += rise
    x[ODOM_HEIGHT] += rise
    return x


def process_jacobian(
    state: TiltState, strapdown: Strapdown, motion: GatheredMotion, dt: float, *, has_rates: bool
) -> Array:
    """Return F, the derivative of the predicted state by the last one, (n, n).

    It takes the specific force to be gravity's alone, dV = g u dt, which keeps the readings' noise
    out of F. It holds u_z constant, but for the derivative of v_z by u.
    """
    turn = motion.turn
    turn_back = cmath.exp(-1j * turn)
    mean_back = mean_turn_back(turn)
    mean_up_z = up_z(strapdown.mean_up)
    gravity_impulse = GRAVITY * dt

    # The gyro's bias and the mounting act through the rotation phi, if the rates are used.
    rotation_by_bias = -dt
    rotation_by_mount = -1j * turn
    up_by_rotation = velocity_z_by_rotation = 0j
    if has_rates:
        up_by_rotation = 1j * mean_up_z * mean_back
        velocity_z_by_rotation = 1j * strapdown.mean_velocity
    # The velocity feels gravity through the mean of u, which has half of the rotation in it.
    velocity_by_mean_up = -gravity_impulse * mean_back
    velocity_by_rotation = velocity_by_mean_up * up_by_rotation / 2
    # The mounting also turns the specific force from z into x and y, and back.
    velocity_by_mount = -1j * gravity_impulse * mean_up_z * mean_back
    velocity_z_by_mount = -1j * gravity_impulse * strapdown.mean_up

    blocks = {
        (UP, UP): turn_back,
        (UP, GYRO_BIAS): up_by_rotation * rotation_by_bias,
        (UP, MOUNT_ROTATION): up_by_rotation * rotation_by_mount,
        (IMU_VELOCITY, IMU_VELOCITY): turn_back,
        (IMU_VELOCITY, UP): velocity_by_mean_up * mean_back,
        (IMU_VELOCITY, GYRO_BIAS): velocity_by_rotation * rotation_by_bias,
        (IMU_VELOCITY, FORCE_BIAS): -dt * mean_back,
        (IMU_VELOCITY, MOUNT_ROTATION): (
            velocity_by_mount + velocity_by_rotation * rotation_by_mount
        ),
    }
    # The chain rule takes a gradient through a block by the block's transpose, its conjugate.
    gradients = {
        (IMU_VELOCITY_Z, UP): gravity_impulse * strapdown.mean_up / mean_up_z,
        (IMU_VELOCITY_Z, GYRO_BIAS): velocity_z_by_rotation * rotation_by_bias,
        (IMU_VELOCITY_Z, MOUNT_ROTATION): (
            velocity_z_by_mount + velocity_z_by_rotation * rotation_by_mount.conjugate()
        ),
        (HEIGHT, UP): motion.travel,
        (ODOM_HEIGHT, UP): motion.travel,
    }
    F = _assemble_jacobian(len(state.x), blocks, gradients)
    F[IMU_VELOCITY_Z, FORCE_BIAS_Z] = -dt
    return F


def _assemble_jacobian(
    size: int,
    blocks: Mapping[tuple[Pair, Pair], complex],
    gradients: Mapping[tuple[int, Pair], complex],
) -> Array:
    """Return the identity with some derivatives filled in, each keyed by (of what, by what).

    A block a + ib is the derivative of a pair by a pair, [[a, -b], [b, a]]. A gradient a + ib is
    that of a single state by a pair, [a, b].
    """
    F = np.eye(size)
    for ((row_x, row_y), (column_x, column_y)), block in blocks.items():
        F[row_x, column_x] = F[row_y, column_y] = block.real
        F[row_x, column_y] = -block.imag
        F[row_y, column_x] = block.imag
    for (row, (column_x, column_y)), gradient in gradients.items():
        F[row, column_x] = gradient.real
        F[row, column_y] = gradient.imag
    return F


def _process_noise(
    state: TiltState, strapdown: Strapdown, motion: GatheredMotion, readings: Readings, dt: float
) -> list[float]:
    """Return the diagonal of Q: the variance that each state gains in a step."""
    assert state.source
    priors = state.source.priors
    noise = [0.0] * len(state.x)

    if readings.has_rates:
        scale_error = _SCALE_ERROR * abs(strapdown.roll_pitch_change)
        of_up = readings.whole.angle_variance + scale_error**2
    else:
        of_up = _UNSEEN_ROUGHNESS * motion.rolled
    of_up += _LEAST_RATE_NOISE**2 * dt + _CROSS_TALK**2 * abs(motion.turn)
    of_up *= state.noise_scale
    noise[UP_X] = noise[UP_Y] = of_up

    start_velocity = state.vector(IMU_VELOCITY)
    gained = strapdown.velocity - start_velocity * cmath.exp(-1j * motion.turn)
    of_velocity = readings.whole.velocity_variance + (_SCALE_ERROR * abs(gained)) ** 2
    of_velocity += _LEAST_FORCE_NOISE**2 * dt
    of_velocity *= state.noise_scale
    noise[IMU_VELOCITY_X] = noise[IMU_VELOCITY_Y] = of_velocity
    noise[IMU_VELOCITY_Z] = (
        _FORCE_Z_FACTOR * of_velocity
        + _HEAVE_NOISE**2 * motion.rolled
        + of_up * abs(start_velocity) ** 2  # An error of the rotation turns the velocity upwards.
    )

    # An error whose prior is zero is not learned, so it must not walk.
    if priors.rate_bias:
        noise[GYRO_BIAS_X] = noise[GYRO_BIAS_Y] = priors.rate_bias_walk**2 * dt
    if priors.force_bias:
        noise[FORCE_BIAS_X] = noise[FORCE_BIAS_Y] = _FORCE_BIAS_WALK**2 * dt
        noise[FORCE_BIAS_Z] = _FORCE_BIAS_Z_WALK**2 * dt
    if priors.mount:
        noise[MOUNT_ROLL] = noise[MOUNT_PITCH] = _MOUNT_WALK**2 * motion.rolled
    noise[HEIGHT] = noise[ODOM_HEIGHT] = _height_noise(state, motion)
    return noise


def _height_noise(state: TiltState, motion: GatheredMotion) -> float:
    """Return the variance that a height gains from bumps, and from slip on a slope, m^2."""
    per_metre = _HEIGHT_NOISE**2 + state.ground.roughness * _BUMP_LENGTH**2
    return per_metre * motion.rolled + abs(motion.up) ** 2 * motion.forward_variance


def _lever_velocity(
    state: TiltState, strapdown: Strapdown, position: Vector, turn: float, dt: float
) -> tuple[complex, float]:
    """Return omega x r, which the body's rotation adds to the velocity of an IMU at r, m/s.

    Along x and y that is i (psi r - phi r_z) / dt, and along z it is Im(conj(phi) r) / dt.
    """
    forward, left, height = position
    arm = complex(forward, left) + state.vector(MOUNT_OFFSET)
    rotation = strapdown.roll_pitch_change
    return 1j * (turn * arm - rotation * height) / dt, (rotation.conjugate() * arm).imag / dt


def _comparison_variance(
    state: TiltState,
    strapdown: Strapdown,
    turn: float,
    dt: float,
    lag_sigma: float,
    velocity_noise: float,
) -> float:
    """Return the variance between the IMU's and the wheels' mean velocity that no state holds.

    It has three causes: a lag between the two while the robot accelerates, the IMU's noise within
    the step, and a rotation about another axis than the assumed one.
    """
    velocity_change = abs(strapdown.velocity - state.vector(IMU_VELOCITY))
    by_lag = lag_sigma * velocity_change / max(dt, _SHORTEST_ACCELERATION)
    of_noise = velocity_noise / 3  # A random walk's mean has a third of the variance of its end.
    by_roll_pitch = _ROLL_PITCH_AXIS_SIGMA * abs(strapdown.roll_pitch_change) / dt
    by_turn = _TURN_AXIS_SIGMA * turn / dt
    return by_lag**2 + of_noise + by_roll_pitch**2 + by_turn**2
