"""The tilt filter's state at the start, and when an IMU's readings begin or resume.

The x and y of a vector in the base frame are one complex number, x + iy.
"""

import math
from collections.abc import Mapping

import numpy as np

from kf_localization.estimator.startup import Inheritance
from kf_localization.motion.tilt.correction import gravity_rows, kalman_update
from kf_localization.motion.tilt.prediction import Readings
from kf_localization.motion.tilt.state import (
    FIRST_WANDER,
    FORCE_BIAS,
    FORCE_BIAS_Z,
    GRAVITY,
    GYRO_BIAS,
    HEIGHT,
    IMU_VELOCITY,
    IMU_VELOCITY_X,
    IMU_VELOCITY_Y,
    IMU_VELOCITY_Z,
    MOUNT_OFFSET,
    MOUNT_ROTATION,
    ODOM_HEIGHT,
    STATES,
    UNKNOWN_VARIANCE,
    UP,
    USUAL_SLOPE,
    TiltSource,
    TiltState,
)

_ORIGIN_VARIANCE = 1e-6
"""The variance of a height that is zero by definition, m^2."""
_UP_SIGMA = 0.4
"""The prior of the up vector on each axis. It is wide, so that the first reading decides."""
_VELOCITY_SIGMA = 1.0
"""The prior of the IMU's velocity along x and y, m/s. It is wide, so that the aid decides."""
_VELOCITY_Z_SIGMA = 0.3
"""The same along z, where a robot on the ground moves less, m/s."""
_FORCE_BIAS_Z_FACTOR = 4.0
"""A factor on the bias's prior along z, where it also takes up scale error and local gravity."""
_MOUNT_OFFSET_SIGMA = 0.3
"""The prior of the IMU's offset, m. Many have a transform that is only roughly right, or none."""
_FIRST_FORCE_SIGMA = 0.08
"""The error of a first tilt by the accelerometer of a robot that stands, rad."""
_FIRST_ORIENTATION_SIGMA = 0.01
"""The error of a first tilt by an orientation, which the IMU has filtered already, rad."""
_RESTART_SHARE = 0.02
"""The share of its prior variance that a mounting regains between runs, as loads change."""
_SAVED_MOUNT_SIGMAS = 10.0
"""A saved mounting is clipped to this many sigmas of its prior, in case the file is wrong."""


def initial_state(time: float, altitude_sensors: int) -> TiltState:
    """Return the state before any measurement: level, and at a height of zero."""
    size = FIRST_WANDER + altitude_sensors
    P = np.zeros((size, size))
    P[UP, UP] = USUAL_SLOPE**2
    P[ODOM_HEIGHT, ODOM_HEIGHT] = _ORIGIN_VARIANCE
    P[HEIGHT, HEIGHT] = UNKNOWN_VARIANCE if altitude_sensors else _ORIGIN_VARIANCE
    return TiltState(time, [0.0] * size, P)


def with_new_imu(state: TiltState, source: TiltSource, inherited: Inheritance) -> TiltState:
    """Return a state with the IMU's errors at their priors, but for a mounting that was saved."""
    priors = source.priors
    sigmas = {
        GYRO_BIAS: priors.rate_bias,
        FORCE_BIAS: priors.force_bias,
        (FORCE_BIAS_Z,): _FORCE_BIAS_Z_FACTOR * priors.force_bias,
        MOUNT_ROTATION: priors.mount,
        MOUNT_OFFSET: _MOUNT_OFFSET_SIGMA,
    }
    state = _reset(state, sigmas)._replace(source=source)

    saved_names = list(inherited.calibration)
    for index in MOUNT_ROTATION:
        name = f'{source.name}.{STATES.name_of(index)}'
        prior_variance = state.P[index, index]
        if name in saved_names and prior_variance:
            limit = _SAVED_MOUNT_SIGMAS * math.sqrt(prior_variance)
            row = saved_names.index(name)
            saved_variance = inherited.calibration_covariance[row, row]
            state.x[index] = float(np.clip(inherited.calibration[name], -limit, limit))
            state.P[index, index] = saved_variance + _RESTART_SHARE * prior_variance
    return state


def levelled_by_gravity(
    state: TiltState, readings: Readings, velocity: complex, dt: float
) -> TiltState:
    """Start tilt and velocity afresh, from a step's mean specific force and a known velocity."""
    sigmas = {UP: _UP_SIGMA, IMU_VELOCITY: _VELOCITY_SIGMA, (IMU_VELOCITY_Z,): _VELOCITY_Z_SIGMA}
    state = _reset(state, sigmas)
    state.x[IMU_VELOCITY_X], state.x[IMU_VELOCITY_Y] = velocity.real, velocity.imag

    specific_force = readings.whole.delta_velocity / dt
    specific_force_z = readings.whole.delta_velocity_z / dt
    if readings.shows_motion:
        variance = _FIRST_FORCE_SIGMA**2
        if velocity:  # On the move, all of the seeming tilt may be acceleration.
            variance += abs(specific_force / GRAVITY) ** 2
    else:
        variance = _FIRST_ORIENTATION_SIGMA**2
    rows = gravity_rows(state, specific_force, specific_force_z, variance)
    levelled, _ = kalman_update(state, rows)
    return levelled


def _reset(state: TiltState, sigmas: Mapping[tuple[int, ...], float]) -> TiltState:
    """Return a copy in which groups of states are zero, with a sigma each and no correlation."""
    x = state.x.copy()
    P = state.P.copy()
    for indices, sigma in sigmas.items():
        for index in indices:
            x[index] = 0.0
            P[index, :] = P[:, index] = 0.0
            P[index, index] = sigma**2
    return state._replace(x=x, P=P)
