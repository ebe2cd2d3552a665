"""The tilt filter's models, against closed forms, exact rotations and finite differences."""

import cmath
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_localization.motion.tilt import correction
from kf_localization.motion.tilt import state as states
from kf_localization.motion.tilt.correction import MeasurementRow, VelocityAid, kalman_update
from kf_localization.motion.tilt.ground import Ground
from kf_localization.motion.tilt.height import altitude_row
from kf_localization.motion.tilt.log import Integrals, TiltLog, TiltSample
from kf_localization.motion.tilt.prediction import (
    Readings,
    integrate,
    predict_with_imu,
    predict_without_imu,
    process_jacobian,
)
from kf_localization.motion.tilt.state import (
    FIRST_WANDER,
    FORCE_BIAS,
    FORCE_BIAS_Z,
    GRAVITY,
    GYRO_BIAS,
    HEIGHT,
    IMU_VELOCITY,
    IMU_VELOCITY_X,
    IMU_VELOCITY_Z,
    MOUNT_OFFSET,
    MOUNT_ROTATION,
    ODOM_HEIGHT,
    UP,
    UP_X,
    USUAL_SLOPE,
    Altitude,
    GatheredMotion,
    TiltState,
)
from support.tilt_rig import LEARNED, Imu

DT = 0.2
SIZE = FIRST_WANDER + 1
ORIGIN = (0.0, 0.0, 0.0)
GROUPS = [
    UP,
    IMU_VELOCITY,
    (IMU_VELOCITY_Z,),
    GYRO_BIAS,
    FORCE_BIAS,
    (FORCE_BIAS_Z,),
    MOUNT_ROTATION,
    MOUNT_OFFSET,
    (HEIGHT,),
    (ODOM_HEIGHT,),
    (FIRST_WANDER,),
]


def state_with(values=None, variance=0.0):
    x = np.zeros(SIZE)
    for indices, value in (values or {}).items():
        x[list(indices)] = (value.real, value.imag)[: len(indices)]
    return TiltState(0.0, x.tolist(), variance * np.eye(SIZE), Imu(LEARNED))


def steady(force=0j, force_z=GRAVITY, rate=0j, has_rates=True, position=ORIGIN):
    whole, half = (Integrals(rate * t, force * t, force_z * t, 0.0, 0.0) for t in (DT, DT / 2))
    return Readings(whole, half, has_rates, True, position)


def predict(state, readings, turn=0.0, travel=0j):
    up = state.vector(UP)
    motion = GatheredMotion(up, travel, turn, rise=up.real * travel.real + up.imag * travel.imag)
    return predict_with_imu(state, motion, DT, readings, lag_sigma=0.0)


def differences(function, state):
    """Return the derivative of a function of the state, by central differences."""
    columns = []
    for nudge in 1e-6 * np.eye(SIZE):
        above, below = (state._replace(x=(state.x + each).tolist()) for each in (nudge, -nudge))
        columns.append(np.subtract(function(above), function(below)) / 2e-6)
    return np.transpose(columns)


def dense(rows):
    return np.array([[row.jacobian.get(index, 0.0) for index in range(SIZE)] for row in rows])


def expected_by(rows):
    return [-row.residual for row in rows]


def test_roll_and_pitch_are_those_of_rep_103():
    x, y, _ = Rotation.from_euler('xyz', (0.3, -0.4, 2.0)).inv().apply((0, 0, 1))
    assert states.roll_and_pitch(complex(x, y)) == pytest.approx((0.3, -0.4))


@pytest.mark.parametrize('turn', [0.0, 0.3, -2.0])
def test_the_mean_turn_back_is_that_of_a_quadrature(turn):
    shares = (np.arange(1000) + 0.5) / 1000
    mean = np.exp(-1j * turn * shares).mean()
    assert states.mean_turn_back(turn) == pytest.approx(mean, abs=1e-6)


def test_the_up_vector_never_tilts_beyond_fifty_degrees():
    assert abs(states.rotated_up(0.7 + 0j, -0.5j, 0.0)) == pytest.approx(
        math.sin(math.radians(50))
    )


def test_a_step_follows_an_exact_motion_with_biases_and_a_skewed_mounting():
    start = Rotation.from_euler('xyz', (0.1, -0.15, 0.0))
    rate, velocity, acceleration = (0.1, -0.08, 0.6), (1.0, 0.2, 0.1), (0.5, -0.3, 0.2)
    mount = Rotation.from_rotvec((0.01, -0.015, 0.0))
    log = TiltLog()
    for time in np.linspace(0, DT, 21):
        attitude = start * Rotation.from_rotvec(np.multiply(rate, time))
        force = (attitude * mount).inv().apply(np.add(acceleration, (0, 0, GRAVITY)))
        force += (0.1, -0.2, 0.3)
        gyro = mount.inv().apply(rate) + np.array((0.02, 0.03, 0.0))
        log.add(TiltSample(time, complex(*gyro[:2]), complex(*force[:2]), force[2], ORIGIN))
    up, in_base = start.inv().apply([(0, 0, 1), velocity])
    state = state_with(
        {
            UP: complex(*up[:2]),
            IMU_VELOCITY: complex(*in_base[:2]),
            (IMU_VELOCITY_Z,): in_base[2],
            GYRO_BIAS: 0.02 + 0.03j,
            FORCE_BIAS: 0.1 - 0.2j,
            (FORCE_BIAS_Z,): 0.3,
            MOUNT_ROTATION: 0.01 - 0.015j,
        }
    )
    readings = Readings(log.between(0, DT), log.between(0, DT / 2), True, True, ORIGIN)
    after = predict(state, readings, turn=0.6 * DT).state
    up, in_base = attitude.inv().apply([(0, 0, 1), np.multiply(acceleration, DT) + velocity])
    assert after.vector(UP) == pytest.approx(complex(*up[:2]), abs=1e-4)
    # The model leaves out the rotation of the velocity along z into x and y, which is 1 mm/s here.
    assert after.vector(IMU_VELOCITY) == pytest.approx(complex(*in_base[:2]), abs=2e-3)
    assert after.x[IMU_VELOCITY_Z] == pytest.approx(in_base[2], abs=1e-3)


def test_a_steady_acceleration_on_a_slope_is_integrated_exactly():
    sine, cosine = math.sin(0.3), math.cos(0.3)
    state = state_with({UP: sine, IMU_VELOCITY: 1.0})
    prediction = predict(state, steady(GRAVITY * sine + 0.5, GRAVITY * cosine))
    assert prediction.state.base_velocity == pytest.approx(1.0 + 0.5 * DT)
    assert prediction.mean_velocity == pytest.approx(1.0 + 0.5 * DT / 2)
    assert prediction.mean_velocity_z == pytest.approx(0.0)


def test_on_a_circle_an_imu_off_the_centre_gives_the_base_frames_steady_velocity():
    speed, turn_rate, arm = 1.5, 0.8, 0.4 + 0.2j
    velocity = speed + 1j * turn_rate * arm
    readings = steady(1j * turn_rate * velocity, position=(arm.real, arm.imag, 0.5))
    prediction = predict(state_with({IMU_VELOCITY: velocity}), readings, turn_rate * DT)
    assert prediction.state.vector(IMU_VELOCITY) == pytest.approx(velocity)
    assert prediction.mean_velocity == pytest.approx(speed)


@pytest.mark.parametrize('has_rates', [True, False])
@pytest.mark.parametrize(
    ('up', 'turn', 'share'),
    [(0j, 0.0, 1e-6), (0.15 - 0.1j, 0.0, 0.04), (0.15 - 0.1j, 0.2, 0.12)],
    ids=['level', 'on a slope', 'turning on a slope'],
)
def test_each_block_of_the_process_jacobian_agrees_with_finite_differences(
    up, turn, share, has_rates
):
    """F is exact on the level. Elsewhere it drops terms that are a small share of each block."""
    state, travel = state_with({UP: up, IMU_VELOCITY: 1.0 + 0.4j}), 0.2 + 0.08j
    mean_up = up * cmath.exp(-0.5j * turn)
    readings = steady(GRAVITY * mean_up, GRAVITY * states.up_z(up), has_rates=has_rates)
    strapdown = integrate(state, readings, turn, DT)
    motion = GatheredMotion(up, travel, turn)
    F = process_jacobian(state, strapdown, motion, DT, has_rates=has_rates)
    numerical = differences(lambda each: predict(each, readings, turn, travel).state.x, state)
    for rows in GROUPS:
        for columns in GROUPS:
            block = np.ix_(rows, columns)
            error = np.linalg.norm(F[block] - numerical[block])
            allowed = share * np.linalg.norm(numerical[block]) + 1e-8
            if (rows, columns) == ((IMU_VELOCITY_Z,), GYRO_BIAS):
                # F leaves out that a rotation on a slope changes gravity along z within the step.
                allowed += GRAVITY * DT**2 * abs(up) / 2
            assert error <= allowed, (rows, columns)


def test_the_covariance_carries_an_error_of_tilt_into_the_velocity():
    state = state_with()
    quiet = predict(state, steady()).state.P
    state.P[UP_X, UP_X] = 0.01
    gained = predict(state, steady()).state.P - quiet
    assert gained[IMU_VELOCITY_X, IMU_VELOCITY_X] == pytest.approx(0.01 * (GRAVITY * DT) ** 2)
    assert gained[IMU_VELOCITY_X, UP_X] == pytest.approx(-0.01 * GRAVITY * DT)


def test_with_no_imu_a_slope_stays_put_on_the_ground_and_fades_to_the_usual_one():
    state = state_with({UP: 0.2}, variance=USUAL_SLOPE**2)
    motion = GatheredMotion(turn=math.pi / 2, rise=0.7, rolled=15.0)
    after = predict_without_imu(state, motion, DT).state
    # After a quarter turn to the left, uphill is to the right.
    assert after.vector(UP) == pytest.approx(-0.2j / math.e)
    assert after.P[UP_X, UP_X] == pytest.approx(USUAL_SLOPE**2)
    assert after.x[HEIGHT] == after.x[ODOM_HEIGHT] == 0.7


def test_the_rows_of_a_step_agree_with_finite_differences_through_the_prediction():
    """The rows are by the predicted state, so by the last state their derivative is H F."""
    turn = 0.02
    state, readings = state_with(), steady()

    def rows(each):
        prediction = predict(each, readings, turn)
        return [
            *correction.velocity_rows(prediction, VelocityAid(0j, 1.0, 1.0)),
            correction.no_vertical_velocity_row(prediction),
            *correction.smooth_ground_rows(prediction, readings),
        ]

    F = differences(lambda each: predict(each, readings, turn).state.x, state)
    analytical = dense(rows(state)) @ F
    numerical = differences(lambda each: expected_by(rows(each)), state)
    velocity_by_gyro_bias = np.ix_((0, 1), GYRO_BIAS)
    # H leaves out how the tilt changes within the step, which is of the order g dt^2 / 6.
    assert np.abs(numerical[velocity_by_gyro_bias]).max() == pytest.approx(
        GRAVITY * DT**2 / 6, rel=0.01
    )
    analytical[velocity_by_gyro_bias] = numerical[velocity_by_gyro_bias]
    np.testing.assert_allclose(analytical, numerical, rtol=0.01, atol=0.015)


def test_the_rows_of_gravity_agree_with_finite_differences():
    state = state_with({UP: 0.1 - 0.2j, MOUNT_ROTATION: 0.02j})

    def rows(each):
        return correction.gravity_rows(each, 1.0 - 2.0j, 9.5, variance=1.0)

    numerical = differences(lambda each: expected_by(rows(each)), state)
    np.testing.assert_allclose(dense(rows(state)), numerical, atol=1e-8)


def test_an_altitude_is_that_of_the_rotated_antenna_with_a_true_jacobian():
    attitude, mount, travel = Rotation.from_euler('xy', (0.2, -0.3)), (0.4, -0.3, 1.2), 0.2 + 0.1j
    up = complex(*attitude.inv().apply((0, 0, 1))[:2])
    state = state_with({UP: up, (HEIGHT,): 5.0, (FIRST_WANDER,): 0.25})

    def rows(each):
        up = each.vector(UP)
        motion = GatheredMotion(up, travel, rise=up.real * travel.real + up.imag * travel.imag)
        return [altitude_row(each, motion, Altitude(0.0, 0.0, 1.0), mount, FIRST_WANDER)]

    _, _, above = attitude.apply(np.add(mount, (travel.real, travel.imag, 0.0)))
    assert expected_by(rows(state)) == pytest.approx([5.25 + above])
    numerical = differences(lambda each: expected_by(rows(each)), state)
    np.testing.assert_allclose(dense(rows(state)), numerical, atol=1e-8)


def test_an_axis_of_which_nothing_is_known_has_no_row():
    prediction = predict(state_with(), steady())
    (row,) = correction.velocity_rows(prediction, VelocityAid(0.3 + 0.7j, math.inf, 1.0))
    assert row.residual == pytest.approx(0.7)


def test_the_update_is_kalmans_but_leaves_the_height_in_odom():
    state = state_with(variance=4.0)
    state.P[HEIGHT, ODOM_HEIGHT] = state.P[ODOM_HEIGHT, HEIGHT] = 2.0
    after, nis = kalman_update(state, [MeasurementRow(1.0, {HEIGHT: 1.0}, variance=1.0)])
    assert nis == pytest.approx([1 / 5])
    assert (after.x[HEIGHT], after.P[HEIGHT, HEIGHT]) == pytest.approx((4 / 5, 4 / 5))
    assert (after.x[ODOM_HEIGHT], after.P[ODOM_HEIGHT, ODOM_HEIGHT]) == (0.0, 4.0)
    assert after.P[HEIGHT, ODOM_HEIGHT] == pytest.approx(2 / 5)


def test_an_outlier_is_fused_as_if_it_were_at_four_sigmas():
    row = MeasurementRow(40.0, {HEIGHT: 1.0}, variance=3.0)
    after, nis = kalman_update(state_with(variance=1.0), [row])
    assert nis == pytest.approx([400.0])
    assert after.x[HEIGHT] == pytest.approx(40.0 / 10.0**2)


def test_the_log_integrates_a_ramp_in_any_order_and_holds_its_last_sample():
    log = TiltLog()
    for time in (0.0, 0.2, 0.1, 0.4, 0.3, 0.3):
        log.add(TiltSample(time, 1j * time, complex(2 * time), 9.0, ORIGIN))
    assert log.between(0.1, 0.4)[:3] == pytest.approx((0.075j, 0.15, 2.7))
    assert log.between(0.4, 0.6)[:3] == pytest.approx((0.08j, 0.16, 1.8))
    assert log.between(0.4, 0.7) is None


def test_the_log_measures_white_noise():
    log, sigma = TiltLog(), 0.02
    for count, (x, y) in enumerate(np.random.default_rng(1).normal(0, sigma, (2001, 2))):
        log.add(TiltSample(count / 100, complex(x, y), 0j, GRAVITY, ORIGIN))
    assert log.rate_variance == pytest.approx(sigma**2, rel=0.1)
    assert log.between(0, 20).angle_variance == pytest.approx(2000 * (sigma / 100) ** 2, rel=0.1)


def test_bumps_count_as_roughness_and_a_hills_curve_as_undulation():
    bumpy = hilly = Ground()
    for count in range(500):
        bumpy = bumpy.after(0.01j * (-1) ** count, rolled=0.1, gyro_variance=0.0)
        hilly = hilly.after(0.01j, rolled=0.1, gyro_variance=0.0)
    assert bumpy.roughness == hilly.roughness == pytest.approx(0.01**2 / 2 / 0.1)
    # The recent change is a geometric series.
    assert bumpy.undulation == pytest.approx((0.01 / (1 + math.exp(-0.1))) ** 2, rel=1e-3)
    assert hilly.undulation == pytest.approx((0.01 / (1 - math.exp(-0.1))) ** 2, rel=1e-3)
