"""The tilt filter's measurement models, and its Kalman update.

A step is corrected by the robot's velocity, or by gravity if the IMU shows no motion, and by two
constraints of a robot on the ground. The x and y of a vector in the base frame are one complex
number, x + iy. The letters are those of prediction.py.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.layout import Gradient
from kf_localization.motion.tilt.prediction import Readings, TiltPrediction
from kf_localization.motion.tilt.state import (
    FORCE_BIAS,
    FORCE_BIAS_Z,
    GRAVITY,
    GYRO_BIAS,
    GYRO_BIAS_X,
    IMU_VELOCITY,
    IMU_VELOCITY_X,
    IMU_VELOCITY_XYZ,
    IMU_VELOCITY_Y,
    IMU_VELOCITY_Z,
    MOUNT_OFFSET,
    MOUNT_ROLL,
    MOUNT_ROTATION,
    ODOM_HEIGHT,
    STEEPEST,
    UP,
    UP_X,
    UP_Y,
    Pair,
    TiltState,
)

BOUNCE_SIGMA = 0.03
"""The speed along z of a body that bounces on its tyres, m/s."""
_GATE = 16.0
"""The NIS beyond which a residual is an outlier (four sigmas), and counts for less."""
_GRAVITY_SIGMA = 0.015
"""The error of a tilt by an orientation, or by a force that is taken for gravity, rad."""
_GRAVITY_ERROR_LASTS = 1.0
"""For how long that error stays the same, s. Shorter steps share one measurement's weight."""
_CENTRIPETAL_SHARE = 0.5
"""The share of a turn's centripetal acceleration that such a tilt may have taken for gravity."""
_GROUND_MARGIN = 2.0
"""A factor on the ground's variance, which was learned elsewhere than where it is used."""
_GYRO_MARGIN = 2.0
"""A factor on the gyro's variance there. More learns the biases more slowly, and more safely."""
_TYRE_FLEX = 2e-3
"""What a turn tilts a body by on its tyres, rad/sqrt(rad)."""
_LEAST_ROTATION_VARIANCE = 1e-7
"""It keeps the ground's constraint from being exact for a noiseless gyro at rest, rad^2/s."""
_NOISE_MEMORY = 5.0
"""The time over which a change of the IMU's noise is followed, s."""
_LONGEST_NOISE_STEP = 1.0
"""A longer step counts for only this long towards the noise, s."""
_LARGEST_COUNTED_NIS = 6.0
"""A larger NIS counts as this towards the noise, so that one jolt changes it little."""
_LARGEST_NOISE_SCALE = 1e4
"""The limit of the factor on the IMU's variances, which is a hundred times its sigmas."""


class VelocityAid(NamedTuple):
    """A measurement of the base frame's mean velocity over a step, such as the wheels give."""

    velocity: complex
    """Forward and to the left, m/s."""
    forward_variance: float
    """In (m/s)^2. It is infinite if nothing is known along that axis."""
    left_variance: float
    on_the_ground: bool = True
    """Whether the constraints of a robot that rolls on the ground hold."""


NO_AID = VelocityAid(0j, forward_variance=math.inf, left_variance=math.inf, on_the_ground=False)


class MeasurementRow(NamedTuple):
    """A scalar measurement z = h(x) + noise, linearised at the state."""

    residual: float
    """z - h(x)."""
    jacobian: Gradient
    """The row of H: the derivative of h by each state that it depends on."""
    variance: float
    """The variance of the noise."""


def correct(prediction: TiltPrediction, aid: VelocityAid) -> TiltState:
    """Return the state at the end of a step, corrected by all that was measured during it."""
    state = prediction.state
    readings = prediction.readings
    if readings is None:
        return state

    constraint_rows = []
    if readings.shows_motion:
        sensor_rows = velocity_rows(prediction, aid)
        if aid.on_the_ground:
            constraint_rows.append(no_vertical_velocity_row(prediction))
    else:
        sensor_rows = _gravity_only_rows(prediction, readings, aid)
    if aid.on_the_ground and readings.has_rates:
        constraint_rows += smooth_ground_rows(prediction, readings)
    rows = sensor_rows + constraint_rows
    if not rows:
        return state

    corrected, nis = kalman_update(state, rows)
    if not readings.shows_motion:
        corrected = _with_imu_velocity(corrected, aid.velocity + prediction.lever_velocity)

    ground = state.ground
    if readings.has_rates:
        ground = ground.after(
            prediction.roll_pitch_change, prediction.motion.rolled, readings.whole.angle_variance
        )
    # The update has moved the IMU's offset, and with it what a turn adds to the IMU's velocity.
    offset_change = corrected.vector(MOUNT_OFFSET) - state.vector(MOUNT_OFFSET)
    lever = prediction.lever_velocity + 1j * offset_change * prediction.motion.turn / prediction.dt
    return corrected._replace(
        noise_scale=_adapted_noise_scale(state, nis[: len(sensor_rows)], prediction.dt),
        ground=ground,
        base_velocity=corrected.vector(IMU_VELOCITY) - lever,
    )


def kalman_update(
    state: TiltState, rows: Sequence[MeasurementRow]
) -> tuple[TiltState, list[float]]:
    """Fuse k independent measurements; return the corrected state, and the NIS of each.

        S = H P H' + R    (k, k)
        K = P H' S^-1     (n, k)
        x = x + K residual,   P = P - K H P

    An outlier's diagonal element of S is raised until its NIS is at the gate.
    """
    H = np.zeros((len(rows), len(state.x)))
    for i, row in enumerate(rows):
        for index, derivative in row.jacobian.items():
            H[i, index] = derivative
    HP = H.dot(state.P)
    S = HP.dot(H.T)
    nis = []
    for i, row in enumerate(rows):
        innovation_variance = S.item(i, i) + row.variance
        nis.append(row.residual**2 / innovation_variance)
        S[i, i] = innovation_variance * max(nis[i] / _GATE, 1.0)
    K = np.linalg.solve(S, HP).T
    change = K.dot([row.residual for row in rows])
    P = state.P - K.dot(HP)

    # A Schmidt update: the height in `odom` and its variance stay, and only its covariances move.
    change[ODOM_HEIGHT] = 0.0
    P[ODOM_HEIGHT, ODOM_HEIGHT] = state.P[ODOM_HEIGHT, ODOM_HEIGHT]
    x = (change + state.x).tolist()
    tilt = math.hypot(x[UP_X], x[UP_Y])
    if tilt > STEEPEST:
        x[UP_X] *= STEEPEST / tilt
        x[UP_Y] *= STEEPEST / tilt
    return state._replace(x=x, P=(P + P.T) / 2), nis


def _vector_rows(
    residual: complex, blocks: Mapping[Pair, complex], variance_x: float, variance_y: float
) -> list[MeasurementRow]:
    """Return the rows along x and y of a measured vector, without one of infinite variance.

    A block a + ib is the vector's derivative by a pair of states, [[a, -b], [b, a]].
    """
    jacobian_x: Gradient = {}
    jacobian_y: Gradient = {}
    for (column_x, column_y), block in blocks.items():
        jacobian_x[column_x] = jacobian_y[column_y] = block.real
        jacobian_x[column_y] = -block.imag
        jacobian_y[column_x] = block.imag
    rows = []
    if variance_x < math.inf:
        rows.append(MeasurementRow(residual.real, jacobian_x, variance_x))
    if variance_y < math.inf:
        rows.append(MeasurementRow(residual.imag, jacobian_y, variance_y))
    return rows


def velocity_rows(prediction: TiltPrediction, aid: VelocityAid) -> list[MeasurementRow]:
    """Return the measurement of the base frame's mean velocity over the step.

    The residual uses the integrated mean. For H, the mean is the velocity at the step's end, less
    half of what the step has added, less the lever's part for an IMU at r:

        h = v - (dV - (i g m + b_a + g u) dt) / 2 - i psi r / dt
    """
    half_dt = prediction.dt / 2
    blocks = {
        IMU_VELOCITY: 1.0,
        UP: GRAVITY * half_dt,
        FORCE_BIAS: half_dt,
        MOUNT_ROTATION: 1j * GRAVITY * half_dt,
        MOUNT_OFFSET: -1j * prediction.motion.turn / prediction.dt,
    }
    return _vector_rows(
        aid.velocity - prediction.mean_velocity,
        blocks,
        variance_x=aid.forward_variance + prediction.comparison_variance,
        variance_y=aid.left_variance + prediction.comparison_variance,
    )


def no_vertical_velocity_row(prediction: TiltPrediction) -> MeasurementRow:
    """Return the constraint that the base frame does not move along its own z, but to bounce.

    As in `velocity_rows`, the mean is 0 = h = v_z + b_z dt / 2 + terms that H leaves out.
    """
    return MeasurementRow(
        residual=-prediction.mean_velocity_z,
        jacobian={IMU_VELOCITY_Z: 1.0, FORCE_BIAS_Z: prediction.dt / 2},
        variance=BOUNCE_SIGMA**2 + prediction.comparison_variance,
    )


def gravity_rows(
    state: TiltState, specific_force: complex, specific_force_z: float, variance: float
) -> list[MeasurementRow]:
    """Return the measurement that a specific force f is gravity's alone; `variance` is in rad^2.

    It is f / g = h = u + b_a / g + i m f_z / g.
    """
    by_mount = 1j * specific_force_z / GRAVITY
    expected = (
        state.vector(UP)
        + state.vector(FORCE_BIAS) / GRAVITY
        + by_mount * state.vector(MOUNT_ROTATION)
    )
    blocks = {UP: 1.0, FORCE_BIAS: 1 / GRAVITY, MOUNT_ROTATION: by_mount}
    return _vector_rows(specific_force / GRAVITY - expected, blocks, variance, variance)


def _gravity_only_rows(
    prediction: TiltPrediction, readings: Readings, aid: VelocityAid
) -> list[MeasurementRow]:
    """Return the measurement of the tilt at a step's end, by an IMU that shows no motion."""
    dt = prediction.dt
    whole = readings.whole
    # With f1 and f2 the means over the step's halves, the force at its end is f2 + (f2 - f1) / 2.
    force_at_end = (3 * whole.delta_velocity - 4 * readings.first_half.delta_velocity) / dt
    centripetal = abs(aid.velocity) * prediction.motion.turn / dt
    variance = _GRAVITY_SIGMA**2 + (_CENTRIPETAL_SHARE * centripetal / GRAVITY) ** 2
    variance *= max(_GRAVITY_ERROR_LASTS / dt, 1.0)
    return gravity_rows(prediction.state, force_at_end, whole.delta_velocity_z / dt, variance)


def smooth_ground_rows(prediction: TiltPrediction, readings: Readings) -> list[MeasurementRow]:
    """Return the constraint that the body rotates only about its own z axis, but for bumps.

        0 = h = phi = delta_angle - b_g dt - i m psi

    At rest that shows the gyro's biases, and in a turn how the IMU is mounted.
    """
    dt = prediction.dt
    turn = prediction.motion.turn
    ground = prediction.state.ground
    variance = (
        _GROUND_MARGIN * max(ground.undulation, ground.roughness) * prediction.motion.rolled
        + _TYRE_FLEX**2 * abs(turn)
        + _GYRO_MARGIN * readings.whole.angle_variance
        + _LEAST_ROTATION_VARIANCE * dt
    )
    # A rotation that no bias or mounting could explain is a bump, however smooth the ground was.
    P = prediction.state.P
    explicable = dt * dt * P[GYRO_BIAS_X, GYRO_BIAS_X] + turn * turn * P[MOUNT_ROLL, MOUNT_ROLL]
    rotation_squared = abs(prediction.roll_pitch_change) ** 2
    is_bump = rotation_squared > _GATE * (variance + explicable)
    if is_bump:
        variance += _GATE * rotation_squared
    blocks = {GYRO_BIAS: -dt, MOUNT_ROTATION: -1j * turn}
    return _vector_rows(-prediction.roll_pitch_change, blocks, variance, variance)


def _adapted_noise_scale(state: TiltState, nis: Sequence[float], dt: float) -> float:
    """Return the factor on the IMU's noise: it grows while the NIS is above 1, and else sinks."""
    excess = 0.0
    for each in nis:
        excess += min(each, _LARGEST_COUNTED_NIS) - 1
    scale = state.noise_scale * math.exp(excess * min(dt, _LONGEST_NOISE_STEP) / _NOISE_MEMORY)
    return min(max(scale, 1.0), _LARGEST_NOISE_SCALE)


def _with_imu_velocity(state: TiltState, velocity: complex) -> TiltState:
    """Set a velocity that no accelerometer carries, to be ready if one shows motion again."""
    x = state.x.copy()
    x[IMU_VELOCITY_X], x[IMU_VELOCITY_Y] = velocity.real, velocity.imag
    x[IMU_VELOCITY_Z] = 0.0
    P = state.P.copy()
    P[IMU_VELOCITY_XYZ, :] = P[:, IMU_VELOCITY_XYZ] = 0.0
    P[IMU_VELOCITY_XYZ, IMU_VELOCITY_XYZ] = BOUNCE_SIGMA**2
    return state._replace(x=x, P=P)


def inflate_velocity(state: TiltState, variance: float) -> TiltState:
    """Return a state with `variance` added to the velocity's on every axis, (m/s)^2."""
    P = state.P.copy()
    P[IMU_VELOCITY_XYZ, IMU_VELOCITY_XYZ] += variance
    return state._replace(P=P)


def yielding_to_aid(prediction: TiltPrediction, variance: float) -> TiltPrediction:
    """Return a prediction whose velocity is so unsure that an aid moves it, and not the tilt."""
    return prediction._replace(state=inflate_velocity(prediction.state, variance))


def blaming_the_bias(
    prediction: TiltPrediction, speed_error: float, duration: float
) -> TiltPrediction:
    """Return a prediction that yields to the aid, after it has differed from it for too long.

    A change of the accelerometer's bias by speed_error / duration would explain the difference,
    so the bias becomes that much less sure.
    """
    state = inflate_velocity(prediction.state, speed_error**2)
    if state.source and state.source.priors.force_bias:
        state.P[FORCE_BIAS, FORCE_BIAS] += (speed_error / duration) ** 2  # P is a fresh copy.
    return prediction._replace(state=state)
