import dataclasses
import json
import math
import re
import subprocess
import sys

import numpy as np
import pytest

from kf_localization.drives import drive_of
from kf_localization.drives.kinematics import two_sides
from kf_localization.drives.settings import DriveSettings
from kf_localization.filters import (
    ExtendedKalmanFilter,
    KalmanBucyFilter,
    KalmanFilter,
    RecursiveLeastSquares,
    RecursiveMean,
    fuse,
    rts_smooth,
    uncertainty_ellipse,
)
from kf_localization.models.planar import arc_jacobian, full_matrix
from kf_localization.parameters.schema import Settings
from support import ROOT

EXAMPLES = json.loads((ROOT / 'test/filters/worked_examples.json').read_text())


def stepped(kf, update):
    prior = {'x_prior': kf.x, 'P_prior': kf.P}
    return {**prior, **dataclasses.asdict(update())}


def linear(x0, P0, u, z, **model):
    kf = KalmanFilter(x0, P0, **model)
    kf.predict(u)
    return stepped(kf, lambda: kf.update(z))


def pendulum(dt, t, x0, P0, Q, R, z):
    kf = ExtendedKalmanFilter(x0, P0)
    kf.predict(
        lambda x: [x[0] + dt * x[1], x[1] - dt * math.cos(x[0]) + 0.4 * dt * math.sin(t)],
        lambda x: [[1, dt], [dt * math.sin(x[0]), 1]],
        Q,
    )
    return stepped(kf, lambda: kf.update(z, lambda x: x, np.eye(2), R))


def differential(wheel_radius, wheel_separation, right_rate, left_rate, dt, x0, P0, Q, R, z):
    travel = np.multiply([left_rate, right_rate], wheel_radius * dt)
    d, _, turn = two_sides(wheel_separation).twist(travel)
    kf = ExtendedKalmanFilter(x0, P0)
    kf.predict(
        lambda x: np.add(x, [d * math.cos(x[2]), d * math.sin(x[2]), turn]),
        lambda x: [[1, 0, -d * math.sin(x[2])], [0, 1, d * math.cos(x[2])], [0, 0, 1]],
        Q,
    )
    return stepped(kf, lambda: kf.update(z, lambda x: x, np.eye(3), R))


def control_noise(wheel_radius, wheel_separation, dt, yaw, sigma):
    drive, step = two_sides(wheel_separation), wheel_radius * dt
    rotation = np.array(arc_jacobian(yaw, (0, 0, 0)))
    G = rotation @ np.array(drive.columns[::-1]).T * step
    noise = full_matrix(drive.covariance((np.array(sigma[::-1]) * step) ** 2))
    return {'G': G, 'Q': rotation @ noise @ rotation.T}


def mecanum(wheel_radius, wheelbase, wheel_separation, **rates):
    order = ('front_left', 'rear_left', 'front_right', 'rear_right')
    drive = DriveSettings(type='mecanum', wheel_separation=wheel_separation, wheelbase=wheelbase)
    drive.left_wheel_names, drive.right_wheel_names = order[:2], order[2:]
    kinematics = drive_of(Settings(drive=drive)).kinematics()
    twist = kinematics.twist([wheel_radius * rates[n] for n in order])
    return dict(zip(('vx', 'vy', 'yaw_rate'), twist, strict=True))


def fused(z, R):
    return dict(zip('xP', fuse(z, R), strict=True))


def line_fit(t, z):
    fit = RecursiveLeastSquares(2)
    for time, value in zip(t, z, strict=True):
        fit.update(value, [time, 1])
    return {'x': fit.x}


def bucy(P0, **model):
    kf = KalmanBucyFilter([0, 0], P0, **model)
    kf.advance(1.0, 0.0)
    return {'P_at_1s': kf.P, **dict(zip(('P_steady', 'K_steady'), kf.steady_state(), strict=True))}


SOLVERS = {
    'linear_step': linear,
    'vehicle_on_track': linear,
    'pendulum_ekf': pendulum,
    'differential_ekf': differential,
    'control_noise': control_noise,
    'mecanum_twist': mecanum,
    'fuse_two_scalars': fused,
    'fuse_three_positions': fused,
    'least_squares': line_fit,
    'kalman_bucy': bucy,
}


@pytest.mark.parametrize('name', EXAMPLES)
def test_worked_example(name):
    result = SOLVERS[name](**EXAMPLES[name]['given'])
    for key, expected in EXAMPLES[name]['expect'].items():
        np.testing.assert_allclose(result[key], expected, rtol=1e-6, atol=1e-12, err_msg=key)


def test_fusion_does_not_depend_on_order():
    given = EXAMPLES['fuse_three_positions']['given']
    backwards = fuse(given['z'][::-1], given['R'][::-1])
    for ours, theirs in zip(fuse(**given), backwards, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_scalar_filter_with_noise_inputs_and_a_changing_model():
    kf = KalmanFilter(1.0, 2.0, F=1, Q=1, G=3, R=1, D=2)
    kf.predict(F=2)
    assert (kf.x[0], kf.P[0, 0]) == (2, 17)
    update = kf.update(9.0)
    assert (update.S[0, 0], update.nis) == (21, pytest.approx(49 / 21))
    before = kf.P[0, 0]
    kf.predict()
    assert kf.P[0, 0] == pytest.approx(before + 9)


def test_joseph_form_survives_a_far_better_measurement():
    kf = KalmanFilter([0, 0], 1e12 * np.eye(2), H=[1, 0], R=1e-12)
    assert kf.update(1.0).P[0, 0] == pytest.approx(1e-12)


def test_recursive_mean_and_least_squares_match_numpy():
    random = np.random.default_rng(0)
    H, z = random.normal(size=(30, 3)), random.normal(size=30)
    mean, fit = RecursiveMean(), RecursiveLeastSquares(3)
    for row, value in zip(H, z, strict=True):
        assert np.isnan(fit.x).all() == (mean.count < 3)
        mean.update(row)
        fit.update(value, row)
    np.testing.assert_allclose(mean.x, H.mean(axis=0))
    np.testing.assert_allclose(fit.x, np.linalg.lstsq(H, z, rcond=None)[0])
    np.testing.assert_allclose(fit.P, np.linalg.inv(H.T @ H))


def test_continuous_filter_follows_its_differential_equations():
    model = dict(EXAMPLES['kalman_bucy']['given'])
    P0, A, C = (np.array(value) for value in (model.pop('P0'), model['A'], model['C']))
    exact, euler = (KalmanBucyFilter([1, -1], P0, **model) for _ in range(2))
    exact.advance(0.5, 2.0)
    for _ in range(5000):
        euler.x = euler.x + 1e-4 * (A @ euler.x + euler.gain @ (2 - C @ euler.x))
        euler.P = euler.P + 1e-4 * euler.riccati(euler.P)
    np.testing.assert_allclose(exact.x, euler.x, atol=2e-3)
    np.testing.assert_allclose(exact.riccati(exact.steady_state()[0]), 0, atol=1e-10)


def test_smoother_equals_batch_least_squares():
    random, steps = np.random.default_rng(1), 12
    F, Q, H = np.array([[1, 0.5], [0, 0.9]]), np.diag([0.1, 0.3]), np.array([[1.0, 0]])
    z, push = random.normal(size=steps), np.array([0, 0.2])
    kf, x, P, priors = KalmanFilter([0, 0], np.eye(2), F=F, Q=Q, H=H, R=1, B=push), [], [], []
    rows, values = [np.eye(2, 2 * steps)], [np.zeros(2)]
    for k in range(steps):
        if k:
            kf.predict(1.0)
            priors.append(kf.x)
            whiten = np.diag(np.diag(Q) ** -0.5)
            rows.append(
                whiten @ (np.eye(2, 2 * steps, 2 * k) - F @ np.eye(2, 2 * steps, 2 * k - 2))
            )
            values.append(whiten @ push)
        update = kf.update(z[k])
        x.append(update.x), P.append(update.P)
        rows.append(H @ np.eye(2, 2 * steps, 2 * k)), values.append([z[k]])
    means, covariances = rts_smooth(x, P, [F] * (steps - 1), [Q] * (steps - 1), priors)
    A = np.vstack(rows)
    batch = np.linalg.lstsq(A, np.concatenate(values), rcond=None)[0]
    np.testing.assert_allclose(means.ravel(), batch, atol=1e-9)
    np.testing.assert_allclose(covariances[4], np.linalg.inv(A.T @ A)[8:10, 8:10], atol=1e-9)


def test_ellipse():
    major, minor, angle = uncertainty_ellipse([[2.5, 1.5], [1.5, 2.5]], 1 - math.exp(-0.5))
    assert (major, minor, angle) == pytest.approx((2, 1, math.pi / 4))


@pytest.mark.parametrize(
    ('name', 'call'),
    [
        ('P', lambda: KalmanFilter([0, 0], np.eye(3))),
        ('P', lambda: KalmanFilter([0, 0], [[1, 2], [0, 1]])),
        ('Q', lambda: KalmanFilter([0, 0], np.eye(2), Q=[[1, 2], [2, 1]])),
        ('R', lambda: KalmanFilter(0, 1, R=-1)),
        ('R', lambda: KalmanFilter(0, 0, R=0).update(1)),
        ('R', lambda: KalmanFilter(0, 1).update(1)),
        ('F', lambda: KalmanFilter([0, 0], np.eye(2), F=np.eye(3))),
        ('H', lambda: KalmanFilter([0, 0], np.eye(2), H=[1, 0, 0])),
        ('B', lambda: KalmanFilter(0, 1).predict(1)),
        ('u', lambda: KalmanFilter(0, 1, B=1).predict([1, 2])),
        ('z', lambda: KalmanFilter(0, 1, R=1).update([1, 2])),
        ('z', lambda: KalmanFilter(0, 1, R=1).update(math.nan)),
        ('x', lambda: KalmanFilter('far', 1)),
        (r'f\(x\)', lambda: ExtendedKalmanFilter(0, 1).predict(lambda x: [1, 2], 1, 1)),
        (r'R\[1\]', lambda: fuse([1, 2], [1, -1])),
        ('dt', lambda: KalmanBucyFilter(0, 1, A=0, C=1, Q=1, R=1).advance(-1, 0)),
        ('A', lambda: KalmanBucyFilter(0, 1, A=1, C=0, Q=1, R=1).steady_state()),
        ('F', lambda: rts_smooth([0, 0], [1, 1], [], [1])),
        ('probability', lambda: uncertainty_ellipse(np.eye(2), 1)),
    ],
)
def test_errors_name_the_argument(name, call):
    with pytest.raises(ValueError, match=f'^{name}[ ,]'):
        call()


def test_examples_in_the_manual_run_without_ros():
    blocks = re.findall(r'```python\n(.*?)```', (ROOT / 'docs/filters.md').read_text(), re.DOTALL)
    assert len(blocks) >= 4
    check = 'import sys; assert not {"rclpy", "scipy", "yaml"} & set(sys.modules)'
    subprocess.run([sys.executable, '-c', '\n'.join([*blocks, check])], check=True, cwd=ROOT)
